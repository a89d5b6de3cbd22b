"""The stages that estimate a probability of failure as the runs come in, and that stop the job."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from compexp_dist.acquisition.failure import failure_estimate
from compexp_dist.engine.stage import Index, Need, Output, Records, Stage, Values
from compexp_dist.kinds.simulate.settings import ProbabilityPrecision
from compexp_dist.kinds.simulate.stages.choosing import ModellingStage
from compexp_dist.kinds.simulate.stages.runs import Batch
from compexp_dist.kinds.simulate.stages.tables import digest_of
from compexp_dist.reliability.analysis import CHAINS, Precision, point_seconds
from compexp_dist.reliability.estimate import ANY, Estimate
from compexp_dist.reliability.sampling import BLOCK_POINTS, STREAMS

_LEAST_GROWTH = 1.03  # Of the runs, from one estimate to the next.


def assessed_batches(batches: Sequence[Batch]) -> list[Batch]:
    """The batches after which the probability is estimated: all, until they add little."""
    assessed, runs_before = [], 0
    for batch in batches:
        runs = batch.reused + batch.own_before + batch.count
        if runs >= _LEAST_GROWTH * runs_before or batch is batches[-1]:
            assessed.append(batch)
            runs_before = runs
    return assessed


def sampling_precision(wanted: ProbabilityPrecision | None, is_last: bool) -> Precision:
    """An estimate that only goes into a chart needs no more than the surveys."""
    if wanted and wanted.share:
        return Precision(share=min(Precision().share, wanted.share / 2))
    return Precision() if wanted or is_last else Precision(rounds=0)


@dataclass(frozen=True, eq=False)
class Assessment(ModellingStage):
    """The `Estimate` from the runs up to the end of a batch, with an array for each field."""

    batch: Batch
    factors: int  # Of the models, which also have any constant that earlier runs have varied.
    precision: Precision
    outputs_version: str

    @property
    def name(self) -> str:
        return f"probability{self.batch.number}"

    @property
    def records(self) -> Records:
        return Records("probability_records", self.batch.number)

    @property
    def version(self) -> str:
        return digest_of([self.outputs_version, self.goal.outputs, self.precision])

    @property
    def own_runs(self) -> int:
        return self.batch.own_before + self.batch.count

    @property
    def outputs(self) -> Mapping[str, Output]:
        sizes = Estimate.sizes(len(self.goal.limits), self.factors)
        return {name: self.per_shard("float64", **axes) for name, axes in sizes.items()}

    @property
    def seconds(self) -> float:
        runs, points = self.batch.reused + self.own_runs, 100 * CHAINS + 2 * STREAMS * BLOCK_POINTS
        sampling = len(self.goal.limits) * (0.7 + points * point_seconds(runs, self.factors))
        return self._search_seconds(runs) + sampling

    def needs(self, at: Index) -> Sequence[Need]:
        return self._first_runs(self.own_runs)

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        estimate = failure_estimate(self._models_of(inputs), self.goal, self.seed, self.precision)
        return {name: array[None] for name, array in estimate._asdict().items()}


@dataclass(frozen=True, eq=False)
class ProbabilityCheck(Stage):
    """A gate. One narrow interval may be luck, so it stops the job only after two that agree."""

    earlier: Assessment
    latest: Assessment
    wanted: ProbabilityPrecision

    is_gate, seconds = True, 0.01

    @property
    def name(self) -> str:
        return f"check{self.latest.batch.number}"

    @property
    def records(self) -> Records:
        return Records("check_records", self.latest.batch.number)

    @property
    def version(self) -> str:
        return digest_of([self.wanted.dumped(), self.latest.version])

    @property
    def outputs(self) -> Mapping[str, Output]:
        return {"stop": self.per_shard("bool")}

    def needs(self, at: Index) -> Sequence[Need]:
        return [Need(one.name, (0,), Estimate._fields) for one in (self.earlier, self.latest)]

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        earlier, latest = (
            estimate_in(shard).figures(self.wanted.confidence)[ANY] for shard in inputs
        )
        are_narrow = self.wanted.is_met(*earlier) and self.wanted.is_met(*latest)
        _, low, high = earlier
        return {"stop": np.array([are_narrow and low <= latest[0] <= high])}


def estimate_in(shard: Values) -> Estimate:
    return Estimate(*(shard[name][0] for name in Estimate._fields))
