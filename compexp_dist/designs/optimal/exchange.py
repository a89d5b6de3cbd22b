"""Annealing of the criteria that are no sums over pairs, a batch of moves at a time.

One move of each batch, or none, is drawn with its Boltzmann weight. A move changes one factor: it
swaps two points' values or shifts one's. A batch is three arrays: the `points` that move, (move,
point); the `factors`, (move,); and the points' new `values`, (move, point).
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np
from scipy.spatial.distance import cdist

from compexp_dist.designs.optimal.covering import CoveringCost, Probes
from compexp_dist.designs.optimal.information import InformationCost
from compexp_dist.designs.optimal.problem import Problem
from compexp_dist.ndarrays import FloatArray, IntArray

STAGES = 12
_BATCH_SIZE = 24
# The first and last heat, which is the temperature over the size of a typical move's change.
_HEATS = (0.7, 0.01)


def exchanged(
    problem: Problem, design: FloatArray, batches: int, random: np.random.Generator
) -> Iterator[FloatArray]:
    """Yield the best design of each stage."""
    design = design.copy()
    probes = Probes(problem)
    move_types = itertools.cycle(_move_types(problem))
    for heat in np.geomspace(*_HEATS, STAGES):
        scorer: CoveringCost | InformationCost
        if problem.criterion == "minimax":
            scorer = CoveringCost(design, probes.around(design))
        else:
            scorer = InformationCost(design, problem.theta, is_imse=problem.criterion == "imse")
        cost = least_cost = 0.0  # These are relative to the stage's first design.
        best = design.copy()
        for eligible, are_swaps in itertools.islice(move_types, math.ceil(batches / STAGES)):
            factors = eligible[random.integers(len(eligible), size=_BATCH_SIZE)]
            if are_swaps:
                points, values = _swaps(problem, design, factors, random)
            else:
                points, values = _shifts(problem, design, factors, random, scale=heat)
            values = _cancel_forbidden(problem, design, points, factors, values)
            changes = scorer.changes(points, factors, values)
            move = _draw_move(changes, heat, random)
            if move is None:
                continue
            scorer.move(points[move], factors[move], values[move])
            design[points[move], factors[move]] = values[move]
            cost += changes[move]
            if cost < least_cost:
                least_cost, best = cost, design.copy()
        yield best


def _move_types(problem: Problem) -> Iterator[tuple[IntArray, bool]]:
    """Yield each group of factors that has moves, and whether those are swaps."""
    swapped = np.flatnonzero(problem.stratified)
    if len(swapped) and problem.points > 1:
        yield swapped, True
    shifted = np.setdiff1d(np.flatnonzero(~problem.stratified), problem.space.parts)
    if len(shifted):
        yield shifted, False


def _draw_move(changes: FloatArray, heat: float, random: np.random.Generator) -> int | None:
    """The index of one move, or None to stay, drawn by the Gumbel-max trick."""
    is_finite = np.isfinite(changes)
    if not is_finite.any():
        return None
    temperature = heat * np.median(np.abs(changes[is_finite]))
    options = np.append(np.where(is_finite, changes, np.inf), 0.0)  # The last is to stay.
    drawn = int((options - temperature * random.gumbel(size=len(options))).argmin())
    return drawn if drawn < len(changes) else None


def _swaps(
    problem: Problem, design: FloatArray, factors: IntArray, random: np.random.Generator
) -> tuple[IntArray, FloatArray]:
    """The points and new values of random swaps, which are mostly between near ranks."""
    ranked = problem.fixed_runs + design[problem.fixed_runs :].argsort(axis=0)
    first = random.integers(problem.points, size=_BATCH_SIZE)
    ranks_apart = 1 + (random.random(_BATCH_SIZE) ** 3 * problem.points / 2).astype(int)
    second = (first + ranks_apart) % problem.points
    points = ranked[np.column_stack([first, second]), factors[:, None]]
    return points, design[points[:, ::-1], factors[:, None]]


def _shifts(
    problem: Problem,
    design: FloatArray,
    factors: IntArray,
    random: np.random.Generator,
    scale: float,
) -> tuple[IntArray, FloatArray]:
    """The points and new values of random shifts, which have a Cauchy distribution."""
    points = problem.fixed_runs + random.integers(problem.points, size=_BATCH_SIZE)
    values = (design[points, factors] + scale * random.standard_cauchy(_BATCH_SIZE)).clip(0, 1)
    return points[:, None], values[:, None]


def _cancel_forbidden(
    problem: Problem, design: FloatArray, points: IntArray, factors: IntArray, values: FloatArray
) -> FloatArray:
    """The values, with the old ones for a move that would leave the region or repeat a run."""
    can_repeat = problem.space.levels.all()
    if not problem.region and not can_repeat:
        return values
    moved = design[points]
    moved[np.arange(_BATCH_SIZE), :, factors] = values
    runs = moved.reshape(-1, problem.factors)
    is_allowed = problem.region.allowed(runs) if problem.region else np.ones(len(runs), np.bool_)
    if can_repeat:
        is_allowed &= cdist(runs, design).min(axis=1) > 0
    is_move_allowed = is_allowed.reshape(_BATCH_SIZE, -1).all(axis=1, keepdims=True)
    return np.where(is_move_allowed, values, design[points, factors[:, None]])
