"""Criteria of the distances to near neighbours, as energies that the annealer can lower.

With u a free point's distance to its nearest neighbour, over a reference that each stage sets:

- `coverage` is the sum of (u - 1)^2, which at the best reference rises with sd / mean;
- `mesh_ratio` is the sum of u^p + u^-p - 2, where the extremes count more as p rises;
- `mst_mean` is minus the length of the minimum spanning tree, over the reference.

Close twins would also make the first two perfect, so the annealing starts from a maximin design.
"""

import math
from typing import NamedTuple

import numpy as np

from compexp_dist.compiled import simd
from compexp_dist.compiled.jit import inline, kernel, outline
from compexp_dist.designs.optimal.pairs import LANES, LEAST_SQUARE, Pairs
from compexp_dist.ndarrays import FloatArray

KINDS = {"coverage": 0, "mesh_ratio": 1, "mst_mean": 2}
_COVERAGE, _MESH_RATIO, _TREE = KINDS.values()
_TREE_SCALE = 0.1  # The energy for each point that temperatures are shares of.
_TREE_POINTS = 20  # With more, a tree costs more than the other criteria's moves, and gets fewer.
_NOW, _TRIAL = range(2)


class Spacing(NamedTuple):
    kind: int
    nearest: FloatArray  # (2, point): squared, now and after a trial. For the tree, room to work.
    energy: FloatArray  # (2,): the same
    shape: FloatArray  # The reference, and the squarings that make p from 1.


def spacing_of(criterion: str, pairs: Pairs) -> Spacing:
    nearest = simd.aligned((2, pairs.state.shape[1]), np.float64)
    return Spacing(KINDS[criterion], nearest, np.zeros(2), np.ones(2))


def moves_for(criterion: str, points: int, iterations: int) -> int:
    share = min(_TREE_POINTS / points, 1) if KINDS[criterion] == _TREE else 1
    return 1 + int(share * iterations)


def move_seconds(criterion: str, points: int) -> float:
    is_tree = KINDS[criterion] == _TREE
    return 1e-7 + 5e-9 * points + is_tree * points * (1e-8 + 2e-10 * points)


def refresh(spacing: Spacing, pairs: Pairs, squarings: int) -> float:
    """After `pairs` is refreshed. Returns the energy that the temperature is a share of."""
    spacing.nearest[_NOW, : pairs.points] = squared = pairs.state.min(axis=1)
    lengths = np.sqrt(np.maximum(squared[pairs.fixed :], LEAST_SQUARE))
    reference = lengths @ lengths / lengths.sum()
    if spacing.kind == _MESH_RATIO:
        reference = math.sqrt(lengths.max() * max(lengths.min(), lengths.max() / 4))
    spacing.shape[:] = reference, squarings
    _fill(spacing, pairs)
    return _TREE_SCALE * pairs.points if spacing.kind == _TREE else float(spacing.energy[_NOW])


@kernel
def _fill(spacing: Spacing, pairs: Pairs) -> None:
    spacing.energy[_NOW] = _tree(spacing, pairs) if spacing.kind == _TREE else 0.0
    for point in range(pairs.fixed, 0 if spacing.kind == _TREE else pairs.points):
        spacing.energy[_NOW] += _unevenness(spacing, spacing.nearest[_NOW, point])


@inline
def _unevenness(spacing: Spacing, squared: float) -> float:
    ratio = max(math.sqrt(max(squared, 0.0)) / spacing.shape[0], 1e-3)
    if spacing.kind == _COVERAGE:
        return float((ratio - 1) ** 2)
    for _ in range(int(spacing.shape[1])):
        ratio *= ratio
    return float((ratio - 1) ** 2 / ratio)


@outline
def change(spacing: Spacing, pairs: Pairs, i: int, j: int) -> float:
    """In energy, were the trial rows of `pairs` those of point i and, unless it is -1, point j."""
    if spacing.kind == _TREE:
        _exchange_rows(pairs, i, j)
        spacing.energy[_TRIAL] = _tree(spacing, pairs)
        _exchange_rows(pairs, i, j)
        return float(spacing.energy[_TRIAL] - spacing.energy[_NOW])
    now, state, found = spacing.nearest[_NOW], pairs.state, 0.0
    other, row = (i, 0) if j < 0 else (j, 1)
    for point in range(pairs.fixed, pairs.points):
        least = min(pairs.trial[0, point], pairs.trial[row, point])
        if (point == i) | (point == other):
            least = _least(pairs.trial[0 if point == i else row])
        elif min(state[i, point], state[other, point]) > now[point]:
            least = min(least, now[point])
        else:  # Its nearest neighbour has moved.
            for rest in range(pairs.points):
                if (rest != i) & (rest != other):
                    least = min(least, state[point, rest])
        spacing.nearest[_TRIAL, point] = least
        if least != now[point]:
            found += _unevenness(spacing, least) - _unevenness(spacing, now[point])
    spacing.energy[_TRIAL] = spacing.energy[_NOW] + found
    return found


@inline
def _least(row: FloatArray) -> float:
    least = simd.splat(np.inf, LANES)
    for at in range(0, len(row), LANES):
        least = simd.minimum(least, simd.load(row, at, LANES))
    return float(simd.least(least))


@inline
def adopt(spacing: Spacing) -> None:
    simd.copy(spacing.nearest[_TRIAL], spacing.nearest[_NOW])
    spacing.energy[_NOW] = spacing.energy[_TRIAL]


@inline
def _exchange_rows(pairs: Pairs, i: int, j: int) -> None:
    """Between the trial and the state. The two points' own distance is the same in both."""
    for row, point in enumerate((i, j)):
        for other in range(pairs.points if point >= 0 else 0):
            new, pairs.trial[row, other] = pairs.trial[row, other], pairs.state[point, other]
            pairs.state[point, other] = pairs.state[other, point] = new


@outline
def _tree(spacing: Spacing, pairs: Pairs) -> float:
    """By Prim's algorithm. `floor` is infinite for the points that the tree has already."""
    reach, floor, width = spacing.nearest[0], spacing.nearest[1], pairs.state.shape[1]
    for point in range(width):
        reach[point], floor[point] = np.inf, 0.0
    last, length = 0, 0.0
    for _ in range(pairs.points - 1):
        floor[last], least = np.inf, simd.splat(np.inf, LANES)
        for at in range(0, width, LANES):
            row = simd.load(pairs.state, last * width + at, LANES)
            near = simd.minimum(simd.load(reach, at, LANES), row)
            near = simd.maximum(near, simd.load(floor, at, LANES))
            simd.store(reach, at, near)
            least = simd.minimum(least, near)
        edge, at, found = simd.least(least), -LANES, 0
        while not found:
            at += LANES
            found = simd.at_most(simd.load(reach, at, LANES), simd.like(edge, least))
        last, length = at + simd.lowest_bit(found), length + math.sqrt(edge)
    return float(-length / spacing.shape[0])
