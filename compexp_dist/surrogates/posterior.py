"""What a Gaussian process says at new points, on its modelled scale."""

import numpy as np

from compexp_dist.ndarrays import FloatArray
from compexp_dist.surrogates.protocols import ConditionedProcess, Surrogate
from compexp_dist.surrogates.solver import JITTER, DenseSolver


def posterior_mean(process: ConditionedProcess, points: FloatArray) -> FloatArray:
    return _mean(process, points, process.covariances(points, process.points))


def posterior_moments(
    process: ConditionedProcess, points: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The mean, and its variance without the nugget."""
    covariances = process.covariances(points, process.points)
    relative = process.solver.variance(
        covariances, process.terms(points), process.variances(points)
    )
    return _mean(process, points, covariances), process.sigma2 * relative


def _mean(process: ConditionedProcess, points: FloatArray, covariances: FloatArray) -> FloatArray:
    coefficients, weights = process.solver.solution
    return np.asarray(process.terms(points) @ coefficients + covariances @ weights)


def some_processes(surrogate: Surrogate, most: int) -> list[ConditionedProcess]:
    """Up to so many of a model's processes, evenly spaced among them."""
    step = -(-surrogate.process_count // most)
    return [surrogate.process(number) for number in range(0, surrogate.process_count, step)]


class PendingPosterior:
    """A process that is as sure as it will be once the pending points have been run.

    Its mean stays as it is, as if each of those runs gave just what is predicted (Ginsbourger,
    Le Riche and Carraro 2010).
    """

    def __init__(self, process: ConditionedProcess, pending: FloatArray) -> None:
        self.process = process
        self._sites = np.vstack([process.points, pending])
        count = len(self._sites)
        matrix = process.covariances(self._sites, self._sites)
        matrix += (process.nugget + JITTER * count * matrix.max()) * np.eye(count)
        self._solver = DenseSolver.of(matrix, process.terms(self._sites), np.zeros(count))

    def predict(self, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The mean and its sd."""
        process = self.process
        covariances = process.covariances(points, self._sites)
        relative = self._solver.variance(
            covariances, process.terms(points), process.variances(points)
        )
        with_runs = covariances[:, : len(process.points)]
        return _mean(process, points, with_runs), np.sqrt(process.sigma2 * relative)

    def covariance(self, points: FloatArray) -> FloatArray:
        """The covariance matrix of the errors at these points."""
        process = self.process
        relative = self._solver.covariance(
            process.covariances(points, self._sites),
            process.terms(points),
            process.covariances(points, points),
        )
        return process.sigma2 * relative
