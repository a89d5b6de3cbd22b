"""Gradient descent of the criterion `prediction`, with momentum and steps that shrink.

At first the runs move freely. A Latin design is then drawn ever more strongly towards the cells
that its ranks give, and at last each value moves only within its cell.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from compexp_dist.designs.optimal import prediction
from compexp_dist.designs.optimal.problem import Problem
from compexp_dist.ndarrays import Array, FloatArray, IntArray

_FIRST_STEP, _SHRINKING = 0.12, 3  # In spacings of the runs, and over the last step.
_SHORT = 36  # A descent of fewer steps takes shorter ones, and has less momentum.
_PULL = (0.01, 0.3)  # The share of its way to its cell that a value is moved in each step.
_STEP_IN_CELL = (0.3, 0.03)  # In cells.
_SHARE_IN_CELLS = 0.2  # Of the steps.
_MOMENTUM, _SHORT_MOMENTUM, _MEMORY = 0.9, 0.7, 0.9
# How far a value may move from the centre of its cell, in cells. Neighbours stay half a cell apart,
# in case one factor alone matters.
_REACH, _REACH_AT_END = 0.25, 0.49
_TAIL = 1e-4  # Of a distribution, which no free run enters.


def is_movable(problem: Problem) -> Array:
    """The factors whose values do not repeat. The balance of the others is settled beforehand."""
    levels = problem.space.levels
    is_unrepeated = (levels > problem.total) & (problem.space.categories == 0)
    return np.asarray((levels == 0) | (is_unrepeated & ~problem.restricted))


def descended(problem: Problem, design: FloatArray, steps: int) -> FloatArray:
    """Each step follows the gradient of one of the priors, in turn."""
    strata = _Strata(problem, design[problem.fixed :])
    is_in_cell = problem.stratified & np.array([factor.is_range for factor in problem.space])
    last_steps = int(_SHARE_IN_CELLS * steps) if is_in_cell.any() else 0
    free = design[problem.fixed :]

    momentum = _MOMENTUM if steps >= _SHORT else _SHORT_MOMENTUM
    descent = _Descent(problem, is_movable(problem), momentum)
    spacings = prediction.spacing(problem) * prediction.widths(problem)
    first = _FIRST_STEP * min(1, steps / _SHORT)
    lengths = np.geomspace(first, first / _SHRINKING, steps - last_steps)
    for length, pull in zip(lengths, np.geomspace(*_PULL, len(lengths)), strict=True):
        moved = descent.step(free, length * spacings)
        moved += pull * (strata.ranked(moved) - moved)
        free = _allowed(problem, moved, free)
    # The user's code may heed a factor in some corner that the region's sample missed.
    free = centres = _allowed(problem, strata.ranked(free), design[problem.fixed :])

    descent = _Descent(problem, is_in_cell, momentum)
    cell = 1 / problem.total
    lowest = centres - cell * np.where(centres < cell, _REACH_AT_END, _REACH)
    highest = centres + cell * np.where(centres > 1 - cell, _REACH_AT_END, _REACH)
    for length in np.geomspace(*_STEP_IN_CELL, last_steps) * cell:
        moved = descent.step(free, length).clip(lowest, highest)
        free = _allowed(problem, moved, free)
    return problem.with_existing(free)


class _Descent:
    """Adam (Kingma and Ba 2015), with one scale for all the coordinates of a run."""

    def __init__(self, problem: Problem, is_moved: Array, momentum: float) -> None:
        self._problem, self._is_moved, self._momentum = problem, is_moved, momentum
        self._steps = 0
        self._velocity = np.zeros((problem.points, problem.factors))
        self._squares = np.zeros((problem.points, 1))

    def step(self, free: FloatArray, lengths: FloatArray | float) -> FloatArray:
        gradient = self._gradient(free)
        self._steps += 1
        squares = np.square(gradient).sum(axis=1, keepdims=True) / self._is_moved.sum()
        self._velocity += (1 - self._momentum) * (gradient - self._velocity)
        self._squares += (1 - _MEMORY) * (squares - self._squares)
        velocity = self._velocity / (1 - self._momentum**self._steps)
        scales = np.sqrt(self._squares / (1 - _MEMORY**self._steps)) + 1e-300
        return np.asarray(free - lengths * velocity / scales)

    def _gradient(self, free: FloatArray) -> FloatArray:
        problem, priors = self._problem, prediction.priors(self._problem)
        gradient = np.empty((problem.total, problem.factors))
        priors[self._steps % len(priors)].cost(problem.with_existing(free), gradient)
        gradient = gradient[problem.fixed :] * self._is_moved
        if mixture := problem.space.mixture:
            normal, parts = mixture.widths / np.linalg.norm(mixture.widths), problem.space.parts
            gradient[:, parts] -= np.outer(gradient[:, parts] @ normal, normal)
        return np.asarray(gradient)


@dataclass(frozen=True)
class _Strata:
    """The values of the stratified factors. Each combination of categories keeps its own."""

    problem: Problem
    origin: FloatArray

    @cached_property
    def _groups(self) -> IntArray:
        categories = self.origin[:, self.problem.space.categories > 0]
        return np.unique(categories, axis=0, return_inverse=True)[1].ravel()

    @cached_property
    def _sorted(self) -> dict[int, FloatArray]:
        columns = np.flatnonzero(self.problem.stratified & is_movable(self.problem)).tolist()
        return {k: self.origin[self._order(self.origin[:, k]), k] for k in columns}

    def _order(self, values: FloatArray) -> IntArray:
        return np.asarray(np.lexsort([values, self._groups]))

    def ranked(self, free: FloatArray) -> FloatArray:
        """The runs, with those values in the order of their own."""
        ranked = free.copy()
        for k, values in self._sorted.items():
            ranked[self._order(free[:, k]), k] = values
        return ranked


def _allowed(problem: Problem, moved: FloatArray, before: FloatArray) -> FloatArray:
    """A run that would leave the region moves only along the factors that do not restrict it."""
    space = problem.space
    tails = _TAIL * np.isinf([[factor.low, factor.high] for factor in space]).T
    moved = moved.clip(tails[0], 1 - tails[1])
    if space.mixture:
        moved[:, space.parts] = space.mixture.snapped(moved[:, space.parts])
    if problem.region and space.is_constrained:
        is_out = ~problem.region.allowed(moved)[:, None]
        moved = np.where(is_out & problem.restricted, before, moved)
        moved = np.where(problem.region.allowed(moved)[:, None], moved, before)
    return moved
