"""The stages that give each batch its points.

Those are values in the user's units, so that a table's reach the simulator as they are.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from compexp_dist.acquisition.batch import Goal, next_batch
from compexp_dist.engine.stage import Index, Need, Output, Stage, UserCode, Values
from compexp_dist.kinds.optimize.stages.starts import Starts, ranking
from compexp_dist.kinds.simulate.stages.runs import DATASET_OUTPUTS, dataset_of
from compexp_dist.ndarrays import FloatArray
from compexp_dist.space import Space
from compexp_dist.surrogates.emulator.search import climb_seconds


@dataclass(frozen=True, eq=False)
class _Points(Stage):
    space: Space
    count: int
    rounded: Callable[[FloatArray], FloatArray]  # Gives the values that the simulator will read.

    survives_recompute = True

    @property
    def outputs(self) -> Mapping[str, Output]:
        return {"points": self.per_shard(point=self.count, factor=len(self.space))}


@dataclass(frozen=True, eq=False)
class _FirstPoints(_Points):
    name, seconds = "points0", 0.0


@dataclass(frozen=True, eq=False)
class GivenPoints(_FirstPoints):
    """The design, if the job gives its runs."""

    values: FloatArray

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        return {"points": self.rounded(self.values)[None]}


@dataclass(frozen=True, eq=False)
class SearchedPoints(_FirstPoints):
    """The design, if it is the best of a search's starts."""

    starts: Starts

    def needs(self, at: Index) -> Sequence[Need]:
        starts = self.starts
        return [Need(starts.name, batch, tuple(starts.outputs)) for batch in starts.indices()]

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        batches = list(inputs)
        starts = {name: np.concatenate([b[name] for b in batches]) for name in self.starts.outputs}
        final_values = starts["progress"][:, -1]
        imbalances = starts.get("imbalance", np.zeros(len(final_values)))
        best = ranking(self.starts.plan.problem.criterion, final_values, imbalances)[0]
        return {"points": self.rounded(self.space.from_unit(starts["design"][best]))[None]}


@dataclass(frozen=True, eq=False)
class NextPoints(_Points):
    """A later batch, chosen from all the runs before. Points that find no room are NaN."""

    batch: int  # The design is batch 0, and each later one has `count` runs.
    design_size: int
    output_names: list[str]
    response: str
    goal: Goal
    seed: int

    holds_interpreter = True

    @property
    def name(self) -> str:
        return f"points{self.batch}"

    @property
    def _earlier_sizes(self) -> list[int]:
        return [self.design_size] + [self.count] * (self.batch - 1)

    @property
    def seconds(self) -> float:
        searched_runs = min(self.design_size + (self.batch - 1) * self.count, 500)
        return 16 * climb_seconds(searched_runs, len(self.space)) + 0.1 * self.count

    @property
    def user_code(self) -> Sequence[UserCode]:
        return self.space.predicates

    def needs(self, at: Index) -> Sequence[Need]:
        return [
            Need(f"runs{batch}", (run,), DATASET_OUTPUTS)
            for batch, size in enumerate(self._earlier_sizes)
            for run in range(size)
        ]

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        dataset = dataset_of(inputs, self.space, self.output_names).with_output(self.response)
        chosen = next_batch(dataset, self.goal, self.count, self.seed)
        points = self.outputs["points"].blank(at)
        points[0, : len(chosen)] = self.rounded(self.space.from_unit(chosen))
        return {"points": points}
