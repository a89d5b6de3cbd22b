"""The index of a large design: a grid of cells for each potential.

Up to three of a potential's axes are cut into cells, and a search visits only the cells within the
radius. A cell is a linked list of *blocks*, and a block holds 32 points in float32, axis by axis.
That is at most eight registers on any CPU, and fills one 32-bit mask.

A *slot* is the room for one point: slot s is lane `s & 31` of block `s >> 5`. Cells and blocks are
numbered through all the potentials. Their numbers are unsigned, which spares the test for a
negative index at each use. `energy` describes the pieces that an index has.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from compexp_dist.compiled import simd
from compexp_dist.compiled.jit import inline
from compexp_dist.designs.strauss.model import Model, Potential
from compexp_dist.designs.strauss.pattern import (
    Pattern,
    dimension_of,
    factor_of,
    pair_value,
    stretched,
)
from compexp_dist.ndarrays import Array, FloatArray, IntArray

_LANES = 32
_MAX_CUT_AXES = 3
_POINTS_PER_CELL = 18  # A grid is never so fine that its cells hold fewer, on average.
# Finding the cells, and a loop of uneven length, cost about as much as reading three blocks.
_GRID_OVERHEAD_BLOCKS = 3
_NO_BLOCK = 0xFFFFFFFF  # The end of a list of blocks.

_LAYOUT = np.dtype(
    [
        ("cut_axes", np.int64),  # how many of the potential's axes are cut into cells
        ("side", np.int64),  # the cells along each of those
        ("first_cell", np.int64),
        ("origin", np.int64),  # block b starts at origin + b * dimension * _LANES in `coordinates`
        ("free_block", np.int64),  # the head of the list of unused blocks
        ("near_up_to", np.float32),  # a float32 squared distance up to this is surely near
        ("far_above", np.float32),  # one above this is surely far
    ],
    align=True,
)
# A block that a search found, with the masks of its points that may be near, and that surely are.
_HIT = np.dtype([("block", np.uint32), ("maybe", np.uint32), ("surely", np.uint32)], align=True)
_NEIGHBOUR = np.dtype([("point", np.uint32), ("value", np.int64)], align=True)


class Cells(NamedTuple):
    layout: Array  # (potential,) of _LAYOUT
    reach: FloatArray  # (potential, axis): the radius along each axis
    head: IntArray  # (cell,): its first block, the only one that may have room
    head_points: IntArray  # (cell,): the number of points in that block
    next_block: IntArray  # (block,)
    coordinates: Array  # Stretched, in float32. An empty slot's first axis is infinite.
    point_in: IntArray  # (slot,)
    slot_of: IntArray  # (potential, point)
    # The location that was last measured:
    probe: Array  # (axis,): its stretched coordinates
    hits: Array  # (hit,) of _HIT: the blocks that may have its neighbours
    probe_neighbours: Array  # (potential, neighbour) of _NEIGHBOUR


class Grid(NamedTuple):
    cut_axes: int
    side: int
    blocks_per_search: float  # The expected cost of a search.


def cheapest_grid(potential: Potential, points: int) -> Grid:
    """The grid that makes a search cheapest. It may be a single cell, with no axis cut."""
    best = Grid(cut_axes=0, side=1, blocks_per_search=float(math.ceil(points / _LANES)))
    for cut_axes in range(1, min(_MAX_CUT_AXES, len(potential.axes)) + 1):
        reach = potential.radius / math.sqrt(min(potential.weights[:cut_axes]))
        # A cell is at least two thirds of the radius wide.
        side = int(min((points / _POINTS_PER_CELL) ** (1 / cut_axes), 1.5 / reach))
        if side > 1:
            cells_visited = min(1 + 2 * reach * side, side) ** cut_axes
            blocks_per_cell = points / side**cut_axes / _LANES + 0.5  # The head is half empty.
            blocks = _GRID_OVERHEAD_BLOCKS + cells_visited * blocks_per_cell
            if blocks < best.blocks_per_search:
                best = Grid(cut_axes, side, blocks)
    return best


def empty(model: Model) -> Cells:
    """An index in which each cell has one empty block, and each potential a list of free ones."""
    potentials = len(model.potentials)
    most_axes = max(len(potential.axes) for potential in model.potentials)
    free_blocks = model.total // _LANES + 1
    layouts = np.zeros(potentials, _LAYOUT)
    reach = np.ones((potentials, most_axes))
    heads = []
    links = []
    cell_count = block_count = float_count = 0  # Totals over the potentials so far.
    for number, potential in enumerate(model.potentials):
        dimension = len(potential.axes)
        radii = potential.radius / np.sqrt(potential.weights)
        reach[number, :dimension] = np.minimum(radii, 1) + 1e-12  # Rounding must lose no cell.
        grid = cheapest_grid(potential, model.total)
        cells = grid.side**grid.cut_axes
        first_free = block_count + cells

        layout = layouts[number]
        layout["cut_axes"] = grid.cut_axes
        layout["side"] = grid.side
        layout["first_cell"] = cell_count
        layout["origin"] = float_count - block_count * dimension * _LANES
        layout["free_block"] = first_free
        layout["near_up_to"], layout["far_above"] = _band_of_doubt(potential)

        heads.append(block_count + np.arange(cells))
        next_block = np.full(cells + free_blocks, _NO_BLOCK)
        next_block[cells:-1] = first_free + np.arange(1, free_blocks)
        links.append(next_block)
        cell_count += cells
        block_count += len(next_block)
        float_count += len(next_block) * dimension * _LANES
    return Cells(
        layout=layouts,
        reach=reach,
        head=np.concatenate(heads).astype(np.uint32),
        head_points=np.zeros(cell_count, np.int64),
        next_block=np.concatenate(links).astype(np.uint32),
        coordinates=simd.aligned(float_count, np.float32, np.inf),
        point_in=np.zeros(block_count * _LANES, np.uint32),
        slot_of=np.zeros((potentials, model.total), np.uint32),
        probe=np.zeros(most_axes, np.float32),
        hits=np.zeros(max(map(len, links)) + 1, _HIT),
        probe_neighbours=np.empty((potentials, model.total), _NEIGHBOUR),
    )


def _band_of_doubt(potential: Potential) -> tuple[float, float]:
    """The squared distances between which float32 cannot tell whether r <= radius.

    Rounding moves each gap by under 2^-23, so the distance by sqrt(dimension) times that, and the
    sum of squares adds a relative 2^-24 a term. Both are doubled here.
    """
    radius = potential.stretched_radius
    dimension = len(potential.axes)
    shift = 2.0**-22 * math.sqrt(dimension)
    relative = 2.0**-23 * (dimension + 2)
    near_up_to = (radius - shift) ** 2 * (1 - relative) if radius > shift else -1.0
    far_above = (radius + shift) ** 2 * (1 + relative)
    return near_up_to, far_above


# Searching


@inline
def measure(
    cells: Cells,
    pattern: Pattern,
    potential: int,
    point: int,
    locations: FloatArray,
    row: int,
    limit: float,
) -> int:
    """The sum of the values between locations[row] and all points but `point`.

    If the sure neighbours alone cost more energy than `limit`, it gives just their sum.
    """
    term = pattern.terms[potential]
    hit_count, sure_count = _search(cells, pattern, potential, point, locations, row)
    if term.alpha == 0 and term.to_energy * (sure_count * term.fixed_one) > limit:
        return int(sure_count * term.fixed_one)
    pairs = 0
    value_sum = 0
    for i in range(hit_count):
        hit = cells.hits[i]
        first_slot = hit.block * _LANES
        candidates = np.int64(hit.maybe)
        needs_distance = term.alpha != 0 or hit.maybe != hit.surely
        while candidates:
            other = cells.point_in[first_slot + simd.lowest_bit(candidates)]
            candidates &= candidates - 1  # Clears that bit.
            if needs_distance:
                value = pair_value(pattern, potential, locations, row, other)
            else:
                value = term.fixed_one
            if value >= 0:
                neighbour = cells.probe_neighbours[potential, pairs]
                neighbour.point = other
                neighbour.value = value
                pairs += 1
                value_sum += value
    term.measured_pairs = pairs
    term.measured_sum = value_sum
    return value_sum


@inline
def _search(
    cells: Cells, pattern: Pattern, potential: int, skipped: int, locations: FloatArray, row: int
) -> tuple[int, int]:
    """List in `cells.hits` the points but `skipped` that may be near locations[row].

    Returns the number of hits, and of points that are surely near.
    """
    layout = cells.layout[potential]
    for axis in range(dimension_of(pattern, potential)):
        cells.probe[axis] = stretched(pattern, potential, locations, row, axis)
    skipped_slot = cells.slot_of[potential, skipped]
    hit_count = 0
    sure_count = 0
    x_start, x_stop = _cells_in_reach(cells, pattern, potential, locations, row, 0)
    y_start, y_stop = _cells_in_reach(cells, pattern, potential, locations, row, 1)
    z_start, z_stop = _cells_in_reach(cells, pattern, potential, locations, row, 2)
    for z in range(z_start, z_stop):
        for y in range(y_start, y_stop):
            line_start = layout.first_cell + (z * layout.side + y) * layout.side
            for cell in range(line_start + x_start, line_start + x_stop):
                hit_count, sure_count = _search_cell(
                    cells, pattern, potential, cell, skipped_slot, hit_count, sure_count
                )
    return hit_count, sure_count


@inline
def _cells_in_reach(
    cells: Cells, pattern: Pattern, potential: int, locations: FloatArray, row: int, axis: int
) -> tuple[int, int]:
    """The start and stop, along one axis, of the cells within the radius of locations[row]."""
    layout = cells.layout[potential]
    if axis >= dimension_of(pattern, potential) or axis >= layout.cut_axes:
        return 0, 1
    centre = locations[row, factor_of(pattern, potential, axis)]
    reach = cells.reach[potential, axis]
    return _cell_along(centre - reach, layout.side), _cell_along(centre + reach, layout.side) + 1


@inline
def _cell_along(coordinate: float, side: int) -> int:
    """Which of the `side` cells along an axis holds a coordinate, or is nearest to it."""
    return min(max(int(coordinate * side), 0), side - 1)


@inline
def _search_cell(
    cells: Cells,
    pattern: Pattern,
    potential: int,
    cell: int,
    skipped_slot: int,
    hit_count: int,
    sure_count: int,
) -> tuple[int, int]:
    """Append one cell's hits for `cells.probe`. Returns the two counts, brought up to date."""
    layout = cells.layout[potential]
    dimension = dimension_of(pattern, potential)
    block = cells.head[cell]
    while block != _NO_BLOCK:
        start = layout.origin + block * dimension * _LANES
        squared = simd.splat(np.float32(0), _LANES)
        for axis in range(dimension):
            coordinates = simd.load(cells.coordinates, start + axis * _LANES, _LANES)
            # In this order, the load is part of the subtraction's instruction.
            gap = simd.splat(cells.probe[axis], _LANES) - coordinates
            squared = simd.fma(gap, gap, squared)
        skipped_bit = np.int64(block == skipped_slot >> 5) << (skipped_slot & 31)  # 0 elsewhere.
        maybe = simd.at_most(squared, simd.splat(layout.far_above, _LANES)) & ~skipped_bit
        surely = simd.at_most(squared, simd.splat(layout.near_up_to, _LANES)) & ~skipped_bit
        # Written whether or not it is a hit: a branch here would be mispredicted half the time.
        hit = cells.hits[np.uint32(hit_count)]
        hit.block = block
        hit.maybe = maybe
        hit.surely = surely
        hit_count += maybe != 0
        sure_count += simd.count_bits(surely)
        block = cells.next_block[block]
    return hit_count, sure_count


