"""What an analysis of failures has found, in the form in which a store keeps it."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np

from compexp_dist.dataset import Dataset
from compexp_dist.dataset.joint import JointDistribution
from compexp_dist.dataset.limits import Limit
from compexp_dist.ndarrays import Array, FloatArray
from compexp_dist.reliability.chances import Chances
from compexp_dist.reliability.sampling import PATHS, STREAMS
from compexp_dist.reliability.subsets import LEAST_PROBABILITY
from compexp_dist.reliability.ties import plateau_runs

ANY = 0  # The event that any limit is broken.
BINS = 48
_MOST_DISAGREEMENT = 10.0  # Between subset simulation and importance sampling, as a ratio.


class Estimate(NamedTuple):
    """All that is found, in arrays whose shapes depend only on the counts of limits and factors.

    The first three are the fields of `Chances`. What is not known is NaN.
    """

    central: FloatArray
    errors: FloatArray
    of_paths: FloatArray
    smooth: FloatArray  # (event,) The probability without the scatter of the runs.
    explored: FloatArray  # The rough probability that subset simulation gives, or its bound.
    extrapolated: FloatArray  # What the outputs' tails would give beyond the runs, or 0.
    nearest: FloatArray  # (event, factor) The design point, in the user's units.
    distance: FloatArray  # (event,) From the origin to that, in sds.
    shares: FloatArray  # (event, factor) This and the next are the `Drivers`.
    shifts: FloatArray
    beyond: FloatArray  # (event, factor) The share of failures where it lies outside the runs.
    edges: FloatArray  # (limit, edge) Of a histogram of the output.
    frequencies: FloatArray  # (limit, bin)
    points: FloatArray  # How many were sampled.
    runs: FloatArray  # (limit,) How many have given the output,
    failing_runs: FloatArray  # how many of those break the limit,
    plateau_runs: FloatArray  # and how many stop at the limit itself, unless that may be chance.

    @staticmethod
    def sizes(limits: int, factors: int) -> dict[str, dict[str, int]]:
        """The axes of each field."""
        event = {"event": 1 + limits}
        by_factor = event | {"factor": factors}
        return {
            **dict.fromkeys(("central", "errors", "smooth", "explored", "extrapolated"), event),
            "distance": event,
            **dict.fromkeys(("nearest", "shares", "shifts", "beyond"), by_factor),
            "of_paths": event | {"path": STREAMS * PATHS},
            "edges": {"limit": limits, "edge": BINS + 1},
            "frequencies": {"limit": limits, "bin": BINS},
            "points": {},
            **{name: {"limit": limits} for name in ("runs", "failing_runs", "plateau_runs")},
        }

    @classmethod
    def of(
        cls,
        limits: Sequence[Limit],
        runs: Dataset,
        joint: JointDistribution,
        analyse: Callable[[list[Limit]], Mapping[str, FloatArray]],
    ) -> Self:
        """`analyse` gives the fields for those limits whose outputs have varied."""
        sizes = cls.sizes(len(limits), len(joint.space))
        fields = {name: np.full(tuple(axes.values()), np.nan) for name, axes in sizes.items()}
        fields["points"] = np.array(0.0)
        varied = []
        for number, limit in enumerate(limits):
            output = runs.outputs[limit.output]
            responses = output.values[output.is_known]
            fields["runs"][number] = len(responses)
            fields["failing_runs"][number] = np.sum(limit.margins(responses) < 0)
            fields["plateau_runs"][number] = plateau_runs(limit, responses, joint)
            if len(np.unique(responses)) > 1:
                varied.append(number)
        if varied:
            rows = {"event": [ANY, *(number + 1 for number in varied)], "limit": varied}
            for name, array in analyse([limits[number] for number in varied]).items():
                first_axis = next(iter(sizes[name]), None)
                fields[name][rows[first_axis] if first_axis else ()] = array
        return cls(**fields)

    @property
    def chances(self) -> Chances:
        return Chances(self.central, self.errors, self.of_paths)

    def is_disputed(self, confidence: float) -> Array:
        """Whether the sampling has missed failures of each event that subset simulation found."""
        highs = self.chances.intervals(confidence).sampling[:, 1]
        most = _MOST_DISAGREEMENT * np.maximum(highs, LEAST_PROBABILITY)
        return np.asarray(np.isfinite(self.distance) & (self.explored > most))

    @property
    def is_flat(self) -> Array:
        """Whether each limit's output has had only one value, and so has no model."""
        return np.isnan(self.central[1:])

    def figures(self, confidence: float) -> FloatArray:
        """Each event's probability and the ends of its interval. One that is too small is 0."""
        figures = self._modelled_figures(confidence)
        figures[ANY] = np.nan_to_num(figures[ANY])
        for number in np.flatnonzero(self.is_flat):
            # All that is known is that so many runs have ended alike (Clopper and Pearson 1934).
            least = (1 - confidence) ** (1 / self.runs[number]) if self.runs[number] else 0.0
            figures[number + 1] = (1, least, 1) if self.failing_runs[number] else (0, 0, 1 - least)
            figures[ANY] += figures[number + 1] * (1 - figures[ANY])
        for number in np.flatnonzero(self.plateau_runs):  # A smooth model wavers about a plateau.
            figures[ANY, 1:] = figures[number + 1, 1:] = 0.0, 1.0
        return figures

    def _modelled_figures(self, confidence: float) -> FloatArray:
        lows, highs = self.chances.intervals(confidence).both.T
        is_unseen = self.central < LEAST_PROBABILITY
        highs = np.where(is_unseen, np.maximum(highs, self.explored), highs)
        highs = np.where(self.is_disputed(confidence), np.maximum(highs, 2 * self.explored), highs)
        highs = np.maximum(highs, np.maximum(self.extrapolated, self.central)).clip(0, 1)
        return np.column_stack([*np.where(is_unseen, 0.0, [self.central, lows]), highs])
