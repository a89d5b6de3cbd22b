"""The members' predictions, averaged on the scale of the response."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import stdtrit

from compexp_dist.ndarrays import FloatArray
from compexp_dist.surrogates.emulator.gaussian_process import Data, GaussianProcess
from compexp_dist.surrogates.emulator.search import Draw
from compexp_dist.surrogates.prediction import Prediction, blocks

# A simulator is smoother in some places than in others, which gives the errors heavy tails.
STUDENT_DF = 6.0
_NODES, _NODE_WEIGHTS = np.array([-1, 1]) * np.sqrt(3), 1 / 6  # Gauss and Hermite's, but for 0.
_CURBED = 0.1  # The share of the members at each end.


@dataclass(frozen=True, eq=False)
class Forecast:
    """What each member predicts at some points, on its own scale. Arrays are (member, point)."""

    average: "Ensemble"
    means: FloatArray
    variances: FloatArray | None = None  # Without the nugget.
    weights: FloatArray | None = None

    def _responses(self, modelled: FloatArray) -> FloatArray:
        pairs = zip(self.average.members, modelled, strict=True)
        return np.array([member.responses_of(row) for member, row in pairs])

    def _averaged(self, values: FloatArray) -> FloatArray:
        """Winsorised, since a member's transform may take it very far where it is unsure."""
        ordered, cut = np.sort(values, axis=0), int(_CURBED * len(values))
        excess = values.clip(ordered[cut], ordered[-1 - cut]) - ordered[cut]
        return np.asarray(ordered[cut] + np.average(excess, 0, self.weights))

    @cached_property
    def _medians(self) -> FloatArray:
        return self._responses(self.means)

    @cached_property
    def mean(self) -> FloatArray:
        """Of the members' medians, since a logarithm's mean hangs on its far tail."""
        return self._averaged(self._medians)

    def _scales(self, observation: bool) -> tuple[FloatArray, FloatArray]:
        """Of each member's Student law, and at each point their degrees of freedom.

        Noise is normal, so it brings more of them (Satterthwaite 1946).
        """
        assert self.variances is not None
        average, runs = self.average, len(self.average.points)
        nuggets = np.array([[member.sigma2 * member.nugget] for member in average.members])
        nuggets = nuggets * (observation or not average.data.has_noise)
        totals = self.variances + nuggets
        noise = self._averaged(nuggets / np.where(totals, totals, 1))
        freedom = 1 / ((1 - noise) ** 2 / min(STUDENT_DF, runs - 1) + noise**2 / (runs - 1))
        return np.sqrt(totals), np.minimum(freedom, runs - 1)

    def sd(self, observation: bool) -> FloatArray:
        """The root of the mean squared error that the members expect of `mean`."""
        scales, freedom = self._scales(observation)
        scales = scales * np.sqrt(1 + 2 / np.maximum(freedom - 2, 1))
        squares = np.square(self._medians - self.mean) * (1 - 2 * _NODE_WEIGHTS)
        for node in _NODES:
            squares += (
                _NODE_WEIGHTS * (self._responses(self.means + node * scales) - self.mean) ** 2
            )
        return np.sqrt(self._averaged(squares))

    @cached_property
    def prediction(self) -> Prediction:
        sd = self.sd(observation=True)
        return Prediction(self.mean, self.sd(False) if self.average.data.has_noise else sd, sd)

    def interval(self, confidence: float, observation: bool = True) -> FloatArray:
        """(low or high, point). On each side, the members' own widths and their spread add up."""
        scales, freedom = self._scales(observation)
        quantile = stdtrit(freedom, (1 + confidence) / 2)
        ends = np.sort([self._responses(self.means + s * quantile * scales) for s in (-1, 1)], 0)
        spread = np.square(quantile * (self._medians - self.mean))
        low, high = (np.sqrt(self._averaged((end - self._medians) ** 2 + spread)) for end in ends)
        return np.array([self.mean - low, self.mean + high]).clip(ends[0].min(0), ends[1].max(0))


class Ensemble:
    def __init__(self, data: Data, draws: Sequence[Draw]) -> None:
        self.data, self.points, self.responses = data, data.points, data.responses
        self.draws = draws

    @cached_property
    def members(self) -> list[GaussianProcess]:
        return [GaussianProcess(self.data, *draw) for draw in self.draws]

    def _in_blocks(self, points: FloatArray) -> list[FloatArray]:
        return [points[part] for part in blocks(max(len(points), 1), len(self.points))]

    def mean(self, points: FloatArray) -> FloatArray:
        parts = ([m.mean(block) for m in self.members] for block in self._in_blocks(points))
        return np.concatenate([Forecast(self, np.array(means)).mean for means in parts])

    def forecast(self, points: FloatArray) -> Forecast:
        parts = [[m.predict(block) for m in self.members] for block in self._in_blocks(points)]
        return Forecast(self, *np.concatenate(parts, axis=2).swapaxes(0, 1))

    def predict(self, points: FloatArray) -> Prediction:
        parts = [self.forecast(block).prediction for block in self._in_blocks(points)]
        return Prediction(*np.concatenate(parts, axis=1))

    def left_out(self) -> Forecast:
        """Of each run from those at other points.

        A member counts for less the more that run has favoured it, which undoes much of the run's
        pull on the parameters (Gelfand, Dey and Chang 1992).
        """
        means, variances, logs = np.empty((3, len(self.members), len(self.points)))
        for i, member in enumerate(self.members):
            errors, relative = member.system.left_out(self.data.repeats)
            means[i] = member.modelled - errors
            variances[i] = member.sigma2 * np.maximum(relative - member.nugget, 0)
            sd = np.sqrt((member.sigma2 or 1.0) * relative)
            logs[i] = np.square(errors / sd) / 2 + np.log(sd) - member.log_slopes
        weights = np.exp(logs - logs.max(axis=0))
        weights = np.minimum(weights, weights.mean(axis=0) * np.sqrt(len(weights)))  # Ionides 2008
        return Forecast(self, means, variances, weights)
