"""Which of the runs that were made meet a goal's limits, and which of those are best."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from compexp_dist.acquisition.goals import Goal
from compexp_dist.acquisition.pareto import front_rows
from compexp_dist.dataset import Dataset
from compexp_dist.ndarrays import Array, FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class Standings:
    goal: Goal
    runs: Dataset
    is_eligible: Array | bool = True  # Whether each run may count, if it gave the goal's outputs.

    def _values(self, output: str) -> FloatArray:
        return self.runs.outputs[output].values

    @cached_property
    def counts(self) -> Array:
        """Whether each run counts."""
        outputs = self.runs.with_output(*self.goal.outputs)
        return np.asarray(outputs.has_outputs & self.is_eligible)

    @cached_property
    def gains(self) -> FloatArray:
        """The objectives as (run, objective), signed so that more is better."""
        objectives = self.goal.objectives
        return np.column_stack([one.sign * self._values(one.output) for one in objectives])

    @cached_property
    def margins(self) -> dict[str, FloatArray]:
        """Each run's margin to each limit, by the output."""
        limits = self.goal.limits
        return {limit.output: limit.margins(self._values(limit.output)) for limit in limits}

    @cached_property
    def is_feasible(self) -> Array:
        """Whether each run counts, and meets every limit."""
        return np.asarray(np.all([self.counts, *(m >= 0 for m in self.margins.values())], axis=0))

    @cached_property
    def shortfalls(self) -> FloatArray:
        """How far each run misses the limits, in sd of their outputs. inf if it does not count."""
        totals = np.where(self.counts, 0.0, np.inf)
        if self.counts.any():
            for name, margins in self.margins.items():
                sd = self._values(name)[self.counts].std() or 1.0
                totals[self.counts] += np.maximum(-margins[self.counts], 0) / sd
        return totals

    @property
    def best_first(self) -> IntArray:
        """The feasible runs by their first objective, and then the others by their shortfalls."""
        losses = np.where(self.is_feasible, -self.gains[:, 0], np.inf)
        if not self.goal.limits:
            return np.argsort(losses)
        return np.lexsort([losses, self.shortfalls])

    @cached_property
    def front(self) -> IntArray:
        """The feasible runs that no other beats. For one objective, those that tie for the best."""
        rows = np.flatnonzero(self.is_feasible)
        return rows[front_rows(self.gains[rows])]
