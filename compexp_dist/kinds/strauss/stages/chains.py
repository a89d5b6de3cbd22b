"""The shards that run a job's chains: a segment of a batch of chains each.

A chain's state is all that passes between segments, so no number depends on where they are cut.
"""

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
from compexp_dist.engine.stage import Index, Need, Output, Stage, UserCode, Values, piece, pieces
from compexp_dist.json_values import Json
from compexp_dist.kinds.methods import Intervals, Sampler


@dataclass(frozen=True)
class Ensemble:
    model: Model
    auto: bool  # moves
    unroll: bool
    seed: int
    chains: int
    batch: int  # chains in a shard
    sampler: Sampler = "plain"
    intervals: Intervals = "plain"

    @property
    def is_tempered(self) -> bool:
        return self.sampler == "tempered" and self.auto and tempering.greatest_discount(self.model) > 0

    @property
    def state_names(self) -> tuple[str, ...]:
        return State._fields if self.is_tempered else State._fields[:-1]

    def judged(self, summaries: Summaries, draws: int, confidence: float) -> dict[str, Json]:
        """The summaries of so many draws in all, with the intervals that the model calls for."""
        if self.intervals == "bounded":
            wide = with_rare_pairs(summaries, self.model, self.is_tempered, draws, confidence)
            summaries = bounded(wide, self.model)
        return {name: asdict(found) for name, found in summaries.items()}


@dataclass(frozen=True)
class ChainStage(Stage):
    """A stage that runs chains."""

    ensemble: Ensemble

    @property
    def memory(self) -> float:
        model = self.ensemble.model
        return 1e7 + 60.0 * model.total * (model.factors + len(model.potentials))

    @property
    def user_code(self) -> Sequence[UserCode]:
        return self.ensemble.model.domain.user_code


@dataclass(frozen=True)
class Segments(ChainStage):
    steps: int
    segment: int  # steps in a shard
    after: tuple[str, int] | None  # The stage that comes before, and its last segment.
    piloted: bool

    has_chains = True

    @property
    def grid(self) -> Mapping[str, int]:
        batches = pieces(self.ensemble.chains, self.ensemble.batch)
        return {"batch": batches, "segment": pieces(self.steps, self.segment)}

    @property
    def end(self) -> tuple[str, int]:
        return self.name, self.shape[1] - 1

    def _by_segment(self, dtype: str = "float64", **sizes: int) -> Output:
        leading = {"chain": self.ensemble.chains, "segment": self.grid["segment"]}
        return Output(leading | sizes, (self.ensemble.batch, 1), dtype)

    @property
    def outputs(self) -> Mapping[str, Output]:
        model = self.ensemble.model
        state = {
            "design": self._by_segment(point=model.points, factor=model.factors),
            "random": self._by_segment("uint64", word=4),
            "tuning": self._by_segment(move=len(MOVES), column=tuning.COLUMNS),
            "visits": self._by_segment(pairing=tempering.VISITS),
        }
        return {name: state[name] for name in self.ensemble.state_names}

    def needs(self, at: Index) -> Sequence[Need]:
        before = (self.name, at[1] - 1) if at[1] else self.after
        radius = [Need("choice", (0,), ("radius",))] if self.piloted else []
        names = self.ensemble.state_names
        return radius + ([Need(before[0], (at[0], before[1]), names)] if before else [])

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        ensemble, given = self.ensemble, {name: v for found in inputs for name, v in found.items()}
        model, rows = ensemble.model, []
        if self.piloted:
            model = model.with_radius(given["radius"].item())
        for i, number in enumerate(piece(ensemble.chains, ensemble.batch, at[0])):
            if "design" in given:
                state = State(*(given[name][i, 0] for name in ensemble.state_names))
            else:
                state = first_state(model, stream(ensemble.seed, number))
                state = state.tempered() if ensemble.is_tempered else state
            chain = Chain(model, state, ensemble.auto, ensemble.unroll)
            row = self._advance(chain, len(piece(self.steps, self.segment, at[1])))
            rows.append(row | {name: value[None] for name, value in chain.state._asdict().items()})
        return {name: np.stack([row[name] for row in rows]) for name in self.outputs}

    @abstractmethod
    def _advance(self, chain: Chain, steps: int) -> Values: ...


@dataclass(frozen=True)
class BurnIn(Segments):
    """A step is a sweep."""

    name = "burn_in"

    @property
    def seconds(self) -> float:
        return self.ensemble.chains * self.steps * sweep_seconds(self.ensemble.model)

    def _advance(self, chain: Chain, steps: int) -> Values:
        chain.advance(steps, tune=True)
        return {}


@dataclass(frozen=True)
class Sample(Segments):
    """A step is a recorded draw. A run to a precision has several rounds of them."""

    recording: Recording
    round: int
    first: int  # The draws of the rounds before.

    @property
    def name(self) -> str:
        return f"sample{self.round or ''}"

    @property
    def seconds(self) -> float:
        return self.ensemble.chains * self.steps * self.recording.seconds(self.ensemble.model)

    @property
    def outputs(self) -> Mapping[str, Output]:
        ensemble, traces = self.ensemble, self.recording.traces
        draws = {"chain": ensemble.chains, "draw": self.steps}
        shape = {"point": ensemble.model.points, "factor": ensemble.model.factors}
        return {
            **super().outputs,
            **dict.fromkeys(traces, Output(draws, (ensemble.batch, self.segment))),
            "best_design": self._by_segment("float64", criterion=len(traces), **shape),
            "moves": self._by_segment("int64", outcome=2, move=len(MOVES)),
        }

    def _advance(self, chain: Chain, steps: int) -> Values:
        recorded = self.recording.record(self.ensemble.model, chain, steps)
        return recorded | {"moves": chain.counts[None]}
