"""The correlation matrix R = exp(-theta |x - u|^2), and whether it can be trusted."""

import numpy as np
from scipy.linalg.lapack import dpocon

from compexp_dist.compiled import lapack
from compexp_dist.ndarrays import FloatArray

# Up to here, rounding leaves about three digits of R's smallest eigenvalue.
MAX_CONDITION = 1e13
_CACHED_VALUES = 1 << 15


def row_blocks(rows: int, columns: int) -> list[slice]:
    """Of a matrix, each small enough to stay in the CPU's cache."""
    step = max(_CACHED_VALUES // max(columns, 1), 1)
    return [slice(top, min(top + step, rows)) for top in range(0, rows, step)]


def squared_distances(points: FloatArray, others: FloatArray) -> FloatArray:
    """Gap by gap: expanding the square would lose the digits of close points."""
    total, columns = np.zeros((len(points), len(others))), np.ascontiguousarray(others.T)
    for rows in row_blocks(*total.shape):
        part = total[rows]
        for ours, theirs in zip(points[rows].T, columns, strict=True):
            part += np.square(gaps := np.subtract.outer(ours, theirs), out=gaps)
    return total


def gaussian(squared: FloatArray, theta: float, least_exponent: float = -np.inf) -> FloatArray:
    """Of squared distances. A floor that changes no digit keeps slow subnormal numbers away."""
    exponent = squared * -theta
    return np.asarray(np.exp(exponent.clip(least_exponent, out=exponent), out=exponent))


def factored(points: FloatArray, theta: float) -> FloatArray | None:
    """As `cholesky`, of the points' R. Only the half that it needs is computed."""
    count, points = len(points), np.asfortranarray(points)
    upper, sums = np.zeros((count, count)), np.zeros(count)
    for rows in row_blocks(count, count):
        part = gaussian(squared_distances(points[rows], points[rows.start :]), theta)
        upper[rows, rows.start :] = part
        upper[rows, rows] = np.triu(part[:, : len(part)])
        sums[rows] += part.sum(axis=1)
        sums[rows.stop :] += part[:, len(part) :].sum(axis=0)
    return _cholesky(upper.T, sums.max())


def cholesky(correlation: FloatArray) -> FloatArray | None:
    """The lower Cholesky factor, or None if the matrix is ill-conditioned."""
    return _cholesky(np.asfortranarray(np.triu(correlation).T), correlation.sum(axis=0).max())


def _cholesky(triangle: FloatArray, norm: float) -> FloatArray | None:
    is_sound = lapack.factor(triangle) and dpocon(triangle, norm, uplo="L")[0] * MAX_CONDITION >= 1
    return triangle if is_sound else None


def log_determinant(lower: FloatArray | None) -> float:
    """ln det R from its Cholesky factor, or NaN if it has none."""
    return np.nan if lower is None else 2 * float(np.log(lower.diagonal()).sum())
