"""The index of a large design, which finds the points near a place for each potential.

Up to three axes are cut into cells. A cell is a linked list of blocks, and a block holds 32 points
in float32, axis by axis. That is at most eight registers on any CPU, and fills one 32-bit mask.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from compexp_dist.compiled import simd
from compexp_dist.compiled.jit import inline
from compexp_dist.designs.strauss.model import Model, Potential
from compexp_dist.designs.strauss.pattern import Field, factor_of, pair_value, stretched, width_of
from compexp_dist.ndarrays import Array, FloatArray, IntArray

LANES = 32
_POINTS_PER_CELL = 18
_END = 0xFFFFFFFF  # Indices are unsigned, which spares the test for a negative one at each use.

_LAYOUT = np.dtype(
    [
        ("cut", np.int64),  # how many of the potential's axes are cut into cells
        ("side", np.int64),  # cells along each of those
        ("first_cell", np.int64),
        ("origin", np.int64),  # block b starts at origin + b * width * LANES in `coordinates`
        ("spare", np.int64),  # the head of the list of unused blocks
        ("inner", np.float32),  # a float32 squared distance up to this is surely near
        ("outer", np.float32),  # and above this surely far
    ],
    align=True,
)
# A block that a search found, with masks of its points that are not far, and surely near.
_HIT = np.dtype([("block", np.uint32), ("maybe", np.uint32), ("surely", np.uint32)], align=True)
_NEIGHBOUR = np.dtype([("point", np.uint32), ("value", np.int64)], align=True)


class Cells(NamedTuple):
    layout: Array  # (potential,)
    reach: FloatArray  # (potential, axis): the radius along each axis
    head: IntArray  # (cell,): its first block, the only one that may have room
    used: IntArray  # (cell,): the points in that block
    link: IntArray  # (block,): the next block
    coordinates: Array  # infinite in empty slots
    owner: IntArray  # (slot,): the point in it. Slot s is lane s % LANES of block s // LANES
    slot: IntArray  # (potential, point)
    probe: Array  # scratch: the place being searched, in float32
    hits: Array  # scratch: the result of a search
    neighbours: Array  # (potential, neighbour): scratch, a point and the potential with it


def shape_of_grid(potential: Potential, points: int) -> tuple[int, int, float]:
    """The axes to cut and the cells along each that make a search cheapest, and its blocks."""
    best = (0, 1, float(math.ceil(points / LANES)))
    for cut in range(1, min(3, len(potential.axes)) + 1):
        reach = potential.radius / math.sqrt(min(potential.weights[:cut]))
        side = int(min((points / _POINTS_PER_CELL) ** (1 / cut), 1.5 / reach))
        if side > 1:
            visited = min(1 + 2 * reach * side, side) ** cut
            # Finding the cells, and a loop of uneven length, cost about as much as three blocks.
            blocks = 3 + visited * (points / side**cut / LANES + 0.5)
            if blocks < best[2]:
                best = (cut, side, blocks)
    return best


def empty(model: Model) -> Cells:
    potentials, points = model.potentials, model.total
    layout = np.zeros(len(potentials), _LAYOUT)
    reach = np.ones((len(potentials), max(len(p.axes) for p in potentials)))
    heads, links, cells, blocks, floats = [], [], 0, 0, 0
    for t, potential in enumerate(potentials):
        width, (cut, side, _) = len(potential.axes), shape_of_grid(potential, points)
        reach[t, :width] = np.minimum(potential.radius / np.sqrt(potential.weights), 1) + 1e-12
        origin, doubt = floats - blocks * width * LANES, _doubt(potential.stretched_radius, width)
        layout[t] = (cut, side, cells, origin, blocks + side**cut, *doubt)
        spare = points // LANES + 1
        heads.append(blocks + np.arange(side**cut))
        links.append(np.full(side**cut + spare, _END))
        links[-1][-spare:-1] = blocks + side**cut + np.arange(1, spare)
        cells += side**cut
        blocks += len(links[-1])
        floats += len(links[-1]) * width * LANES
    return Cells(
        layout,
        reach,
        head=np.concatenate(heads).astype(np.uint32),
        used=np.zeros(cells, np.int64),
        link=np.concatenate(links).astype(np.uint32),
        coordinates=simd.aligned(floats, np.float32, np.inf),
        owner=np.zeros(blocks * LANES, np.uint32),
        slot=np.zeros((len(potentials), points), np.uint32),
        probe=np.zeros(reach.shape[1], np.float32),
        hits=np.zeros(max(map(len, links)) + 1, _HIT),
        neighbours=np.empty((len(potentials), points), _NEIGHBOUR),
    )


def _doubt(radius: float, width: int) -> tuple[float, float]:
    """The squared distances between which float32 cannot tell whether r <= radius.

    Rounding moves each gap by under 2^-23, so the distance by sqrt(width) times that, and the sum
    of squares adds a relative 2^-24 a term. Both are doubled here.
    """
    shift, relative = 2.0**-22 * math.sqrt(width), 2.0**-23 * (width + 2)
    inner = (radius - shift) ** 2 * (1 - relative) if radius > shift else -1.0
    return inner, (radius + shift) ** 2 * (1 + relative)


@inline
def measure(
    cells: Cells, field: Field, t: int, point: int, places: FloatArray, row: int, limit: float
) -> int:
    term = field.terms[t]
    hits, sure = _search(cells, field, t, point, places, row)
    if term.alpha == 0 and term.price * (sure * term.one) > limit:
        return int(sure * term.one)
    listed = proposed = 0
    for i in range(hits):
        hit = cells.hits[i]
        first, maybe = hit.block * LANES, np.int64(hit.maybe)
        needs_distance = term.alpha != 0 or hit.maybe != hit.surely
        while maybe:
            other = cells.owner[first + simd.lowest_bit(maybe)]
            maybe &= maybe - 1
            value = pair_value(field, t, places, row, other) if needs_distance else term.one
            if value >= 0:
                neighbour = cells.neighbours[t, listed]
                neighbour.point, neighbour.value = other, value
                listed += 1
                proposed += value
    term.listed, term.proposed = listed, proposed
    return proposed


@inline
def _search(
    cells: Cells, field: Field, t: int, skip: int, places: FloatArray, row: int
) -> tuple[int, int]:
    """List in `cells.hits` the points but `skip` that may be within the radius of places[row].

    Returns the number of hits, and of points that surely are.
    """
    layout = cells.layout[t]
    for k in range(width_of(field, t)):
        cells.probe[k] = stretched(field, t, places, row, k)
    own, hits, sure = cells.slot[t, skip], 0, 0
    low0, high0 = _span(cells, field, t, places, row, 0)
    low1, high1 = _span(cells, field, t, places, row, 1)
    low2, high2 = _span(cells, field, t, places, row, 2)
    for c2 in range(low2, high2):
        for c1 in range(low1, high1):
            start = layout.first_cell + (c2 * layout.side + c1) * layout.side
            for cell in range(start + low0, start + high0):
                hits, sure = _search_cell(cells, field, t, cell, own, hits, sure)
    return hits, sure


@inline
def _span(
    cells: Cells, field: Field, t: int, places: FloatArray, row: int, k: int
) -> tuple[int, int]:
    layout = cells.layout[t]
    if k >= width_of(field, t) or k >= layout.cut:
        return 0, 1
    centre, reach = places[row, factor_of(field, t, k)], cells.reach[t, k]
    return _along(centre - reach, layout.side), _along(centre + reach, layout.side) + 1


@inline
def _along(coordinate: float, side: int) -> int:
    return min(max(int(coordinate * side), 0), side - 1)


@inline
def _search_cell(
    cells: Cells, field: Field, t: int, cell: int, own: int, hits: int, sure: int
) -> tuple[int, int]:
    layout, width, block = cells.layout[t], width_of(field, t), cells.head[cell]
    while block != _END:
        start = layout.origin + block * width * LANES
        squared = simd.splat(np.float32(0), LANES)
        for k in range(width):
            theirs = simd.load(cells.coordinates, start + k * LANES, LANES)
            gap = simd.splat(cells.probe[k], LANES) - theirs  # This way round, the load is free.
            squared = simd.fma(gap, gap, squared)
        others = ~(np.int64(block == own >> 5) << (own & 31))
        maybe = simd.at_most(squared, simd.splat(layout.outer, LANES)) & others
        surely = simd.at_most(squared, simd.splat(layout.inner, LANES)) & others
        # Written whether or not it is a hit: a branch here would be mispredicted half the time.
        hit = cells.hits[np.uint32(hits)]
        hit.block, hit.maybe, hit.surely = block, maybe, surely
        hits += maybe != 0
        sure += simd.count_bits(surely)
        block = cells.link[block]
    return hits, sure


@inline
def _cell_of(cells: Cells, field: Field, t: int, places: FloatArray, row: int) -> int:
    layout, cell = cells.layout[t], 0
    for k in range(layout.cut - 1, -1, -1):
        cell = cell * layout.side + _along(places[row, factor_of(field, t, k)], layout.side)
    return int(layout.first_cell + cell)


@inline
def _start(cells: Cells, field: Field, t: int, slot: int) -> int:
    """Where in `coordinates` a slot's first axis is."""
    return int(cells.layout[t].origin + (slot >> 5) * width_of(field, t) * LANES + (slot & 31))


