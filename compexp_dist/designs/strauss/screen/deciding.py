"""Taking a block's proposals in turn. `energy` describes the pieces that an index has."""

from typing import Any

import numpy as np

from compexp_dist.compiled import simd
from compexp_dist.compiled.jit import inline
from compexp_dist.designs.strauss.adjacency import commit_probe
from compexp_dist.designs.strauss.pattern import MAIN, Pattern
from compexp_dist.designs.strauss.screen.arrays import BLOCK, Screen, signed, unsigned
from compexp_dist.ndarrays import FloatArray


@inline
def measure(
    index: Screen,
    pattern: Pattern,
    potential: int,
    point: int,
    locations: FloatArray,
    row: int,
    limit: float,
) -> int:
    term = pattern.terms[MAIN]
    lane = unsigned(row % BLOCK)
    term.measured_pairs, term.measured_sum = _update(
        index, term.alpha == 0, term.fixed_one, signed(row - lane), lane, index.moved[0]
    )
    return int(term.measured_sum)


@inline
def _update(
    index: Screen, is_flat: bool, fixed_one: int, first_row: int, lane: Any, moved: int
) -> tuple[int, int]:
    """Bring a proposal's neighbours up to date with the moves in its block.

    Returns their number, and the sum of its values.
    """
    probe = index.adjacency
    own_word, shift = unsigned(first_row >> 6), first_row & 63
    before = probe.probe_neighbours[lane, own_word]
    gone, arrived = before >> shift & moved, index.near_proposals[lane] & moved
    pairs = 0
    for word in range(probe.probe_neighbours.shape[1]):
        pairs += simd.count_bits(probe.probe_neighbours[lane, word])
    pairs += simd.count_bits(arrived) - simd.count_bits(gone)
    probe.probe_neighbours[lane, own_word] = before ^ (gone ^ arrived) << shift
    if is_flat:
        return pairs, pairs * fixed_one

    value_sum = index.sums[lane]
    changed = gone | arrived
    while changed:
        bit = unsigned(simd.lowest_bit(changed))
        changed &= changed - 1  # Clears that bit.
        other = unsigned(first_row + bit)
        value_sum -= probe.probe_values[lane, other] * (gone >> bit & 1)
        value_sum += index.proposal_values[lane, bit] * (arrived >> bit & 1)
        probe.probe_values[lane, other] = index.proposal_values[lane, bit]
    return pairs, value_sum


@inline
def move(
    index: Screen, pattern: Pattern, potential: int, point: int, locations: FloatArray, row: int
) -> None:
    lane = unsigned(row % BLOCK)
    commit_probe(index.adjacency, pattern, potential, point, lane)
    index.moved[0] |= 1 << lane
    _copy_lanes(index, signed(row // BLOCK), signed(1 << lane))


@inline
def _copy_lanes(index: Screen, block: int, lanes: int) -> None:
    """Give some points of a block the coordinates of their proposals."""
    blocks, rows, _ = index.coordinates.shape
    for row in range(rows):
        at = (block * rows + row) * BLOCK
        proposed = simd.load(index.coordinates, ((blocks - 1) * rows + row) * BLOCK, BLOCK)
        kept = simd.load(index.coordinates, at, BLOCK)
        simd.store(index.coordinates, at, simd.blend(lanes, proposed, kept))


@inline
def decide_block(
    index: Screen, pattern: Pattern, locations: FloatArray, allowances: FloatArray, first_row: int
) -> int:
    """Decide the block's proposals as `try_move` would, and return how many were accepted."""
    if pattern.terms[MAIN].alpha:
        moved = _decide_by_values(index, pattern, allowances, first_row)
    else:
        moved = _decide_by_counts(index, pattern, allowances, first_row)
    accepted = simd.count_bits(moved)
    _copy_lanes(index, first_row // BLOCK, moved)
    factors = locations.shape[1]
    while moved:
        start = (first_row + simd.lowest_bit(moved)) * factors
        moved &= moved - 1  # Clears that bit.
        for at in range(start, start + factors - 1, 2):
            simd.store(pattern.design, at, simd.load(locations, at, 2))
        last = start + factors - 1
        simd.store(pattern.design, last, simd.load(locations, last, 1))
    return int(accepted)


@inline
def _decide_by_values(
    index: Screen, pattern: Pattern, allowances: FloatArray, first_row: int
) -> int:
    """Returns the mask of the proposals that are accepted. Their points have yet to move."""
    term = pattern.terms[MAIN]
    moved = 0
    for number in range(min(BLOCK, len(allowances) - first_row)):
        lane, point = unsigned(number), unsigned(first_row + number)
        pairs, value_sum = _update(index, False, term.fixed_one, first_row, lane, moved)
        allowance = allowances[point] + term.to_energy * pattern.point_sums[MAIN, point]
        if allowance >= term.to_energy * value_sum:
            moved |= 1 << number
            term.measured_pairs, term.measured_sum = pairs, value_sum
            commit_probe(index.adjacency, pattern, unsigned(MAIN), point, lane)
    return moved


@inline
def _decide_by_counts(
    index: Screen, pattern: Pattern, allowances: FloatArray, first_row: int
) -> int:
    """Decide under a flat potential, with no branch on a decision unless it changes some pair.

    Each decision waits for the one before, so that path is kept to a few steps on integers.
    """
    term, probe = pattern.terms[MAIN], index.adjacency
    to_energy, words = term.to_energy, probe.probe_neighbours.shape[1]
    own_word, shift = unsigned(first_row >> 6), first_row & 63
    moved = 0
    for number in range(min(BLOCK, len(allowances) - first_row)):
        lane, point = unsigned(number), unsigned(first_row + number)
        pairs = differences = 0
        for word in range(words):
            bits = probe.probe_neighbours[lane, word]
            pairs += simd.count_bits(bits)
            differences |= bits ^ probe.neighbours[MAIN, point, word]
        in_block = probe.probe_neighbours[lane, own_word] >> shift & 0xFFFFFFFF
        changes = (in_block ^ index.near_proposals[lane]) & moved
        pairs += simd.count_bits(in_block ^ changes) - simd.count_bits(in_block)

        # As integers, the bits of positive floats are in their order, and negative ones are below.
        allowance = allowances[point] + to_energy * pattern.point_sums[MAIN, point]
        is_accepted = np.float64(allowance).view(np.int64) >= index.energy_bits[np.uint64(pairs)]
        accepted = simd.opaque(int(is_accepted))
        moved |= accepted << number
        if simd.opaque((differences | changes) & -accepted):
            probe.probe_neighbours[lane, own_word] ^= changes << shift
            term.measured_pairs, term.measured_sum = pairs, pairs * term.fixed_one
            commit_probe(probe, pattern, unsigned(MAIN), point, lane)
    return moved
