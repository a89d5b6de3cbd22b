"""Soft spheres in the unit cube, brought to rest under a pressure by L-BFGS.

The diameter D is a variable beside the points, and the enthalpy

    H = sum over pairs of max(0, D - r)^2 + 2 sum of (a coordinate's excess)^2 - 2 load D

is least where the overlaps add up to `load`. As that falls to 0, D becomes the design's mindist.
A state is one vector: the points row by row, then D times sqrt(points), which evens the curvatures.
"""

import math
from typing import NamedTuple

import numpy as np

from compexp_dist.compiled import simd
from compexp_dist.compiled.jit import inline, outline
from compexp_dist.ndarrays import Array, FloatArray, IntArray

LANES = 8
_MEMORY = 5  # Steps that L-BFGS keeps.
_SKIN = 0.4  # Pairs that are this share of D further apart are listed too, so that the list lasts.
_GRADIENT, _TRIAL, _TRIAL_GRADIENT, _DIRECTION, _STATE_WHEN_LISTED = range(5)  # Rows of `vectors`.
_LISTED_PAIRS, WORK = range(2)  # Elements of `counts`.


class Spheres(NamedTuple):
    """The sizes of a packing, and the room that its relaxation works in."""

    points: int
    factors: int
    fixed_runs: int
    pairs: Array  # (pair, 2): the near ones, as offsets into a state
    counts: IntArray  # How many those are, and the work done so far, in coordinates of pairs.
    columns: FloatArray  # (factor, point)
    vectors: FloatArray  # The states and gradients that are named above.
    history: FloatArray  # (2, step, variable): changes of the state, and of the gradient
    weights: FloatArray  # (2, step): rho and alpha of L-BFGS


def spheres_of(design: FloatArray, fixed_runs: int) -> Spheres:
    points, factors = design.shape
    state_size = _padded(design.size + 1)
    return Spheres(
        points=points,
        factors=factors,
        fixed_runs=fixed_runs,
        pairs=np.empty((math.comb(points, 2), 2), np.uint32),  # Little of it is ever touched.
        counts=np.zeros(2, np.int64),
        columns=simd.aligned((factors, _padded(points)), np.float64),
        vectors=simd.aligned((5, state_size), np.float64),
        history=simd.aligned((2, _MEMORY, state_size), np.float64),
        weights=np.zeros((2, _MEMORY)),
    )


def _padded(size: int) -> int:
    return size + -size % LANES


@inline
def diameter_of(spheres: Spheres, state: FloatArray) -> float:
    return float(state[spheres.points * spheres.factors] / math.sqrt(spheres.points))


@inline
def transpose(spheres: Spheres, state: FloatArray) -> None:
    """Copy the state's points into `columns`."""
    for i in range(spheres.points):
        for k in range(spheres.factors):
            spheres.columns[k, i] = state[i * spheres.factors + k]


@inline
def squared_distances(spheres: Spheres, point: FloatArray, at: int) -> FloatArray:
    """One vector of squared distances, from a point to the `columns` from `at` on."""
    total = simd.splat(0.0, LANES)
    for k in range(spheres.factors):
        column = simd.load(spheres.columns, k * spheres.columns.shape[1] + at, LANES)
        gap = column - simd.like(point[k], column)
        total = simd.fma(gap, gap, total)
    return total  # type: ignore[no-any-return]


@inline
def _list_reach(spheres: Spheres, state: FloatArray) -> float:
    """The distance up to which pairs are listed. The skin is thinner in many factors."""
    return diameter_of(spheres, state) * (1 + _SKIN / (1 + spheres.factors / 8))


