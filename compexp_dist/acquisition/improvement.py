"""The expected improvement on the best run (Jones, Schonlau and Welch 1998), in logarithms."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import erfcx, logsumexp

from compexp_dist.acquisition.base import Acquisition
from compexp_dist.acquisition.models import FittedModels, InformedProcess
from compexp_dist.criteria.catalogue import MAX_MATRIX_POINTS
from compexp_dist.ndarrays import FloatArray
from compexp_dist.surrogates.protocols import Posterior

MOST_PROCESSES = 8
_FIRST_SD_SCALE = 0.1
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


class ExpectedImprovement(Acquisition):
    """The pending points count as run, with their predicted values.

    Each process's improvement is taken on its own scale, and brought to the response's by the slope
    at the best run. The first point of a batch all but trusts the model's mean. The others look for
    where that may be wrong.
    """

    spacing = 0.05

    def __init__(
        self, models: FittedModels, pending: FloatArray, candidates: FloatArray, *, maximize: bool
    ) -> None:
        super().__init__(models, pending, candidates)
        self._sign = 1 if maximize else -1
        self._candidates = candidates
        self._incumbents: list[_Incumbent] = []  # They are found when they are first needed.

    def add_pending(self, point: FloatArray) -> None:
        super().add_pending(point)
        self._incumbents = []

    def promising_runs(self) -> FloatArray:
        return self._runs_best_first

    @cached_property
    def _runs_best_first(self) -> FloatArray:
        dataset = self.models.allowed_runs
        losses = np.where(dataset.has_outputs, -self._sign * dataset.responses, np.inf)
        return dataset.points[np.argsort(losses)]

    def log_values(self, points: FloatArray) -> FloatArray:
        if not self._incumbents:
            response = self.models.dataset.response
            posteriors = self.models.posteriors(response, self.pending, MOST_PROCESSES)
            self._incumbents = list(map(self._incumbent, posteriors))
        sd_scale = 1.0 if len(self.pending) else _FIRST_SD_SCALE
        points = self.models.to_model(points)
        logs = []
        for posterior, sign, gain, log_slope in self._incumbents:
            mean, variance = posterior.moments(points)
            sd = np.maximum(sd_scale * np.sqrt(variance), 1e-100)
            logs.append(log_excess((sign * mean - gain) / sd) + np.log(sd) - log_slope)
        return np.asarray(logsumexp(logs, axis=0))

    def _incumbent(self, informed: InformedProcess) -> _Incumbent:
        process, posterior = informed
        sign = -self._sign if process.is_decreasing else self._sign
        runs = self._rivals() if self.models.has_runs_outside else process.points
        if len(runs) > MAX_MATRIX_POINTS:
            runs = self.models.to_model(self.promising_runs()[:_MOST_RIVALS_OF_MANY])
        means = posterior.mean(np.vstack([runs, self.models.to_model(self.pending)]))
        gains = sign * means
        best_run = gains[: len(runs)].argmax()
        if runs is not process.points:  # The run of the process that is most like it.
            best_run = cdist(runs[[best_run]], process.points).argmin()
        return _Incumbent(posterior, sign, gains.max(), process.log_slopes[best_run])

    def _rivals(self) -> FloatArray:
        """The points to improve on: the runs in the scope, or while it has none, the candidates."""
        inside = self.models.allowed_runs.answered().points
        return self.models.to_model(inside if len(inside) else self._candidates)
