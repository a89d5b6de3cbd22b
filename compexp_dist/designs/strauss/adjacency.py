"""The index of a design of some hundreds of points: each one's neighbours as a row of bits.

A place y is compared with every point x, a vector of them at a time, as |x|^2 - 2 x.y + |y|^2. That
is one multiply-add a coordinate. The neighbours that a point leaves are known, with their
potentials, so an accepted move needs no second search.
"""

from typing import NamedTuple

import numpy as np

from compexp_dist.compiled import cpu, simd
from compexp_dist.compiled.jit import inline
from compexp_dist.designs.strauss.model import Model
from compexp_dist.designs.strauss.pattern import Field, pair_value, stretched, width_of
from compexp_dist.ndarrays import Array, FloatArray, IntArray

_MOST_POINTS, _MOST_BYTES = 600, 3e7
_LAYOUT = np.dtype(
    [
        ("origin", np.int64),  # where the potential's blocks start in `coordinates`
        ("outer", np.float64),  # from this float32 squared distance on, a point is surely far
        ("doubt", np.float32),  # and so much below it, surely near
    ],
    align=True,
)


class Adjacency(NamedTuple):
    lanes: cpu.Constant
    blocks: int  # of so many points
    unrolled: cpu.Constant  # The blocks, if the loops over them are to be unrolled.
    layout: Array  # (potential,)
    coordinates: Array  # In float32. A block has a vector of |x|^2, then one of -2 x for each axis.
    near: IntArray  # (potential, point, word): bit b of word w stands for point 64 w + b
    values: IntArray  # (potential, point, point): the potential, up to the last with an alpha
    # Of the place that was last measured:
    probe: Array  # (axis,): its coordinates
    found: IntArray  # (potential, word): its neighbours
    offered: IntArray  # (potential, point): its potential with each of them, if there is an alpha


def _graded(model: Model) -> int:
    return max((t + 1 for t, p in enumerate(model.potentials) if p.alpha), default=0)


def fits(model: Model) -> bool:
    for_each_pair = len(model.potentials) / 8 + 8 * _graded(model)
    return model.total <= _MOST_POINTS and model.total**2 * for_each_pair <= _MOST_BYTES


