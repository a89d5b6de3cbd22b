"""What every method of finding arrays provides, and what their stages have in common."""

import json
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from compexp_dist.engine.stage import Index, Need, Stage, UserCode, Values
from compexp_dist.json_values import Json
from compexp_dist.kinds.eise.stages.moments import TotalStage
from compexp_dist.kinds.oa.settings import ArraySettings
from compexp_dist.ndarrays import Array
from compexp_dist.surrogates.eise.problem import EiseProblem
from compexp_dist.surrogates.eise.scorer import EiseScorer


@dataclass(frozen=True, eq=False)
class SearchStage(Stage):
    """The stage that finds arrays. Each shard stores its own leaders, for the result to merge."""

    total: TotalStage | None  # The function's sums over the grid, for ranking by EISE.
    estimated_seconds: float

    name = "search"

    @property
    def seconds(self) -> float:
        return self.estimated_seconds

    @property
    def user_code(self) -> Sequence[UserCode]:
        return self.total.moments.user_code if self.total else ()

    def needs(self, at: Index) -> Sequence[Need]:
        return self.total.scorer_needs() if self.total else ()

    @property
    def _scorer_bytes(self) -> int:
        return self.total.scorer_bytes if self.total else 0

    def _scorer(self, inputs: Iterable[Values]) -> EiseScorer | None:
        return self.total.scorer(inputs) if self.total else None

    def _json_chunk(self, content: object) -> Array:
        """A shard's chunk of an output that holds one JSON text for each shard."""
        text = json.dumps(content, separators=(",", ":"))
        return np.array(text, "T", ndmin=len(self.grid))


@dataclass(frozen=True, eq=False)
class SearchMethod(ABC):
    """One way to find a case's arrays. `OaCase` passes on to it the calls of the same names."""

    settings: ArraySettings
    inputs: Json
    problem: EiseProblem | None  # For ranking by EISE.

    @property
    def levels(self) -> tuple[int, ...]:
        return self.settings.level_counts

    @property
    def runs(self) -> int:
        return self.settings.runs or 0

    def summed_levels(self, problem: EiseProblem) -> tuple[int, ...]:
        """The levels over whose cells the function is summed, once for all arrays.

        They are all 1 if the EISE cannot be expanded, so that each array needs the direct sum.
        """
        return self.levels if problem.can_expand(self.levels) else (1,) * len(self.levels)

    @property
    def eise_seconds(self) -> float:
        """The CPU time of one array's EISE, or 0 if the search ranks by something else."""
        if self.problem is None:
            return 0.0
        seconds = self.problem.expanded_seconds(self.runs)
        if not self.problem.can_expand(self.levels):
            seconds += self.problem.grid_seconds(self.runs)
        return seconds

    @abstractmethod
    def seconds(self) -> float: ...

    def measured_seconds(self) -> float:
        return self.seconds()

    def lay_out(self, shard_seconds: float) -> Json:
        return {"seconds": self.seconds()}

    @abstractmethod
    def stage(self, layout: Json, total: TotalStage | None) -> SearchStage: ...

    def size(self) -> dict[str, int]:
        return {"strength": self.inputs["strength"]}
