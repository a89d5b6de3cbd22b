"""The energy U of a design, kept up to date as points move.

An *index* finds the neighbours of a location. There are two, `Adjacency` for small designs and
`Cells` for large ones, and they give the same numbers. Each has these pieces, which work on one
potential:

- `insert` files a new point under a location.
- `measure` sums the values between a location and all points but one, and remembers those pairs.
  It may stop short, once the sum is sure to cost more energy than `limit`.
- `commit_pairs` gives a new point the pairs that were last measured.
- `move` takes a point to the location that was last measured.
"""

from typing import Any

import numpy as np

from compexp_dist.compiled.jit import by_type, inline, kernel, outline
from compexp_dist.designs.strauss import adjacency, cells
from compexp_dist.designs.strauss.adjacency import Adjacency
from compexp_dist.designs.strauss.cells import Cells
from compexp_dist.designs.strauss.model import Model
from compexp_dist.designs.strauss.pattern import MAIN, Pattern, is_plain
from compexp_dist.ndarrays import FloatArray

Index = Adjacency | Cells

_SEARCH_OVERHEAD = 3  # The fixed work of a search, in axes.

_insert = by_type({Adjacency: adjacency.insert, Cells: cells.insert})
_measure = by_type({Adjacency: adjacency.measure, Cells: cells.measure})
_commit_pairs = by_type({Adjacency: adjacency.commit_pairs, Cells: cells.commit_pairs})
_move = by_type({Adjacency: adjacency.move, Cells: cells.move})


def empty_index(model: Model, unroll: bool) -> Index:
    return adjacency.empty(model, unroll) if adjacency.fits(model) else cells.empty(model)


@kernel
def add_points(index: Index, pattern: Pattern, fixed_runs: int) -> None:
    """File a new pattern's points in an empty index, and sum its potentials.

    Pairs among the first `fixed_runs` points do not count.
    """
    _add_points(index, pattern, fixed_runs)  # As a piece, the loop counts no references.


@outline
def _add_points(index: Index, pattern: Pattern, fixed_runs: int) -> None:
    for number in range(len(pattern.terms)):
        for row in range(len(pattern.design)):
            # These have the types that they have in a sweep.
            potential = np.uint32(number)
            point = np.uint32(row)
            _insert(index, pattern, potential, point, pattern.design, point)
            if point >= fixed_runs:
                _measure(index, pattern, potential, point, pattern.design, point, np.inf)
                _commit_pairs(index, pattern, potential, point)


@inline
def energy(pattern: Pattern) -> float:
    total = 0.0
    for potential in range(len(pattern.terms)):
        total += pattern.terms[potential].to_energy * pattern.terms[potential].pair_sum
    return total


@inline
def search_work(pattern: Pattern) -> int:
    """The work of all moves so far, in units of one axis of one search."""
    total = 0
    for potential in range(len(pattern.terms)):
        term = pattern.terms[potential]
        total += term.searches * (_SEARCH_OVERHEAD + term.dimension)
    return total


@inline
def try_move(
    index: Index,
    pattern: Pattern,
    point: int,
    factor: int,
    locations: FloatArray,
    row: int,
    allowance: float,
) -> bool:
    """Move `point` to locations[row], unless that raises U by more than `allowance`.

    The old and the new location differ in `factor` only, or anywhere if `factor` is the number of
    factors. Returns whether the point moved.
    """
    main: Any = np.uint32(MAIN)  # Typed as a margin's number, so that each piece is compiled once.
    margin_count = 0 if is_plain(pattern) else pattern.affected[factor, 0]

    # The energy that the point frees by leaving adds to the allowance.
    for i in range(margin_count):
        margin = pattern.affected[factor, i + 1]
        allowance += pattern.terms[margin].to_energy * pattern.point_sums[margin, point]
    allowance += pattern.terms[main].to_energy * pattern.point_sums[main, point]

    # No potential is negative, so a move can be refused as soon as it has spent the allowance.
    for i in range(margin_count):
        margin = pattern.affected[factor, i + 1]
        allowance -= _energy_at(index, pattern, margin, point, locations, row, allowance)
        if allowance < 0:
            return False
    if allowance - _energy_at(index, pattern, main, point, locations, row, allowance) < 0:
        return False

    for i in range(margin_count):
        _accept(index, pattern, pattern.affected[factor, i + 1], point, locations, row)
    _accept(index, pattern, main, point, locations, row)
    for column in range(len(pattern.unrolled_factors) or pattern.design.shape[1]):
        pattern.design[point, column] = locations[row, column]
    return True


@inline
def _energy_at(
    index: Index,
    pattern: Pattern,
    potential: int,
    point: int,
    locations: FloatArray,
    row: int,
    limit: float,
) -> float:
    """One potential's energy for `point` at locations[row]. Above `limit`, it may be too low."""
    term = pattern.terms[potential]
    term.searches += 1
    return float(term.to_energy * _measure(index, pattern, potential, point, locations, row, limit))


@inline
def _accept(
    index: Index, pattern: Pattern, potential: int, point: int, locations: FloatArray, row: int
) -> None:
    term = pattern.terms[potential]
    # `Cells` searches again for the neighbours that a point leaves. That is counted under either
    # index, so that the index does not affect the tuning.
    may_have_neighbours = (pattern.point_sums[potential, point] != 0) | (term.alpha != 0)
    term.searches += 1 + may_have_neighbours
    _move(index, pattern, potential, point, locations, row)
