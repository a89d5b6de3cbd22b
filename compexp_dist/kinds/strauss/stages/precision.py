"""Running to a precision: rounds of draws, each followed by a check that may stop the case."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass

import numpy as np

from compexp_dist.engine.stage import Index, Need, Output, Stage, Values
from compexp_dist.engine.storage.objects import Json
from compexp_dist.kinds.strauss.stages.segments import Sample
from compexp_dist.stats.condensed import Condensed

FIRST_ROUND = 1000  # draws of each chain
# Few looks keep the chance of stopping on a lucky one small. The price is up to 40% more draws.
_GROWTH = 1.4


def rounds(first: int, cap: int) -> Iterator[tuple[int, int]]:
    """The draws before each round, and after it."""
    ends = (math.ceil(first * _GROWTH**power) for power in itertools.count())
    earlier = sorted(set(itertools.takewhile(lambda end: end < cap, ends)))
    return itertools.pairwise([0, *earlier, cap])


def is_reached(criteria: Mapping[str, Json], criterion: str, half_width: float) -> bool:
    """From the summaries of all traces: the chains must agree on every one."""
    watched = criteria[criterion]
    if any(found["verdict"] == "disagree" for found in criteria.values()):
        return False
    if watched["verdict"] == "constant":
        return True
    return bool(
        watched["verdict"] == "converged" and watched["ci"][1] - watched["mean"] <= half_width
    )


@dataclass(frozen=True)
class Check(Stage):
    samples: tuple[Sample, ...]
    criterion: str
    half_width: float
    confidence: float
    constant: frozenset[str]

    is_gate, seconds, memory = True, 0.05, 1e8

    @property
    def name(self) -> str:
        return f"check{self.samples[-1].round}"

    @property
    def grid(self) -> Mapping[str, int]:
        return {"check": 1}

    @property
    def outputs(self) -> Mapping[str, Output]:
        return {"stop": Output(self.grid, (1,), "bool")}

    def _shards(self) -> Iterator[tuple[Sample, Index]]:
        return ((sample, at) for sample in self.samples for at in sample.indices())

    def needs(self, at: Index) -> Sequence[Need]:
        return [
            Need(sample.name, place, sample.recording.traces) for sample, place in self._shards()
        ]

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        from compexp_dist.stats.chains import summarise

        last = self.samples[-1]
        traces = {
            name: Condensed(last.ensemble.chains, last.first + last.steps)
            for name in last.recording.traces
        }
        for (sample, (batch, segment)), values in zip(self._shards(), inputs, strict=True):
            for name, trace in traces.items():
                trace.add(
                    batch * sample.ensemble.batch,
                    sample.first + segment * sample.segment,
                    values[name],
                )
        criteria = {
            name: asdict(summarise([trace], self.confidence, name in self.constant))
            for name, trace in traces.items()
        }
        return {"stop": np.array([is_reached(criteria, self.criterion, self.half_width)])}
