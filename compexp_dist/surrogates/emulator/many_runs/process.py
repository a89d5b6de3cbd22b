"""The sum of the global and the local process, at new points."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import solve_triangular
from scipy.spatial.distance import cdist

from compexp_dist.ndarrays import FloatArray, IntArray
from compexp_dist.surrogates.emulator.many_runs.calibration import Calibration, Moments, Parts
from compexp_dist.surrogates.emulator.many_runs.neighbours import NEAREST, LocalProcess
from compexp_dist.surrogates.emulator.many_runs.residuals import Residuals
from compexp_dist.surrogates.paths import normal_groups
from compexp_dist.surrogates.prediction import STUDENT_DF, in_blocks

NEIGHBOURS = 126  # With the point and the values, they fill whole vectors.
_QUICK_NEIGHBOURS = 30
_NEGLIGIBLE_SHARE = 1e-5  # Of the global mean's variance, that a quick mean may leave out.
_BLOCK_POINTS = 256
_RANGE_IN_GAPS = 1.5  # Errors are alike over so many times the distance to the nearest run.
_JITTER = 1e-9


def left_out_parts(
    residuals: Residuals, local: LocalProcess, runs: IntArray
) -> tuple[FloatArray, Parts]:
    """The global process's residual at each run, and the parts there, without the run's group."""
    blocks = []
    for block in in_blocks(runs, _BLOCK_POINTS):
        left_out = residuals.left_out(block)
        neighbours = local.nearest_others(block, NEIGHBOURS)
        values = residuals.around(left_out, neighbours)
        kriged = local.krige(residuals.points[block], neighbours, values)
        pure_error = residuals.pure_error(neighbours)
        blocks.append([left_out.residuals, *kriged, pure_error, *left_out.variances])
    errors, *parts = np.concatenate(blocks, axis=1)
    return errors, Parts(*parts)


@dataclass(frozen=True, eq=False)
class SumPosterior:
    """A `Posterior`.

    It has no exact covariance between points. Errors are taken to be alike over a range that grows
    with the distance to the nearest run (Paciorek and Schervish 2006).
    """

    residuals: Residuals
    local: LocalProcess
    calibration: Calibration
    pending: FloatArray

    def _from_neighbours(self, points: FloatArray, count: int) -> FloatArray:
        """The fields of `Kriged` and then the pure error, as rows."""
        blocks = []
        for block in in_blocks(points, _BLOCK_POINTS):
            _, neighbours = self.local.nearest(block, count)
            kriged = self.local.krige(block, neighbours, self.residuals.means[neighbours])
            blocks.append([*kriged, self.residuals.pure_error(neighbours)])
        return np.concatenate(blocks, axis=1)

    def _correction(self, points: FloatArray, count: int) -> FloatArray:
        if not self.calibration.uses_neighbours:
            return np.zeros(len(points))
        return np.asarray(self._from_neighbours(points, count)[0])

    def mean(self, points: FloatArray) -> FloatArray:
        return self.residuals.process.mean(points) + self._correction(points, NEIGHBOURS)

    @cached_property
    def has_small_residuals(self) -> bool:
        points = self.residuals.points
        some_means = self.residuals.process.mean(points[:: 1 + len(points) // 4096])
        return bool(np.square(self.residuals.values).mean() <= _NEGLIGIBLE_SHARE * some_means.var())

    def quick_correction(self, points: FloatArray) -> FloatArray:
        if self.has_small_residuals:
            return np.zeros(len(points))
        return self._correction(points, _QUICK_NEIGHBOURS)

    def quick_mean(self, points: FloatArray) -> FloatArray:
        return self.residuals.process.mean(points) + self.quick_correction(points)

    def quick_variance(self, points: FloatArray) -> FloatArray:
        """The local process's share of the variance, for the quick mean."""
        zeros = np.zeros(len(points))
        parts = Parts._make([*self._from_neighbours(points, _QUICK_NEIGHBOURS), zeros, zeros])
        return self.calibration.moments(parts).variance

    def unconditioned(self, points: FloatArray) -> Moments:
        """The moments about the global mean, as they are before any pending run."""
        variances = self.residuals.process.variances(points)
        count = NEIGHBOURS if self.calibration.uses_neighbours else NEAREST
        parts = Parts._make([*self._from_neighbours(points, count), *variances])
        return self.calibration.moments(parts)

    def moments(self, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        correction, variance, _ = self.unconditioned(points)
        explained = np.square(self._explained(points, variance)).sum(axis=0)
        return self.residuals.process.mean(points) + correction, (variance - explained).clip(0)

    def covariance(self, points: FloatArray) -> FloatArray:
        variance = self.unconditioned(points).variance
        explained = self._explained(points, variance)
        return self._covariances(points, variance, points, variance) - explained.T @ explained

    def given(self, pending: FloatArray) -> Self:
        return replace(self, pending=np.vstack([self.pending, pending]))

    @cached_property
    def _pending_root(self) -> tuple[FloatArray, FloatArray]:
        """The variances at the pending points, and the Cholesky factor of their runs' errors."""
        _, variance, nugget = self.unconditioned(self.pending)
        matrix = self._covariances(self.pending, variance, self.pending, variance)
        matrix += np.diag(nugget + _JITTER * variance + np.finfo(np.float64).tiny)
        return variance, np.asarray(np.linalg.cholesky(matrix), np.float64)

    def _explained(self, points: FloatArray, variance: FloatArray) -> FloatArray:
        """A root of the covariance that the pending runs will explain, as (pending, point)."""
        if not len(self.pending):
            return np.empty((0, len(points)))
        pending_variance, lower = self._pending_root
        covariances = self._covariances(self.pending, pending_variance, points, variance)
        return np.asarray(solve_triangular(lower, covariances, lower=True))

    def _covariances(
        self,
        points: FloatArray,
        variance: FloatArray,
        others: FloatArray,
        other_variance: FloatArray,
    ) -> FloatArray:
        ranges, other_ranges = self._ranges(points)[:, None], self._ranges(others)
        sums = ranges**2 + other_ranges**2
        x, other_x = self.local.coordinates(points), self.local.coordinates(others)
        correlations = np.exp(-cdist(x, other_x, "sqeuclidean") / sums)
        correlations *= (2 * ranges * other_ranges / sums) ** (x.shape[1] / 2)
        return np.asarray(correlations * np.sqrt(np.outer(variance, other_variance)))

    def _ranges(self, points: FloatArray) -> FloatArray:
        """The second nearest run counts, since a point may be a run itself."""
        distances, _ = self.local.nearest(points, 2)
        return np.asarray(_RANGE_IN_GAPS * distances[:, -1])

    def surprise(self, points: FloatArray) -> FloatArray:
        """The variance is scaled by the errors of the nearest runs already."""
        return np.ones(len(points))

    def paths(self, pool: FloatArray, count: int, random: np.random.Generator) -> "SumPaths":
        return SumPaths(self, pool, count, random)


class SumPaths:
    """`Paths` whose global coefficients are drawn. The rest of the error is their remainder."""

    def __init__(
        self, posterior: SumPosterior, pool: FloatArray, count: int, random: np.random.Generator
    ) -> None:
        self._posterior = posterior
        self._random = random
        self._scales = np.sqrt(STUDENT_DF / random.chisquare(STUDENT_DF, count))
        process = posterior.residuals.process
        _, variance, nugget = posterior.unconditioned(pool)
        of_coefficients = nugget * process.variances(pool).of_coefficients
        rest = variance - of_coefficients
        # Where the remainder matters, it is large only at the points that are hard to predict.
        self._is_local = posterior.calibration.uses_neighbours and not posterior.has_small_residuals
        if self._is_local:
            rest -= posterior.quick_variance(pool)
        self._even_variance = max(rest.mean(), 0.0)

        normal = random.standard_normal((count, len(process.weights)))
        errors = process.weights_of(normal).T * self._scales * np.sqrt(np.median(nugget))
        self._weights = process.weights[:, None] + errors

    def __call__(self, points: FloatArray) -> FloatArray:
        covariances = self._posterior.residuals.process.basis.covariances
        blocks = in_blocks(points, _BLOCK_POINTS)
        paths = np.vstack([covariances.matrix(block).T @ self._weights for block in blocks])
        return np.asarray(paths + self._posterior.quick_correction(points)[:, None])

    def _remainder_variances(self, points: FloatArray) -> FloatArray:
        variances = np.full(len(points), self._even_variance)
        return variances + self._posterior.quick_variance(points) if self._is_local else variances

    def remainder_sds(self, points: FloatArray) -> FloatArray:
        return np.outer(np.sqrt(self._remainder_variances(points)), self._scales)

    def remainder(self, groups: FloatArray, sampled: int) -> FloatArray:
        variances = self._remainder_variances(np.concatenate(groups)).reshape(groups.shape[:2])
        normal = normal_groups(np.eye(len(groups)), groups.shape[1], self._scales, self._random)
        return np.asarray(normal * np.sqrt(variances)[..., None])
