"""The choice of inducing points: Cholesky's method, with pivots where the fit so far is worst.

A run scores by its residual times its sd, given the points before it. That converges faster than
the sd alone does (Wenzel, Santin and Haasdonk 2023).
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack, solve_triangular

from compexp_dist.ndarrays import FloatArray, IntArray
from compexp_dist.surrogates.emulator.covariance import Covariance
from compexp_dist.surrogates.emulator.site_covariances import SiteCovariances

MOST_POINTS = 2400
POOL_RUNS = 20_000  # They are chosen among so many runs.

# No point is taken whose variance is below any of these shares: of the nugget, of the greatest
# prior variance, and of the greatest variance now. The last keeps the factor stable.
_SHARE_OF_NUGGET, _SHARE_OF_PRIOR, _SHARE_OF_GREATEST = 1e-2, 1e-13, 1e-4
_LEAST_BLOCK, _MOST_BLOCK = 4, 64  # So many points are taken at a time.
# What the points leave out acts as noise on their coefficients. This share of it gave least error.
_SHARE_AS_NOISE = 0.3


class Selection(NamedTuple):
    rows: IntArray  # Of the pool.
    lower: FloatArray  # The Cholesky factor of their covariances.
    noise: float  # What they add to the nugget, by leaving out the other runs.


def select_points(
    covariance: Covariance, nugget: float, pool: FloatArray, values: FloatArray
) -> Selection:
    with_pool = SiteCovariances(covariance, pool)
    variances, residuals = covariance.variances(pool), values.copy()
    least_variance = max(_SHARE_OF_NUGGET * min(nugget, 1), _SHARE_OF_PRIOR * variances.max())
    factor = np.zeros((len(pool), min(MOST_POINTS, len(pool))), order="F")
    rows: list[int] = []
    while len(rows) < factor.shape[1] and variances.max() > least_variance:
        done = len(rows)
        wanted = min(max(done // 4, _LEAST_BLOCK), _MOST_BLOCK, factor.shape[1] - done)
        floor = max(least_variance, _SHARE_OF_GREATEST * variances.max())
        eligible = np.flatnonzero(variances > floor)
        scores = _scores(residuals[eligible], variances[eligible], nugget)
        leading = np.argsort(-scores, kind="stable")[: 2 * wanted]
        candidates = eligible[leading]

        earlier = factor[candidates, :done]
        among = covariance(pool[candidates], pool[candidates]) - earlier @ earlier.T
        pivots, lower = _pivots(among, scores[leading] / variances[candidates], floor, wanted)
        if not len(pivots):  # Rounding had left their variances too high.
            variances[candidates[0]] = 0.0
            continue
        chosen = candidates[pivots]
        covariances = with_pool.matrix(pool[chosen]) - factor[:, :done] @ earlier[pivots].T
        columns = solve_triangular(lower, covariances.T, lower=True, check_finite=False).T
        columns[chosen] = lower
        factor[:, done : done + len(chosen)] = columns
        residuals -= columns @ solve_triangular(lower, residuals[chosen], lower=True)
        variances -= np.einsum("ij,ij->i", columns, columns)
        variances[chosen] = 0.0
        rows += chosen.tolist()
    left_over = variances.clip(0).sum() / max(len(pool) - len(rows), 1)
    lower = np.tril(factor[rows, : len(rows)])
    return Selection(np.array(rows), lower, _SHARE_AS_NOISE * left_over)


def _scores(residuals: FloatArray, variances: FloatArray, nugget: float) -> FloatArray:
    """A residual counts as far as it is not noise. Where all are 0, the variances decide."""
    sizes = np.abs(residuals) + (1e-3 * np.abs(residuals).max() or 1.0)
    return np.asarray(sizes * variances / np.sqrt(variances + nugget))


def _pivots(
    covariances: FloatArray, preferences: FloatArray, floor: float, most: int
) -> tuple[IntArray, FloatArray]:
    """The candidates that still have the most variance times preference, in turn, and their factor.

    It stops at the first whose variance is below the floor.
    """
    scales = np.sqrt(preferences / preferences.max())
    scaled = covariances * np.outer(scales, scales)
    lower, pivots, rank, _ = lapack.dpstrf(scaled, lower=True, tol=0)
    pivots = pivots[: min(rank, most)] - 1
    lower = np.tril(lower[: len(pivots), : len(pivots)]) / scales[pivots, None]
    count = int(np.cumprod(lower.diagonal() ** 2 > floor).sum())
    return pivots[:count], lower[:count, :count]
