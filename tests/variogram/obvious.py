"""The paper's formulas, with dense matrices."""

import numpy as np
from scipy.spatial.distance import cdist


def components(present, count, spacing=(1, 1)):
    places = np.argwhere(present) * spacing
    distances = cdist(places, places).round(9)
    return np.array([distances == d for d in np.unique(distances)[:count]], np.float64)


def terms(present, trend=False):
    return np.c_[np.ones(present.sum()), np.argwhere(present)][:, : 3 if trend else 1]


def forms(v, x, prior):
    """Each estimator's matrix A."""
    inverse = np.linalg.inv(np.tensordot(prior, v, 1))
    r = inverse - inverse @ x @ np.linalg.solve(x.T @ inverse @ x, x.T @ inverse)
    projected = r @ v @ r
    return np.tensordot(np.linalg.inv(np.tensordot(projected, v, ([1, 2], [1, 2]))), projected, 1)


def covariance(a, v, gamma):
    products = a @ np.tensordot(gamma, v, 1)
    return 2 * np.tensordot(products, products, ([1, 2], [2, 1]))