# Filing points


@inline
def insert(
    cells: Cells, pattern: Pattern, potential: int, point: int, locations: FloatArray, row: int
) -> None:
    """Give a point the next slot of the cell that holds locations[row]."""
    layout = cells.layout[potential]
    cell = _cell_of(cells, pattern, potential, locations, row)
    if cells.head_points[cell] == _LANES:  # The head is full, so a free block goes before it.
        block = layout.free_block
        layout.free_block = cells.next_block[block]
        cells.next_block[block] = cells.head[cell]
        cells.head[cell] = block
        cells.head_points[cell] = 0
    slot: Any = np.uint32(cells.head[cell] * _LANES + cells.head_points[cell])
    cells.head_points[cell] += 1
    cells.point_in[slot] = point
    cells.slot_of[potential, point] = slot
    _write_slot(cells, pattern, potential, slot, locations, row)


@inline
def _remove(cells: Cells, pattern: Pattern, potential: int, point: int, cell: int) -> None:
    """Take a point out of its cell, and fill the hole with the cell's last point."""
    layout = cells.layout[potential]
    cells.head_points[cell] -= 1
    block = cells.head[cell]
    hole = cells.slot_of[potential, point]
    last_slot = block * _LANES + cells.head_points[cell]
    last_point = cells.point_in[last_slot]
    cells.point_in[hole] = last_point
    cells.slot_of[potential, last_point] = hole
    _write_slot(cells, pattern, potential, hole, pattern.design, last_point)
    cells.coordinates[_slot_start(cells, pattern, potential, last_slot)] = np.inf
    # An empty head is freed, unless it is the cell's only block.
    if cells.head_points[cell] == 0 and cells.next_block[block] != _NO_BLOCK:
        cells.head[cell] = cells.next_block[block]
        cells.head_points[cell] = _LANES
        cells.next_block[block] = layout.free_block
        layout.free_block = block


