"""A probability of failure as JSON. `probability`, `suggest` and a `simulate` job all give this."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from compexp_dist.blocks import counted, short
from compexp_dist.dataset import Dataset
from compexp_dist.dataset.joint import JointDistribution
from compexp_dist.dataset.limits import Limit
from compexp_dist.errors import InputError, join_names
from compexp_dist.json_values import Json, finite
from compexp_dist.ndarrays import FloatArray
from compexp_dist.reliability.chances import Intervals
from compexp_dist.reliability.estimate import ANY, Estimate
from compexp_dist.reliability.subsets import LEAST_PROBABILITY
from compexp_dist.settings.goals import keys_of_limits
from compexp_dist.space import Space

_NEAR = 0.005  # A run is as good as at a limit within this share of the runs' span.
_NEARLY_ALL = 0.9  # If so many units fail, those that do are like any others.
_NOTABLE_SCATTER = 0.05  # The share of a probability that the scatter of the runs may account for.


def check_law(space: Space, has_constraints: bool) -> None:
    """Refuse factors whose joint distribution is not known."""
    remedy = "give each factor a distribution, and tie them by correlations"
    space.refuse_mixture("a probability of failure", remedy)
    if has_constraints:
        raise InputError(f"a probability of failure cannot take constraints; {remedy}")


@dataclass(frozen=True, eq=False)
class FailureResult:
    estimate: Estimate  # It has NaN for an output that has not varied.
    limits: Sequence[Limit]
    joint: JointDistribution
    runs: Dataset  # With each limit's output.
    confidence: float

    def as_json(self) -> Json:
        outputs = {
            limit.output: self._event(event) | {"histogram": self._histogram(event - 1)}
            for event, limit in enumerate(self.limits, 1)
        }
        return {
            **self._event(ANY),
            "confidence": self.confidence,
            "limits": keys_of_limits(self.limits),
            "outputs": outputs,
            "runs": int(self.runs.has_some_output.sum()),
            "points": int(self.estimate.points),
            **self.joint.keys,
            "units": self.runs.units,
            "warnings": list(self._warnings()),
        }

    def probability(self, event: int = ANY) -> Json:
        """The `mean` and the `ci`. If no failure is found, the mean is the bound."""
        mean, low, high = self._figures[event].tolist()
        return {"mean": high if self._is_bound(event) else mean, "ci": [low, high]}

    def _is_bound(self, event: int) -> bool:
        return bool(self._figures[event, 0] < LEAST_PROBABILITY)

    def _event(self, event: int) -> Json:
        estimate, is_known = self.estimate, not self._is_bound(event)
        sampling, model = (
            float(np.nan_to_num(np.ptp(ends[event]))) / 2 for ends in self._intervals[:2]
        )
        is_widened = not np.allclose(self._figures[event, 1:], self._intervals.both[event], atol=0)
        if is_widened or not is_known:  # That is for something that the model cannot know.
            sampling, model = min(sampling, model), float(np.ptp(self._figures[event, 1:])) / 2
        return {
            "probability": self.probability(event),
            "is_bound": not is_known,
            "errors": {
                "sampling": sampling,
                "model": model,
                "larger": "sampling" if sampling > model else "model",
            },
            "without_scatter": finite(float(estimate.smooth[event])) if is_known else None,
            "likeliest": self._likeliest(event) if is_known else None,
            "drivers": self._drivers(event) if is_known else None,
            "failing_runs": int(self._breaks[event].sum()),
            "beyond_runs": not self._is_reached(event) or bool(self._factors_beyond(event)),
        }

    # The figures

    def _responses(self, limit: Limit) -> FloatArray:
        output = self.runs.outputs[limit.output]
        return np.asarray(output.values[output.is_known])

    @cached_property
    def _breaks(self) -> FloatArray:
        """Whether each run shows each event."""
        by_limit = [
            limit.margins(self.runs.outputs[limit.output].values) < 0 for limit in self.limits
        ]
        return np.array([np.any(by_limit, axis=0), *by_limit])

    def _is_reached(self, event: int) -> bool:
        """Whether some run shows the event, or all but does."""
        for limit in self.limits if event == ANY else [self.limits[event - 1]]:
            responses = self._responses(limit)
            if len(responses) and limit.margins(responses).min() < _NEAR * np.ptp(responses):
                return True
        return False

    @cached_property
    def _intervals(self) -> Intervals:
        return self.estimate.chances.intervals(self.confidence)

    @cached_property
    def _figures(self) -> FloatArray:
        """Each event's estimate, and the ends of its interval."""
        return self.estimate.figures(self.confidence)

    # Where the failures are

    def _likeliest(self, event: int) -> Json | None:
        values, space = self.estimate.nearest[event], self.joint.space
        if np.isnan(values).any():
            return None
        (row,) = space.labelled_rows(values[None])
        point = dict(zip(space.names, row, strict=True))
        return {"point": point, "distance": float(self.estimate.distance[event])}

    def _drivers(self, event: int) -> Json | None:
        shares, shifts = self.estimate.shares[event], self.estimate.shifts[event]
        if np.isnan(shares).any() or self.estimate.central[event] > _NEARLY_ALL:
            return None
        space = self.joint.space
        return {
            space.names[k]: {
                "share": float(shares[k]),
                "shift": None if space.categories[k] else float(shifts[k]),
            }
            for k in np.argsort(-shares, kind="stable").tolist()
            if space.names[k] not in self.joint.held
        }

    def _factors_beyond(self, event: int) -> list[str]:
        """The factors that lie outside the span of the runs in most of the failures."""
        pairs = zip(self.joint.space.names, self.estimate.beyond[event], strict=True)
        return [name for name, share in pairs if share > 0.5]

    def _histogram(self, number: int) -> Json | None:
        edges, shares = self.estimate.edges[number], self.estimate.frequencies[number]
        if np.isnan(edges).any():
            return None
        return {"edges": edges.tolist(), "shares": shares.tolist()}

    def _warnings(self) -> Iterator[str]:
        for event, limit in enumerate(self.limits, 1):
            yield from self._warnings_of(event, limit)
        if failed := len(self.runs.failed()):
            yield (
                f"{counted(failed, 'run')} gave no result; the probability takes the model's word "
                "where runs fail, and does not count them as failures"
            )

    def _warnings_of(self, event: int, limit: Limit) -> Iterator[str]:
        name, estimate = limit.output, self.estimate
        if estimate.is_flat[event - 1]:
            runs = counted(len(self._responses(limit)), "run")
            yield f"{name} has not varied in {runs}, so its interval rests on their number alone"
            return
        if ties := int(estimate.plateau_runs[event - 1]):
            yield (
                f"{name} is exactly at its limit in {counted(ties, 'run')}, "
                "and a smooth model cannot tell on which side those lie, so its probability means "
                "nothing; move the limit off that value, or limit an output that goes on through it"
            )
        if not self._is_reached(event):
            yield (
                f"no run breaks the limit on {name}, so any failures lie beyond all the runs, "
                "where the model extrapolates"
            )
        elif factors := self._factors_beyond(event):
            yield (
                f"most failures of {name} lie beyond all the runs in {join_names(factors)}, "
                "where the model extrapolates"
            )
        if estimate.is_disputed(self.confidence)[event]:
            yield (
                f"a rougher method puts the probability for {name} at "
                f"{short(estimate.explored[event], 2)}, so the sampling may have missed some "
                "failures; the interval reaches that far"
            )
        central, smooth = estimate.central[event], estimate.smooth[event]
        if central > LEAST_PROBABILITY and abs(central - smooth) > _NOTABLE_SCATTER * central:
            without = short(smooth, 2) if smooth > LEAST_PROBABILITY else "next to none"
            yield (
                f"the runs of {name} scatter about a smooth response, and the probability counts "
                f"that; if it is only the simulator's noise, the probability is {without}"
            )
