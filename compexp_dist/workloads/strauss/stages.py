"""The shards of a `strauss` job: a segment of a batch of chains each.

A chain's state is all that passes between segments, so no number depends on where they are cut.
"""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from importlib import import_module

import numpy as np

from compexp_dist.compiled.random import stream
from compexp_dist.criteria.catalogue import CRITERIA, measure
from compexp_dist.engine.work import Index, Need, Output, Stage, Values
from compexp_dist.ndarrays import FloatArray
from compexp_dist.strauss.cost import sweep_seconds
from compexp_dist.strauss.model import Model
from compexp_dist.strauss.sampler import Chain
from compexp_dist.workloads.case import pieces

_STATE = ("design", "random")


@dataclass(frozen=True)
class Ensemble:
    """The chains of a case."""

    model: Model
    seed: int
    chains: int
    batch: int  # chains in a shard
    unroll: bool


@dataclass(frozen=True)
class Recording:
    traces: tuple[str, ...]
    thin: int
    theta: float

    def seconds(self, model: Model) -> float:
        """Of one draw, with its sweeps."""
        scoring = sum(CRITERIA[name].seconds(model.points, model.factors) for name in self.measured)
        return self.thin * sweep_seconds(model) + scoring

    @property
    def measured(self) -> list[str]:
        return [name for name in self.traces if name in CRITERIA]


def merit(name: str, values: FloatArray) -> FloatArray:
    """Larger is better, and an undefined value is worst."""
    signed = values if name in CRITERIA and CRITERIA[name].maximise else -values
    return np.where(np.isnan(signed), -np.inf, signed)


@dataclass(frozen=True)
class _Segments(Stage):
    ensemble: Ensemble
    steps: int
    segment: int  # steps in a shard
    after: "_Segments | None"

    @property
    def grid(self) -> Mapping[str, int]:
        batches = pieces(self.ensemble.chains, self.ensemble.batch)
        return {"batch": batches, "segment": pieces(self.steps, self.segment)}

    @property
    def memory(self) -> float:
        model = self.ensemble.model
        return 1e7 + 60.0 * model.points * (model.factors + len(model.potentials))

    def _by_segment(self, dtype: str = "float64", **sizes: int) -> Output:
        leading = {"chain": self.ensemble.chains, "segment": self.grid["segment"]}
        return Output(leading | sizes, (self.ensemble.batch, 1), dtype)

    @property
    def outputs(self) -> Mapping[str, Output]:
        model = self.ensemble.model
        return {
            "design": self._by_segment(point=model.points, factor=model.factors),
            "random": self._by_segment("uint64", word=4),
            "accepted": self._by_segment("int64"),
        }

    def needs(self, at: Index) -> Sequence[Need]:
        batch, segment = at
        if segment:
            return [Need(self.name, (batch, segment - 1), _STATE)]
        return (
            [Need(self.after.name, (batch, self.after.shape[1] - 1), _STATE)] if self.after else []
        )

    def compute(self, at: Index, inputs: Sequence[Values]) -> Values:
        first = at[1] * self.segment
        rows = []
        for chain in self._chains(at, inputs):
            row = self._advance(chain, first, min(self.segment, self.steps - first))
            state = {
                "design": chain.design,
                "random": chain.random,
                "accepted": np.array(chain.accepted),
            }
            rows.append(row | {name: value[None] for name, value in state.items()})
        return {name: np.stack([row[name] for row in rows]) for name in self.outputs}

    def _chains(self, at: Index, inputs: Sequence[Values]) -> Iterator[Chain]:
        ensemble = self.ensemble
        numbers = range(ensemble.chains)[at[0] * ensemble.batch :][: ensemble.batch]
        for i, number in enumerate(numbers):
            if inputs:
                design, random = (inputs[0][name][i, 0] for name in _STATE)
                yield Chain(ensemble.model, design, random, ensemble.unroll)
            else:
                yield Chain.start(ensemble.model, stream(ensemble.seed, number), ensemble.unroll)

    @abstractmethod
    def _advance(self, chain: Chain, first: int, steps: int) -> Values: ...


@dataclass(frozen=True)
class BurnIn(_Segments):
    """A step is a sweep."""

    name = "burn_in"

    @property
    def seconds(self) -> float:
        return self.ensemble.chains * self.steps * sweep_seconds(self.ensemble.model)

    def _advance(self, chain: Chain, first: int, steps: int) -> Values:
        chain.advance(steps)
        return {}


@dataclass(frozen=True)
class Sample(_Segments):
    """A step is a recorded draw."""

    recording: Recording

    name = "sample"

    @property
    def seconds(self) -> float:
        return self.ensemble.chains * self.steps * self.recording.seconds(self.ensemble.model)

    @property
    def outputs(self) -> Mapping[str, Output]:
        ensemble, traces = self.ensemble, self.recording.traces
        trace = Output(
            {"chain": ensemble.chains, "draw": self.steps}, (ensemble.batch, self.segment)
        )
        shape = {"point": ensemble.model.points, "factor": ensemble.model.factors}
        return {
            **super().outputs,
            **dict.fromkeys(traces, trace),
            "best_design": self._by_segment("float64", criterion=len(traces), **shape),
        }

    def load(self) -> None:
        if "entropy" in self.recording.traces:
            import_module("scipy.linalg")

    def _advance(self, chain: Chain, first: int, steps: int) -> Values:
        names, done = self.recording.traces, 0
        traces = {name: np.empty(steps) for name in names}
        best, records = np.empty((1, len(names), *chain.design.shape)), np.empty(len(names))
        for draws in chain.draws(steps, self.recording.thin):
            values = measure(draws.designs, self.recording.measured, self.recording.theta)
            values |= {"pairs": draws.pairs, "energy": draws.energy}
            for i, name in enumerate(names):
                traces[name][done : done + len(draws.pairs)] = values[name]
                merits = merit(name, values[name])
                # The earliest of equals, wherever the segments are cut.
                if not done or merits.max() > records[i]:
                    records[i], best[0, i] = merits.max(), draws.designs[merits.argmax()]
            done += len(draws.pairs)
        return traces | {"best_design": best}
