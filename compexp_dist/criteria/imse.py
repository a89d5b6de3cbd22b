"""The kriging variance integrated over the cube, in closed form."""

import math

import numpy as np
from scipy.linalg import lapack
from scipy.special import erf, roots_sh_legendre

from compexp_dist.criteria.correlation import cholesky, gaussian, row_blocks, squared_distances
from compexp_dist.ndarrays import FloatArray

_TOLERANCE = 1e-3


def integral(centres: FloatArray, rate: float) -> FloatArray:
    """Of exp(-rate (x - centre)^2) over [0, 1]."""
    root = math.sqrt(rate)
    return np.asarray(
        math.sqrt(math.pi) / (2 * root) * (erf(root * centres) + erf(root * (1 - centres)))
    )


def _products(points: FloatArray, theta: float) -> FloatArray:
    """The integral of r(x) r(x)', which is a product over the factors."""
    count, nodes = len(points), math.ceil(5 * math.sqrt(theta)) + 12  # They leave only rounding.
    if count < 8 * nodes:
        products = gaussian(squared_distances(points, points), theta / 2)
        for column in points.T:
            values, which = np.unique(column, return_inverse=True)
            products *= integral(np.add.outer(values, values) / 2, 2 * theta)[which][:, which]
        return products
    # Gauss-Legendre quadrature takes a product of thin matrices, in the place of all those erfs.
    places, weights = roots_sh_legendre(nodes)
    thin = np.sqrt(weights) * gaussian(np.subtract.outer(points.T, places) ** 2, theta, -300.0)
    products = np.ones((count, count))
    for rows in row_blocks(count, count):
        for factor in thin:
            products[rows] *= factor[rows] @ factor.T
    return products


def imse(points: FloatArray, theta: float) -> float:
    """For a constant trend and unit variance. NaN if rounding could spoil its third digit.

    With m the integral of r(x), W that of r(x) r(x)', and u = R^-1 1, it is
    1 - tr(R^-1 W) + (1 - 2 u'm + u'W u) / 1'u.
    """
    if (lower := cholesky(gaussian(squared_distances(points, points), theta))) is None:
        return np.nan
    inverse = lapack.dpotri(lower, lower=True)[0].T
    inverse += np.triu(inverse, 1).T
    products = _products(points, theta)
    singles, u = integral(points, theta).prod(axis=1), inverse.sum(axis=1)
    terms = inverse * products
    value = 1 - terms.sum() + (1 - 2 * u @ singles + u @ products @ u) / u.sum()
    # The rounding errors of W's entries are as good as independent.
    rounding = 4 * np.finfo(float).eps * math.sqrt(points.shape[1]) * np.linalg.norm(terms)
    return float(value) if rounding < _TOLERANCE * value else np.nan
