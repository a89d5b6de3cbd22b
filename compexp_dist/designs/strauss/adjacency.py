"""The index of a design of some hundreds of points: each one's neighbours as a row of bits.

A location y is compared with every point x, as |x|^2 - 2 x.y + |y|^2. That is one multiply-add a
coordinate, and it is done for a *block* of points at once, one in each lane of a vector. The
neighbours that a point leaves are known, with their values, so an accepted move needs no second
search.

A set of points is a row of 64-bit words, in which bit b of word w stands for point 64 w + b. So
point p is in word `p >> 6`, at bit `p & 63`. `energy` describes the pieces that an index has.
"""

from typing import NamedTuple

import numpy as np

from compexp_dist.compiled import cpu, simd
from compexp_dist.compiled.jit import inline
from compexp_dist.designs.strauss.model import Model, Potential
from compexp_dist.designs.strauss.pattern import MAIN, Pattern, dimension_of, pair_value, stretched
from compexp_dist.ndarrays import Array, FloatArray, IntArray

_MAX_POINTS = 600
_MAX_BYTES = 3e7

_LAYOUT = np.dtype(
    [
        ("origin", np.int64),  # where the potential's blocks start in `coordinates`
        ("far_from", np.float64),  # from this float32 squared distance on, a point is surely far
        ("doubt", np.float32),  # a point at least this much below `far_from` is surely near
    ],
    align=True,
)


class Adjacency(NamedTuple):
    lanes: cpu.Constant  # The points in a block.
    blocks: int
    layout: Array  # (potential,) of _LAYOUT
    coordinates: Array  # In float32. A block has a vector of |x|^2, then one of -2 x for each axis.
    neighbours: IntArray  # (potential, point, word): each point's set of neighbours
    pair_values: IntArray  # (potential, point, point): see `_potentials_with_values`
    # The location that was last measured:
    probe: Array  # (axis,): its stretched coordinates
    probe_neighbours: IntArray  # (potential, word): its set of neighbours
    probe_values: IntArray  # (potential, point): its value with each of them, unless alpha is 0


def fits(model: Model) -> bool:
    """Whether the model is small enough for this index."""
    # A pair takes a bit under each potential, and an int64 under each one with values.
    bytes_per_pair = len(model.potentials) / 8 + 8 * _potentials_with_values(model)
    return model.total <= _MAX_POINTS and model.total**2 * bytes_per_pair <= _MAX_BYTES


def _potentials_with_values(model: Model) -> int:
    """How many potentials store their pairs' values: all up to the last whose alpha is not 0.

    Where alpha is 0 every pair of neighbours has the value 1, so the bits are enough.
    """
    counts = [count for count, potential in enumerate(model.potentials, 1) if potential.alpha]
    return max(counts, default=0)


