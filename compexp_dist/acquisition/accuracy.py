"""How much a run would lower the squared error everywhere (Cohn 1996)."""

import numpy as np

from compexp_dist.acquisition.base import Acquisition
from compexp_dist.acquisition.goals import Goal
from compexp_dist.acquisition.models import FittedModels
from compexp_dist.ndarrays import FloatArray
from compexp_dist.surrogates.protocols import ConditionedProcess
from compexp_dist.surrogates.solver import JITTER

MOST_PROCESSES = 4
_LEAST_SURPRISE = 0.03
_SLOPE_STEP = 0.5  # In sd, to each side, over which a transform's slope is taken.


class VarianceReduction(Acquisition):
    """A weighted sum of variances over the candidates. Only those can be scored."""

    def __init__(
        self, models: FittedModels, goal: Goal, pending: FloatArray, candidates: FloatArray
    ) -> None:
        super().__init__(models, goal, pending, candidates)
        self._row_of = {point.tobytes(): row for row, point in enumerate(candidates)}
        self.errors: list[CandidateErrors] = []

    def log_values(self, points: FloatArray) -> FloatArray:
        reductions = np.asarray(sum(errors.reductions() for errors in self.errors))
        rows = [self._row_of[point.tobytes()] for point in points]
        return np.asarray(np.log(reductions[rows] + 1e-300))

    def add_pending(self, point: FloatArray) -> None:
        super().add_pending(point)
        for errors in self.errors:
            errors.condition_on(self._row_of[point.tobytes()])


class ErrorReduction(VarianceReduction):
    """The variance of a Gaussian process knows only where the runs are, and not where the response
    is hard. So it is weighed by how badly the runs nearby are predicted when they are left out."""

    def __init__(
        self, models: FittedModels, goal: Goal, pending: FloatArray, candidates: FloatArray
    ) -> None:
        super().__init__(models, goal, pending, candidates)
        # Where the simulator fails, an error does not matter.
        importance = np.exp(models.log_chance_of_success(candidates))
        posteriors = models.posteriors(models.dataset.response, pending, MOST_PROCESSES)
        points = models.to_model(candidates)
        self.errors = [
            CandidateErrors(
                posterior.covariance(points),
                nugget_variance(process),
                _squared_error_per_variance(process, points) * importance,
            )
            for process, posterior in posteriors
        ]


class CandidateErrors:
    """The errors of one process at the candidates, each of which has a weight."""

    def __init__(self, covariance: FloatArray, nugget: float, weights: FloatArray) -> None:
        self._covariance = covariance
        self._nugget = nugget
        self._weights = weights

    def reductions(self) -> FloatArray:
        """How much a run at each candidate would lower the weighted sum of the variances."""
        run_variances = self._covariance.diagonal().clip(0) + self._nugget
        return np.asarray(self._weights @ self._covariance**2 / run_variances)

    def condition_on(self, candidate: int) -> None:
        row = self._covariance[candidate].copy()
        self._covariance -= np.outer(row, row / (max(row[candidate], 0) + self._nugget))


def nugget_variance(process: ConditionedProcess) -> float:
    """The nugget's variance, kept above 0 for an interpolator, so that it can be divided by."""
    return max(process.nugget_variance, JITTER * process.sigma2)


def _squared_error_per_variance(process: ConditionedProcess, points: FloatArray) -> FloatArray:
    """The squared error in the response that a unit of the process's variance stands for.

    A transform's slope enters once and not squared, since the transform may itself be wrong.
    """
    surprise = process.posterior.surprise(points)
    mean, variance = process.posterior.moments(points)
    step = _SLOPE_STEP * np.sqrt(variance + nugget_variance(process))
    rise = np.abs(process.responses_of(mean + step) - process.responses_of(mean - step))
    steepest, usual = np.exp([-process.log_slopes.min(), -process.log_slopes.mean()])
    slopes = np.minimum(rise / (2 * step), steepest)
    return np.asarray((_LEAST_SURPRISE + surprise) * slopes * usual)
