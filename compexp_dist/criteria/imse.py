"""The kriging variance integrated over the cube, in closed form."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import erf, roots_sh_legendre

from compexp_dist.compiled import lapack
from compexp_dist.criteria.correlation import gaussian, squared_distances
from compexp_dist.ndarrays import FloatArray

_TOLERANCE = 1e-3
_ROWS = 32


def integral(centres: FloatArray, rate: float) -> FloatArray:
    """Of exp(-rate (x - centre)^2) over [0, 1]."""
    root = math.sqrt(rate)
    return np.asarray(
        math.sqrt(math.pi) / (2 * root) * (erf(root * centres) + erf(root * (1 - centres)))
    )


def _products(points: FloatArray, theta: float) -> Iterator[tuple[slice, FloatArray]]:
    """The integral of r(x) r(x)': some rows at a time, from their diagonal block on."""
    count, nodes = len(points), math.ceil(5 * math.sqrt(theta)) + 12  # They leave only rounding.
    if count < 8 * nodes:
        products = gaussian(squared_distances(points, points), theta / 2)
        for column in points.T:
            values, which = np.unique(column, return_inverse=True)
            products *= integral(np.add.outer(values, values) / 2, 2 * theta)[which][:, which]
        yield slice(0, count), products
        return
    # Gauss-Legendre quadrature takes a product of thin matrices, in the place of all those erfs.
    places, weights = roots_sh_legendre(nodes)
    squared = np.subtract.outer(points.T.copy(), places) ** 2
    thin = np.sqrt(weights) * gaussian(squared, theta, -300.0)
    for top in range(0, count, _ROWS):
        rows = slice(top, min(top + _ROWS, count))
        products = np.ones((rows.stop - top, count - top))
        for factor in thin:
            products *= factor[rows] @ factor[top:].T
        yield rows, products


def imse(points: FloatArray, theta: float, lower: FloatArray | None) -> float:
    """For a constant trend and unit variance. NaN if rounding could spoil its third digit.

    R has the Cholesky factor `lower`. With m the integral of r(x), W that of r(x) r(x)', and
    u = R^-1 1, it is 1 - tr(R^-1 W) + (1 - 2 u'm + u'W u) / 1'u.
    """
    if lower is None:
        return np.nan
    inverse = lapack.inverse(lower).T  # Its upper triangle.
    u = inverse.sum(axis=0) + inverse.sum(axis=1) - inverse.diagonal()
    trace = form = squares = 0.0
    for rows, products in _products(points, theta):
        size, part = len(products), inverse[rows, rows.start :]
        part[:, :size] += np.triu(part[:, :size], 1).T
        times = np.where(np.arange(products.shape[1]) < size, 1, 2)  # With its mirror image.
        terms = part * products
        trace += (terms * times).sum()
        squares += np.square(terms).sum(axis=0) @ times
        form += u[rows] @ products @ (u[rows.start :] * times)
    value = 1 - trace + (1 - 2 * u @ integral(points, theta).prod(axis=1) + form) / u.sum()
    # The rounding errors of W's entries are as good as independent.
    rounding = 4 * np.finfo(float).eps * math.sqrt(points.shape[1] * squares)
    return float(value) if rounding < _TOLERANCE * value else np.nan
