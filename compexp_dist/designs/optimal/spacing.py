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
from compexp_dist.designs.optimal.pairs import LANES, LEAST_SQUARE, REFERENCE, SQUARINGS, Pairs
from compexp_dist.ndarrays import FloatArray

KINDS = {"coverage": 0, "mesh_ratio": 1, "mst_mean": 2}
_COVERAGE, _MESH_RATIO, _TREE = KINDS.values()
_TREE_SCALE = 0.1  # The energy for each point that temperatures are shares of.
_TREE_POINTS = 20  # With more, a tree costs more than the other criteria's moves, and gets fewer.
_NOW, _TRIAL = range(2)


class Spacing(NamedTuple):
    """The energy of the design in a `Pairs` of distances, now and after the move last tried."""

    kind: int
    nearest: FloatArray  # (2, point): squared distances to neighbours. For the tree, room to work.
    energy: FloatArray  # (2,)
    parameters: FloatArray  # The reference, and the squarings that make p from 1.


def spacing_of(criterion: str, pairs: Pairs) -> Spacing:
    nearest = simd.aligned((2, pairs.state.shape[1]), np.float64)
    return Spacing(KINDS[criterion], nearest, energy=np.zeros(2), parameters=np.ones(2))


def moves_for(criterion: str, points: int, iterations: int) -> int:
    share = min(_TREE_POINTS / points, 1) if KINDS[criterion] == _TREE else 1
    return 1 + int(share * iterations)


def move_seconds(criterion: str, points: int) -> float:
    """The modelled time that this energy adds to a move."""
    seconds = 1e-7 + 5e-9 * points
    if KINDS[criterion] == _TREE:
        seconds += points * (1e-8 + 2e-10 * points)
    return seconds


def refresh(spacing: Spacing, pairs: Pairs, squarings: int) -> float:
    """Compute everything anew from `pairs`, which must have been refreshed.

    Returns the energy that the temperature is a share of.
    """
    squared = pairs.state.min(axis=1)
    spacing.nearest[_NOW, : pairs.points] = squared
    distances = np.sqrt(np.maximum(squared[pairs.fixed_runs :], LEAST_SQUARE))
    if spacing.kind == _MESH_RATIO:
        longest = distances.max()
        reference = math.sqrt(longest * max(distances.min(), longest / 4))
    else:
        reference = distances @ distances / distances.sum()
    spacing.parameters[REFERENCE] = reference
    spacing.parameters[SQUARINGS] = squarings
    _fill(spacing, pairs)
    return _TREE_SCALE * pairs.points if spacing.kind == _TREE else float(spacing.energy[_NOW])


@kernel
def _fill(spacing: Spacing, pairs: Pairs) -> None:
    if spacing.kind == _TREE:
        spacing.energy[_NOW] = _tree_energy(spacing, pairs)
        return
    spacing.energy[_NOW] = 0.0
    for point in range(pairs.fixed_runs, pairs.points):
        spacing.energy[_NOW] += _unevenness(spacing, spacing.nearest[_NOW, point])


@inline
def _unevenness(spacing: Spacing, squared: float) -> float:
    """One point's energy, from its squared distance to its nearest neighbour."""
    ratio = max(math.sqrt(max(squared, 0.0)) / spacing.parameters[REFERENCE], 1e-3)
    if spacing.kind == _COVERAGE:
        return float((ratio - 1) ** 2)
    for _ in range(int(spacing.parameters[SQUARINGS])):
        ratio *= ratio
    return float((ratio - 1) ** 2 / ratio)


@outline
def try_move(spacing: Spacing, pairs: Pairs, i: int, j: int) -> float:
    """The change in energy, were the trial rows of `pairs` those of points i and j.

    If j is NO_POINT, only point i moves.
    """
    if spacing.kind == _TREE:
        _exchange_rows(pairs, i, j)
        spacing.energy[_TRIAL] = _tree_energy(spacing, pairs)
        _exchange_rows(pairs, i, j)
        return float(spacing.energy[_TRIAL] - spacing.energy[_NOW])
    nearest, state = spacing.nearest[_NOW], pairs.state
    partner, partner_row = (i, 0) if j < 0 else (j, 1)
    change = 0.0
    for point in range(pairs.fixed_runs, pairs.points):
        least = min(pairs.trial[0, point], pairs.trial[partner_row, point])
        if (point == i) | (point == partner):
            least = _least(pairs.trial[0 if point == i else partner_row])
        elif min(state[i, point], state[partner, point]) > nearest[point]:
            least = min(least, nearest[point])
        else:  # Its nearest neighbour has moved.
            for other in range(pairs.points):
                if (other != i) & (other != partner):
                    least = min(least, state[point, other])
        spacing.nearest[_TRIAL, point] = least
        if least != nearest[point]:
            change += _unevenness(spacing, least) - _unevenness(spacing, nearest[point])
    spacing.energy[_TRIAL] = spacing.energy[_NOW] + change
    return change


@inline
def _least(row: FloatArray) -> float:
    least = simd.splat(np.inf, LANES)
    for at in range(0, len(row), LANES):
        least = simd.minimum(least, simd.load(row, at, LANES))
    return float(simd.least(least))


@inline
def accept_move(spacing: Spacing) -> None:
    simd.copy(spacing.nearest[_TRIAL], spacing.nearest[_NOW])
    spacing.energy[_NOW] = spacing.energy[_TRIAL]


@inline
def _exchange_rows(pairs: Pairs, i: int, j: int) -> None:
    """Exchange the trial rows with the state's. The two points' distance is the same in both."""
    for row, point in enumerate((i, j)):
        if point < 0:
            continue
        for other in range(pairs.points):
            squared = pairs.trial[row, other]
            pairs.trial[row, other] = pairs.state[point, other]
            pairs.state[point, other] = pairs.state[other, point] = squared


@outline
def _tree_energy(spacing: Spacing, pairs: Pairs) -> float:
    """Minus the length of the minimum spanning tree over the reference, by Prim's algorithm."""
    width = pairs.state.shape[1]
    to_tree = spacing.nearest[0]  # Each point's squared distance to the tree so far.
    floor = spacing.nearest[1]  # It is infinite for the points that the tree has already.
    for point in range(width):
        to_tree[point] = np.inf
        floor[point] = 0.0
    newest = 0
    length = 0.0
    for _ in range(pairs.points - 1):
        floor[newest] = np.inf
        least = simd.splat(np.inf, LANES)
        for at in range(0, width, LANES):
            to_newest = simd.load(pairs.state, newest * width + at, LANES)
            squared = simd.minimum(simd.load(to_tree, at, LANES), to_newest)
            squared = simd.maximum(squared, simd.load(floor, at, LANES))
            simd.store(to_tree, at, squared)
            least = simd.minimum(least, squared)
        squared_edge = simd.least(least)
        # The first point that is so near joins the tree.
        at = -LANES
        nearest_bits = 0
        while not nearest_bits:
            at += LANES
            squared = simd.load(to_tree, at, LANES)
            nearest_bits = simd.at_most(squared, simd.like(squared_edge, least))
        newest = at + simd.lowest_bit(nearest_bits)
        length += math.sqrt(squared_edge)
    return float(-length / spacing.parameters[REFERENCE])
