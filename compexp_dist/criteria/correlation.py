"""The correlation matrix R = exp(-theta |x - u|^2), and whether it can be trusted."""

import numpy as np
from scipy.linalg.lapack import dpocon

from compexp_dist.compiled import lapack
from compexp_dist.ndarrays import FloatArray

# Up to this condition number, rounding leaves about three digits of R's smallest eigenvalue.
MAX_CONDITION = 1e13
_VALUES_IN_CACHE = 1 << 15


def _row_blocks(rows: int, columns: int) -> list[slice]:
    """Cut the rows of a matrix into blocks that are small enough to stay in the CPU's cache."""
    step = max(_VALUES_IN_CACHE // max(columns, 1), 1)
    return [slice(top, min(top + step, rows)) for top in range(0, rows, step)]


def squared_distances(points: FloatArray, others: FloatArray) -> FloatArray:
    """The (point, other) matrix of squared distances.

    It is summed gap by gap, since expanding the square would lose the digits of close points.
    """
    squared = np.zeros((len(points), len(others)))
    other_columns = np.ascontiguousarray(others.T)
    for rows in _row_blocks(*squared.shape):
        block = squared[rows]
        for column, other_column in zip(points[rows].T, other_columns, strict=True):
            gaps = np.subtract.outer(column, other_column)
            block += np.square(gaps, out=gaps)
    return squared


def gaussian(squared: FloatArray, theta: float, least_exponent: float = -np.inf) -> FloatArray:
    """The correlations exp(-theta * squared) at these squared distances.

    A `least_exponent` that is too low to change any digit keeps slow subnormal numbers away.
    """
    exponent = squared * -theta
    exponent.clip(least_exponent, out=exponent)
    return np.asarray(np.exp(exponent, out=exponent))


def factored(points: FloatArray, theta: float) -> FloatArray | None:
    """The lower Cholesky factor of the points' R, or None if R is ill-conditioned.

    Only the half of R that the factorisation reads is computed.
    """
    count = len(points)
    points = np.asfortranarray(points)
    upper = np.zeros((count, count))
    row_sums = np.zeros(count)
    for rows in _row_blocks(count, count):
        # These rows, from their diagonal block on.
        block = gaussian(squared_distances(points[rows], points[rows.start :]), theta)
        upper[rows, rows.start :] = block
        upper[rows, rows] = np.triu(block[:, : len(block)])
        row_sums[rows] += block.sum(axis=1)
        row_sums[rows.stop :] += block[:, len(block) :].sum(axis=0)
    return _factor_in_place(upper.T, one_norm=row_sums.max())


def cholesky(correlation: FloatArray) -> FloatArray | None:
    """The lower Cholesky factor, or None if the matrix is ill-conditioned."""
    lower = np.asfortranarray(np.triu(correlation).T)
    return _factor_in_place(lower, one_norm=correlation.sum(axis=0).max())


def _factor_in_place(lower: FloatArray, one_norm: float) -> FloatArray | None:
    if not lapack.factor(lower):
        return None
    reciprocal_condition, _ = dpocon(lower, one_norm, uplo="L")
    return lower if reciprocal_condition * MAX_CONDITION >= 1 else None


def log_determinant(lower: FloatArray | None) -> float:
    """ln det R from its Cholesky factor, or NaN if it has none."""
    return np.nan if lower is None else 2 * float(np.log(lower.diagonal()).sum())