def empty(model: Model, tiling: cpu.Tiling | None = None) -> Adjacency:
    lanes = (tiling or cpu.tiling()).singles
    points = model.total
    blocks = -(-points // len(lanes))
    words = -(-points // 64)
    dimensions = [len(potential.axes) for potential in model.potentials]
    potentials = len(model.potentials)

    sizes = [blocks * (dimension + 1) * len(lanes) for dimension in dimensions]
    coordinates = simd.aligned(sum(sizes), np.float32)
    layout = np.zeros(potentials, _LAYOUT)
    origin = 0
    for number, (potential, size) in enumerate(zip(model.potentials, sizes, strict=True)):
        error = _rounding_error(potential)
        layout[number] = (origin, potential.stretched_radius**2 + error, 2 * error)
        # An empty lane has an infinite |x|^2, and so is far from every location.
        coordinates[origin : origin + size].reshape(blocks, -1, len(lanes))[:, 0] = np.inf
        origin += size

    return Adjacency(
        lanes=lanes,
        blocks=blocks,
        layout=layout,
        coordinates=coordinates,
        neighbours=np.zeros((potentials, points, words), np.int64),
        pair_values=np.zeros((_potentials_with_values(model), points, points), np.int64),
        probe=np.zeros(max(dimensions), np.float32),
        probe_neighbours=np.zeros((potentials, words), np.int64),
        probe_values=np.zeros((potentials, points), np.int64),
    )


def _rounding_error(potential: Potential) -> float:
    """A bound on the error of the float32 squared distances of `_scan`.

    No partial sum exceeds dimension + radius^2, and rounding each loses a relative 2^-24. All other
    roundings together lose less than three of those.
    """
    dimension = len(potential.axes)
    return 2.0**-24 * (dimension + 4) * (dimension + potential.stretched_radius**2)


@inline
def _padded_points(index: Adjacency) -> int:
    """The number of points, rounded up to whole blocks."""
    return index.blocks * len(index.lanes)


@inline
def _words(index: Adjacency) -> int:
    return int(index.neighbours.shape[2])


@inline
def measure(
    index: Adjacency,
    pattern: Pattern,
    potential: int,
    point: int,
    locations: FloatArray,
    row: int,
    limit: float,
) -> int:
    """The sum of the values between locations[row] and all points but `point`.

    This index never stops short, and so ignores `limit`.
    """
    term = pattern.terms[potential]
    dimension = dimension_of(pattern, potential)
    if potential != MAIN and dimension == 1:
        # The literal 1 removes the loop over axes, which would cost more than its one step.
        pairs, are_all_sure = _scan(index, pattern, potential, point, locations, row, 1)
    else:
        pairs, are_all_sure = _scan(index, pattern, potential, point, locations, row, dimension)
    if are_all_sure and term.alpha == 0:
        term.measured_pairs = pairs
        term.measured_sum = pairs * term.fixed_one
        return int(pairs * term.fixed_one)

    # Go over the candidates in float64, for their values and to drop those that are too far.
    value_sum = 0
    for word in range(_words(index)):
        candidates = index.probe_neighbours[potential, word]
        while candidates:
            bit = simd.lowest_bit(candidates)
            candidates &= candidates - 1  # Clears that bit.
            other = 64 * word + bit
            value = pair_value(pattern, potential, locations, row, other)
            if value < 0:
                index.probe_neighbours[potential, word] ^= 1 << bit
                pairs -= 1
            else:
                index.probe_values[potential, other] = value
                value_sum += value
    term.measured_pairs = pairs
    term.measured_sum = value_sum
    return value_sum


@inline
def _scan(
    index: Adjacency,
    pattern: Pattern,
    potential: int,
    skipped: int,
    locations: FloatArray,
    row: int,
    dimension: int,
) -> tuple[int, bool]:
    """Put into `probe_neighbours` the points but `skipped` that may be near y = locations[row].

    Those are the points x whose *excess*, |x|^2 - 2 x.y + |y|^2 - `far_from`, is negative. Returns
    their count, and whether all of them are surely near.
    """
    layout = index.layout[potential]
    lanes = index.lanes
    probe_part = -layout.far_from
    for axis in range(dimension):
        y = stretched(pattern, potential, locations, row, axis)
        index.probe[axis] = y
        probe_part = simd.fma(y, y, probe_part)
    probe_parts = simd.splat(np.float32(probe_part), lanes)

    count = 0
    block_start = layout.origin
    farthest = simd.splat(-layout.doubt, lanes)  # The greatest negative excess in each lane.
    for word in range(_words(index)):
        bits = 0
        for first_bit in range(0, min(64, _padded_points(index) - 64 * word), len(lanes)):
            # Two sums take the axes in turn, since each multiply-add waits for the one before.
            this_sum = simd.load(index.coordinates, block_start, lanes)
            next_sum = probe_parts
            for axis in range(dimension):
                offset = block_start + (axis + 1) * len(lanes)
                minus_2x = simd.load(index.coordinates, offset, lanes)
                added = simd.fma(simd.like(index.probe[axis], minus_2x), minus_2x, this_sum)
                this_sum, next_sum = next_sum, added
            excess = this_sum + next_sum
            bits |= simd.sign_bits(excess) << first_bit
            farthest = simd.greatest_negative(farthest, excess)
            block_start += (dimension + 1) * len(lanes)
        skipped_bit = int(word == skipped >> 6) << (skipped & 63)  # 0 in every other word.
        bits &= ~skipped_bit
        index.probe_neighbours[potential, word] = bits
        count += simd.count_bits(bits)
    sure_lanes = simd.at_most(farthest, simd.splat(-layout.doubt, lanes))
    all_lanes = (1 << len(lanes)) - 1
    return count, sure_lanes == all_lanes


@inline
def insert(
    index: Adjacency, pattern: Pattern, potential: int, point: int, locations: FloatArray, row: int
) -> None:
    """Write the location x = locations[row] into the point's lane, as |x|^2 and -2 x."""
    lanes = len(index.lanes)
    dimension = dimension_of(pattern, potential)
    lane = point % lanes
    start = index.layout[potential].origin + (point - lane) * (dimension + 1) + lane
    squared_norm = 0.0
    for axis in range(dimension):
        x = stretched(pattern, potential, locations, row, axis)
        index.coordinates[np.uint64(start + (axis + 1) * lanes)] = -2 * x
        squared_norm += x * x
    index.coordinates[np.uint64(start)] = squared_norm


@inline
def commit_pairs(index: Adjacency, pattern: Pattern, potential: int, point: int) -> None:
    """Replace the pairs of `point` with those of the location that was last measured."""
    commit_probe(index, pattern, potential, point, potential)


@inline
def commit_probe(
    index: Adjacency, pattern: Pattern, potential: int, point: int, probe: int
) -> None:
    """The same, from this row of the probe's arrays."""
    term = pattern.terms[potential]
    is_flat = term.alpha == 0
    fixed_one = term.fixed_one
    gained_pairs = term.measured_pairs
    for word in range(_words(index)):
        old = index.neighbours[potential, point, word]
        new = index.probe_neighbours[probe, word]
        index.neighbours[potential, point, word] = new
        gained_pairs -= simd.count_bits(old)
        # Under a flat potential, a point that stays a neighbour keeps its value.
        to_update = old ^ new if is_flat else old | new
        while to_update:
            bit = simd.lowest_bit(to_update)
            to_update &= to_update - 1  # Clears that bit.
            other = np.uint32(64 * word + bit)
            # These are 0 or 1, and enter the arithmetic in place of branches.
            is_near = (new >> bit) & 1
            has_changed = ((old ^ new) >> bit) & 1
            index.neighbours[potential, other, point >> 6] ^= has_changed << (point & 63)
            if is_flat:
                pattern.point_sums[potential, other] += (2 * is_near - 1) * fixed_one
            else:
                value = index.probe_values[probe, other] & simd.opaque(-is_near)
                old_value = index.pair_values[potential, point, other]
                pattern.point_sums[potential, other] += value - old_value
                index.pair_values[potential, point, other] = value
                index.pair_values[potential, other, point] = value
    term.pairs += gained_pairs
    term.pair_sum += term.measured_sum - pattern.point_sums[potential, point]
    pattern.point_sums[potential, point] = term.measured_sum


@inline
def move(
    index: Adjacency, pattern: Pattern, potential: int, point: int, locations: FloatArray, row: int
) -> None:
    commit_pairs(index, pattern, potential, point)
    insert(index, pattern, potential, point, locations, row)
