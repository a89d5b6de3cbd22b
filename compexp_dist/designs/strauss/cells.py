"""An index that finds the points near a place, one for each potential.

Up to three axes are cut into cells. A cell is a linked list of blocks, and a block holds 32 points
in float32, axis by axis, so that one vector operation covers an axis. A small design has one cell.
float32 only sorts points into "surely near", "surely far" and "in doubt", with a margin that
bounds its rounding: every decision is the one that float64 would make.
"""

import math
from typing import NamedTuple

import numpy as np

from compexp_dist.compiled import simd
from compexp_dist.compiled.jit import inline
from compexp_dist.designs.strauss.model import Potential
from compexp_dist.ndarrays import Array, FloatArray, IntArray

LANES = 32
_POINTS_PER_CELL = 18
_END = 0xFFFFFFFF  # Indices are unsigned, which spares the test for a negative one at each use.

_LAYOUT = np.dtype(
    [
        ("width", np.int64),  # axes of the potential
        ("cut", np.int64),  # how many of them are cut into cells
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


class Cells(NamedTuple):
    plain: tuple[int, ...]  # Empty, or the axes of the only potential, which is unweighted.
    # A tuple's length is a constant to the compiler, which then unrolls the loops over axes.
    layout: Array  # (potential,)
    axes: IntArray  # (potential, axis)
    stretch: FloatArray  # (potential, axis): the square roots of the weights, at most 1
    reach: FloatArray  # (potential, axis): the radius along each axis
    head: IntArray  # (cell,): its first block, the only one that may have room
    used: IntArray  # (cell,): the points in that block
    link: IntArray  # (block,): the next block
    coordinates: Array  # infinite in empty slots
    owner: IntArray  # (slot,): the point in it. Slot s is lane s % LANES of block s // LANES
    slot: IntArray  # (potential, point)
    probe: Array  # scratch: the place being searched, in float32
    hits: Array  # scratch: the result of a search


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


def empty_cells(potentials: tuple[Potential, ...], points: int, unroll: bool) -> Cells:
    layout = np.zeros(len(potentials), _LAYOUT)
    axes = np.zeros((len(potentials), max(len(p.axes) for p in potentials)), np.uint32)
    stretch, reach = np.ones(axes.shape), np.ones(axes.shape)
    heads, links, cells, blocks, floats = [], [], 0, 0, 0
    for t, potential in enumerate(potentials):
        width, heaviest = len(potential.axes), max(potential.weights)
        cut, side, _ = shape_of_grid(potential, points)
        axes[t, :width] = potential.axes
        stretch[t, :width] = np.sqrt(np.divide(potential.weights, heaviest))
        reach[t, :width] = np.minimum(potential.radius / np.sqrt(potential.weights), 1) + 1e-12
        origin = floats - blocks * width * LANES
        bounds = _doubt(potential.radius / math.sqrt(heaviest), width)
        layout[t] = (width, cut, side, cells, origin, blocks + side**cut, *bounds)
        spare = points // LANES + 1
        heads.append(blocks + np.arange(side**cut))
        links.append(np.full(side**cut + spare, _END))
        links[-1][-spare:-1] = blocks + side**cut + np.arange(1, spare)
        cells += side**cut
        blocks += len(links[-1])
        floats += len(links[-1]) * width * LANES
    plain = unroll and len(potentials) == 1 and set(potentials[0].weights) == {1}
    return Cells(
        potentials[0].axes if plain else (),
        layout,
        axes,
        stretch,
        reach,
        head=np.concatenate(heads).astype(np.uint32),
        used=np.zeros(cells, np.int64),
        link=np.concatenate(links).astype(np.uint32),
        coordinates=simd.aligned(floats, np.float32, np.inf),
        owner=np.zeros(blocks * LANES, np.uint32),
        slot=np.zeros((len(potentials), points), np.uint32),
        probe=np.zeros(axes.shape[1], np.float32),
        hits=np.zeros(max(map(len, links)) + 1, _HIT),
    )


def _doubt(radius: float, width: int) -> tuple[float, float]:
    """The squared distances between which float32 cannot tell whether r <= radius.

    Rounding moves each gap by under 2^-23, so the distance by sqrt(width) times that, and the sum
    of squares adds a relative 2^-24 a term. Both are doubled here.
    """
    radius = min(radius, 2 * math.sqrt(width))  # Beyond the diagonal, and finite in float32.
    shift, relative = 2.0**-22 * math.sqrt(width), 2.0**-23 * (width + 2)
    inner = (radius - shift) ** 2 * (1 - relative) if radius > shift else -1.0
    return inner, (radius + shift) ** 2 * (1 + relative)


@inline
def width_of(cells: Cells, t: int) -> int:
    return len(cells.plain) if len(cells.plain) else int(cells.layout[t].width)


@inline
def axis_of(cells: Cells, t: int, k: int) -> int:
    return k if len(cells.plain) else int(cells.axes[t, k])


@inline
def _rounded(cells: Cells, t: int, places: FloatArray, row: int, k: int) -> np.float32:
    stretch = 1.0 if len(cells.plain) else cells.stretch[t, k]
    return np.float32(places[row, axis_of(cells, t, k)] * stretch)


@inline
def search(cells: Cells, t: int, places: FloatArray, row: int, skip: int) -> tuple[int, int]:
    """List in `cells.hits` the points but `skip` that may be within the radius of places[row].

    Returns the number of hits, and of points that surely are.
    """
    layout = cells.layout[t]
    for k in range(width_of(cells, t)):
        cells.probe[k] = _rounded(cells, t, places, row, k)
    own = cells.slot[t, skip]
    if layout.cut == 0:
        return _search_cell(cells, t, layout.first_cell, own, 0, 0)
    hits = sure = 0
    low0, high0 = _span(cells, t, places, row, 0)
    low1, high1 = _span(cells, t, places, row, 1)
    low2, high2 = _span(cells, t, places, row, 2)
    for c2 in range(low2, high2):
        for c1 in range(low1, high1):
            start = layout.first_cell + (c2 * layout.side + c1) * layout.side
            for cell in range(start + low0, start + high0):
                hits, sure = _search_cell(cells, t, cell, own, hits, sure)
    return hits, sure


@inline
def _span(cells: Cells, t: int, places: FloatArray, row: int, k: int) -> tuple[int, int]:
    layout = cells.layout[t]
    if k >= width_of(cells, t) or k >= layout.cut:
        return 0, 1
    centre, reach = places[row, axis_of(cells, t, k)], cells.reach[t, k]
    return _along(centre - reach, layout.side), _along(centre + reach, layout.side) + 1


@inline
def _along(coordinate: float, side: int) -> int:
    return min(max(int(coordinate * side), 0), side - 1)


@inline
def _search_cell(
    cells: Cells, t: int, cell: int, own: int, hits: int, sure: int
) -> tuple[int, int]:
    layout = cells.layout[t]
    width, block = width_of(cells, t), cells.head[cell]
    while block != _END:
        start = layout.origin + block * width * LANES
        squared = simd.splat(np.float32(0), LANES)
        for k in range(width):
            gap = simd.load(cells.coordinates, start + k * LANES, LANES)
            gap = gap - simd.splat(cells.probe[k], LANES)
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
def _cell_of(cells: Cells, t: int, places: FloatArray, row: int) -> int:
    layout, cell = cells.layout[t], 0
    for k in range(layout.cut - 1, -1, -1):
        cell = cell * layout.side + _along(places[row, axis_of(cells, t, k)], layout.side)
    return int(layout.first_cell + cell)


@inline
def _start(cells: Cells, t: int, slot: int) -> int:
    """Where in `coordinates` a slot's first axis is."""
    return int(cells.layout[t].origin + (slot >> 5) * width_of(cells, t) * LANES + (slot & 31))


@inline
def _write(cells: Cells, t: int, slot: int, places: FloatArray, row: int) -> None:
    start = _start(cells, t, slot)
    for k in range(width_of(cells, t)):
        cells.coordinates[np.uint64(start + k * LANES)] = _rounded(cells, t, places, row, k)


@inline
def insert(cells: Cells, t: int, point: int, places: FloatArray, row: int) -> None:
    layout, cell = cells.layout[t], _cell_of(cells, t, places, row)
    if cells.used[cell] == LANES:
        block = layout.spare
        layout.spare = cells.link[block]
        cells.link[block], cells.head[cell], cells.used[cell] = cells.head[cell], block, 0
    slot = cells.head[cell] * LANES + cells.used[cell]
    cells.used[cell] += 1
    cells.owner[slot], cells.slot[t, point] = point, slot
    _write(cells, t, slot, places, row)


@inline
def _remove(cells: Cells, t: int, point: int, design: FloatArray) -> None:
    layout, cell = cells.layout[t], _cell_of(cells, t, design, point)
    cells.used[cell] -= 1
    block = cells.head[cell]
    hole, last = cells.slot[t, point], block * LANES + cells.used[cell]
    moved = cells.owner[last]
    cells.owner[hole], cells.slot[t, moved] = moved, hole
    _write(cells, t, hole, design, moved)
    cells.coordinates[_start(cells, t, last)] = np.inf
    if cells.used[cell] == 0 and cells.link[block] != _END:
        cells.head[cell], cells.used[cell] = cells.link[block], LANES
        cells.link[block], layout.spare = layout.spare, block


@inline
def relocate(
    cells: Cells, t: int, point: int, design: FloatArray, places: FloatArray, row: int
) -> None:
    """File `point`, still at design[point], under places[row]."""
    if cells.layout[t].cut == 0 or (
        _cell_of(cells, t, design, point) == _cell_of(cells, t, places, row)
    ):
        _write(cells, t, cells.slot[t, point], places, row)
    else:
        _remove(cells, t, point, design)
        insert(cells, t, point, places, row)
