"""The stages of a search. A shard is a batch of constructions, or a batch of starts."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from compexp_dist.criteria.catalogue import merit
from compexp_dist.designs.correlated import with_same_values
from compexp_dist.designs.optimal.objective import EVENNESS_CRITERIA, EVENNESS_DIGITS
from compexp_dist.designs.optimal.packing.plan import Packing
from compexp_dist.designs.optimal.problem import Problem
from compexp_dist.designs.optimal.search import SamplingPlan, StartResult
from compexp_dist.engine.stage import (
    Index,
    Labels,
    Need,
    Output,
    Stage,
    UserCode,
    Values,
    piece,
    pieces,
)
from compexp_dist.kinds.optimize.settings import Plan
from compexp_dist.ndarrays import FloatArray, IntArray
from compexp_dist.space import Space

_CONSTRUCTION_STREAM = 1  # Sets a start's construction apart from the stream of its search.


@dataclass(frozen=True, eq=False)
class _StartsStage(Stage):
    """A stage that has a row for each start of the search, and a shard for each batch of them.

    Each start has its own random streams, so more starts only add to those that are done.
    """

    seed: int
    count: int  # How many starts there are.
    batch: int  # How many of them share a shard.

    @property
    def grid(self) -> Mapping[str, int]:
        return {"batch": pieces(self.count, self.batch)}

    def _streams(self, at: Index, *key: int) -> Iterator[tuple[int, np.random.Generator]]:
        """The number of each start in a shard, with its random stream under that key."""
        for number in piece(self.count, self.batch, at[0]):
            seeds = np.random.SeedSequence(self.seed, spawn_key=(number, *key))
            yield number, np.random.default_rng(seeds)

    def _design_output(self, problem: Problem) -> Output:
        sizes = {"start": self.count, "point": problem.points, "factor": problem.factors}
        return Output(sizes, (self.batch,))


@dataclass(frozen=True, eq=False)
class Constructions(_StartsStage):
    """Gives each start the best periodic design or lattice of a random part of that family."""

    packing: Packing

    name = "constructions"

    @property
    def seconds(self) -> float:
        return self.count * self.packing.construction_seconds

    @property
    def memory(self) -> float:
        return 8.0 * self.packing.problem.points**2

    @property
    def outputs(self) -> Mapping[str, Output]:
        return {"design": self._design_output(self.packing.problem)}

    @property
    def labels(self) -> Labels:
        return {"factor": self.packing.problem.space.names}

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        streams = self._streams(at, _CONSTRUCTION_STREAM)
        return {"design": np.array([self.packing.construction(random) for _, random in streams])}


@dataclass(frozen=True, eq=False)
class Starts(_StartsStage):
    """Runs each start of the search, and stores its design and its progress."""

    plan: Plan
    space: Space  # With any correlations, which the plan knows nothing of.
    origins: list[FloatArray]  # The job's starting designs, which the starts take in turn.
    # How often a start records its progress. The store says, so it opens if the plan ever changes.
    checks: int

    name = "starts"

    @property
    def holds_interpreter(self) -> bool:
        return not self.plan.is_all_kernel

    @property
    def _problem(self) -> Problem:
        return self.plan.problem

    @property
    def constructions(self) -> list[Constructions]:
        """The stage that comes first, if there is one."""
        packing = self.plan.packing
        if not (packing and packing.has_construction):
            return []
        return [Constructions(self.seed, self.count, self.batch, packing)]

    @property
    def seconds(self) -> float:
        return self.count * self.plan.seconds

    @property
    def memory(self) -> float:
        return self.plan.memory

    @property
    def user_code(self) -> Sequence[UserCode]:
        return self._problem.space.predicates

    @property
    def outputs(self) -> Mapping[str, Output]:
        outputs = {
            "design": self._design_output(self._problem),
            "progress": Output({"start": self.count, "check": self.checks}, (self.batch,)),
        }
        if self._problem.space.categories.any():
            outputs["imbalance"] = Output({"start": self.count}, (self.batch,))
        return outputs

    @property
    def labels(self) -> Labels:
        return {"factor": self.space.names}

    def needs(self, at: Index) -> Sequence[Need]:
        return [Need(stage.name, at, ("design",)) for stage in self.constructions]

    def run_start(
        self, number: int, random: np.random.Generator, constructed: FloatArray | None
    ) -> StartResult:
        origin = self.origins[number % len(self.origins)] if self.origins else None
        result = self.plan.run(random, origin, constructed)
        return result._replace(design=self._correlated(result.design))

    def _correlated(self, design: FloatArray) -> FloatArray:
        """A sequence, or a design that heeds constraints or other runs, is mapped pointwise."""
        problem, plan = self._problem, self.plan
        is_latin = (
            plan.sampler.method == "latin" if isinstance(plan, SamplingPlan) else problem.latin
        )
        if is_latin and not (problem.fixed_runs or self.space.is_constrained):
            return with_same_values(design, self.space)
        return self.space.correlated(design)

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        constructed = (design for batch in inputs for design in batch["design"])
        outcomes = [
            self.run_start(number, random, next(constructed, None))
            for number, random in self._streams(at)
        ]
        # Each output is the field of `StartResult` that has its name.
        return {
            name: np.array([getattr(outcome, name) for outcome in outcomes])
            for name in self.outputs
        }


def ranking(criterion: str, values: FloatArray, imbalances: FloatArray) -> IntArray:
    """The indices of starts, best first. The balance of categories counts before the value."""
    if criterion in EVENNESS_CRITERIA:
        values = values.round(EVENNESS_DIGITS)
    return np.asarray(np.lexsort([-merit(criterion, values), imbalances]))
