"""Running to a precision: rounds of draws, each followed by a check that may stop the case."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from compexp_dist.engine.stage import Index, Need, Output, Stage, Values
from compexp_dist.kinds.strauss.settings import Precision
from compexp_dist.kinds.strauss.stages.chains import Sample
from compexp_dist.stats.chains import summarise
from compexp_dist.stats.condensed import Condensed
from compexp_dist.stats.stopping import is_reached


@dataclass(frozen=True)
class Check(Stage):
    samples: tuple[Sample, ...]
    goal: Precision
    constant: frozenset[str]

    is_gate, seconds, memory = True, 0.05, 1e8

    @property
    def name(self) -> str:
        return f"check{self.samples[-1].round}"

    @property
    def outputs(self) -> Mapping[str, Output]:
        return {"stop": self.per_shard("bool")}

    def _shards(self) -> Iterator[tuple[Sample, Index]]:
        return ((sample, at) for sample in self.samples for at in sample.indices())

    def needs(self, at: Index) -> Sequence[Need]:
        return [Need(sample.name, at, sample.recording.traces) for sample, at in self._shards()]

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        last = self.samples[-1]
        traces = {
            name: Condensed(last.spec.chains, last.first + last.steps)
            for name in last.recording.traces
        }
        for (sample, (batch, segment)), values in zip(self._shards(), inputs, strict=True):
            chain, draw = batch * sample.spec.batch, sample.first + segment * sample.segment
            for name, trace in traces.items():
                trace.add(chain, draw, values[name])
        level, draws = self.goal.confidence, last.spec.chains * (last.first + last.steps)
        found = {name: summarise([t], level, name in self.constant) for name, t in traces.items()}
        criteria = last.spec.judged(found, draws, level)
        return {"stop": np.array([is_reached(criteria, self.goal.criterion, self.goal.half_width)])}
