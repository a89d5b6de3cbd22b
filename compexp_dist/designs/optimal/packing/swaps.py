"""Annealing of a Latin design, as soft spheres that are pressed together.

Two points whose squared distance q is under a squared diameter D have the energy (D - q)^2. Each
stage sets D so that the overlaps add up to its pressure, which suits any size and any start.
Lengths are in cells, so single precision holds every small squared distance exactly.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from compexp_dist.compiled import simd
from compexp_dist.compiled.elementary import log
from compexp_dist.compiled.jit import inline, kernel, outline
from compexp_dist.compiled.random import uniform
from compexp_dist.ndarrays import Array, FloatArray, IntArray

CHECKS, STAGES = 6, 96
# A pressure is the sum of 1 - q / D for each free point, and a heat is the temperature over the
# energy for each free coordinate. These pairs are at the start, before the quench, and at the end.
_SCHEDULE = (0.6, 1.7), (0.07, 1.6), (0.012, 0.6)
_WARM_SCHEDULE = (0.2, 1.2), (0.04, 1.1), (0.01, 0.5)
_QUENCH = 24  # Of the stages.
_ACCEPTANCE = 0.15
_LANES, _FAR = 8, 1e30


class _Spheres(NamedTuple):
    fixed: int
    columns: Array  # (factor, point), padded to whole vectors
    squared: Array  # (point, point). It is far for a pair that does not count.
    ranked: IntArray  # (factor, rank): the free points in order
    best: Array  # The columns whose closest pair was furthest apart,
    record: Array  # and, as its one element, their squared distance.


def _spheres_of(design: FloatArray, fixed: int) -> _Spheres:
    (points, factors), width = design.shape, len(design) + -len(design) % _LANES
    columns = simd.aligned((factors, width), np.float32)
    columns[:, :points] = np.round(design.T * points - 0.5, 6)
    ranked = np.ascontiguousarray(fixed + design[fixed:].argsort(axis=0).T)
    squared, record = simd.aligned((points, width), np.float32), np.zeros(1, np.float32)
    return _Spheres(fixed, columns, squared, ranked, columns.copy(), record)


def annealed(
    design: FloatArray, fixed: int, moves: int, random: np.random.Generator, warm: bool
) -> Iterator[FloatArray]:
    """The best design so far at each check. A `warm` one is good already, and is not melted."""
    spheres, points = _spheres_of(design, fixed), len(design)
    values, state = np.sort(design[fixed:], axis=0), random.integers(2**63, size=4, dtype=np.uint64)
    counts = np.diff(np.arange(STAGES + 1) * moves // STAGES)
    first, middle, last = _WARM_SCHEDULE if warm else _SCHEDULE
    legs = np.geomspace(first, middle, STAGES - _QUENCH), np.geomspace(middle, last, _QUENCH)
    schedule = np.column_stack([counts, np.vstack(legs)])
    tuned = np.array([0.0, 2.0])
    for stages in np.split(schedule, CHECKS):
        _anneal(spheres, state, stages, tuned)
        ranks = spheres.best[:, fixed:points].argsort(axis=1).argsort(axis=1).T
        yield np.vstack([design[:fixed], np.take_along_axis(values, ranks, axis=0)])


def seconds(points: int, factors: int, moves: int) -> float:
    move = 4.5e-8 + (8e-10 + 1e-12 * points) * points
    return moves * move + STAGES * points**2 * (7e-10 + 7e-11 * factors) + 1e-3


@kernel
def _anneal(spheres: _Spheres, random: Array, stages: FloatArray, tuned: FloatArray) -> None:
    """`tuned` carries D, and the most ranks that a swap spans, from one call to the next."""
    free, (diameter, reach) = spheres.ranked.shape[1], (tuned[0], tuned[1])
    for stage in range(len(stages)):
        moves, pressure, heat = int(stages[stage, 0]), stages[stage, 1], stages[stage, 2]
        _measure(spheres)
        load = min(2 * pressure, (free - 1) / 2) * free  # The matrix has each pair twice.
        diameter, energy = _pressed(spheres.squared, load, diameter)
        temperature = heat * energy / spheres.ranked.size
        if moves:
            accepted = _swaps(spheres, random, moves, diameter, temperature, reach) / moves
            reach = min(max(reach * (1 + accepted - _ACCEPTANCE) ** 2, 2.0), free - 1.0)
    tuned[0], tuned[1] = diameter, reach


@outline
def _measure(spheres: _Spheres) -> None:
    """Anew, so that no rounding builds up."""
    (points, width), columns = spheres.squared.shape, spheres.columns
    for i in range(points):
        for at in range(0, width, _LANES):
            total = simd.splat(np.float32(0), _LANES)
            for k in range(len(columns)):
                gap = simd.load(columns, k * width + at, _LANES) - simd.like(columns[k, i], total)
                total = simd.fma(gap, gap, total)
            simd.store(spheres.squared, i * width + at, total)
        for j in range(spheres.fixed if i < spheres.fixed else 0):
            spheres.squared[i, j] = _FAR
        for j in range(points, width):
            spheres.squared[i, j] = _FAR
        spheres.squared[i, i] = _FAR


@inline
def _overlap(diameter: Any, squared: Any) -> Any:
    return simd.maximum(diameter - squared, simd.like(0, squared))


@outline
def _pressed(squared: Array, load: float, diameter: float) -> tuple[float, float]:
    """The D at which 1 - q / D adds up to `load`, by Newton's method, and the energy there."""
    energy = 0.0
    for _ in range(100):
        ours = simd.splat(np.float32(diameter), _LANES)
        count, sums, squares = 0, simd.like(0, ours), simd.like(0, ours)
        for at in range(0, squared.size, _LANES):
            near = simd.load(squared, at, _LANES)
            overlap, count = _overlap(ours, near), count + simd.count_bits(simd.at_most(near, ours))
            sums, squares = sums + overlap, simd.fma(overlap, overlap, squares)
        excess, energy = simd.total(sums) - load * diameter, simd.total(squares) / 2
        if count <= load:
            diameter = 1.5 * diameter + 1
        elif abs(excess) < 0.05 * load * diameter:
            break
        else:
            diameter -= excess / (count - load)
    return diameter, energy


