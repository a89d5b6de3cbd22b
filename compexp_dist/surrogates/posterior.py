"""The exact posterior of a Gaussian process, through its covariances with all the runs."""

from typing import Generic, Self, TypeVar

import numpy as np

from compexp_dist.ndarrays import FloatArray
from compexp_dist.surrogates.paths import AnchoredPaths
from compexp_dist.surrogates.prediction import blocks
from compexp_dist.surrogates.protocols import DenseProcess
from compexp_dist.surrogates.solver import JITTER, DenseSolver, Solution

P = TypeVar("P", bound=DenseProcess)

_DISTANCE_POWER = 6.0  # A run's error counts at a point by this power of the inverse distance.


class DensePosterior(Generic[P]):
    """A `Posterior`. Its *sites* are the runs, and then any points that count as seen."""

    def __init__(self, process: P, sites: FloatArray, solver: DenseSolver) -> None:
        self.process = process
        self.sites = sites
        self.solver = solver
        coefficients, weights = process.solver.solution
        self.solution = Solution(coefficients, np.pad(weights, (0, len(sites) - len(weights))))

    @classmethod
    def of(cls, process: P) -> Self:
        return cls(process, process.points, process.solver)

    def given(self, pending: FloatArray) -> Self:
        sites = np.vstack([self.sites, pending])
        matrix = self.process.covariances(sites, sites)
        jitter = JITTER * len(sites) * matrix.max()
        return self._of_matrix(sites, matrix, np.full(len(sites), self.process.nugget + jitter))

    def given_exactly(self, anchors: FloatArray, jitter: float) -> Self:
        """The posterior once the smooth response is known at the anchors, with no nugget."""
        sites = np.vstack([self.sites, anchors])
        nuggets = np.repeat([self.process.nugget, 0], [len(self.sites), len(anchors)])
        return self._of_matrix(sites, self.process.covariances(sites, sites), jitter + nuggets)

    def _of_matrix(self, sites: FloatArray, matrix: FloatArray, diagonal: FloatArray) -> Self:
        matrix += np.diag(diagonal)
        solver = DenseSolver.of(matrix, self.process.terms(sites), np.zeros(len(sites)))
        return type(self)(self.process, sites, solver)

    def interpolate(self, points: FloatArray, solution: Solution) -> FloatArray:
        """The predictor that has this solution on the sites, or several if it has columns."""
        parts = []
        for rows in blocks(max(len(points), 1), len(self.sites)):
            trend = self.process.terms(points[rows]) @ solution.coefficients
            parts.append(trend + self.covariances_with_sites(points[rows]) @ solution.weights)
        return np.concatenate(parts)

    def covariances_with_sites(self, points: FloatArray) -> FloatArray:
        """The prior's, as (point, site)."""
        return self.process.covariances(points, self.sites)

    def mean(self, points: FloatArray) -> FloatArray:
        return self.interpolate(points, self.solution)

    def quick_mean(self, points: FloatArray) -> FloatArray:
        return self.mean(points)

    def moments(self, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        process = self.process
        relative = self.solver.variance(
            self.covariances_with_sites(points), process.terms(points), process.variances(points)
        )
        return self.mean(points), process.sigma2 * relative

    def relative_covariance(self, points: FloatArray) -> FloatArray:
        """The covariance matrix of the errors, over sigma2."""
        process = self.process
        return self.solver.covariance(
            self.covariances_with_sites(points),
            process.terms(points),
            process.covariances(points, points),
        )

    def covariance(self, points: FloatArray) -> FloatArray:
        return self.process.sigma2 * self.relative_covariance(points)

    def surprise(self, points: FloatArray) -> FloatArray:
        process = self.process
        errors, variances = process.solver.left_out([])
        # Distances are as the kernel sees them, so that a factor without effect does not count.
        distances = np.sqrt(-np.log(process.correlations(points, process.points).clip(1e-300, 1)))
        nearness = distances.clip(1e-9) ** -_DISTANCE_POWER
        scores = errors**2 / variances / process.sigma2
        return np.asarray(nearness @ scores / nearness.sum(axis=1))

    def paths(self, pool: FloatArray, count: int, random: np.random.Generator) -> AnchoredPaths:
        return AnchoredPaths(self, pool, count, random)
