"""The chance that a run meets the limits on its outputs (Schonlau, Welch and Jones 1998)."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from compexp_dist.acquisition.models import FittedModels, InformedProcess
from compexp_dist.dataset.limits import Limit
from compexp_dist.ndarrays import FloatArray
from compexp_dist.reliability.excess import modelled_ends, modelled_spread
from compexp_dist.surrogates.protocols import Posterior

MOST_PROCESSES = 4  # For each limit.
_LEAST_SD = 1e-9  # As a share of the runs' spread. It stands for the rounding of a run's factors.
_LEAST_LOG_RATIO = 1e-300


class _Band(NamedTuple):
    """A limit as one process sees it, on its modelled scale."""

    posterior: Posterior
    low: float
    high: float
    is_reversed: bool  # Whether `low` stands for the limit's high end.
    nugget_variance: float
    spread: float  # Of the runs.

    def distances(self, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        """How far the mean is inside the limit's low and high end, as (end, point), and the sd.

        The unit is the runs' spread.
        """
        mean, variance = self.posterior.moments(points)
        inside = np.array([mean - self.low, self.high - mean]) / self.spread
        sd = np.sqrt(variance + self.nugget_variance) / self.spread + _LEAST_SD
        return (inside[::-1] if self.is_reversed else inside), sd


class LimitChances:
    """The outputs are taken to be independent. One that has no model yet is left out.

    `with_noise` asks about what a run would give, and else about the smooth response.
    """

    def __init__(
        self,
        models: FittedModels,
        limits: Sequence[Limit],
        pending: FloatArray,
        with_noise: bool = True,
    ) -> None:
        self._models = models
        self._bands: dict[Limit, list[_Band]] = {}
        for limit in limits:
            if limit.output in models.surrogates:
                responses = models.surrogates[limit.output].responses
                posteriors = models.posteriors(limit.output, pending, MOST_PROCESSES)
                self._bands[limit] = [_band(limit, p, responses, with_noise) for p in posteriors]

    def log_chance(self, points: FloatArray) -> FloatArray:
        """The logarithm of the chance of meeting them all."""
        logs = np.zeros(len(points))
        if self._bands:
            points = self._models.to_model(points)
        for bands in self._bands.values():
            scores = np.array([np.divide(*band.distances(points)) for band in bands])
            by_process = _log_chance_inside(scores.min(axis=1), scores.max(axis=1))
            logs += np.logaddexp.reduce(by_process, axis=0) - math.log(len(bands))
        return logs

    def slacks(self, points: FloatArray, sds: float) -> list[FloatArray]:
        """How far the points are inside each end of each limit, less `sds` standard deviations."""
        points = self._models.to_model(points)
        slacks = []
        for limit, bands in self._bands.items():
            distances, own_sds = zip(*(band.distances(points) for band in bands), strict=True)
            own_variance = np.square(own_sds).mean(axis=0)
            for inside in np.swapaxes(distances, 0, 1)[np.isfinite([limit.low, limit.high])]:
                sd = np.sqrt(own_variance + inside.var(axis=0))
                slacks.append(inside.mean(axis=0) - sds * sd)
        return slacks


def _band(
    limit: Limit, informed: InformedProcess, responses: FloatArray, with_noise: bool
) -> _Band:
    process, posterior = informed
    spread = modelled_spread(responses, process)
    nugget_variance = process.nugget_variance if with_noise else 0.0
    low, high = np.sort(modelled_ends(limit, process))
    return _Band(posterior, low, high, process.is_decreasing, nugget_variance, spread)


def _log_chance_inside(nearer: FloatArray, further: FloatArray) -> FloatArray:
    """The log chance that a normal variable lies between two ends. It does not underflow.

    The arguments say how many sd its mean is inside each end.
    """
    log_nearer = log_ndtr(nearer)
    log_ratio = np.minimum(log_ndtr(-further) - log_nearer, -_LEAST_LOG_RATIO)
    return np.asarray(log_nearer + np.log(-np.expm1(log_ratio)))