@outline
def _closest(spheres: _Spheres) -> int:
    """Keep the design if it is the best. Returns how many pairs are no further than the record."""
    squared, count = spheres.squared, 0
    while True:
        record = simd.splat(spheres.record[0], _LANES)
        least = simd.like(_FAR, record)
        for at in range(0, squared.size, _LANES):
            near = simd.load(squared, at, _LANES)
            least = simd.minimum(least, near)
            count += simd.count_bits(simd.at_most(near, record))
        if count:
            return count // 2
        spheres.record[0] = simd.least(least)
        simd.copy(spheres.columns, spheres.best)


@outline
def _swaps(
    spheres: _Spheres, random: Array, moves: int, diameter: float, temperature: float, reach: float
) -> int:
    """Returns how many were accepted."""
    (factors, free), ranked = spheres.ranked.shape, spheres.ranked
    accepted, close = 0, _closest(spheres)
    for _ in range(moves):
        draw = uniform(random) * factors
        k = int(draw)
        apart = min(1 + int((draw - k) ** 3 * (reach + 2)), free - 1)
        rank = int(uniform(random) * (free - apart))
        i, j = ranked[k, rank], ranked[k, rank + apart]
        change = _change(spheres, k, i, j, diameter)
        if change < 12 * temperature and change <= -temperature * log(1 - uniform(random)):
            ranked[k, rank], ranked[k, rank + apart] = j, i
            accepted, close = accepted + 1, close + _swap(spheres, k, i, j)
            if close <= 0:
                close = _closest(spheres)
    return accepted


@inline
def _step(spheres: _Spheres, k: int, i: int, j: int, at: int) -> Any:
    """What a swap adds to the squared distances of point i, and takes from those of j."""
    old, new = spheres.columns[k, i], spheres.columns[k, j]
    column = simd.load(spheres.columns, k * spheres.columns.shape[1] + at, _LANES)
    return simd.like(new - old, column) * (simd.like(new + old, column) - column - column)


@inline
def _change(spheres: _Spheres, k: int, i: int, j: int, diameter: float) -> float:
    squared, width = spheres.squared, spheres.squared.shape[1]
    ours = simd.splat(np.float32(diameter), _LANES)
    change = simd.like(0, ours)
    for at in range(0, width, _LANES):
        step = _step(spheres, k, i, j, at)
        first = simd.load(squared, i * width + at, _LANES)
        second = simd.load(squared, j * width + at, _LANES)
        a, b = _overlap(ours, first + step), _overlap(ours, second - step)
        c, d = _overlap(ours, first), _overlap(ours, second)
        change = change + simd.fma(a - c, a + c, (b - d) * (b + d))
    # The pair itself stays as far apart, but both rows have brought it nearer.
    own, gap = diameter - squared[i, j], spheres.columns[k, j] - spheres.columns[k, i]
    return float(simd.total(change) - 2 * (max(own + gap * gap, 0.0) ** 2 - max(own, 0.0) ** 2))


@inline
def _swap(spheres: _Spheres, k: int, i: int, j: int) -> int:
    """Returns the change in the number of pairs that are no further than the record."""
    (points, width), squared, columns = spheres.squared.shape, spheres.squared, spheres.columns
    record, own, change = simd.splat(spheres.record[0], _LANES), squared[i, j], 0
    squared[i, j] = squared[j, i] = _FAR
    for at in range(0, width, _LANES):
        step = _step(spheres, k, i, j, at)
        for point, added in ((i, step), (j, -step)):
            before = simd.load(squared, point * width + at, _LANES)
            simd.store(squared, point * width + at, before + added)
            change += simd.count_bits(simd.at_most(before + added, record))
            change -= simd.count_bits(simd.at_most(before, record))
    squared[i, j] = squared[j, i] = own
    for other in range(points):
        squared[other, i], squared[other, j] = squared[i, other], squared[j, other]
    columns[k, i], columns[k, j] = columns[k, j], columns[k, i]
    return change
