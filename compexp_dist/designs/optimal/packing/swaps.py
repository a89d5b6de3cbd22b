"""Annealing of a Latin design, as soft spheres that are pressed together.

Two points whose squared distance q is under a squared diameter D have the energy (D - q)^2. Each
stage sets D so that the overlaps add up to its pressure, which suits any size and any start.
Lengths are in cells, so single precision holds every small squared distance exactly.

The *record* is the squared mindist of the best design so far. A pair is *close* if it is no further
apart than that, so a design with no close pair sets a new record.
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
_QUENCH_STAGES = 24
_TARGET_ACCEPTANCE = 0.15  # The most ranks that a swap spans, its reach, is tuned towards it.
_LANES = 8
_FAR = 1e30


class _Spheres(NamedTuple):
    fixed_runs: int
    columns: Array  # (factor, point), padded to whole vectors
    squared: Array  # (point, point). It is far for a pair that does not count.
    ranked: IntArray  # (factor, rank): the free points in order
    best: Array  # The columns of the design that holds the record.
    record: Array  # It has one element.


def _spheres_of(design: FloatArray, fixed_runs: int) -> _Spheres:
    points, factors = design.shape
    width = points + -points % _LANES
    columns = simd.aligned((factors, width), np.float32)
    columns[:, :points] = np.round(design.T * points - 0.5, 6)
    return _Spheres(
        fixed_runs=fixed_runs,
        columns=columns,
        squared=simd.aligned((points, width), np.float32),
        ranked=np.ascontiguousarray(fixed_runs + design[fixed_runs:].argsort(axis=0).T),
        best=columns.copy(),
        record=np.zeros(1, np.float32),
    )


def annealed(
    design: FloatArray, fixed_runs: int, moves: int, random: np.random.Generator, is_warm: bool
) -> Iterator[FloatArray]:
    """Yield the best design so far at each check. A warm one is good already, and is not melted."""
    spheres = _spheres_of(design, fixed_runs)
    values = np.sort(design[fixed_runs:], axis=0)
    kernel_random = random.integers(2**63, size=4, dtype=np.uint64)
    tuned = np.array([0.0, 2.0])
    for stages in np.split(_stages(moves, is_warm), CHECKS):
        _anneal(spheres, kernel_random, stages, tuned)
        ranks = spheres.best[:, fixed_runs : len(design)].argsort(axis=1).argsort(axis=1).T
        yield np.vstack([design[:fixed_runs], np.take_along_axis(values, ranks, axis=0)])


def _stages(moves: int, is_warm: bool) -> FloatArray:
    """A row for each stage, with its moves, its pressure and its heat."""
    stage_moves = np.diff(np.arange(STAGES + 1) * moves // STAGES)
    first, middle, last = _WARM_SCHEDULE if is_warm else _SCHEDULE
    easing = np.geomspace(first, middle, STAGES - _QUENCH_STAGES)
    quench = np.geomspace(middle, last, _QUENCH_STAGES)
    return np.column_stack([stage_moves, np.vstack([easing, quench])])


def seconds(points: int, factors: int, moves: int) -> float:
    """The modelled time of `annealed`."""
    per_move = 4.5e-8 + (8e-10 + 1e-12 * points) * points
    return moves * per_move + STAGES * points**2 * (7e-10 + 7e-11 * factors) + 1e-3


@kernel
def _anneal(spheres: _Spheres, random: Array, stages: FloatArray, tuned: FloatArray) -> None:
    """Run these stages. `tuned` carries D and the reach from one call to the next."""
    free = spheres.ranked.shape[1]
    squared_diameter, reach = tuned[0], tuned[1]
    for stage in range(len(stages)):
        moves, pressure, heat = int(stages[stage, 0]), stages[stage, 1], stages[stage, 2]
        _refresh(spheres)
        load = min(2 * pressure, (free - 1) / 2) * free  # The matrix has each pair twice.
        squared_diameter, energy = _press(spheres.squared, load, squared_diameter)
        temperature = heat * energy / spheres.ranked.size
        if moves:
            accepted = _random_swaps(spheres, random, moves, squared_diameter, temperature, reach)
            reach *= (1 + accepted / moves - _TARGET_ACCEPTANCE) ** 2
            reach = min(max(reach, 2.0), free - 1.0)
    tuned[0], tuned[1] = squared_diameter, reach


@outline
def _refresh(spheres: _Spheres) -> None:
    """Compute the squared distances anew, so that no rounding builds up."""
    points, width = spheres.squared.shape
    columns = spheres.columns
    for i in range(points):
        for at in range(0, width, _LANES):
            total = simd.splat(np.float32(0), _LANES)
            for k in range(len(columns)):
                gap = simd.load(columns, k * width + at, _LANES) - simd.like(columns[k, i], total)
                total = simd.fma(gap, gap, total)
            simd.store(spheres.squared, i * width + at, total)
        if i < spheres.fixed_runs:
            for j in range(spheres.fixed_runs):
                spheres.squared[i, j] = _FAR
        for j in range(points, width):
            spheres.squared[i, j] = _FAR
        spheres.squared[i, i] = _FAR


@inline
def _overlap(squared_diameter: Any, squared: Any) -> Any:
    return simd.maximum(squared_diameter - squared, simd.like(0, squared))


@outline
def _press(squared: Array, load: float, squared_diameter: float) -> tuple[float, float]:
    """The D at which 1 - q / D adds up to `load`, by Newton's method, and the energy there."""
    energy = 0.0
    for _ in range(100):
        d = simd.splat(np.float32(squared_diameter), _LANES)
        overlaps, squares = simd.like(0, d), simd.like(0, d)
        touching = 0
        for at in range(0, squared.size, _LANES):
            q = simd.load(squared, at, _LANES)
            overlap = _overlap(d, q)
            touching += simd.count_bits(simd.at_most(q, d))
            overlaps = overlaps + overlap
            squares = simd.fma(overlap, overlap, squares)
        excess = simd.total(overlaps) - load * squared_diameter
        energy = simd.total(squares) / 2
        if touching <= load:
            squared_diameter = 1.5 * squared_diameter + 1
        elif abs(excess) < 0.05 * load * squared_diameter:
            break
        else:
            squared_diameter -= excess / (touching - load)
    return squared_diameter, energy