@outline
def _list_pairs(spheres: Spheres, state: FloatArray) -> None:
    factors = spheres.factors
    squared_reach = simd.splat(_list_reach(spheres, state) ** 2, LANES)
    transpose(spheres, state)
    count = 0
    for i in range(spheres.fixed_runs, spheres.points):
        for at in range(0, i, LANES):
            squared = squared_distances(spheres, state[i * factors :], at)
            near_bits = simd.at_most(squared, squared_reach)
            near_bits &= (1 << min(i - at, LANES)) - 1  # Only the points before i.
            while near_bits:
                spheres.pairs[count, 0] = i * factors
                spheres.pairs[count, 1] = (at + simd.lowest_bit(near_bits)) * factors
                count += 1
                near_bits &= near_bits - 1
    simd.copy(state, spheres.vectors[_STATE_WHEN_LISTED])
    spheres.counts[_LISTED_PAIRS] = count
    spheres.counts[WORK] += spheres.points**2 * factors // 12


@inline
def _is_list_valid(spheres: Spheres, state: FloatArray) -> bool:
    """Whether no pair that the list lacks can have come to overlap."""
    listed, factors = spheres.vectors[_STATE_WHEN_LISTED], spheres.factors
    furthest = 0.0
    for i in range(spheres.fixed_runs, spheres.points):
        moved = 0.0
        for at in range(np.uint64(i * factors), np.uint64((i + 1) * factors)):
            moved += (state[at] - listed[at]) ** 2
        furthest = max(furthest, moved)
    return diameter_of(spheres, state) + 2 * math.sqrt(furthest) <= _list_reach(spheres, listed)


@outline
def enthalpy(spheres: Spheres, state: FloatArray, load: float, gradient: FloatArray) -> float:
    """The state's H. Its gradient is written to `gradient`."""
    if not _is_list_valid(spheres, state):
        _list_pairs(spheres, state)
    factors = np.uint64(spheres.factors)
    diameter = diameter_of(spheres, state)
    coordinates = spheres.points * spheres.factors
    energy = _wall_energy(state, coordinates, gradient)
    overlaps = 0.0
    for pair in range(spheres.counts[_LISTED_PAIRS]):
        i, j = np.uint64(spheres.pairs[pair, 0]), np.uint64(spheres.pairs[pair, 1])
        squared = 1e-30
        for k in range(factors):
            squared += (state[i + k] - state[j + k]) ** 2
        if squared < diameter * abs(diameter):
            distance = math.sqrt(squared)
            overlap = diameter - distance
            energy += overlap * overlap
            overlaps += overlap
            force = 2 * overlap / distance
            for k in range(factors):
                push = force * (state[i + k] - state[j + k])
                gradient[i + k] -= push
                gradient[j + k] += push
    for at in range(spheres.fixed_runs * spheres.factors):
        gradient[at] = 0.0
    gradient[coordinates] = 2 * (overlaps - load) / math.sqrt(spheres.points)
    pairs_met = spheres.counts[_LISTED_PAIRS] + 2 * spheres.points
    spheres.counts[WORK] += pairs_met * spheres.factors + 100
    return float(energy - 2 * load * diameter)


@inline
def _wall_energy(state: FloatArray, coordinates: int, gradient: FloatArray) -> float:
    """The part of H for coordinates outside the cube. Its gradient is written to `gradient`."""
    scaled_diameter = state[coordinates]
    state[coordinates] = 0.0  # Whole vectors are read, and the diameter has no walls.
    squares = simd.splat(0.0, LANES)
    for at in range(0, len(state), LANES):
        x = simd.load(state, at, LANES)
        excess = x - simd.minimum(simd.maximum(x, simd.like(0.0, x)), simd.like(1.0, x))
        simd.store(gradient, at, excess * simd.like(4.0, x))
        squares = simd.fma(excess, excess, squares)
    state[coordinates] = scaled_diameter
    return float(2 * simd.total(squares))


@inline
def _dot(a: FloatArray, b: FloatArray) -> float:
    total = simd.splat(0.0, LANES)
    for at in range(0, len(a), LANES):
        total = simd.fma(simd.load(a, at, LANES), simd.load(b, at, LANES), total)
    return float(simd.total(total))


