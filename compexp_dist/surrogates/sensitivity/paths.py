"""Random functions that a Gaussian process finds plausible, at any number of points."""

from typing import Protocol

import numpy as np
from scipy.linalg import lapack

from compexp_dist.ndarrays import FloatArray
from compexp_dist.surrogates.emulator.ensemble import STUDENT_DF
from compexp_dist.surrogates.prediction import blocks
from compexp_dist.surrogates.solver import JITTER, DenseSolver, Solution

_MOST_ADDED, _ABOVE_ROUNDING = 192, 10.0


class Conditioned(Protocol):
    """A process that has seen runs. It may model a transform of the response."""

    @property
    def points(self) -> FloatArray: ...
    @property
    def system(self) -> DenseSolver: ...
    @property
    def sigma2(self) -> float: ...
    @property
    def nugget(self) -> float: ...
    def terms(self, points: FloatArray) -> FloatArray: ...
    def covariances(self, points: FloatArray, others: FloatArray) -> FloatArray: ...
    def responses_of(self, modelled: FloatArray) -> FloatArray: ...


def interpolated(
    process: Conditioned, sites: FloatArray, solution: Solution, points: FloatArray
) -> FloatArray:
    return np.concatenate(
        [
            process.terms(points[part]) @ solution.coefficients
            + process.covariances(points[part], sites) @ solution.weights
            for part in blocks(len(points), len(sites))
        ]
    )


class Paths:
    """Each is drawn exactly at the points of `pool` where the process is least sure, and is
    interpolated elsewhere. `remainder` stands for the little that this leaves out.

    Each has a scale of its own, so that their errors have the tails of an emulator's.
    """

    def __init__(
        self, process: Conditioned, pool: FloatArray, count: int, random: np.random.Generator
    ) -> None:
        self._process, self._random, runs = process, random, len(process.points)
        freedom = max(min(STUDENT_DF, runs - 1), 1)
        self._scales = np.sqrt(process.sigma2 * freedom / random.chisquare(freedom, count))
        jitter = JITTER * (runs + _MOST_ADDED) * process.covariances(pool, pool).max()
        covariance = self._covariance(process.system, process.points, pool)
        lower, order, rank, _ = lapack.dpstrf(covariance, lower=True, tol=_ABOVE_ROUNDING * jitter)
        added = min(rank, _MOST_ADDED) * (covariance.diagonal().max() > _ABOVE_ROUNDING * jitter)
        self._sites = np.vstack([process.points, pool[order[:added] - 1]])
        matrix = process.covariances(self._sites, self._sites)
        matrix += np.diag(jitter + np.repeat([process.nugget, 0], [runs, added]))
        self._system = DenseSolver.of(matrix, process.terms(self._sites), np.zeros(runs + added))
        errors = np.tril(lower[:added, :added]) @ random.normal(size=(added, count)) * self._scales
        self._solution = self._system.solutions(np.vstack([np.zeros((runs, count)), errors]))
        self._solution.coefficients[:] += process.system.solution.coefficients[:, None]
        self._solution.weights[:runs] += process.system.solution.weights[:, None]

    def _covariance(self, system: DenseSolver, sites: FloatArray, points: FloatArray) -> FloatArray:
        among, terms = self._process.covariances, self._process.terms(points)
        return system.covariance(among(points, sites), terms, among(points, points))

    def __call__(self, points: FloatArray) -> FloatArray:
        """(point, path), on the scale that is modelled."""
        return interpolated(self._process, self._sites, self._solution, points)

    def remainder(self, groups: FloatArray, sampled: int) -> FloatArray:
        """(point, group, path), for (point, group, factor). It has a short range, so it is taken
        to be independent between groups, and to have the mean covariance of the first few."""
        some = groups.swapaxes(0, 1)[:sampled]
        covariance = np.mean([self._covariance(self._system, self._sites, g) for g in some], axis=0)
        values, vectors = np.linalg.eigh(covariance)
        normal = self._random.standard_normal((*groups.shape[:2], len(self._scales)), np.float32)
        return np.asarray(np.tensordot(vectors * np.sqrt(values.clip(0)), normal, 1) * self._scales)