def empty(model: Model, unroll: bool, tiling: cpu.Tiling | None = None) -> Adjacency:
    lanes, count = (tiling or cpu.tiling()).singles, model.total
    padded, words = count + -count % len(lanes), -(-count // 64)
    widths = [len(potential.axes) for potential in model.potentials]
    layout, origin = np.zeros(len(widths), _LAYOUT), 0
    coordinates = simd.aligned(padded * (sum(widths) + len(widths)), np.float32)
    for t, (potential, width) in enumerate(zip(model.potentials, widths, strict=True)):
        square = potential.stretched_radius**2
        # No partial sum exceeds width + square, and rounding each loses a relative 2^-24.
        # All other roundings together lose less than three of those.
        error = 2.0**-24 * (width + 4) * (width + square)
        layout[t] = origin, square + error, 2 * error
        blocks = coordinates[origin : (origin := origin + padded * (width + 1))]
        blocks.reshape(-1, width + 1, len(lanes))[:, 0] = np.inf
    return Adjacency(
        lanes,
        padded // len(lanes),
        cpu.constant(padded // len(lanes) * unroll),
        layout,
        coordinates,
        np.zeros((len(widths), count, words), np.int64),
        np.zeros((_graded(model), count, count), np.int64),
        np.zeros(max(widths), np.float32),
        np.zeros((len(widths), words), np.int64),
        np.zeros((len(widths), count), np.int64),
    )


@inline
def _padded(index: Adjacency) -> int:
    return (len(index.unrolled) or index.blocks) * len(index.lanes)


@inline
def _words(index: Adjacency) -> int:
    return (_padded(index) + 63) >> 6


@inline
def measure(
    index: Adjacency, field: Field, t: int, point: int, places: FloatArray, row: int, limit: float
) -> int:
    term, width = field.terms[t], width_of(field, t)
    if t != 0 and width == 1:  # A margin, whose loop over axes would cost more than its one step.
        count, is_sure = _scan(index, field, t, point, places, row, 1)
    else:
        count, is_sure = _scan(index, field, t, point, places, row, width)
    if is_sure and term.alpha == 0:
        term.listed, term.proposed = count, count * term.one
        return int(count * term.one)
    proposed = 0
    for word in range(_words(index)):
        left = index.found[t, word]
        while left:
            bit = simd.lowest_bit(left)
            left &= left - 1
            value = pair_value(field, t, places, row, 64 * word + bit)
            if value < 0:
                index.found[t, word] ^= 1 << bit
                count -= 1
            else:
                index.offered[t, 64 * word + bit] = value
                proposed += value
    term.listed, term.proposed = count, proposed
    return proposed


@inline
def _scan(
    index: Adjacency, field: Field, t: int, skip: int, places: FloatArray, row: int, width: int
) -> tuple[int, bool]:
    """Mark the points but `skip` that may be near. Gives their count, and if all surely are."""
    layout, lanes, count = index.layout[t], index.lanes, 0
    own, block = -layout.outer, layout.origin
    for k in range(width):
        index.probe[k] = y = stretched(field, t, places, row, k)
        own = simd.fma(y, y, own)
    start, farthest = simd.splat(np.float32(own), lanes), simd.splat(-layout.doubt, lanes)
    for word in range(_words(index)):
        bits = 0
        for bit in range(0, min(64, _padded(index) - 64 * word), len(lanes)):
            # Two sums side by side, since each multiply-add waits for the one before.
            excess, other = simd.load(index.coordinates, block, lanes), start
            for k in range(width):
                theirs = simd.load(index.coordinates, block + (k + 1) * len(lanes), lanes)
                excess, other = other, simd.fma(simd.like(index.probe[k], theirs), theirs, excess)
            excess = excess + other
            bits |= simd.sign_bits(excess) << bit
            farthest = simd.greatest_negative(farthest, excess)
            block += (width + 1) * len(lanes)
        bits &= ~(int(word == skip >> 6) << (skip & 63))
        index.found[t, word] = bits
        count += simd.count_bits(bits)
    return count, simd.at_most(farthest, simd.splat(-layout.doubt, lanes)) == (1 << len(lanes)) - 1


@inline
def insert(
    index: Adjacency, field: Field, t: int, point: int, places: FloatArray, row: int
) -> None:
    lanes, width, square = len(index.lanes), width_of(field, t), 0.0
    start = index.layout[t].origin + (point - point % lanes) * (width + 1) + point % lanes
    for k in range(width):
        x = stretched(field, t, places, row, k)
        index.coordinates[np.uint64(start + (k + 1) * lanes)] = -2 * x
        square += x * x
    index.coordinates[np.uint64(start)] = square


@inline
def bind(index: Adjacency, field: Field, t: int, point: int) -> None:
    """The pairs of `point` become those of the place that was last measured."""
    term = field.terms[t]
    is_flat, one, pairs = term.alpha == 0, term.one, term.listed
    for word in range(_words(index)):
        old, new = index.near[t, point, word], index.found[t, word]
        index.near[t, point, word] = new
        pairs -= simd.count_bits(old)
        left = old ^ new if is_flat else old | new
        while left:
            bit = simd.lowest_bit(left)
            left &= left - 1
            other, is_near = 64 * word + bit, new >> bit & 1
            index.near[t, other, point >> 6] ^= ((old ^ new) >> bit & 1) << (point & 63)
            if is_flat:
                field.share[t, other] += (2 * is_near - 1) * one
            else:
                value = index.offered[t, other] * is_near
                field.share[t, other] += value - index.values[t, point, other]
                index.values[t, point, other] = index.values[t, other, point] = value
    term.pairs += pairs
    term.total += term.proposed - field.share[t, point]
    field.share[t, point] = term.proposed


@inline
def move(index: Adjacency, field: Field, t: int, point: int, places: FloatArray, row: int) -> None:
    bind(index, field, t, point)
    insert(index, field, t, point, places, row)