@inline
def _write(cells: Cells, field: Field, t: int, slot: int, places: FloatArray, row: int) -> None:
    start = _start(cells, field, t, slot)
    for k in range(width_of(field, t)):
        cells.coordinates[np.uint64(start + k * LANES)] = stretched(field, t, places, row, k)


@inline
def insert(cells: Cells, field: Field, t: int, point: int, places: FloatArray, row: int) -> None:
    layout, cell = cells.layout[t], _cell_of(cells, field, t, places, row)
    if cells.used[cell] == LANES:
        block = layout.spare
        layout.spare = cells.link[block]
        cells.link[block], cells.head[cell], cells.used[cell] = cells.head[cell], block, 0
    slot: Any = np.uint32(cells.head[cell] * LANES + cells.used[cell])
    cells.used[cell] += 1
    cells.owner[slot], cells.slot[t, point] = point, slot
    _write(cells, field, t, slot, places, row)


@inline
def _remove(cells: Cells, field: Field, t: int, point: int, cell: int) -> None:
    layout = cells.layout[t]
    cells.used[cell] -= 1
    block = cells.head[cell]
    hole, last = cells.slot[t, point], block * LANES + cells.used[cell]
    moved = cells.owner[last]
    cells.owner[hole], cells.slot[t, moved] = moved, hole
    _write(cells, field, t, hole, field.design, moved)
    cells.coordinates[_start(cells, field, t, last)] = np.inf
    if cells.used[cell] == 0 and cells.link[block] != _END:
        cells.head[cell], cells.used[cell] = cells.link[block], LANES
        cells.link[block], layout.spare = layout.spare, block


