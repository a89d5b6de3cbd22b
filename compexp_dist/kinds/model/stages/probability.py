"""The shards of a probability of failure: explorations, surveys, and then rounds of counting."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from compexp_dist.dataset.limits import Limit
from compexp_dist.engine.stage import Index, Need, Output, Stage, Values
from compexp_dist.engine.storage.shard_index import StageStates, Status
from compexp_dist.kinds.model.fitted import FittedModel
from compexp_dist.reliability import analysis
from compexp_dist.reliability.analysis import FailureAnalysis, Findings, Precision, stacked
from compexp_dist.reliability.chances import Count, chances_of
from compexp_dist.reliability.exploring import Exploration, targets_of
from compexp_dist.reliability.proposal import COMPONENTS
from compexp_dist.reliability.sampling import BLOCK_POINTS, PATHS, STREAMS, Survey


@dataclass(frozen=True, eq=False)
class FailureSpec:
    """What all the stages share. There is a model for each limit."""

    models: Sequence[FittedModel]
    limits: Sequence[Limit]
    seed: int
    precision: Precision

    def __reduce__(self) -> tuple[Any, ...]:
        """The analysis stays behind, with its factorised matrices."""
        return type(self), (self.models, self.limits, self.seed, self.precision)

    @cached_property
    def analysis(self) -> FailureAnalysis:
        surrogates = {model.response: model.surrogate for model in self.models}
        return FailureAnalysis(self.models[0].description.joint, self.limits, surrogates, self.seed)

    @property
    def sizes(self) -> dict[str, int]:
        return {"event": 1 + len(self.limits), "factor": len(self.models[0].space)}

    @property
    def point_seconds(self) -> float:
        """The estimated time of all the models at one point."""
        return sum(analysis.point_seconds(*model.dataset.points.shape) for model in self.models)

    def stages(self) -> list[Stage]:
        stages: list[Stage] = [Exploring(self), Surveying(self)]
        for number in range(self.precision.rounds):
            stages += [SamplingCheck(self, number), Counting(self, number)]
        return stages

    def findings_in(self, states: StageStates) -> Findings:
        def shards(name: str) -> Iterator[Values]:
            state = states[name]
            return (shard for _, shard in state.read_done(list(state.store.outputs)))

        counts = [
            Count(blocks, states[f"counts{number}"].assembled("means"))
            for number, blocks in enumerate(self.precision.blocks)
            if states[f"counts{number}"].count(Status.DONE)
        ]
        explorations = _explorations_in(shards(Exploring.name))
        return self.analysis.findings(explorations, _surveys_in(shards(Surveying.name)), counts)


def _explorations_in(shards: Iterable[Values]) -> list[Exploration]:
    return [Exploration(*(shard[name][0] for name in Exploration._fields)) for shard in shards]


def _surveys_in(shards: Iterable[Values]) -> Survey:
    return stacked([Survey(*(shard[name][0] for name in Survey._fields)) for shard in shards])


def _as_shard(arrays: Exploration | Survey) -> Values:
    return {name: array[None] for name, array in arrays._asdict().items()}


@dataclass(frozen=True, eq=False)
class Exploring(Stage):
    spec: FailureSpec

    name = "explorations"

    @property
    def grid(self) -> Mapping[str, int]:
        return {"target": len(targets_of(self.spec.limits))}

    @property
    def seconds(self) -> float:
        of_one_model = self.spec.point_seconds / len(self.spec.models)
        return self.shards * (0.1 + 50 * analysis.CHAINS * of_one_model)

    @property
    def outputs(self) -> Mapping[str, Output]:
        factors = self.spec.sizes["factor"]
        return {
            "shares": self.per_shard(component=COMPONENTS),
            "means": self.per_shard(component=COMPONENTS, factor=factors),
            "sds": self.per_shard(component=COMPONENTS, factor=factors),
            "probability": self.per_shard(),
            "nearest": self.per_shard(factor=factors),
        }

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        return _as_shard(self.spec.analysis.explore(at[0]))


@dataclass(frozen=True, eq=False)
class _Sampling(Stage):
    """A stage that has a shard for each stream."""

    spec: FailureSpec

    @property
    def grid(self) -> Mapping[str, int]:
        return {"stream": STREAMS}

    def needs(self, at: Index) -> Sequence[Need]:
        targets = Exploring(self.spec).indices()
        return [Need(Exploring.name, target, Exploration._fields) for target in targets]


class Surveying(_Sampling):
    name = "surveys"

    @property
    def seconds(self) -> float:
        per_stream = 0.04 * len(self.spec.limits) + 2 * BLOCK_POINTS * self.spec.point_seconds
        return STREAMS * per_stream

    @property
    def outputs(self) -> Mapping[str, Output]:
        sizes, events = self.spec.sizes, self.spec.sizes["event"]
        by_event = ("chances", "squared_chances", "smooth_chances")
        return {
            "total_weight": self.per_shard(),
            **dict.fromkeys(by_event, self.per_shard(event=events)),
            "path_chances": self.per_shard(event=events, path=PATHS),
            **dict.fromkeys(
                ("scores", "own_squares", "beyond"), self.per_shard("float64", **sizes)
            ),
        }

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        return _as_shard(self.spec.analysis.survey(_explorations_in(inputs), at[0]))


@dataclass(frozen=True, eq=False)
class Counting(_Sampling):
    round: int

    @property
    def name(self) -> str:
        return f"counts{self.round}"

    @property
    def _blocks(self) -> int:
        return self.spec.precision.blocks[self.round]

    @property
    def seconds(self) -> float:
        """Each round is taken to be needed a quarter as often as the one before."""
        seconds = STREAMS * self._blocks * BLOCK_POINTS * self.spec.point_seconds
        return float(seconds * 0.25**self.round)

    @property
    def outputs(self) -> Mapping[str, Output]:
        return {"means": self.per_shard(mean=1 + self.spec.sizes["event"])}

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        means = self.spec.analysis.count(_explorations_in(inputs), at[0], self._blocks)
        return {"means": means[None]}


@dataclass(frozen=True, eq=False)
class SamplingCheck(Stage):
    """A gate before a round, which stops the sampling if it is precise enough."""

    spec: FailureSpec
    round: int

    is_gate, seconds = True, 0.02

    @property
    def name(self) -> str:
        return f"check{self.round}"

    @property
    def outputs(self) -> Mapping[str, Output]:
        return {"stop": self.per_shard("bool")}

    def needs(self, at: Index) -> Sequence[Need]:
        needs = [Need(Surveying.name, (stream,), Survey._fields) for stream in range(STREAMS)]
        for number in range(self.round):
            needs += [Need(f"counts{number}", (stream,), ("means",)) for stream in range(STREAMS)]
        return needs

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        shards, precision = iter(inputs), self.spec.precision
        surveys = _surveys_in(islice(shards, STREAMS))
        counts = [
            Count(blocks, np.vstack([shard["means"] for shard in islice(shards, STREAMS)]))
            for blocks in precision.blocks[: self.round]
        ]
        return {"stop": np.array([precision.is_reached(chances_of(surveys, counts))])}
