"""What each way of finding arrays provides."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from compexp_dist.engine.stage import Stage
from compexp_dist.json_values import Json
from compexp_dist.kinds.eise.stages.moments import TotalStage
from compexp_dist.kinds.oa.settings import ArraySettings
from compexp_dist.surrogates.eise.problem import EiseProblem


@dataclass(frozen=True, eq=False)
class SearchMethod(ABC):
    settings: ArraySettings
    inputs: Json
    problem: EiseProblem | None  # For ranking by `eise`.

    @property
    def levels(self) -> tuple[int, ...]:
        return self.settings.level_counts

    @property
    def runs(self) -> int:
        return self.settings.runs or 0

    def cells(self, problem: EiseProblem) -> tuple[int, ...]:
        """Those over which the function is summed, once for all arrays."""
        return self.levels if problem.can_expand(self.levels) else (1,) * len(self.levels)

    @property
    def eise_seconds(self) -> float:
        """For one array."""
        if not (problem := self.problem):
            return 0.0
        is_direct = max(self.cells(problem)) == 1
        return problem.expanded_seconds(self.runs) + is_direct * problem.grid_seconds(self.runs)

    @abstractmethod
    def seconds(self) -> float: ...

    def measured_seconds(self) -> float:
        return self.seconds()

    def lay_out(self, shard_seconds: float) -> Json:
        return {"seconds": self.seconds()}

    @abstractmethod
    def stage(self, layout: Json, total: TotalStage | None) -> Stage: ...

    def size(self) -> dict[str, int]:
        return {"strength": self.inputs["strength"]}
