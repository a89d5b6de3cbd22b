"""What an analysis of failures has found, in the form in which a store keeps it."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from compexp_dist.ndarrays import Array, FloatArray
from compexp_dist.reliability.chances import Chances
from compexp_dist.reliability.sampling import PATHS, STREAMS
from compexp_dist.reliability.subsets import LEAST_PROBABILITY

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
        }

    @classmethod
    def unknown(cls, limits: int, factors: int) -> Self:
        sizes = cls.sizes(limits, factors)
        arrays = {name: np.full(tuple(axes.values()), np.nan) for name, axes in sizes.items()}
        return cls(**arrays | {"points": np.array(0.0)})

    def with_limits(self, numbers: Sequence[int], known: "Estimate") -> Self:
        """The same, but for what an estimate of only these of its limits knows."""
        rows = {"event": [0, *(number + 1 for number in numbers)], "limit": list(numbers)}
        arrays = {"points": known.points}
        for name, axes in self.sizes(0, 0).items():
            if axes:
                arrays[name] = getattr(self, name).copy()
                arrays[name][rows[next(iter(axes))]] = getattr(known, name)
        return type(self)(**arrays)

    @property
    def chances(self) -> Chances:
        return Chances(self.central, self.errors, self.of_paths)

    def is_disputed(self, confidence: float) -> Array:
        """Whether the sampling has missed failures of each event that subset simulation found."""
        highs = self.chances.intervals(confidence).sampling[:, 1]
        most = _MOST_DISAGREEMENT * np.maximum(highs, LEAST_PROBABILITY)
        return np.asarray(np.isfinite(self.distance) & (self.explored > most))

    def figures(self, confidence: float) -> FloatArray:
        """Each event's probability and the ends of its interval. One that is too small is 0."""
        lows, highs = self.chances.intervals(confidence).both.T
        is_unseen = self.central < LEAST_PROBABILITY
        highs = np.where(is_unseen, np.maximum(highs, self.explored), highs)
        highs = np.where(self.is_disputed(confidence), np.maximum(highs, 2 * self.explored), highs)
        highs = np.maximum(highs, self.extrapolated).clip(0, 1)
        return np.column_stack([*np.where(is_unseen, 0.0, [self.central, lows]), highs])
