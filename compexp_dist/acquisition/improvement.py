"""The expected improvement on the best run (Jones, Schonlau and Welch 1998), in logarithms."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import erfcx, logsumexp

from compexp_dist.acquisition.base import SAME_POINT
from compexp_dist.acquisition.goals import Objective
from compexp_dist.acquisition.models import InformedProcess
from compexp_dist.acquisition.optimum import Improvement, Loss, OptimumSearch
from compexp_dist.criteria.catalogue import MAX_MATRIX_POINTS
from compexp_dist.ndarrays import FloatArray
from compexp_dist.surrogates.protocols import Posterior

MOST_PROCESSES = 8
_FIRST_SD_SCALE = 0.1
_SPACING, _SPACING_UNDER_LIMITS = 0.05, 0.005
# The objective is not flat at an optimum that lies on a limit, so far shorter steps still gain.
_SAME_POINT_AT_A_LIMIT = 1e-5
_MOST_RIVALS_OF_MANY = 1000  # Among very many runs, the best is sought in those that gave most.
_FAR_SCORE = 1e3  # Beyond it the exact formula is all rounding, and its asymptote takes over.


def log_excess(scores: FloatArray) -> FloatArray:
    """ln E max(score + Z, 0) for a standard normal Z. It does not underflow.

    The mean is max(score, 0) + phi(s) (1 - s M(s)), where s = |score| and M is Mills's ratio.
    """
    size = np.abs(scores)
    near = np.minimum(size, _FAR_SCORE)
    log_bracket = np.log(1 - near * math.sqrt(math.pi / 2) * erfcx(near / math.sqrt(2)))
    log_bracket -= 2 * np.log(np.maximum(size / _FAR_SCORE, 1))
    log_tail = log_bracket - (size**2 + math.log(2 * math.pi)) / 2
    with np.errstate(divide="ignore"):
        return np.asarray(np.logaddexp(log_tail, np.log(np.maximum(scores, 0))))


class _Incumbent(NamedTuple):
    """The best run as one process sees it, on its modelled scale."""

    posterior: Posterior
    sign: int  # Times a modelled value, more is better.
    gain: float  # The sign times its predicted value.
    log_slope: float  # The transform's, there.


class ExpectedImprovement(OptimumSearch):
    """The first point of a batch all but trusts the model's mean. The others look for where that
    may be wrong."""

    @property
    def spacing(self) -> float:
        return _SPACING_UNDER_LIMITS if self.goal.limits else _SPACING

    @property
    def resolution(self) -> float:
        return _SAME_POINT_AT_A_LIMIT if self.goal.limits else SAME_POINT

    def promising_runs(self) -> FloatArray:
        return self._runs_best_first

    @cached_property
    def _runs_best_first(self) -> FloatArray:
        return self.standings.runs.points[self.standings.best_first]

    def _improvement_on(self, runs: FloatArray, pending: FloatArray) -> Improvement:
        models, (objective,) = self.models, self.goal.objectives
        rivals = None  # While that is so, all the runs of each process are rivals.
        if len(runs) > MAX_MATRIX_POINTS:
            rivals = models.to_model(self._runs_best_first[:_MOST_RIVALS_OF_MANY])
        elif models.has_runs_outside or self.goal.limits:
            rivals = models.to_model(runs if len(runs) else pending)
        incumbents = [
            _incumbent(informed, objective, rivals, models.to_model(pending))
            for informed in models.posteriors(objective.output, self.pending, MOST_PROCESSES)
        ]
        sd_scale = 1.0 if len(self.pending) else _FIRST_SD_SCALE
        return _ImprovementOnBest(self, incumbents, sd_scale)


def _incumbent(
    informed: InformedProcess, objective: Objective, rivals: FloatArray | None, pending: FloatArray
) -> _Incumbent:
    process, posterior = informed
    sign = objective.modelled_sign(process.is_decreasing)
    runs = process.points if rivals is None else rivals
    gains = sign * posterior.mean(np.vstack([runs, pending]))
    best_run = gains[: len(runs)].argmax()
    if rivals is not None:  # The run of the process that is most like it.
        best_run = cdist(runs[[best_run]], process.points).argmin()
    return _Incumbent(posterior, sign, gains.max(), process.log_slopes[best_run])


class _ImprovementOnBest(NamedTuple):
    """Each process's is taken on its own scale, and brought to the response's by the slope at the
    best run."""

    search: ExpectedImprovement
    incumbents: list[_Incumbent]
    sd_scale: float

    def _excesses(self, points: FloatArray) -> Iterator[tuple[FloatArray, FloatArray, float]]:
        """Each process's mean and sd of the gain over the best, and its log slope."""
        points = self.search.models.to_model(points)
        for posterior, sign, gain, log_slope in self.incumbents:
            mean, variance = posterior.moments(points)
            sd = np.maximum(self.sd_scale * np.sqrt(variance), 1e-100)
            yield sign * mean - gain, sd, log_slope

    def log_values(self, points: FloatArray) -> FloatArray:
        logs = [
            log_excess(mean / sd) + np.log(sd) - log_slope
            for mean, sd, log_slope in self._excesses(points)
        ]
        return np.asarray(logsumexp(logs, axis=0))

    def loss(self) -> Loss | None:
        """Less the gain, taken one sd above its mean. Without limits, random steps do as well."""
        goal = self.search.goal
        if not goal.limits:
            return None
        spread = np.ptp(self.search.models.surrogates[goal.objectives[0].output].responses)

        def loss(points: FloatArray) -> FloatArray:
            gains = [(mean + sd) / math.exp(slope) for mean, sd, slope in self._excesses(points)]
            return np.asarray(-np.mean(gains, axis=0) / spread)

        return loss
