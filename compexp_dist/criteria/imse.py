"""The integrated mean squared error: the kriging variance over the cube, in closed form.

The process has a constant trend, unit variance and the Gaussian correlation. r(x) is the vector of
correlations between x and the points, and R is their matrix among the points. With m the integral
of r(x), W the integral of r(x) r(x)', and u = R^-1 1,

    IMSE = 1 - tr(R^-1 W) + (1 - 2 u'm + u'W u) / 1'u.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import erf, roots_sh_legendre

from compexp_dist.compiled import lapack
from compexp_dist.criteria.correlation import gaussian, squared_distances
from compexp_dist.ndarrays import FloatArray

_MOST_RELATIVE_ERROR = 1e-3
_BLOCK_ROWS = 32
_QUADRATURE_FROM_POINTS_PER_NODE = 8


def gaussian_integral(centres: FloatArray, rate: float) -> FloatArray:
    """The integral of exp(-rate (x - centre)^2) over [0, 1], for each centre."""
    root = math.sqrt(rate)
    return np.asarray(
        math.sqrt(math.pi) / (2 * root) * (erf(root * centres) + erf(root * (1 - centres)))
    )


def imse(points: FloatArray, theta: float, lower: FloatArray | None) -> float:
    """The IMSE of a design whose R has the Cholesky factor `lower`.

    It is NaN if there is no factor, or if rounding could spoil its third digit.
    """
    if lower is None:
        return np.nan
    inverse = lapack.inverse(lower).T  # Only its upper triangle is filled.
    u = inverse.sum(axis=0) + inverse.sum(axis=1) - inverse.diagonal()
    trace = u_w_u = squared_terms = 0.0
    for rows, w in _w_blocks(points, theta):
        height, width = w.shape
        inverse_block = inverse[rows, rows.start :]
        inverse_block[:, :height] += np.triu(inverse_block[:, :height], 1).T
        # An entry to the right of the diagonal block stands for its mirror image too.
        multiplicity = np.where(np.arange(width) < height, 1, 2)
        terms = inverse_block * w
        trace += (terms * multiplicity).sum()
        squared_terms += np.square(terms).sum(axis=0) @ multiplicity
        u_w_u += u[rows] @ w @ (u[rows.start :] * multiplicity)
    m = gaussian_integral(points, theta).prod(axis=1)
    variance = 1 - trace + (1 - 2 * u @ m + u_w_u) / u.sum()
    # The rounding errors of W's entries are as good as independent.
    rounding = 4 * np.finfo(float).eps * math.sqrt(points.shape[1] * squared_terms)
    return float(variance) if rounding < _MOST_RELATIVE_ERROR * variance else np.nan


def _w_blocks(points: FloatArray, theta: float) -> Iterator[tuple[slice, FloatArray]]:
    """Yield W some rows at a time, each block from its diagonal on."""
    node_count = math.ceil(5 * math.sqrt(theta)) + 12  # So many leave no error but rounding.
    if len(points) < _QUADRATURE_FROM_POINTS_PER_NODE * node_count:
        yield slice(0, len(points)), _w_by_erf(points, theta)
    else:
        yield from _w_blocks_by_quadrature(points, theta, node_count)


def _w_by_erf(points: FloatArray, theta: float) -> FloatArray:
    """The whole of W. A product of two Gaussians is a Gaussian about their midpoint."""
    w = gaussian(squared_distances(points, points), theta / 2)
    for column in points.T:
        levels, inverse = np.unique(column, return_inverse=True)
        midpoints = np.add.outer(levels, levels) / 2
        w *= gaussian_integral(midpoints, 2 * theta)[inverse][:, inverse]
    return w


def _w_blocks_by_quadrature(
    points: FloatArray, theta: float, node_count: int
) -> Iterator[tuple[slice, FloatArray]]:
    """Gauss-Legendre quadrature takes a product of thin matrices, in the place of many erfs."""
    count = len(points)
    nodes, weights = roots_sh_legendre(node_count)
    squared = np.subtract.outer(points.T.copy(), nodes) ** 2  # (factor, point, node)
    at_nodes = np.sqrt(weights) * gaussian(squared, theta, least_exponent=-300.0)
    for top in range(0, count, _BLOCK_ROWS):
        rows = slice(top, min(top + _BLOCK_ROWS, count))
        w = np.ones((rows.stop - top, count - top))
        for along_factor in at_nodes:
            w *= along_factor[rows] @ along_factor[top:].T
        yield rows, w
