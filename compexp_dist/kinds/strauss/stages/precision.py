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
class PrecisionCheck(Stage):
    """A gate that stops the case if the draws of the rounds so far meet the goal."""

    samples: tuple[Sample, ...]
    goal: Precision
    constant_traces: frozenset[str]

    is_gate = True
    seconds = 0.05
    memory = 1e8

    @property
    def name(self) -> str:
        return f"check{self.samples[-1].round}"

    @property
    def outputs(self) -> Mapping[str, Output]:
        return {"stop": self.per_shard("bool")}

    def _sample_shards(self) -> Iterator[tuple[Sample, Index]]:
        for sample in self.samples:
            for at in sample.indices():
                yield sample, at

    def needs(self, at: Index) -> Sequence[Need]:
        return [
            Need(sample.name, shard, sample.recording.traces)
            for sample, shard in self._sample_shards()
        ]

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        last_round = self.samples[-1]
        spec = last_round.spec
        draws = last_round.first_draw + last_round.steps
        traces = {name: Condensed(spec.chains, draws) for name in last_round.recording.traces}
        for (sample, (batch, segment)), recorded in zip(self._sample_shards(), inputs, strict=True):
            for name, trace in traces.items():
                trace.add(batch * spec.batch, sample.first_draw_of(segment), recorded[name])

        goal = self.goal
        summaries = {
            name: summarise([trace], goal.confidence, name in self.constant_traces)
            for name, trace in traces.items()
        }
        criteria = spec.with_final_intervals(summaries, spec.chains * draws, goal.confidence)
        return {"stop": np.array([is_reached(criteria, goal.criterion, goal.half_width)])}
