"""A design with its energy U, kept up to date as points move.

Potentials are summed in fixed point. Integer sums are exact, so the running totals never drift
and do not depend on the order of the points in the index: a chain restarted from its design and
random state alone continues bit for bit.
"""

import math
from typing import NamedTuple

import numpy as np

from compexp_dist.compiled import simd
from compexp_dist.compiled.jit import inline, kernel, outline
from compexp_dist.designs.strauss.cells import (
    LANES,
    Cells,
    axis_of,
    empty_cells,
    insert,
    relocate,
    search,
    width_of,
)
from compexp_dist.designs.strauss.model import Model
from compexp_dist.ndarrays import Array, FloatArray, IntArray

_TERM = np.dtype(
    [
        ("radius", np.float64),
        ("alpha", np.float64),
        ("one", np.int64),  # 1.0 in fixed point
        ("price", np.float64),  # beta / one
        ("total", np.int64),  # the sum of the potential over pairs
        ("pairs", np.int64),  # the pairs within the radius
        ("listed", np.int64),  # the length of this potential's row in `neighbours`
        ("proposed", np.int64),  # the sum of the potential over that row
        ("searches", np.int64),
    ],
    align=True,
)
_NEIGHBOUR = np.dtype([("point", np.uint32), ("value", np.int64)], align=True)


class Field(NamedTuple):
    design: FloatArray  # (point, factor)
    cells: Cells
    terms: Array  # (potential,)
    weights: FloatArray  # (potential, axis)
    touched: IntArray  # (factor + 1, 1 + potential): a count, then the potentials that a move of
    # that factor changes, cheapest first. The last row is for a move of every factor.
    share: IntArray  # (potential, point): the sum of the potential over the point's neighbours
    neighbours: Array  # (potential, neighbour): scratch, a point and the potential with it


def field_of(model: Model, design: FloatArray, unroll: bool) -> Field:
    """Index the model's existing points and then those of `design`, and sum the potentials."""
    design = np.vstack([np.reshape(model.existing, (-1, model.factors)), design])
    count, potentials = len(design), model.potentials
    one = 1 << min(52, 62 - (count * count // 2).bit_length())
    cells = empty_cells(potentials, count, unroll)
    weights = np.zeros(cells.axes.shape)
    for row, potential in zip(weights, potentials, strict=True):
        row[: len(potential.axes)] = potential.weights
    touched = np.zeros((model.factors + 1, 1 + len(potentials)), np.uint32)
    for t in sorted(range(len(potentials)), key=lambda t: len(potentials[t].axes)):
        for factor in (*potentials[t].axes, model.factors):
            touched[factor, 0] += 1
            touched[factor, touched[factor, 0]] = t
    field = Field(
        np.array(design, np.float64, order="C"),
        cells,
        np.array(
            [(p.radius, p.alpha, one, p.beta / one, 0, 0, 0, 0, 0) for p in potentials], _TERM
        ),
        weights,
        touched,
        share=np.zeros((len(potentials), count), np.int64),
        neighbours=np.empty((len(potentials), count), _NEIGHBOUR),
    )
    _sum_potentials(field._replace(cells=cells._replace(plain=())), len(model.existing))
    return field


@kernel
def _sum_potentials(field: Field, fixed: int) -> None:
    _add_points(field, fixed)


@outline
def _add_points(field: Field, fixed: int) -> None:
    for t in range(len(field.terms)):
        for point in range(len(field.design)):
            insert(field.cells, t, point, field.design, point)
            if point < fixed:
                continue
            hits, _ = search(field.cells, t, field.design, point, point)
            _list_neighbours(field, t, field.design, point, hits)
            _bind(field, t, point, 1)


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
        total += field.terms[t].searches * (3 + width_of(field.cells, t))
    return total


@inline
def try_move(
    field: Field, point: int, factor: int, places: FloatArray, row: int, allowance: float
) -> bool:
    """Move `point` to places[row] unless that raises U by more than `allowance`.

    The two places differ in `factor` only, or anywhere if `factor` is the number of factors.
    """
    cells = field.cells
    count = 1 if len(cells.plain) else field.touched[factor, 0]
    for i in range(1, count + 1):
        t = _touched(field, factor, i)
        allowance += field.terms[t].price * field.share[t, point]
    # No potential is negative, so a move can be refused as soon as it has spent the allowance.
    for i in range(1, count + 1):
        t = _touched(field, factor, i)
        term = field.terms[t]
        hits, sure = search(cells, t, places, row, point)
        term.searches += 1
        if term.alpha == 0 and term.price * (sure * term.one) > allowance:
            return False
        _list_neighbours(field, t, places, row, hits)
        allowance -= term.price * term.proposed
        if allowance < 0:
            return False
    for i in range(1, count + 1):
        t = _touched(field, factor, i)
        # A power potential can round to zero for a pair that still counts in `pairs`.
        had_neighbours = field.share[t, point] != 0 or field.terms[t].alpha != 0
        _bind(field, t, point, 1)
        field.terms[t].searches += 1 + had_neighbours
        if had_neighbours:
            hits, _ = search(cells, t, field.design, point, point)
            _list_neighbours(field, t, field.design, point, hits)
            _bind(field, t, point, -1)
        relocate(cells, t, point, field.design, places, row)
    for k in range(field.design.shape[1]):
        field.design[point, k] = places[row, k]
    return True


@inline
def _touched(field: Field, factor: int, i: int) -> int:
    return 0 if len(field.cells.plain) else int(field.touched[factor, i])


@inline
def _list_neighbours(field: Field, t: int, places: FloatArray, row: int, hits: int) -> None:
    """Turn the hits of a search into the neighbours of places[row], with their potentials."""
    cells, term = field.cells, field.terms[t]
    listed = proposed = 0
    for i in range(hits):
        hit = cells.hits[i]
        first, maybe = hit.block * LANES, np.int64(hit.maybe)
        needs_distance = term.alpha != 0 or hit.maybe != hit.surely
        while maybe:
            other = cells.owner[first + simd.lowest_bit(maybe)]
            maybe &= maybe - 1
            value = term.one
            if needs_distance:
                squared = 0.0
                for k in range(width_of(cells, t)):
                    axis = axis_of(cells, t, k)
                    gap = places[row, axis] - field.design[other, axis]
                    squared += gap * gap * (1.0 if len(cells.plain) else field.weights[t, k])
                if squared > term.radius * term.radius:
                    continue
                value = int(_potential(squared, term.radius, term.alpha) * term.one + 0.5)
            neighbour = field.neighbours[t, listed]
            neighbour.point, neighbour.value = other, value
            listed += 1
            proposed += value
    term.listed, term.proposed = listed, proposed


@inline
def _potential(squared: float, radius: float, alpha: float) -> float:
    overlap = max(1 - math.sqrt(squared) / radius, 0.0)
    if alpha == 0.5:
        return math.sqrt(overlap)
    return overlap if alpha == 1 else math.pow(overlap, alpha)


@inline
def _bind(field: Field, t: int, point: int, sign: int) -> None:
    """Add the pairs of `point` with the listed neighbours to the sums, or take them out."""
    term = field.terms[t]
    for i in range(term.listed):
        neighbour = field.neighbours[t, i]
        field.share[t, neighbour.point] += sign * neighbour.value
    field.share[t, point] += sign * term.proposed
    term.total += sign * term.proposed
    term.pairs += sign * term.listed