@inline
def bind(cells: Cells, field: Field, t: int, point: int) -> None:
    """A point that had no pairs gets those of the place that was last measured."""
    _add_pairs(cells, field, t, point, 1)


@inline
def _add_pairs(cells: Cells, field: Field, t: int, point: int, sign: int) -> None:
    term = field.terms[t]
    for i in range(term.listed):
        neighbour = cells.neighbours[t, i]
        field.share[t, neighbour.point] += sign * neighbour.value
    field.share[t, point] += sign * term.proposed
    term.total += sign * term.proposed
    term.pairs += sign * term.listed


@inline
def move(cells: Cells, field: Field, t: int, point: int, places: FloatArray, row: int) -> None:
    # A power potential can round to zero for a pair that still counts in `pairs`.
    had_neighbours = field.share[t, point] != 0 or field.terms[t].alpha != 0
    _add_pairs(cells, field, t, point, 1)
    if had_neighbours:
        measure(cells, field, t, point, field.design, point, np.inf)
        _add_pairs(cells, field, t, point, -1)
    cell = _cell_of(cells, field, t, field.design, point)
    if cell == _cell_of(cells, field, t, places, row):
        _write(cells, field, t, cells.slot[t, point], places, row)
    else:
        _remove(cells, field, t, point, cell)
        insert(cells, field, t, point, places, row)
