"""The stages that advance chains, and the checks between their rounds."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from compexp_dist.engine.stage import (
    Index,
    Labels,
    Need,
    Output,
    Stage,
    Values,
    even_size,
    piece,
    pieces,
)
from compexp_dist.stats.condensed import Condensed
from compexp_dist.stats.stopping import rounds


@dataclass(frozen=True, kw_only=True)
class Chains:
    """What the chains of a case share."""

    seed: int = 0
    chains: int = 1
    batch: int = 1  # How many chains share a shard.

    def chain_numbers(self, batch: int) -> range:
        return piece(self.chains, self.batch, batch)


C = TypeVar("C", bound=Chains)


class SegmentId(NamedTuple):
    stage: str
    number: int


@dataclass(frozen=True)
class Segments(Stage, Generic[C]):
    """A stage that advances every chain by `steps`, and stores its state after each segment."""

    spec: C
    steps: int
    segment_steps: int
    follows: SegmentId | None  # The earlier stage's last segment, or None to start new chains.

    has_chains = True

    @property
    def grid(self) -> Mapping[str, int]:
        return {
            "batch": pieces(self.spec.chains, self.spec.batch),
            "segment": pieces(self.steps, self.segment_steps),
        }

    @property
    def labels(self) -> Labels:
        return {"chain": range(self.spec.chains)}

    @property
    def last_segment(self) -> SegmentId:
        return SegmentId(self.name, self.grid["segment"] - 1)

    def steps_in(self, segment: int) -> int:
        return len(piece(self.steps, self.segment_steps, segment))

    def per_segment(self, dtype: str = "float64", **sizes: int) -> Output:
        """An output that has the axes chain and segment, and then these."""
        leading_sizes = {"chain": self.spec.chains, "segment": self.grid["segment"]}
        return Output(leading_sizes | sizes, (self.spec.batch, 1), dtype)

    def state_needs(self, at: Index, state_names: tuple[str, ...]) -> list[Need]:
        """The state that a shard goes on from. New chains have none."""
        batch, segment = at
        previous = SegmentId(self.name, segment - 1) if segment > 0 else self.follows
        return [Need(previous.stage, (batch, previous.number), state_names)] if previous else []


@dataclass(frozen=True, kw_only=True)
class Round(Segments[C]):
    """Some recorded draws. A step is a draw. A run to a precision has several rounds."""

    round: int
    first_draw: int  # How many draws each chain has from the earlier rounds.

    @property
    def name(self) -> str:
        return f"sample{self.round}" if self.round > 0 else "sample"

    @property
    @abstractmethod
    def trace_names(self) -> tuple[str, ...]:
        """The outputs that have one number for each draw."""

    @property
    def labels(self) -> Labels:
        return {**super().labels, "draw": range(self.first_draw, self.first_draw + self.steps)}

    def per_draw(self, **sizes: int) -> Output:
        """An output that has the axes chain and draw, and then these."""
        leading_sizes = {"chain": self.spec.chains, "draw": self.steps}
        return Output(leading_sizes | sizes, (self.spec.batch, self.segment_steps))

    def first_draw_of(self, segment: int) -> int:
        """The number of a segment's first draw, counted over all rounds."""
        return self.first_draw + segment * self.segment_steps


class PrecisionGoal(ABC):
    @abstractmethod
    def is_reached(self, traces: Mapping[str, Condensed]) -> bool: ...


@dataclass(frozen=True)
class PrecisionCheck(Stage):
    """A gate that stops the case if the draws of the rounds so far meet the goal."""

    rounds: tuple[Round[Any], ...]
    goal: PrecisionGoal

    is_gate = True
    seconds = 0.05
    memory = 1e8

    @property
    def name(self) -> str:
        return f"check{self.rounds[-1].round}"

    @property
    def outputs(self) -> Mapping[str, Output]:
        return {"stop": self.per_shard("bool")}

    def _round_shards(self) -> Iterator[tuple[Round[Any], Index]]:
        for stage in self.rounds:
            for at in stage.indices():
                yield stage, at

    def needs(self, at: Index) -> Sequence[Need]:
        return [Need(stage.name, shard, stage.trace_names) for stage, shard in self._round_shards()]

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        last = self.rounds[-1]
        draws = last.first_draw + last.steps
        traces = {name: Condensed(last.spec.chains, draws) for name in last.trace_names}
        for (stage, (batch, segment)), recorded in zip(self._round_shards(), inputs, strict=True):
            for name, trace in traces.items():
                trace.add(batch * last.spec.batch, stage.first_draw_of(segment), recorded[name])
        return {"stop": np.array([self.goal.is_reached(traces)])}


def sampling_stages(
    new_round: Callable[..., Round[Any]],
    first_draws: int,
    most_draws: int,
    segment_draws: int,
    follows: SegmentId | None,
    goal: PrecisionGoal | None,
) -> list[Stage]:
    """One round of all the draws, or for a goal, growing rounds with checks between.

    `new_round` takes the fields of a `Round` but its spec, as keywords.
    """
    stages: list[Stage] = []
    earlier: list[Round[Any]] = []
    for start, stop in rounds(first_draws if goal else most_draws, most_draws):
        if goal and earlier:
            stages.append(PrecisionCheck(tuple(earlier), goal))
        stage = new_round(
            steps=stop - start,
            segment_steps=even_size(stop - start, segment_draws) if goal else segment_draws,
            follows=follows,
            round=len(earlier),
            first_draw=start,
        )
        earlier.append(stage)
        stages.append(stage)
        follows = stage.last_segment
    return stages