@inline
def _add_scaled(a: FloatArray, weight: float, b: FloatArray, out: FloatArray) -> None:
    """Write a + weight * b to `out`."""
    for at in range(0, len(a), LANES):
        from_a, from_b = simd.load(a, at, LANES), simd.load(b, at, LANES)
        simd.store(out, at, simd.fma(simd.like(weight, from_a), from_b, from_a))


@outline
def _find_direction(spheres: Spheres, updates: int, scale: float) -> None:
    """Multiply the gradient by the inverse Hessian, by the two loops of Nocedal (1980).

    The Hessian has had so many `updates`, and its inverse is first `scale` times the identity.
    """
    direction = spheres.vectors[_DIRECTION]
    moves, changes = spheres.history[0], spheres.history[1]
    rho, alpha = spheres.weights[0], spheres.weights[1]
    oldest = max(updates - _MEMORY, 0)
    simd.copy(spheres.vectors[_GRADIENT], direction)
    for step in range(updates - 1, oldest - 1, -1):
        slot = step % _MEMORY
        alpha[slot] = rho[slot] * _dot(moves[slot], direction)
        _add_scaled(direction, -alpha[slot], changes[slot], direction)
    _add_scaled(direction, scale - 1, direction, direction)
    for step in range(oldest, updates):
        slot = step % _MEMORY
        beta = rho[slot] * _dot(changes[slot], direction)
        _add_scaled(direction, alpha[slot] - beta, moves[slot], direction)


@inline
def _line_search(spheres: Spheres, state: FloatArray, load: float, value: float) -> float:
    """Backtrack until the enthalpy falls enough below `value`, by the rule of Armijo.

    Returns the enthalpy of the last trial, whose state and gradient are left in `vectors`.
    """
    direction, trial = spheres.vectors[_DIRECTION], spheres.vectors[_TRIAL]
    slope = _dot(spheres.vectors[_GRADIENT], direction)
    # The first trial moves the points by at most 0.3 D, as a root mean square.
    squared_size = diameter_of(spheres, state) ** 2 * spheres.points
    length = min(1.0, 0.3 * math.sqrt(squared_size / _dot(direction, direction)))
    trial_value = value
    for _ in range(20):
        _add_scaled(state, -length, direction, trial)
        trial_value = enthalpy(spheres, trial, load, spheres.vectors[_TRIAL_GRADIENT])
        if trial_value < value - 1e-4 * length * slope:
            break
        length *= 0.3
    return trial_value


@outline
def relax(spheres: Spheres, state: FloatArray, load: float, tolerance: float, steps: int) -> float:
    """Lower the state's enthalpy in place, and return it.

    It stops after so many steps, or once the forces are the share `tolerance` of a mean overlap.
    """
    gradient = spheres.vectors[_GRADIENT]
    trial, trial_gradient = spheres.vectors[_TRIAL], spheres.vectors[_TRIAL_GRADIENT]
    value = enthalpy(spheres, state, load, gradient)
    updates = 0
    scale = 0.2
    for _ in range(steps):
        if _dot(gradient, gradient) < (tolerance * load) ** 2 / spheres.points:
            break
        _find_direction(spheres, updates, scale)
        trial_value = _line_search(spheres, state, load, value)
        if not trial_value < value:
            break
        slot = updates % _MEMORY
        move, change = spheres.history[0, slot], spheres.history[1, slot]
        _add_scaled(trial, -1.0, state, move)
        _add_scaled(trial_gradient, -1.0, gradient, change)
        curvature, squared_change = _dot(move, change), _dot(change, change)
        if curvature > 1e-8 * squared_change:
            spheres.weights[0, slot] = 1 / curvature
            scale = curvature / squared_change
            updates += 1
        else:
            updates = 0
        simd.copy(trial, state)
        simd.copy(trial_gradient, gradient)
        value = trial_value
    return value
