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
_SKIN = 0.4  # Of D. Pairs that much further apart are listed too, so that the list lasts.
_GRADIENT, _TRIAL, _TRIAL_GRADIENT, _DIRECTION, _LISTED = range(5)


class Spheres(NamedTuple):
    points: int
    factors: int
    fixed: int
    pairs: Array  # (pair, 2): the near ones, as offsets into a state
    counts: IntArray  # How many those are, and the work done so far, in coordinates of pairs.
    columns: FloatArray  # (factor, point)
    vectors: FloatArray  # The states and gradients that are named above.
    history: FloatArray  # (2, step, variable): changes of the state, and of the gradient
    weights: FloatArray  # (2, step)


def spheres_of(design: FloatArray, fixed: int) -> Spheres:
    (points, factors), size = design.shape, design.size + 1 + -(design.size + 1) % LANES
    pairs = np.empty((math.comb(points, 2), 2), np.uint32)  # Little of it is ever touched.
    columns = simd.aligned((factors, points + -points % LANES), np.float64)
    vectors, history = (simd.aligned((*shape, size), np.float64) for shape in ([5], [2, _MEMORY]))
    arrays = pairs, np.zeros(2, np.int64), columns, vectors, history, np.zeros((2, _MEMORY))
    return Spheres(points, factors, fixed, *arrays)


@inline
def diameter_of(spheres: Spheres, state: FloatArray) -> float:
    return float(state[spheres.points * spheres.factors] / math.sqrt(spheres.points))


@inline
def transpose(spheres: Spheres, state: FloatArray) -> None:
    for i in range(spheres.points):
        for k in range(spheres.factors):
            spheres.columns[k, i] = state[i * spheres.factors + k]


@inline
def squared_distances(spheres: Spheres, place: FloatArray, at: int) -> FloatArray:
    """A vector of them, from a place to the `columns` from `at` on."""
    total = simd.splat(0.0, LANES)
    for k in range(spheres.factors):
        gap = simd.load(spheres.columns, k * spheres.columns.shape[1] + at, LANES)
        gap = gap - simd.like(place[k], gap)
        total = simd.fma(gap, gap, total)
    return total  # type: ignore[no-any-return]


@outline
def _list_pairs(spheres: Spheres, state: FloatArray) -> None:
    factors, count = spheres.factors, 0
    reach = simd.splat((diameter_of(spheres, state) * (1 + _SKIN / (1 + factors / 8))) ** 2, LANES)
    transpose(spheres, state)
    for i in range(spheres.fixed, spheres.points):
        for at in range(0, i, LANES):
            near = simd.at_most(squared_distances(spheres, state[i * factors :], at), reach)
            near &= (1 << min(i - at, LANES)) - 1
            while near:
                spheres.pairs[count, 0] = i * factors
                spheres.pairs[count, 1] = (at + simd.lowest_bit(near)) * factors
                count, near = count + 1, near & (near - 1)
    simd.copy(state, spheres.vectors[_LISTED])
    spheres.counts[0] = count
    spheres.counts[1] += spheres.points**2 * factors // 12


@inline
def _is_listed(spheres: Spheres, state: FloatArray) -> bool:
    """Whether no pair that the list lacks can have come to overlap."""
    listed, factors, furthest = spheres.vectors[_LISTED], spheres.factors, 0.0
    for i in range(spheres.fixed, spheres.points):
        moved = 0.0
        for at in range(np.uint64(i * factors), np.uint64((i + 1) * factors)):
            moved += (state[at] - listed[at]) ** 2
        furthest = max(furthest, moved)
    reach = diameter_of(spheres, listed) * (1 + _SKIN / (1 + factors / 8))
    return diameter_of(spheres, state) + 2 * math.sqrt(furthest) <= reach


