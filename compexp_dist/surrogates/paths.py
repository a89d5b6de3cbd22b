"""Random functions that a Gaussian process finds plausible, at any number of points."""

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.linalg import lapack

from compexp_dist.ndarrays import FloatArray
from compexp_dist.surrogates.prediction import STUDENT_DF
from compexp_dist.surrogates.solver import JITTER

if TYPE_CHECKING:
    from compexp_dist.surrogates.posterior import DensePosterior

_MOST_ANCHORS = 192
_LEAST_VARIANCE = 10.0  # Times the jitter. Less is only rounding.


class AnchoredPaths:
    """`Paths` of an exact posterior.

    Each is drawn exactly at the *anchors*, which are the points of `pool` where the process is
    least sure, and is interpolated elsewhere. `remainder` stands for the little that this leaves
    out. Each path has a scale of its own, so that the errors have the tails of an emulator's.
    """

    def __init__(
        self,
        posterior: "DensePosterior[Any]",
        pool: FloatArray,
        count: int,
        random: np.random.Generator,
    ) -> None:
        self._random = random
        process, runs = posterior.process, len(posterior.sites)
        df = max(min(STUDENT_DF, runs - 1), 1)
        self._scales = np.sqrt(process.sigma2 * df / random.chisquare(df, count))

        jitter = JITTER * (runs + _MOST_ANCHORS) * process.variances(pool).max()
        covariance = posterior.relative_covariance(pool)
        anchors, covariance_root = _choose_anchors(covariance, pool, _LEAST_VARIANCE * jitter)
        self._anchored = posterior.given_exactly(anchors, jitter)

        # A path is the posterior mean, plus an error that is 0 at the runs.
        errors = covariance_root @ random.normal(size=(len(anchors), count)) * self._scales
        self._solution = self._anchored.solver.solutions(np.pad(errors, [(runs, 0), (0, 0)]))
        self._solution.coefficients[:] += self._anchored.solution.coefficients[:, None]
        self._solution.weights[:] += self._anchored.solution.weights[:, None]

    def __call__(self, points: FloatArray) -> FloatArray:
        return self._anchored.interpolate(points, self._solution)

    def remainder_sds(self, points: FloatArray) -> FloatArray:
        _, variances = self._anchored.moments(points)
        return np.outer(np.sqrt(variances / self._anchored.process.sigma2), self._scales)

    def remainder(self, groups: FloatArray, sampled: int) -> FloatArray:
        some_groups = groups.swapaxes(0, 1)[:sampled]
        covariance = np.mean(list(map(self._anchored.relative_covariance, some_groups)), axis=0)
        return normal_groups(covariance, groups.shape[1], self._scales, self._random)


def _choose_anchors(
    covariance: FloatArray, pool: FloatArray, least_variance: float
) -> tuple[FloatArray, FloatArray]:
    """The anchors and a root of their covariance, by Cholesky's method with pivoting."""
    lower, pivots, rank, _ = lapack.dpstrf(covariance, lower=True, tol=least_variance)
    is_unsure = covariance.diagonal().max() > least_variance
    count = min(rank, _MOST_ANCHORS) if is_unsure else 0
    return pool[pivots[:count] - 1], np.tril(lower[:count, :count])


def normal_groups(
    covariance: FloatArray, groups: int, scales: FloatArray, random: np.random.Generator
) -> FloatArray:
    """Independent groups with this covariance within each, as (point, group, path)."""
    variances, directions = np.linalg.eigh(covariance)
    root = directions * np.sqrt(variances.clip(0))
    normal = random.standard_normal((len(root), groups, len(scales)), np.float32)
    return np.asarray((root @ normal.reshape(len(root), -1)).reshape(normal.shape) * scales)
