"""The forecast of an ensemble: its processes' predictions, averaged on the response's scale."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from compexp_dist.compiled.jit import inline, kernel
from compexp_dist.ndarrays import Array, FloatArray, IntArray
from compexp_dist.surrogates.emulator.sign import Sign
from compexp_dist.surrogates.prediction import STUDENT_DF, Prediction
from compexp_dist.surrogates.protocols import ConditionedProcess

# The outer two of Gauss and Hermite's three nodes, and the weight of each.
_OUTER_NODES = np.array([-1, 1]) * np.sqrt(3)
_OUTER_WEIGHT = 1 / 6
_WINSORISED_SHARE = 0.1  # This share of the processes is pulled in at each end.


class Members(NamedTuple):
    """The distinct processes of an ensemble. A chain that refuses a step repeats its draw."""

    processes: Sequence[ConditionedProcess]
    counts: IntArray  # How often each was drawn.
    sign: Sign

    @property
    def cut(self) -> int:
        """How many of the draws an average pulls in at each end."""
        return int(_WINSORISED_SHARE * self.counts.sum())


class Spread(NamedTuple):
    """What the processes know of their errors, as (process, point)."""

    variances: FloatArray  # Without the nugget.
    nuggets: FloatArray  # The nugget's variance. One column may stand for all the points.
    has_noise: bool  # Whether repeated runs differ.


@dataclass(frozen=True, eq=False)
class EnsembleForecast:
    """What each process predicts at some points, on its own scale. Arrays are (process, point)."""

    members: Members
    means: FloatArray
    spread: Spread | None = None  # The centre alone needs none.
    weights: FloatArray | None = None  # Of each draw. By default they count alike.

    def _as_responses(self, modelled: FloatArray) -> FloatArray:
        pairs = zip(self.members.processes, modelled, strict=True)
        return np.array([process.responses_of(row) for process, row in pairs])

    def _average(self, values: FloatArray) -> FloatArray:
        """The mean over the draws. It is winsorised, since a transform may take one process very
        far where it is unsure."""
        counts, cut = self.members.counts, self.members.cut
        weights = np.empty((0, 0)) if self.weights is None else self.weights
        return _winsorised_means(np.ascontiguousarray(values), counts, weights, cut)

    @cached_property
    def _medians(self) -> FloatArray:
        return self._as_responses(self.means)

    @cached_property
    def centre(self) -> FloatArray:
        """The average of the processes' medians, since a logarithm's mean hangs on its far tail."""
        return self._average(self._medians)

    @cached_property
    def _keeps_sign(self) -> Array:
        return self.members.sign.holds(self.centre, lambda rows: self._sd_observation[rows])

    @cached_property
    def mean(self) -> FloatArray:
        return self.members.sign.kept(self.centre, self._keeps_sign)

    @cached_property
    def _sd_observation(self) -> FloatArray:
        return self.sd(observation=True)

    def _student_laws(self, observation: bool) -> tuple[FloatArray, FloatArray]:
        """The scale of each process's Student law, and the nugget's share at each point."""
        assert self.spread is not None
        variances, nuggets, has_noise = self.spread
        if has_noise and not observation:
            # Without repeats that differ, a nugget may stand for detail, and so it stays.
            nuggets = np.zeros_like(nuggets)
        totals = variances + nuggets
        return np.sqrt(totals), self._average(nuggets / np.where(totals, totals, 1))

    @property
    def _runs(self) -> int:
        return len(self.members.processes[0].points)

    def sd(self, observation: bool) -> FloatArray:
        """The root of the mean squared error that the processes expect of `centre`."""
        scales, noise_share = self._student_laws(observation)
        df = _degrees_of_freedom(noise_share, self._runs)
        sds = scales * np.sqrt(1 + 2 / np.maximum(df - 2, 1))
        squares = np.square(self._medians - self.centre) * (1 - 2 * _OUTER_WEIGHT)
        for node in _OUTER_NODES:
            at_node = self._as_responses(self.means + node * sds)
            squares += _OUTER_WEIGHT * (at_node - self.centre) ** 2
        return np.sqrt(self._average(squares))

    @cached_property
    def prediction(self) -> Prediction:
        assert self.spread is not None
        sd = self.sd(observation=False) if self.spread.has_noise else self._sd_observation
        return Prediction(self.mean, sd, self._sd_observation)

    def interval(self, confidence: float, observation: bool = True) -> FloatArray:
        """The ends as (low or high, point).

        On each side, the processes' own widths and the spread between them add up in squares.
        """
        scales, noise_share = self._student_laws(observation)
        quantile = student_quantile(confidence, noise_share, self._runs)
        ends = [self._as_responses(self.means + side * quantile * scales) for side in (-1, 1)]
        lows, highs = np.minimum(*ends), np.maximum(*ends)
        spread = np.square(quantile * (self._medians - self.centre))
        below = np.sqrt(self._average((lows - self._medians) ** 2 + spread))
        above = np.sqrt(self._average((highs - self._medians) ** 2 + spread))
        interval = np.array([self.centre - below, self.centre + above])
        interval = interval.clip(lows.min(axis=0), highs.max(axis=0))
        # It moves with a mean that is brought back to 0, and so keeps a width.
        return self.members.sign.kept(interval + (self.mean - self.centre), self._keeps_sign)


def _degrees_of_freedom(noise_share: FloatArray, runs: int) -> FloatArray:
    """Noise is normal, so it brings more degrees of freedom (Satterthwaite 1946)."""
    normal_df = runs - 1
    smooth_df = min(STUDENT_DF, normal_df)
    df = 1 / ((1 - noise_share) ** 2 / smooth_df + noise_share**2 / normal_df)
    return np.asarray(np.minimum(df, normal_df))


def student_quantile(confidence: float, noise_share: FloatArray, runs: int) -> FloatArray:
    """Half the width of an interval, in scales of the error's law."""
    return np.asarray(stdtrit(_degrees_of_freedom(noise_share, runs), (1 + confidence) / 2))


@kernel
def _winsorised_means(
    values: FloatArray, counts: IntArray, weights: FloatArray, cut: int
) -> FloatArray:
    """The mean of each column, whose rows count so many times, and have any `weights` too."""
    points = values.shape[1]
    least, most = _ranked(values, counts, cut, 1.0), _ranked(values, counts, cut, -1.0)
    sums, totals = np.zeros(points), np.zeros(points)
    for row in range(len(values)):
        for i in range(points):
            weight = counts[row] * (weights[row, i] if len(weights) else 1.0)
            sums[i] += weight * (min(max(values[row, i], least[i]), most[i]) - least[i])
            totals[i] += weight
    for i in range(points):
        sums[i] = least[i] + sums[i] / totals[i]
    return sums


@kernel
def _ranked(values: FloatArray, counts: IntArray, rank: int, sign: float) -> FloatArray:
    """Each column's value of this rank: from the least up, or with a sign of -1 from the most."""
    points = values.shape[1]
    kept, carried = np.full((rank + 1, points), np.inf), np.empty(points)
    for row in range(len(values)):
        for _ in range(min(counts[row], rank + 1)):
            for i in range(points):
                carried[i] = sign * values[row, i]
            for place in range(rank + 1):
                _order(kept[place], carried)
    for i in range(points):
        carried[i] = sign * kept[rank, i]
    return carried


@inline
def _order(lesser: FloatArray, greater: FloatArray) -> None:
    for i in range(len(lesser)):
        a, b = lesser[i], greater[i]
        lesser[i] = a if a < b else b
        greater[i] = b if a < b else a
