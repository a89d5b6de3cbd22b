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

# While the runs move freely.
_FIRST_STEP = 0.12  # In spacings of the runs.
_STEP_SHRINKAGE = 3  # The first step over the last.
# The share of its way to its cell that a value is moved, in the first step and in the last.
_PULLS = (0.01, 0.3)

# While they stay in their cells.
_SHARE_OF_STEPS_IN_CELLS = 0.2
_STEPS_IN_CELL = (0.3, 0.03)  # The first and the last, in cells.
# How far a value may move from the centre of its cell, in cells. Neighbours stay half a cell apart,
# in case one factor alone matters.
_REACH, _REACH_AT_END = 0.25, 0.49

_SHORT_DESCENT = 36  # A descent of fewer steps takes shorter ones, and has less momentum.
_MOMENTUM, _SHORT_MOMENTUM = 0.9, 0.7
_SQUARES_DECAY = 0.9
_TAIL = 1e-4  # No free run enters this much of an unbounded distribution's tail.


def is_movable(problem: Problem) -> Array:
    """A mask of the factors whose values do not repeat. The others were balanced beforehand."""
    levels = problem.space.levels
    is_unrepeated = (levels > problem.total) & (problem.space.categories == 0)
    return np.asarray((levels == 0) | (is_unrepeated & ~problem.restricted))


def descended(problem: Problem, design: FloatArray, steps: int) -> FloatArray:
    """The design after so many steps. Each follows the gradient of one of the priors, in turn."""
    has_cells = problem.stratified & np.array([factor.is_range for factor in problem.space])
    steps_in_cells = int(_SHARE_OF_STEPS_IN_CELLS * steps) if has_cells.any() else 0
    momentum = _MOMENTUM if steps >= _SHORT_DESCENT else _SHORT_MOMENTUM
    first_step = _FIRST_STEP * min(1, steps / _SHORT_DESCENT)
    lengths = np.geomspace(first_step, first_step / _STEP_SHRINKAGE, steps - steps_in_cells)

    free = design[problem.fixed_runs :]
    free = _descend_to_cells(problem, _Adam(problem, is_movable(problem), momentum), free, lengths)
    free = _descend_in_cells(problem, _Adam(problem, has_cells, momentum), free, steps_in_cells)
    return problem.with_existing(free)


class _Adam:
    """Adam (Kingma and Ba 2015), with one scale for all the coordinates of a run."""

    def __init__(self, problem: Problem, is_moved: Array, momentum: float) -> None:
        self._problem = problem
        self._is_moved = is_moved  # A mask of factors.
        self._momentum = momentum
        self._steps = 0
        self._velocity = np.zeros((problem.points, problem.factors))
        self._squares = np.zeros((problem.points, 1))

    def step(self, free: FloatArray, lengths: FloatArray | float) -> FloatArray:
        gradient = self._gradient(free)
        self._steps += 1
        squares = np.square(gradient).sum(axis=1, keepdims=True) / self._is_moved.sum()
        self._velocity += (1 - self._momentum) * (gradient - self._velocity)
        self._squares += (1 - _SQUARES_DECAY) * (squares - self._squares)
        velocity = self._velocity / (1 - self._momentum**self._steps)
        scales = np.sqrt(self._squares / (1 - _SQUARES_DECAY**self._steps)) + 1e-300
        return np.asarray(free - lengths * velocity / scales)

    def _gradient(self, free: FloatArray) -> FloatArray:
        problem, priors = self._problem, prediction.priors(self._problem)
        gradient = np.empty((problem.total, problem.factors))
        prior = priors[self._steps % len(priors)]
        prior.cost(problem.with_existing(free), gradient)
        gradient = gradient[problem.fixed_runs :] * self._is_moved
        if mixture := problem.space.mixture:  # A step must keep the parts' total.
            parts = problem.space.parts
            normal = mixture.widths / np.linalg.norm(mixture.widths)
            gradient[:, parts] -= np.outer(gradient[:, parts] @ normal, normal)
        return np.asarray(gradient)


def _descend_to_cells(
    problem: Problem, adam: _Adam, origin: FloatArray, lengths: FloatArray
) -> FloatArray:
    """Take steps of these lengths, in spacings, and end on the stratified values of `origin`."""
    strata = _Strata(problem, origin)
    spacings = prediction.spacing(problem) * prediction.widths(problem)
    free = origin
    for length, pull in zip(lengths, np.geomspace(*_PULLS, len(lengths)), strict=True):
        moved = adam.step(free, length * spacings)
        moved += pull * (strata.by_rank(moved) - moved)
        free = _keep_inside(problem, moved, free)
    # The user's code may heed a factor in some corner that the region's sample missed.
    return _keep_inside(problem, strata.by_rank(free), origin)


def _descend_in_cells(problem: Problem, adam: _Adam, centres: FloatArray, steps: int) -> FloatArray:
    cell = 1 / problem.total
    lowest = centres - cell * np.where(centres < cell, _REACH_AT_END, _REACH)
    highest = centres + cell * np.where(centres > 1 - cell, _REACH_AT_END, _REACH)
    free = centres
    for length in np.geomspace(*_STEPS_IN_CELL, steps) * cell:
        moved = adam.step(free, length).clip(lowest, highest)
        free = _keep_inside(problem, moved, free)
    return free


@dataclass(frozen=True)
class _Strata:
    """The values of the stratified factors. Each combination of categories keeps its own."""

    problem: Problem
    origin: FloatArray

    @cached_property
    def _groups(self) -> IntArray:
        categories = self.origin[:, self.problem.space.categories > 0]
        _, groups = np.unique(categories, axis=0, return_inverse=True)
        return groups.ravel()

    @cached_property
    def _sorted_values(self) -> dict[int, FloatArray]:
        columns = np.flatnonzero(self.problem.stratified & is_movable(self.problem)).tolist()
        return {k: self.origin[self._order(self.origin[:, k]), k] for k in columns}

    def _order(self, values: FloatArray) -> IntArray:
        return np.asarray(np.lexsort([values, self._groups]))

    def by_rank(self, free: FloatArray) -> FloatArray:
        """The runs, with each stratified value replaced by the origin's of the same rank."""
        ranked = free.copy()
        for k, values in self._sorted_values.items():
            ranked[self._order(free[:, k]), k] = values
        return ranked


def _keep_inside(problem: Problem, moved: FloatArray, before: FloatArray) -> FloatArray:
    """A run that would leave the region moves only along the factors that do not restrict it."""
    space = problem.space
    is_unbounded = np.isinf([[factor.low, factor.high] for factor in space])
    low_tails, high_tails = np.where(is_unbounded, _TAIL, 0.0).T
    moved = moved.clip(low_tails, 1 - high_tails)
    if space.mixture:
        moved[:, space.parts] = space.mixture.snapped(moved[:, space.parts])
    if problem.region and space.is_constrained:
        is_out = ~problem.region.allowed(moved)[:, None]
        moved = np.where(is_out & problem.restricted, before, moved)
        moved = np.where(problem.region.allowed(moved)[:, None], moved, before)
    return moved