@inline
def _cell_of(
    cells: Cells, pattern: Pattern, potential: int, locations: FloatArray, row: int
) -> int:
    layout = cells.layout[potential]
    cell = 0
    for axis in range(layout.cut_axes - 1, -1, -1):
        coordinate = locations[row, factor_of(pattern, potential, axis)]
        cell = cell * layout.side + _cell_along(coordinate, layout.side)
    return int(layout.first_cell + cell)


@inline
def _slot_start(cells: Cells, pattern: Pattern, potential: int, slot: int) -> int:
    """The offset in `coordinates` of a slot's first axis."""
    block, lane = slot >> 5, slot & 31
    origin = cells.layout[potential].origin
    return int(origin + block * dimension_of(pattern, potential) * _LANES + lane)


@inline
def _write_slot(
    cells: Cells, pattern: Pattern, potential: int, slot: int, locations: FloatArray, row: int
) -> None:
    start = _slot_start(cells, pattern, potential, slot)
    for axis in range(dimension_of(pattern, potential)):
        coordinate = stretched(pattern, potential, locations, row, axis)
        cells.coordinates[np.uint64(start + axis * _LANES)] = coordinate


# Keeping the sums


@inline
def commit_pairs(cells: Cells, pattern: Pattern, potential: int, point: int) -> None:
    """Give a point that had no pairs those of the location that was last measured."""
    _add_measured_pairs(cells, pattern, potential, point, 1)


