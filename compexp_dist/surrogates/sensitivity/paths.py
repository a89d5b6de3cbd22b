"""Random functions that a Gaussian process finds plausible, at any number of points."""

import numpy as np
from scipy.linalg import lapack

from compexp_dist.ndarrays import FloatArray
from compexp_dist.surrogates.emulator.ensemble import STUDENT_DF
from compexp_dist.surrogates.prediction import blocks
from compexp_dist.surrogates.protocols import ConditionedProcess
from compexp_dist.surrogates.solver import JITTER, DenseSolver, Solution, Solver

_MOST_ANCHORS = 192
_LEAST_VARIANCE = 10.0  # Times the jitter. Less is only rounding.


def interpolate(
    process: ConditionedProcess, sites: FloatArray, solution: Solution, points: FloatArray
) -> FloatArray:
    """The predictor that has this solution on these sites, on the modelled scale."""
    parts = []
    for rows in blocks(len(points), len(sites)):
        trend = process.terms(points[rows]) @ solution.coefficients
        parts.append(trend + process.covariances(points[rows], sites) @ solution.weights)
    return np.concatenate(parts)


class Paths:
    """Draws from a process's posterior.

    Each is drawn exactly at the *anchors*, which are the points of `pool` where the process is
    least sure, and is interpolated elsewhere. `remainder` stands for the little that this leaves
    out. Each path has a scale of its own, so that the errors have the tails of an emulator's.
    """

    def __init__(
        self, process: ConditionedProcess, pool: FloatArray, count: int, random: np.random.Generator
    ) -> None:
        self._process = process
        self._random = random
        runs = len(process.points)
        df = max(min(STUDENT_DF, runs - 1), 1)
        self._scales = np.sqrt(process.sigma2 * df / random.chisquare(df, count))

        jitter = JITTER * (runs + _MOST_ANCHORS) * process.covariances(pool, pool).max()
        anchors, covariance_root = self._choose_anchors(pool, _LEAST_VARIANCE * jitter)
        self._sites = np.vstack([process.points, anchors])
        matrix = process.covariances(self._sites, self._sites)
        matrix += np.diag(jitter + np.repeat([process.nugget, 0], [runs, len(anchors)]))
        self._solver = DenseSolver.of(matrix, process.terms(self._sites), np.zeros(len(matrix)))

        # A path is the posterior mean, plus an error that is 0 at the runs.
        errors = covariance_root @ random.normal(size=(len(anchors), count)) * self._scales
        self._solution = self._solver.solutions(np.vstack([np.zeros((runs, count)), errors]))
        self._solution.coefficients[:] += process.solver.solution.coefficients[:, None]
        self._solution.weights[:runs] += process.solver.solution.weights[:, None]

    def _choose_anchors(
        self, pool: FloatArray, least_variance: float
    ) -> tuple[FloatArray, FloatArray]:
        """The anchors and a root of their covariance, by Cholesky's method with pivoting."""
        covariance = self._covariance(self._process.solver, self._process.points, pool)
        lower, pivots, rank, _ = lapack.dpstrf(covariance, lower=True, tol=least_variance)
        is_unsure = covariance.diagonal().max() > least_variance
        count = min(rank, _MOST_ANCHORS) if is_unsure else 0
        return pool[pivots[:count] - 1], np.tril(lower[:count, :count])

    def _covariance(self, solver: Solver, sites: FloatArray, points: FloatArray) -> FloatArray:
        """The posterior covariance of the points over sigma2, given the values at the sites."""
        process = self._process
        return solver.covariance(
            process.covariances(points, sites),
            process.terms(points),
            process.covariances(points, points),
        )

    def __call__(self, points: FloatArray) -> FloatArray:
        """The paths as (point, path), on the modelled scale."""
        return interpolate(self._process, self._sites, self._solution, points)

    def remainder(self, groups: FloatArray, sampled: int) -> FloatArray:
        """What the paths lack, as (point, group, path), for groups as (point, group, factor).

        It has a short range. So it is taken to be independent between the groups, and within each
        to have the mean covariance of the first `sampled` of them.
        """
        covariances = [
            self._covariance(self._solver, self._sites, group)
            for group in groups.swapaxes(0, 1)[:sampled]
        ]
        variances, directions = np.linalg.eigh(np.mean(covariances, axis=0))
        root = directions * np.sqrt(variances.clip(0))
        normal = self._random.standard_normal((*groups.shape[:2], len(self._scales)), np.float32)
        return np.asarray(np.tensordot(root, normal, 1) * self._scales)
