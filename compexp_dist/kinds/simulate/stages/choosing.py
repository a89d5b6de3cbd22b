"""The stages that model the runs so far: to choose the next batch, and to see through noise."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np

from compexp_dist.acquisition.batch import choice_seconds, next_batch
from compexp_dist.acquisition.fixed import Fixed
from compexp_dist.acquisition.goals import Goal
from compexp_dist.acquisition.models import FittedModels
from compexp_dist.acquisition.noise import SCORES, estimate
from compexp_dist.dataset import Dataset
from compexp_dist.engine.stage import Index, Need, Output, Records, Stage, UserCode, Values
from compexp_dist.kinds.simulate.stages.points import Rounded
from compexp_dist.kinds.simulate.stages.runs import Batch, RunReader
from compexp_dist.kinds.simulate.stages.tables import digest_of
from compexp_dist.ndarrays import FloatArray
from compexp_dist.space import Space
from compexp_dist.surrogates.emulator.search import search_seconds
from compexp_dist.surrogates.emulator.updating import searched_runs, updated_emulator

_SECONDS_TO_READ_A_RUN = 3e-4


@dataclass(frozen=True, eq=False)
class ModellingStage(Stage):
    space: Space
    goal: Goal
    batches: Sequence[Batch]
    earlier: Dataset | None  # The runs of `start_from`, with only the goal's outputs.
    reader: RunReader
    rounded: Rounded
    is_rounding_coarse: bool  # Whether the search must allow for it.
    seed: int

    holds_interpreter = True

    @property
    def user_code(self) -> Sequence[UserCode]:
        return self.space.predicates

    def _first_runs(self, count: int) -> list[Need]:
        """The needs of the first `count` runs that the job makes itself."""
        return [
            Need(f"runs{batch.number}", (run,), self.reader.needed)
            for batch in self.batches
            for run in range(min(batch.count, count - batch.own_before))
        ]

    def _models_of(self, runs: Iterable[Values]) -> FittedModels:
        dataset = self.reader.dataset_of(runs, self.space, self.goal.outputs)
        if self.earlier is not None:
            dataset = self.earlier.with_runs_in_scope(dataset)
        if self.goal.seeks_optimum:  # A failed run cannot be the answer.
            dataset = dataset.without_results_of_failures()
        fixed = Fixed(self.space, rounded=self.rounded) if self.is_rounding_coarse else None
        return FittedModels.of(dataset, partial(updated_emulator, seed=self.seed), fixed)

    def _search_seconds(self, runs: int) -> float:
        return len(self.goal.outputs) * search_seconds(searched_runs(runs), len(self.space))


@dataclass(frozen=True, eq=False)
class NextPoints(ModellingStage):
    """A later batch. Points that find no room are NaN.

    Even a short last batch is chosen whole, so that a larger budget goes on with it. The last runs
    before it may be *pending*: it has their points, and never their results, even if they are done.
    """

    batch: Batch
    overlap: int
    has_records: bool

    survives_recompute = True

    @property
    def name(self) -> str:
        return f"points{self.batch.number}"

    @property
    def records(self) -> Records | None:
        return Records("point_records", self.batch.number) if self.has_records else None

    @property
    def outputs(self) -> Mapping[str, Output]:
        return {"points": self.per_shard(point=self.batch.points_per_shard, factor=len(self.space))}

    @property
    def _known(self) -> int:
        """How many of the job's own runs it waits for. That is at least half of the design."""
        first = self.batches[0]
        least = 0 if first.number else (first.count + 1) // 2
        return max(self.batch.own_before - self.overlap * self.batch.points_per_shard, least)

    @property
    def seconds(self) -> float:
        runs, count = self.batch.reused + self._known, self.batch.points_per_shard
        seconds = choice_seconds(runs, len(self.space), self.goal, count)
        seconds += _SECONDS_TO_READ_A_RUN * self._known
        if searched_runs(runs) > runs - count or self.batch.number == 1:
            seconds += self._search_seconds(runs)
        return seconds

    def _pending_rows(self) -> dict[Need, list[int]]:
        """The shards that have the pending points, with the rows of those in each."""
        rows: dict[Need, list[int]] = {}
        for batch in self.batches:
            if batch.number < self.batch.number:
                for run in range(max(self._known - batch.own_before, 0), batch.count):
                    shard, row = divmod(run, batch.points_per_shard)
                    need = Need(f"points{batch.number}", (shard,), ("points",))
                    rows.setdefault(need, []).append(row)
        return rows

    def needs(self, at: Index) -> Sequence[Need]:
        return [*self._pending_rows(), *self._first_runs(self._known)]

    def _pending_in(self, shards: Iterable[Values]) -> FloatArray:
        """The pending points in the unit cube."""
        pairs = zip(self._pending_rows().values(), shards, strict=True)
        blocks = [shard["points"][0, rows] for rows, shard in pairs]
        values = np.vstack([np.empty((0, len(self.space))), *blocks])
        return self.space.to_unit(values[np.isfinite(values).all(axis=1)])

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        shards = iter(inputs)
        pending = self._pending_in(islice(shards, len(self._pending_rows())))
        models = self._models_of(shards)
        chosen = next_batch(models, self.goal, self.batch.points_per_shard, self.seed, pending)
        points = self.outputs["points"].blank(at)
        points[0, : len(chosen)] = self.rounded(self.space.from_unit(chosen))
        return {"points": points}


@dataclass(frozen=True, eq=False)
class Estimation(ModellingStage):
    """The `Estimate` from all the runs. Its arrays are named after the fields of that."""

    outputs_version: str

    name = "estimate"

    @property
    def version(self) -> str:
        """The arrays follow the order of the goal's outputs, which a job may change."""
        return digest_of([self.outputs_version, self.goal.outputs])

    @property
    def _count(self) -> int:
        return sum(batch.count for batch in self.batches)

    @property
    def outputs(self) -> Mapping[str, Output]:
        outputs = len(self.goal.outputs)
        return {
            "noise": self.per_shard(output=outputs),
            "point": self.per_shard(factor=len(self.space)),
            "means": self.per_shard(output=outputs),
            "ends": self.per_shard(output=outputs, score=len(SCORES), end=2),
        }

    @property
    def seconds(self) -> float:
        runs = self.batches[0].reused + self._count
        return self._search_seconds(runs) + _SECONDS_TO_READ_A_RUN * self._count

    def needs(self, at: Index) -> Sequence[Need]:
        return self._first_runs(self._count)

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        estimated = estimate(self._models_of(inputs), self.goal, self.seed)
        if np.isfinite(estimated.point).all():
            estimated = estimated._replace(point=self.rounded(estimated.point[None])[0])
        return {name: array[None] for name, array in estimated._asdict().items()}
