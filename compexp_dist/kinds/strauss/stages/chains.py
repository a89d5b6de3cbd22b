"""The stages that run a job's chains."""

from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass

import numpy as np

from compexp_dist.compiled.random import stream
from compexp_dist.designs.strauss import tempering, tuning
from compexp_dist.designs.strauss.cost import sweep_seconds
from compexp_dist.designs.strauss.intervals import Summaries, bounded, with_rare_pairs
from compexp_dist.designs.strauss.model import Model
from compexp_dist.designs.strauss.moves import MOVES
from compexp_dist.designs.strauss.recording import Recording
from compexp_dist.designs.strauss.sampler import Chain, State, first_state
from compexp_dist.engine.stage import Index, Labels, Need, Output, Stage, UserCode, Values
from compexp_dist.json_values import Json
from compexp_dist.kinds.chains.stages import Chains, Round, Segments
from compexp_dist.kinds.methods import Intervals, Sampler


@dataclass(frozen=True)
class ChainSpec(Chains):
    """What the chains of a case share: the model, and how it is sampled."""

    model: Model
    auto_moves: bool  # Whether to use every move, or only the paper's uniform one.
    sampler: Sampler = "plain"
    intervals: Intervals = "plain"

    @property
    def is_tempered(self) -> bool:
        may_temper = self.sampler == "tempered" and self.auto_moves
        return may_temper and tempering.greatest_discount(self.model) > 0

    @property
    def state_names(self) -> tuple[str, ...]:
        """The fields of a chain's `State` that are stored. Only a tempered chain has visits."""
        if self.is_tempered:
            return State._fields
        return tuple(name for name in State._fields if name != "visits")

    def with_final_intervals(
        self, summaries: Summaries, total_draws: int, confidence: float
    ) -> dict[str, Json]:
        """The summary of each trace as JSON, with the interval that the model calls for."""
        if self.intervals == "bounded":
            widened = with_rare_pairs(
                summaries, self.model, self.is_tempered, total_draws, confidence
            )
            summaries = bounded(widened, self.model)
        return {name: asdict(summary) for name, summary in summaries.items()}


@dataclass(frozen=True)
class ChainStage(Stage):
    """A stage that runs chains."""

    spec: ChainSpec

    @property
    def memory(self) -> float:
        model = self.spec.model
        return 1e7 + 60.0 * model.total * (model.factors + len(model.potentials))

    @property
    def user_code(self) -> Sequence[UserCode]:
        return self.spec.model.domain.user_code


@dataclass(frozen=True)
class StraussSegments(Segments[ChainSpec], ChainStage):
    is_piloted: bool  # Whether the stage "choice" gives the radius.

    @property
    def outputs(self) -> Mapping[str, Output]:
        model = self.spec.model
        state = {
            "design": self.per_segment(point=model.points, factor=model.factors),
            "random": self.per_segment("uint64", word=4),
            "tuning": self.per_segment(move=len(MOVES), column=tuning.COLUMNS),
            "visits": self.per_segment(pairing=tempering.VISITS),
        }
        return {name: state[name] for name in self.spec.state_names}

    @property
    def labels(self) -> Labels:
        return {**super().labels, "factor": self.spec.model.domain.space.names, "move": MOVES}

    def needs(self, at: Index) -> Sequence[Need]:
        radius = [Need("choice", (0,), ("radius",))] if self.is_piloted else []
        return radius + self.state_needs(at, self.spec.state_names)

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        batch, segment = at
        spec = self.spec
        needed: Values = {}
        for shard_outputs in inputs:
            needed |= shard_outputs
        model = spec.model.with_radius(needed["radius"].item()) if self.is_piloted else spec.model
        steps = self.steps_in(segment)

        rows = []
        for position, chain_number in enumerate(spec.chain_numbers(batch)):
            if "design" in needed:
                state = State(**{name: needed[name][position, 0] for name in spec.state_names})
            else:
                state = self._first_state(model, chain_number)
            chain = Chain(model, state, spec.auto_moves)
            recorded = self._advance(chain, steps)
            final_state = {name: array[None] for name, array in chain.state._asdict().items()}
            rows.append(recorded | final_state)
        return {name: np.stack([row[name] for row in rows]) for name in self.outputs}

    def _first_state(self, model: Model, chain_number: int) -> State:
        state = first_state(model, stream(self.spec.seed, chain_number))
        return state.tempered() if self.spec.is_tempered else state

    @abstractmethod
    def _advance(self, chain: Chain, steps: int) -> Values:
        """Run one chain through a segment, and return its outputs other than its state."""


@dataclass(frozen=True)
class BurnIn(StraussSegments):
    """The sweeps that are discarded, during which the moves are tuned. A step is a sweep."""

    name = "burn_in"

    @property
    def seconds(self) -> float:
        return self.spec.chains * self.steps * sweep_seconds(self.spec.model)

    def _advance(self, chain: Chain, steps: int) -> Values:
        chain.advance(steps, tune=True)
        return {}


@dataclass(frozen=True)
class Sample(StraussSegments, Round[ChainSpec]):
    recording: Recording

    @property
    def trace_names(self) -> tuple[str, ...]:
        return self.recording.traces

    @property
    def seconds(self) -> float:
        return self.spec.chains * self.steps * self.recording.seconds(self.spec.model)

    @property
    def outputs(self) -> Mapping[str, Output]:
        spec = self.spec
        trace_names = self.recording.traces
        return {
            **super().outputs,
            **dict.fromkeys(trace_names, self.per_draw()),
            "best_design": self.per_segment(
                criterion=len(trace_names), point=spec.model.points, factor=spec.model.factors
            ),
            "moves": self.per_segment("int64", outcome=2, move=len(MOVES)),
        }

    @property
    def labels(self) -> Labels:
        return {
            **super().labels,
            "criterion": self.trace_names,
            "outcome": ("proposed", "accepted"),
        }

    def _advance(self, chain: Chain, steps: int) -> Values:
        recorded = self.recording.record(self.spec.model, chain, steps)
        return recorded | {"moves": chain.counts[None]}
