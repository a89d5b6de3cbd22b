"""The paper's formulas, with dense matrices."""

import numpy as np
from scipy.spatial.distance import cdist


def components(present, count, spacing=(1, 1)):
    """The matrices V_k, which are 1 for each pair of plots at the k-th smallest distance."""
    positions = np.argwhere(present) * spacing
    distances = cdist(positions, positions).round(9)
    smallest = np.unique(distances)[:count]
    return np.array([distances == distance for distance in smallest], np.float64)


def terms(present, trend=False):
    """The matrix X: a constant, and with a trend each plot's row and column."""
    constant = np.ones((present.sum(), 1))
    return np.hstack([constant, np.argwhere(present)]) if trend else constant


def forms(v, x, prior):
    """The matrices A_k, for which y' A_k y is the MINQUE of the k-th component.

    With W the inverse of sum_k prior_k V_k, let R = W - W X (X' W X)^-1 X' W, and
    S_kl = trace(R V_k R V_l). Then A_k = sum_l (S^-1)_kl R V_l R.
    """
    w = np.linalg.inv(np.tensordot(prior, v, 1))
    r = w - w @ x @ np.linalg.solve(x.T @ w @ x, x.T @ w)
    projected = r @ v @ r
    s = np.tensordot(projected, v, ([1, 2], [1, 2]))
    return np.tensordot(np.linalg.inv(s), projected, 1)


def covariance(a, v, gamma):
    """The estimators' covariances 2 trace(A_k C A_l C), for normal y with C = sum_k gamma_k V_k."""
    products = a @ np.tensordot(gamma, v, 1)
    return 2 * np.tensordot(products, products, ([1, 2], [2, 1]))