@outline
def enthalpy(spheres: Spheres, state: FloatArray, load: float, gradient: FloatArray) -> float:
    if not _is_listed(spheres, state):
        _list_pairs(spheres, state)
    factors, diameter = np.uint64(spheres.factors), diameter_of(spheres, state)
    size, walls = spheres.points * spheres.factors, simd.splat(0.0, LANES)
    kept, state[size] = state[size], 0.0
    for at in range(0, len(state), LANES):
        x = simd.load(state, at, LANES)
        excess = x - simd.minimum(simd.maximum(x, simd.like(0.0, x)), simd.like(1.0, x))
        simd.store(gradient, at, excess * simd.like(4.0, x))
        walls = simd.fma(excess, excess, walls)
    state[size], energy, overlaps = kept, 2 * simd.total(walls), 0.0
    for pair in range(spheres.counts[0]):
        i, j, squared = np.uint64(spheres.pairs[pair, 0]), np.uint64(spheres.pairs[pair, 1]), 1e-30
        for k in range(factors):
            squared += (state[i + k] - state[j + k]) ** 2
        if squared < diameter * abs(diameter):
            distance = math.sqrt(squared)
            overlap = diameter - distance
            energy, overlaps = energy + overlap * overlap, overlaps + overlap
            force = 2 * overlap / distance
            for k in range(factors):
                push = force * (state[i + k] - state[j + k])
                gradient[i + k] -= push
                gradient[j + k] += push
    for at in range(spheres.fixed * spheres.factors):
        gradient[at] = 0.0
    gradient[size] = 2 * (overlaps - load) / math.sqrt(spheres.points)
    spheres.counts[1] += (spheres.counts[0] + 2 * spheres.points) * spheres.factors + 100
    return float(energy - 2 * load * diameter)


@inline
def _dot(a: FloatArray, b: FloatArray) -> float:
    total = simd.splat(0.0, LANES)
    for at in range(0, len(a), LANES):
        total = simd.fma(simd.load(a, at, LANES), simd.load(b, at, LANES), total)
    return float(simd.total(total))


@inline
def _combine(a: FloatArray, weight: float, b: FloatArray, out: FloatArray) -> None:
    """a + weight * b."""
    for at in range(0, len(a), LANES):
        ours, theirs = simd.load(a, at, LANES), simd.load(b, at, LANES)
        simd.store(out, at, simd.fma(simd.like(weight, ours), theirs, ours))


@outline
def _direct(spheres: Spheres, known: int, scale: float) -> None:
    """The inverse Hessian times the gradient, by the two loops of Nocedal (1980)."""
    direction, weights = spheres.vectors[_DIRECTION], spheres.weights
    moves, changes, oldest = spheres.history[0], spheres.history[1], max(known - _MEMORY, 0)
    simd.copy(spheres.vectors[_GRADIENT], direction)
    for step in range(known - 1, oldest - 1, -1):
        at = step % _MEMORY
        weights[1, at] = weights[0, at] * _dot(moves[at], direction)
        _combine(direction, -weights[1, at], changes[at], direction)
    _combine(direction, scale - 1, direction, direction)
    for step in range(oldest, known):
        at = step % _MEMORY
        weight = weights[1, at] - weights[0, at] * _dot(changes[at], direction)
        _combine(direction, weight, moves[at], direction)


@outline
def relax(spheres: Spheres, state: FloatArray, load: float, tolerance: float, steps: int) -> float:
    """In place. It stops once the forces are that share of a mean overlap. Returns the enthalpy."""
    gradient, direction = spheres.vectors[_GRADIENT], spheres.vectors[_DIRECTION]
    trial, trial_gradient = spheres.vectors[_TRIAL], spheres.vectors[_TRIAL_GRADIENT]
    value, known, scale = enthalpy(spheres, state, load, gradient), 0, 0.2
    for _ in range(steps):
        if _dot(gradient, gradient) < (tolerance * load) ** 2 / spheres.points:
            break
        _direct(spheres, known, scale)
        slope, longest = (
            _dot(gradient, direction),
            diameter_of(spheres, state) ** 2 * spheres.points,
        )
        length, found = min(1.0, 0.3 * math.sqrt(longest / _dot(direction, direction))), value
        for _ in range(20):
            _combine(state, -length, direction, trial)
            found = enthalpy(spheres, trial, load, trial_gradient)
            if found < value - 1e-4 * length * slope:
                break
            length *= 0.3
        if not found < value:
            break
        move, change = spheres.history[0, known % _MEMORY], spheres.history[1, known % _MEMORY]
        _combine(trial, -1.0, state, move)
        _combine(trial_gradient, -1.0, gradient, change)
        curvature, squared = _dot(move, change), _dot(change, change)
        if curvature > 1e-8 * squared:
            spheres.weights[0, known % _MEMORY] = 1 / curvature
            known, scale = known + 1, curvature / squared
        else:
            known = 0
        simd.copy(trial, state)
        simd.copy(trial_gradient, gradient)
        value = found
    return value
