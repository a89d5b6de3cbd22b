"""The correlation matrix R = exp(-theta |x - u|^2), and whether it can be trusted."""

import numpy as np
from scipy.linalg import lapack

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
    total, columns = np.zeros((len(points), len(others))), others.T.copy()
    for rows in row_blocks(*total.shape):
        part = total[rows]
        for ours, theirs in zip(points[rows].T, columns, strict=True):
            part += np.square(gaps := np.subtract.outer(ours, theirs), out=gaps)
    return total


def gaussian(squared: FloatArray, theta: float, least_exponent: float = -np.inf) -> FloatArray:
    """Of squared distances. A floor that changes no digit keeps slow subnormal numbers away."""
    exponent = squared * -theta
    return np.asarray(np.exp(exponent.clip(least_exponent, out=exponent), out=exponent))


def cholesky(correlation: FloatArray) -> FloatArray | None:
    """The lower Cholesky factor, or None if the matrix is ill-conditioned."""
    lower, failed = lapack.dpotrf(correlation.T, lower=True)
    if failed:
        return None
    reciprocal, _ = lapack.dpocon(lower, correlation.sum(axis=0).max(), uplo="L")
    return np.asarray(lower) if reciprocal * MAX_CONDITION >= 1 else None


def log_determinant(correlation: FloatArray) -> float:
    """ln det R, or NaN if R is ill-conditioned."""
    lower = cholesky(correlation)
    return np.nan if lower is None else 2 * float(np.log(lower.diagonal()).sum())