@inline
def _add_measured_pairs(
    cells: Cells, pattern: Pattern, potential: int, point: int, sign: int
) -> None:
    """Add the pairs that were last measured to the sums, or subtract them if `sign` is -1."""
    term = pattern.terms[potential]
    for i in range(term.measured_pairs):
        neighbour = cells.probe_neighbours[potential, i]
        pattern.point_sums[potential, neighbour.point] += sign * neighbour.value
    pattern.point_sums[potential, point] += sign * term.measured_sum
    term.pair_sum += sign * term.measured_sum
    term.pairs += sign * term.measured_pairs


@inline
def move(
    cells: Cells, pattern: Pattern, potential: int, point: int, locations: FloatArray, row: int
) -> None:
    """Add the point's new pairs, search for its old ones to subtract them, and file it anew."""
    # Unless alpha is 0, a value can round to zero for a pair that still counts in `pairs`.
    may_have_neighbours = (
        pattern.point_sums[potential, point] != 0 or pattern.terms[potential].alpha != 0
    )
    _add_measured_pairs(cells, pattern, potential, point, 1)
    if may_have_neighbours:
        measure(cells, pattern, potential, point, pattern.design, point, np.inf)
        _add_measured_pairs(cells, pattern, potential, point, -1)
    old_cell = _cell_of(cells, pattern, potential, pattern.design, point)
    if old_cell == _cell_of(cells, pattern, potential, locations, row):
        _write_slot(cells, pattern, potential, cells.slot_of[potential, point], locations, row)
    else:
        _remove(cells, pattern, potential, point, old_cell)
        insert(cells, pattern, potential, point, locations, row)
