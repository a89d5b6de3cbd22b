"""The energy U of a design, kept up to date as points move.

Either index gives the same numbers. Each has these pieces, for one potential t:

- `insert` files a new point under a place.
- `measure` sums the potential between a place and all points but one. It may stop short, once the
  sum is sure to cost more than `limit`.
- `bind` gives a new point the pairs that were measured.
- `move` takes a point to the place that was measured.
"""

from typing import Any

import numpy as np

from compexp_dist.compiled.jit import by_type, inline, kernel, outline
from compexp_dist.designs.strauss import adjacency, cells
from compexp_dist.designs.strauss.adjacency import Adjacency
from compexp_dist.designs.strauss.cells import Cells
from compexp_dist.designs.strauss.model import Model
from compexp_dist.designs.strauss.pattern import Field
from compexp_dist.ndarrays import FloatArray

Index = Adjacency | Cells

_insert = by_type({Adjacency: adjacency.insert, Cells: cells.insert})
_measure = by_type({Adjacency: adjacency.measure, Cells: cells.measure})
_bind = by_type({Adjacency: adjacency.bind, Cells: cells.bind})
_move = by_type({Adjacency: adjacency.move, Cells: cells.move})


def empty_index(model: Model, unroll: bool) -> Index:
    return adjacency.empty(model, unroll) if adjacency.fits(model) else cells.empty(model)


@kernel
def fill(index: Index, field: Field, fixed: int) -> None:
    """File the points of an empty field, and sum its potentials."""
    _add_points(index, field, fixed)


@outline
def _add_points(index: Index, field: Field, fixed: int) -> None:
    for number in range(len(field.terms)):
        for row in range(len(field.design)):
            t, point = np.uint32(number), np.uint32(row)
            _insert(index, field, t, point, field.design, point)
            if point >= fixed:
                _measure(index, field, t, point, field.design, point, np.inf)
                _bind(index, field, t, point)


@inline
def energy(field: Field) -> float:
    total = 0.0
    for t in range(len(field.terms)):
        total += field.terms[t].price * field.terms[t].total
    return total


@inline
def searching(field: Field) -> int:
    """The work of all moves so far, in units of one axis of one search."""
    total = 0
    for t in range(len(field.terms)):
        total += field.terms[t].searches * (3 + field.terms[t].width)
    return total


@inline
def try_move(
    index: Index,
    field: Field,
    point: int,
    factor: int,
    places: FloatArray,
    row: int,
    allowance: float,
) -> bool:
    """Move `point` to places[row] unless that raises U by more than `allowance`.

    The two places differ in `factor` only, or anywhere if `factor` is the number of factors.
    """
    first: Any = np.uint32(0)  # The type of the others, so that each piece is compiled once.
    others = 0 if len(field.is_plain) else field.touched[factor, 0]
    for i in range(others):
        t = field.touched[factor, i + 1]
        allowance += field.terms[t].price * field.share[t, point]
    allowance += field.terms[first].price * field.share[first, point]
    # No potential is negative, so a move can be refused as soon as it has spent the allowance.
    for i in range(others):
        t = field.touched[factor, i + 1]
        allowance -= _cost(index, field, t, point, places, row, allowance)
        if allowance < 0:
            return False
    if allowance - _cost(index, field, first, point, places, row, allowance) < 0:
        return False
    for i in range(others):
        _accept(index, field, field.touched[factor, i + 1], point, places, row)
    _accept(index, field, first, point, places, row)
    for k in range(len(field.unrolled) or field.design.shape[1]):
        field.design[point, k] = places[row, k]
    return True


@inline
def _cost(
    index: Index, field: Field, t: int, point: int, places: FloatArray, row: int, limit: float
) -> float:
    term = field.terms[t]
    term.searches += 1
    return float(term.price * _measure(index, field, t, point, places, row, limit))


@inline
def _accept(index: Index, field: Field, t: int, point: int, places: FloatArray, row: int) -> None:
    term = field.terms[t]
    term.searches += 1 + ((field.share[t, point] != 0) | (term.alpha != 0))
    _move(index, field, t, point, places, row)
