"""What the searches for one optimum and for a front share: their care of the limits."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Protocol

import numpy as np

from compexp_dist.acquisition.base import EVEN_ODDS, Acquisition, LocalProblem
from compexp_dist.acquisition.goals import Goal
from compexp_dist.acquisition.limits import LimitChances
from compexp_dist.acquisition.models import FittedModels
from compexp_dist.acquisition.standings import Standings
from compexp_dist.ndarrays import FloatArray

Loss = Callable[[FloatArray], FloatArray]

_SAFETY_SDS = 2.0  # How far inside each limit a local problem stays.


class Improvement(Protocol):
    """What a run would add to the *rivals*: the runs and pending points that meet the limits."""

    def log_values(self, points: FloatArray) -> FloatArray:
        """The logarithm of what is expected."""

    def loss(self) -> Loss | None:
        """The loss of a local problem."""


class OptimumSearch(Acquisition):
    """A run is worth its expected improvement, times its chance of meeting the limits.

    While there is no rival, it is worth that chance alone (Gelbart, Snoek and Adams 2014). The
    pending points count as run, with their predicted values.
    """

    def __init__(
        self, models: FittedModels, goal: Goal, pending: FloatArray, candidates: FloatArray
    ) -> None:
        super().__init__(models, goal, pending, candidates)
        self.standings = Standings(goal, models.allowed_runs)
        self._condition_on_pending()

    @abstractmethod
    def _improvement_on(self, runs: FloatArray, pending: FloatArray) -> Improvement: ...

    def add_pending(self, point: FloatArray) -> None:
        super().add_pending(point)
        self._condition_on_pending()

    def _condition_on_pending(self) -> None:
        self.chances = LimitChances(self.models, self.goal.limits, self.pending)
        self._improvement = self._improvement_on_rivals()

    def _improvement_on_rivals(self) -> Improvement | None:
        runs = self.standings.runs.points[self.standings.is_feasible]
        pending = self.pending[self.models.fixed.are_met(self.pending)]
        if self.goal.limits and len(pending):
            pending = pending[self.chances.log_chance(pending) > EVEN_ODDS]
        if self.goal.limits and not len(runs) + len(pending):
            return None
        if not self.goal.limits and not len(runs):  # All the runs lie outside the scope.
            runs = self.candidates
        return self._improvement_on(runs, pending)

    def log_values(self, points: FloatArray) -> FloatArray:
        logs = self.chances.log_chance(points)
        return logs + self._improvement.log_values(points) if self._improvement else logs

    def local_problem(self) -> LocalProblem | None:
        loss = self._improvement.loss() if self._improvement else None
        if loss is None:
            return None
        return lambda points: np.array([loss(points), *self.chances.slacks(points, _SAFETY_SDS)])