@outline
def _update_record(spheres: _Spheres) -> int:
    """Keep the design if it is the best. Returns the number of close pairs after that."""
    squared = spheres.squared
    close = 0
    while True:
        record = simd.splat(spheres.record[0], _LANES)
        least = simd.like(_FAR, record)
        for at in range(0, squared.size, _LANES):
            distances = simd.load(squared, at, _LANES)
            least = simd.minimum(least, distances)
            close += simd.count_bits(simd.at_most(distances, record))
        if close:
            return close // 2
        spheres.record[0] = simd.least(least)
        simd.copy(spheres.columns, spheres.best)


@outline
def _random_swaps(
    spheres: _Spheres,
    random: Array,
    moves: int,
    squared_diameter: float,
    temperature: float,
    reach: float,
) -> int:
    """Try so many swaps, mostly between near ranks. Returns how many were accepted."""
    ranked = spheres.ranked
    factors, free = ranked.shape
    close_pairs = _update_record(spheres)
    accepted = 0
    for _ in range(moves):
        # The whole part of one draw picks the factor, and its fraction the ranks' distance.
        draw = uniform(random) * factors
        k = int(draw)
        apart = min(1 + int((draw - k) ** 3 * (reach + 2)), free - 1)
        rank = int(uniform(random) * (free - apart))
        i, j = ranked[k, rank], ranked[k, rank + apart]
        change = _energy_change(spheres, k, i, j, squared_diameter)
        # The first test spares a hopeless swap its draw.
        if change < 12 * temperature and change <= -temperature * log(1 - uniform(random)):
            ranked[k, rank], ranked[k, rank + apart] = j, i
            accepted += 1
            close_pairs += _swap(spheres, k, i, j)
            if close_pairs <= 0:
                close_pairs = _update_record(spheres)
    return accepted


@inline
def _step(spheres: _Spheres, k: int, i: int, j: int, at: int) -> Any:
    """What a swap adds to the squared distances of point i, and takes from those of j."""
    old, new = spheres.columns[k, i], spheres.columns[k, j]
    column = simd.load(spheres.columns, k * spheres.columns.shape[1] + at, _LANES)
    return simd.like(new - old, column) * (simd.like(new + old, column) - column - column)


@inline
def _energy_change(spheres: _Spheres, k: int, i: int, j: int, squared_diameter: float) -> float:
    """The change in the sum of (D - q)^2, were points i and j to swap their values of factor k."""
    squared, width = spheres.squared, spheres.squared.shape[1]
    d = simd.splat(np.float32(squared_diameter), _LANES)
    change = simd.like(0, d)
    for at in range(0, width, _LANES):
        step = _step(spheres, k, i, j, at)
        q_i = simd.load(squared, i * width + at, _LANES)
        q_j = simd.load(squared, j * width + at, _LANES)
        new_i, new_j = _overlap(d, q_i + step), _overlap(d, q_j - step)
        old_i, old_j = _overlap(d, q_i), _overlap(d, q_j)
        change = change + simd.fma(new_i - old_i, new_i + old_i, (new_j - old_j) * (new_j + old_j))
    # The pair itself stays as far apart, but both rows have brought it nearer.
    overlap = squared_diameter - squared[i, j]
    gap = spheres.columns[k, j] - spheres.columns[k, i]
    false_change = max(overlap + gap * gap, 0.0) ** 2 - max(overlap, 0.0) ** 2
    return float(simd.total(change) - 2 * false_change)


@inline
def _swap(spheres: _Spheres, k: int, i: int, j: int) -> int:
    """Swap two points' values of factor k. Returns the change in the number of close pairs."""
    squared, columns = spheres.squared, spheres.columns
    points, width = squared.shape
    record = simd.splat(spheres.record[0], _LANES)
    between = squared[i, j]  # It does not change, and is kept out of the count.
    squared[i, j] = squared[j, i] = _FAR
    change = 0
    for at in range(0, width, _LANES):
        step = _step(spheres, k, i, j, at)
        for point, added in ((i, step), (j, -step)):
            before = simd.load(squared, point * width + at, _LANES)
            simd.store(squared, point * width + at, before + added)
            change += simd.count_bits(simd.at_most(before + added, record))
            change -= simd.count_bits(simd.at_most(before, record))
    squared[i, j] = squared[j, i] = between
    for other in range(points):
        squared[other, i], squared[other, j] = squared[i, other], squared[j, other]
    columns[k, i], columns[k, j] = columns[k, j], columns[k, i]
    return change
