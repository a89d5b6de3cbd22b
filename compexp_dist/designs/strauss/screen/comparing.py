"""Finding the neighbours of a block of proposals, by a matrix product of 16-bit integers."""

from typing import Any

import numpy as np

from compexp_dist.compiled import simd
from compexp_dist.compiled.jit import inline
from compexp_dist.designs.strauss.pattern import MAIN, Pattern, overlap_power, squared_distance
from compexp_dist.designs.strauss.screen.arrays import (
    BLOCK,
    LISTED_AT_ONCE,
    Screen,
    signed,
    unsigned,
)
from compexp_dist.ndarrays import Array, FloatArray

_GROUP = 4  # So many proposals are compared with a vector at a time.


@inline
def find_neighbours(index: Screen, pattern: Pattern, locations: FloatArray, first_row: int) -> None:
    """Fill the masks of the block that starts at this row, and any values and their sums."""
    proposals = locations[first_row : first_row + BLOCK]
    _put_on_grid(index, proposals)
    _compare(index, pattern, proposals)
    width = len(index.near) // BLOCK
    for lane in range(BLOCK):  # A point is not its own neighbour.
        index.near[np.uint64(lane * width + first_row // BLOCK)] &= ~(1 << lane)
    for lane in range(BLOCK):
        index.near_proposals[lane] &= (1 << lane) - 1
    if pattern.terms[MAIN].alpha:
        _find_values(index, pattern, proposals)
    index.moved[0] = 0


@inline
def _put_on_grid(index: Screen, proposals: FloatArray) -> None:
    factors = proposals.shape[1]
    grid, half = float(index.grid), np.int32(index.grid // 2)
    for i in range(proposals.size):
        # A proposal outside the cube is refused anyway, and its excesses would overflow.
        q = np.int32(min(max(proposals.flat[i], 0.0), 1.0) * grid) - half
        index.doubled.flat[i] = np.int32(np.uint16(q)) * np.int32(0x10001)
    rows = index.coordinates[unsigned(len(index.coordinates) - 1)]
    shares = index.doubled_shares
    simd.store(shares, 0, simd.splat(np.int32(0), BLOCK))
    for factor in range(factors):
        row = rows[unsigned(factor + 1)]
        for lane in range(BLOCK):
            row[lane] = index.doubled[lane, factor]
        q = simd.widened(simd.load(row, 0, BLOCK))
        simd.store(shares, 0, simd.load(shares, 0, BLOCK) + q * q)
    for lane in range(BLOCK):
        norm = shares[lane] >> 17
        rows[0, lane] = norm
        shares[lane] = np.int32(np.uint16(norm - index.far_from)) * np.int32(0x10001)


@inline
def _compare(index: Screen, pattern: Pattern, proposals: FloatArray) -> None:
    """Fill the masks. If the potential has values, they may still have pairs that are too far."""
    blocks, width = len(index.coordinates) - 1, len(index.near) // BLOCK
    is_flat = pattern.terms[MAIN].alpha == 0
    for first in range(0, len(proposals), _GROUP):
        for block in range(blocks + 1):
            excesses = a, b, c, d = _excesses(index, first, block)
            if block < blocks:
                masks, at, stride = index.near, first * width + block, width
            else:
                masks, at, stride = index.near_proposals, first, 1
            for offset in range(_GROUP):
                masks[np.uint64(at + offset * stride)] = simd.sign_bits(excesses[offset])
            nearest_zero = simd.unsigned_maximum(
                simd.unsigned_maximum(a, b), simd.unsigned_maximum(c, d)
            )
            if is_flat and _unsure_lanes(index, nearest_zero):
                others = pattern.design[block * BLOCK :] if block < blocks else proposals
                for offset in range(min(_GROUP, len(proposals) - first)):
                    unsure = _unsure_lanes(index, excesses[offset])
                    too_far = _too_far(pattern, proposals, first + offset, others, unsure)
                    masks[np.uint64(at + offset * stride)] ^= too_far


@inline
def _excesses(index: Screen, first: int, block: int) -> tuple[Any, Any, Any, Any]:
    """The excesses of a group of proposals with a block of points."""
    factors = index.doubled.shape[1]
    start = block * (factors + 1) * BLOCK
    norms = simd.load(index.coordinates, start, BLOCK)
    a = norms + simd.halves(index.doubled_shares, first, BLOCK)
    b = norms + simd.halves(index.doubled_shares, first + 1, BLOCK)
    c = norms + simd.halves(index.doubled_shares, first + 2, BLOCK)
    d = norms + simd.halves(index.doubled_shares, first + 3, BLOCK)
    for factor in range(factors):
        q = simd.load(index.coordinates, start + (factor + 1) * BLOCK, BLOCK)
        at = first * factors + factor
        a = a - simd.high_product(q, simd.halves(index.doubled, at, BLOCK))
        b = b - simd.high_product(q, simd.halves(index.doubled, at + factors, BLOCK))
        c = c - simd.high_product(q, simd.halves(index.doubled, at + 2 * factors, BLOCK))
        d = d - simd.high_product(q, simd.halves(index.doubled, at + 3 * factors, BLOCK))
    return a, b, c, d


@inline
def _unsure_lanes(index: Screen, excess: Any) -> int:
    raised = excess + simd.like(np.int16(index.doubt), excess)
    return int(simd.sign_bits(excess) & ~simd.sign_bits(raised))


@inline
def _too_far(
    pattern: Pattern, proposals: FloatArray, lane: int, others: FloatArray, unsure: int
) -> int:
    """The mask of those among the `unsure` others that lie beyond the radius of a proposal."""
    radius = pattern.terms[MAIN].radius
    too_far = 0
    while unsure:
        other = unsigned(simd.lowest_bit(unsure))
        unsure &= unsure - 1  # Clears that bit.
        if other < len(others):
            squared = squared_distance(pattern, MAIN, proposals, unsigned(lane), others, other)
            too_far |= int(squared > radius * radius) << other
    return too_far


@inline
def _find_values(index: Screen, pattern: Pattern, proposals: FloatArray) -> None:
    """Go over the pairs in float64, for their values and to drop those that are too far.

    They are listed first, so that each step is one loop whose branches are easy to predict.
    """
    probe, pairs, values = index.adjacency, index.pairs, index.pair_values
    count = 0
    for lane in range(len(proposals)):
        index.sums[lane] = 0
        for word in range(probe.probe_neighbours.shape[1]):
            bits = probe.probe_neighbours[lane, word]
            count = _list_pairs(pairs, count, bits, (lane << 16) + 64 * word)
    with_points = count
    for lane in range(len(proposals)):
        count = _list_pairs(pairs, count, signed(index.near_proposals[lane]), lane << 16)

    for number in range(count):
        lane, other = _unpacked(pairs[number])
        others = pattern.design if number < with_points else proposals
        values[number] = squared_distance(pattern, MAIN, proposals, lane, others, other)
    _to_values(pattern, values[:count])

    for number in range(with_points):
        lane, other = _unpacked(pairs[number])
        value = int(values[number])
        probe.probe_neighbours[lane, unsigned(other >> 6)] &= ~(int(value < 0) << (other & 63))
        probe.probe_values[lane, other] = value
        index.sums[lane] += max(value, 0)
    for number in range(with_points, count):
        lane, other = _unpacked(pairs[np.uint64(number)])
        value = int(values[np.uint64(number)])
        index.near_proposals[lane] &= ~(int(value < 0) << other)
        index.proposal_values[lane, other] = value


@inline
def _list_pairs(pairs: Array, count: int, bits: int, first_pair: int) -> int:
    """Add a pair for each bit to the first `count` of the list, and return the new count."""
    end = count + simd.count_bits(bits)
    for _ in range(LISTED_AT_ONCE):
        pairs[np.uint64(count)] = first_pair + simd.lowest_bit(bits)
        bits &= bits - 1  # Clears that bit.
        count += 1
    while bits:
        pairs[np.uint64(count)] = first_pair + simd.lowest_bit(bits)
        bits &= bits - 1
        count += 1
    return int(end)


@inline
def _unpacked(pair: Any) -> tuple[Any, Any]:
    return unsigned(pair >> 16), unsigned(pair & 0xFFFF)


@inline
def _to_values(pattern: Pattern, squares: FloatArray) -> None:
    """Turn squared distances into what `pair_value` gives, but for its last rounding."""
    term = pattern.terms[MAIN]
    radius, alpha, one = term.radius, term.alpha, float(term.fixed_one)
    for i in range(len(squares)):
        overlap = max(1 - np.sqrt(squares[i]) / radius, 0.0)
        squares[i] = -1.0 if squares[i] > radius * radius else overlap
    if alpha == 0.5:  # A loop of its own is vectorised.
        for i in range(len(squares)):
            squares[i] = -1.0 if squares[i] < 0 else np.sqrt(squares[i]) * one + 0.5
    else:
        for i in range(len(squares)):
            squares[i] = -1.0 if squares[i] < 0 else overlap_power(squares[i], alpha) * one + 0.5
