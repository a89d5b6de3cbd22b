"""The states that a chain records, and the kernel that records one."""

import math
from typing import NamedTuple

import numpy as np

from compexp_dist.compiled import simd
from compexp_dist.compiled.jit import by_type, inline
from compexp_dist.designs.strauss.adjacency import Adjacency
from compexp_dist.designs.strauss.cells import Cells
from compexp_dist.designs.strauss.energy import Index, energy
from compexp_dist.designs.strauss.pattern import MAIN, Pattern
from compexp_dist.designs.strauss.screen.arrays import Screen
from compexp_dist.ndarrays import Array, FloatArray

_PAIRS, _ENERGY, _MINDIST = range(3)


class Draws(NamedTuple):
    """Consecutive recorded states of a chain."""

    # Unless it `keeps_all`, a design and its suspects are filled in only if its mindist is unknown,
    # or if it is the first with the best pairs, energy or mindist so far.
    designs: FloatArray  # (draw, point, factor), the existing points first
    pairs: FloatArray
    energy: FloatArray
    suspects: Array  # (draw, point): a mask that includes the closest pair
    mindist: FloatArray  # NaN where the index does not know the closest pair.
    keeps_all: bool
    bests: FloatArray  # Scratch, for the three.
    close_points: Array  # Scratch, for a list of points.

    @classmethod
    def empty(cls, count: int, design: FloatArray, keeps_all: bool) -> "Draws":
        """Room for so many designs like this one."""
        points, factors = design.shape
        return cls(
            designs=np.empty((count, points, factors)),
            pairs=np.empty(count),
            energy=np.empty(count),
            suspects=np.empty((count, points), np.bool_),
            mindist=np.empty(count),
            keeps_all=keeps_all,
            bests=np.full(3, np.inf),
            close_points=np.empty(points + 1, np.uint32),
        )

    def view(self, start: int, stop: int) -> "Draws":
        """Some of the draws. Their bests are their own."""
        names = "designs", "pairs", "energy", "suspects", "mindist"
        parts = {name: getattr(self, name)[start:stop] for name in names}
        return self._replace(bests=np.full(3, np.inf), **parts)


@inline
def record(index: Index, pattern: Pattern, is_isotropic: bool, out: Draws, draw: int) -> None:
    main = pattern.terms[MAIN]
    out.pairs[draw] = main.pairs
    out.energy[draw] = energy(pattern)
    # The closest pair has the highest value, so it is among the points whose sums are positive.
    # That tells nothing if no sum is, or if the weights stretch the distance.
    has_closest = main.pair_sum > 0 and is_isotropic
    out.mindist[draw] = _mindist(index, pattern, out.close_points) if has_closest else np.nan

    is_kept = out.keeps_all | math.isnan(out.mindist[draw])
    is_kept |= _is_new_best(out.bests, _PAIRS, out.pairs[draw])
    is_kept |= _is_new_best(out.bests, _ENERGY, out.energy[draw])
    is_kept |= _is_new_best(out.bests, _MINDIST, -out.mindist[draw])
    if is_kept:
        simd.copy(pattern.design, out.designs[draw])
        for point in range(len(pattern.design)):
            out.suspects[draw, point] = (not has_closest) | (pattern.point_sums[MAIN, point] > 0)


@inline
def _is_new_best(bests: FloatArray, trace: int, loss: float) -> bool:
    is_best = loss < bests[trace]
    if is_best:
        bests[trace] = loss
    return bool(is_best)


@inline
def _mindist_of_neighbours(index: Adjacency, pattern: Pattern, close_points: Array) -> float:
    """The least distance between neighbours, with the digits that the criterion has."""
    design, neighbours = pattern.design, index.neighbours[MAIN]
    least = np.inf
    for word in range(neighbours.shape[1]):
        # The points with an earlier neighbour in this word are listed without a branch.
        count = 0
        for point in range(64 * word, len(design)):
            close_points[np.uint64(count)] = point
            count += _earlier(neighbours[np.uint64(point), word], point - 64 * word) != 0
        for number in range(count):
            point = close_points[number]
            bits = _earlier(neighbours[point, word], point - 64 * word)
            while bits:
                other = np.uint32(64 * word + simd.lowest_bit(bits))
                bits &= bits - 1  # Clears that bit.
                squared = 0.0
                for factor in range(design.shape[1]):
                    gap = design[other, factor] - design[point, factor]
                    squared = simd.fma(gap, gap, squared)
                least = min(least, squared)
    return math.sqrt(least)


@inline
def _earlier(bits: int, position: int) -> int:
    return bits & ((1 << position) - 1 if position < 64 else -1)


@inline
def _mindist_in_screen(index: Screen, pattern: Pattern, close_points: Array) -> float:
    return _mindist_of_neighbours(index.adjacency, pattern, close_points)


@inline
def _unknown_mindist(index: Cells, pattern: Pattern, close_points: Array) -> float:
    return np.nan


_mindist = by_type(
    {Adjacency: _mindist_of_neighbours, Screen: _mindist_in_screen, Cells: _unknown_mindist}
)
