"""How far a model puts an output beyond its limit.

An *excess* is positive where an end of the limit is broken. Each process has its own, on its
modelled scale and in spreads of the runs. The *central* excess is a trimmed mean of those.
"""

import numpy as np
from scipy.special import ndtr

from compexp_dist.dataset.joint import JointDistribution
from compexp_dist.dataset.limits import Limit
from compexp_dist.ndarrays import FloatArray, spread_evenly
from compexp_dist.reliability.ties import between_steps
from compexp_dist.surrogates.protocols import ConditionedProcess, Surrogate

_TRIMMED_SHARE = 0.25  # At each end. A transform may put a limit very far away.
_LEAST_SD = 1e-12
_PLAUSIBLE_SDS = 2.5
_ROUNDING_SCATTER, _ROUNDING_SDS = 1e-5, 6.0
# What a path's anchors leave open has a short range, so it would average out over many points.
# A real model's errors do not, and so this share of its variance moves as one.
_COMMON_SHARE = 0.25


def modelled_ends(limit: Limit, process: ConditionedProcess) -> FloatArray:
    """The limit's low and high end on a process's scale, where they may have changed places."""
    ends = np.array([limit.low, limit.high], np.float64)
    is_finite = np.isfinite(ends)
    modelled = -ends if process.is_decreasing else ends.copy()
    modelled[is_finite] = process.modelled_of(ends[is_finite])
    return modelled


def modelled_spread(responses: FloatArray, process: ConditionedProcess) -> float:
    return float(np.ptp(process.modelled_of(np.array([responses.min(), responses.max()]))))


class ProcessExcess:
    """One process's excess over each finite end of a limit. Arrays are (end, point)."""

    def __init__(self, limit: Limit, process: ConditionedProcess, responses: FloatArray) -> None:
        self.process = process
        self.posterior = process.posterior
        self.spread = modelled_spread(responses, process)
        self.scatter = float(np.sqrt(process.nugget_variance)) / self.spread + _LEAST_SD
        is_finite = np.isfinite([limit.low, limit.high])
        outwards = np.array([1, -1] if process.is_decreasing else [-1, 1])
        ends = modelled_ends(limit, process)
        if self.scatter < _ROUNDING_SCATTER:  # Rounding must not make a failure of a tie.
            ends += outwards * _ROUNDING_SDS * self.scatter * self.spread
        self._ends = ends[is_finite]
        self._slopes = outwards[is_finite] / self.spread

    def of(self, modelled: FloatArray) -> FloatArray:
        pairs = zip(self._ends, self._slopes, strict=True)
        return np.array([(modelled - end) * slope for end, slope in pairs])

    def mean(self, points: FloatArray) -> FloatArray:
        return self.of(self.posterior.quick_mean(points))

    def moments(self, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The mean, and each point's sd."""
        mean, variance = self.posterior.moments(points)
        return self.of(mean), np.sqrt(variance) / self.spread + _LEAST_SD

    def path_chances(
        self, points: FloatArray, pool: FloatArray, count: int, random: np.random.Generator
    ) -> FloatArray:
        """The chance that a run breaks the limit, as (point, path), for some random paths."""
        paths = self.posterior.paths(pool, count, random)
        left_open = paths.remainder_sds(points)
        common = np.sqrt(_COMMON_SHARE) * left_open * random.standard_normal(count)
        variances = (1 - _COMMON_SHARE) * np.square(left_open / self.spread) + self.scatter**2
        return chance_of_breaking(self.of(paths(points) + common), np.sqrt(variances))


class OutputExcess:
    """The excess by up to `most` of a surrogate's processes."""

    def __init__(
        self, limit: Limit, surrogate: Surrogate, joint: JointDistribution, most: int
    ) -> None:
        numbers = spread_evenly(surrogate.process_count, most).tolist()
        self.limit = limit = between_steps(limit, surrogate.responses, joint)
        self.surrogate = surrogate
        self.by_process = [
            ProcessExcess(limit, surrogate.process(number), surrogate.responses)
            for number in numbers
        ]
        # The sd of a run about the smooth response.
        self.scatter = float(_trimmed_mean(np.array([one.scatter for one in self.by_process])))

    def central(self, points: FloatArray) -> FloatArray:
        return _trimmed_mean(np.array([one.mean(points) for one in self.by_process]))

    def plausible(self, points: FloatArray) -> FloatArray:
        """The greatest excess that any process finds plausible."""
        moments = (one.moments(points) for one in self.by_process)
        return np.asarray(np.max([mean + _PLAUSIBLE_SDS * sd for mean, sd in moments], axis=0))


def chance_of_breaking(excesses: FloatArray, sds: FloatArray | float) -> FloatArray:
    """The chance that normal scatter about these excesses breaks either end."""
    return np.asarray(np.minimum(ndtr(excesses / sds).sum(axis=0), 1.0))


def _trimmed_mean(values: FloatArray) -> FloatArray:
    cut = int(_TRIMMED_SHARE * len(values))
    return np.asarray(np.sort(values, axis=0)[cut : len(values) - cut].mean(axis=0))
