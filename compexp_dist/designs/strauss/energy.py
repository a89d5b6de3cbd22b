"""The energy U of a design, kept up to date as points move.

An *index* finds the neighbours of a location. There are three, and they give the same numbers:
`Screen` for small designs of the commonest model, `Adjacency` for other small ones, and `Cells` for
large ones. Each has these pieces, which work on one potential:

- `insert` files a new point under a location.
- `measure` sums the values between a location and all points but one, and remembers those pairs.
  It may stop short, once the sum is sure to cost more energy than `limit`.
- `commit_pairs` gives a new point the pairs that were last measured.
- `move` takes a point to the location that was last measured.

A `Screen` leaves new points to its adjacency. It is shown each block of proposals by
`prepare_block`, and has a quicker way than `try_move` to take them all, `decide_block`.
"""

from typing import Any

import numpy as np

from compexp_dist.compiled.jit import by_type, inline, kernel, outline
from compexp_dist.designs.strauss import adjacency, cells
from compexp_dist.designs.strauss.adjacency import Adjacency
from compexp_dist.designs.strauss.cells import Cells
from compexp_dist.designs.strauss.model import Model
from compexp_dist.designs.strauss.pattern import MAIN, Pattern, is_plain
from compexp_dist.designs.strauss.screen import arrays as screen
from compexp_dist.designs.strauss.screen import comparing, deciding
from compexp_dist.designs.strauss.screen.arrays import Screen
from compexp_dist.ndarrays import FloatArray

Index = Screen | Adjacency | Cells

UNDECIDED = -1

_SEARCH_OVERHEAD = 3  # The fixed work of a search, in axes.


@inline
def _prepare_nothing(index: Index, pattern: Pattern, locations: FloatArray, first_row: int) -> None:
    pass


@inline
def _decide_nothing(
    index: Index, pattern: Pattern, locations: FloatArray, allowances: FloatArray, first_row: int
) -> int:
    return UNDECIDED


prepare_block = by_type(
    {Screen: comparing.find_neighbours, Adjacency: _prepare_nothing, Cells: _prepare_nothing}
)
decide_block = by_type(
    {Screen: deciding.decide_block, Adjacency: _decide_nothing, Cells: _decide_nothing}
)
_insert = by_type({Adjacency: adjacency.insert, Cells: cells.insert})
_measure = by_type({Screen: deciding.measure, Adjacency: adjacency.measure, Cells: cells.measure})
_commit_pairs = by_type({Adjacency: adjacency.commit_pairs, Cells: cells.commit_pairs})
_move = by_type({Screen: deciding.move, Adjacency: adjacency.move, Cells: cells.move})


def empty_index(model: Model, design: FloatArray, in_turn: bool) -> Index:
    """The quickest index for a chain that starts at this design."""
    if in_turn and screen.suits(model):
        return screen.of_design(model, design)
    return adjacency.empty(model) if adjacency.fits(model) else cells.empty(model)


@kernel
def add_points(index: Adjacency | Cells, pattern: Pattern, fixed_runs: int) -> None:
    """File a new pattern's points in an empty index, and sum its potentials.

    Pairs among the first `fixed_runs` points do not count.
    """
    _add_points(index, pattern, fixed_runs)  # As a piece, the loop counts no references.


@outline
def _add_points(index: Adjacency | Cells, pattern: Pattern, fixed_runs: int) -> None:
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
    for column in range(pattern.design.shape[1]):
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
