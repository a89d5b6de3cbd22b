"""The kriging variance integrated over the cube, in closed form."""

import math

import numpy as np
from scipy.linalg import lapack
from scipy.special import erf

from compexp_dist.criteria.correlation import cholesky, gaussian, squared_distances
from compexp_dist.ndarrays import FloatArray

_TOLERANCE = 1e-3


def integral(centres: FloatArray, rate: float) -> FloatArray:
    """Of exp(-rate (x - centre)^2) over [0, 1]."""
    root = math.sqrt(rate)
    return np.asarray(
        math.sqrt(math.pi) / (2 * root) * (erf(root * centres) + erf(root * (1 - centres)))
    )


def imse(points: FloatArray, theta: float) -> float:
    """For a constant trend and unit variance. NaN if rounding could spoil its third digit.

    With m the integral of r(x), W that of r(x) r(x)', and u = R^-1 1, it is
    1 - tr(R^-1 W) + (1 - 2 u'm + u'W u) / 1'u.
    """
    halved = gaussian(squared_distances(points, points), theta / 2)
    if (lower := cholesky(halved**2)) is None:
        return np.nan
    inverse = lapack.dpotri(lower, lower=True)[0]
    inverse += np.tril(inverse, -1).T
    products = halved
    for column in points.T:
        values, which = np.unique(column, return_inverse=True)
        products = products * integral(np.add.outer(values, values) / 2, 2 * theta)[which][:, which]
    singles, u = integral(points, theta).prod(axis=1), inverse.sum(axis=1)
    terms = inverse * products
    value = 1 - terms.sum() + (1 - 2 * u @ singles + u @ products @ u) / u.sum()
    # The rounding errors of W's entries are as good as independent.
    rounding = 4 * np.finfo(float).eps * math.sqrt(points.shape[1]) * np.linalg.norm(terms)
    return float(value) if rounding < _TOLERANCE * value else np.nan
