"""The annealer's kernels, which try moves and accept them by the rule of Metropolis.

A *swap* exchanges two points' values of one factor, and a *shift* changes one coordinate. Each is
one pass over the points. The energy is that of `spacing` if there is one, and else that of `pairs`.
A swap also pays for the imbalance that it adds to `tables`.
"""

from typing import NamedTuple

from compexp_dist.compiled.elementary import log
from compexp_dist.compiled.jit import inline, kernel, outline
from compexp_dist.compiled.random import uniform
from compexp_dist.designs.optimal.balance import FORBIDDEN, ContingencyTables, swap, swap_cost
from compexp_dist.designs.optimal.pairs import (
    NO_FACTOR,
    NO_POINT,
    Pairs,
    accept_row,
    point_energy,
    try_coordinate,
    try_point,
)
from compexp_dist.designs.optimal.spacing import Spacing, accept_move, try_move
from compexp_dist.ndarrays import Array, FloatArray, IntArray

JUMP_SHARE = 0.1  # How often a move is a long jump.


class MoveSet(NamedTuple):
    """The moves that need no test of the region, so that a kernel can draw them itself."""

    factors: IntArray
    swap_share: FloatArray  # (factor,): the share of its moves that are swaps
    ties: FloatArray  # (factor,): how many ranks further a swap may have to reach for a new value


@kernel
def random_moves(
    pairs: Pairs,
    spacing: Spacing | None,
    tables: ContingencyTables,
    move_set: MoveSet,
    random: Array,
    moves: int,
    step: float,
    temperature: float,
) -> float:
    """Try so many moves of the set. Returns the share of the shifts that were accepted."""
    return _random_moves(pairs, spacing, tables, move_set, random, moves, step, temperature)


@outline
def _random_moves(
    pairs: Pairs,
    spacing: Spacing | None,
    tables: ContingencyTables,
    move_set: MoveSet,
    random: Array,
    moves: int,
    step: float,
    temperature: float,
) -> float:
    free, columns = pairs.ranked.shape[1], pairs.columns
    shifts_tried = shifts_accepted = 0
    for _ in range(moves):
        k = move_set.factors[int(uniform(random) * len(move_set.factors))]
        rank = int(uniform(random) * free)
        i = pairs.ranked[k, rank]
        draw = 2 * uniform(random) - 1  # It gives the move's direction and its size.
        if move_set.swap_share[k] == 1 or uniform(random) < move_set.swap_share[k]:
            # Mostly with a near rank, since a small change is more often accepted.
            distance = 1 + int(draw**4 * free / 2)
            if move_set.ties[k]:
                distance = (distance + int(uniform(random) * move_set.ties[k])) % free
            partner_rank = (rank + (distance if draw > 0 else free - distance)) % free
            j = pairs.ranked[k, partner_rank]
            value = columns[k, j]
            if move_set.ties[k] and value == columns[k, i]:
                continue
        else:
            j, partner_rank = NO_POINT, rank
            value = _shifted(columns[k, i], draw, step)
            shifts_tried += 1
        log_chance = log(1 - uniform(random))
        if not _metropolis(pairs, spacing, tables, i, j, k, value, temperature, log_chance):
            continue
        if j >= 0:
            pairs.ranked[k, rank], pairs.ranked[k, partner_rank] = j, i
        else:
            shifts_accepted += 1
    return shifts_accepted / max(shifts_tried, 1)


@inline
def _shifted(value: float, draw: float, step: float) -> float:
    """The value, moved mostly by up to `step`, at times by more, and at times to its mirror image.

    The `draw` is uniform on [-1, 1].
    """
    if abs(draw) < JUMP_SHARE / 2:
        value = 1 - value
    value += draw * (step + (1 - step) * draw**16)
    return min(max(value, 0.0), 1.0)


@inline
def _metropolis(
    pairs: Pairs,
    spacing: Spacing | None,
    tables: ContingencyTables,
    i: int,
    j: int,
    k: int,
    value: float,
    temperature: float,
    log_chance: float,
) -> bool:
    """Offer point i a value of factor k, and return whether it took it.

    Point j takes the old value, unless it is NO_POINT. `log_chance` is the log of a uniform draw.
    """
    columns = pairs.columns
    is_swap = j >= 0
    imbalance = swap_cost(tables, k, i, j) if is_swap else 0.0
    if imbalance > FORBIDDEN:
        return False

    energy_i = point_energy(pairs, i, k, value)
    change = try_coordinate(pairs, i, j, k, value) + (energy_i - pairs.point_energy[i])
    energy_j = 0.0
    if is_swap:
        energy_j = point_energy(pairs, j, k, columns[k, i])
        change += energy_j - pairs.point_energy[j]
    if spacing is not None:
        change = try_move(spacing, pairs, i, j)
    restores_balance = imbalance < -FORBIDDEN
    if not (change < -temperature * (log_chance + imbalance) or restores_balance):
        return False

    if spacing is not None:
        accept_move(spacing)
    if is_swap:
        columns[k, j] = columns[k, i]
        pairs.point_energy[j] = energy_j
        accept_row(pairs, j, 1)
        swap(tables, k, i, j)
    columns[k, i] = value
    pairs.point_energy[i] = energy_i
    accept_row(pairs, i, 0)
    return True


@kernel
def propose_swaps(
    pairs: Pairs,
    spacing: Spacing | None,
    tables: ContingencyTables,
    swaps: IntArray,
    temperature: float,
    log_chances: FloatArray,
) -> None:
    """Try the swaps in turn. Each is a row of two points and a factor."""
    for n in range(len(swaps)):
        i, j, k = swaps[n, 0], swaps[n, 1], swaps[n, 2]
        value = pairs.columns[k, j]
        _metropolis(pairs, spacing, tables, i, j, k, value, temperature, log_chances[n])


@kernel
def propose_points(
    pairs: Pairs,
    spacing: Spacing | None,
    indices: IntArray,
    proposals: FloatArray,
    allowances: FloatArray,
) -> int:
    """Move each indexed point to its proposal, if the energy rises by less than its allowance.

    Returns how many moved.
    """
    accepted = 0
    for n, i in enumerate(indices):
        before = pairs.columns[:, i].copy()
        change = try_point(pairs, i, proposals[n])
        for k in range(len(before)):
            pairs.columns[k, i] = proposals[n, k]
        energy_i = point_energy(pairs, i, NO_FACTOR, 0.0)
        if spacing is not None:
            change = try_move(spacing, pairs, i, NO_POINT)
        if change + energy_i - pairs.point_energy[i] < allowances[n]:
            if spacing is not None:
                accept_move(spacing)
            pairs.point_energy[i] = energy_i
            accept_row(pairs, i, 0)
            accepted += 1
        else:
            for k in range(len(before)):
                pairs.columns[k, i] = before[k]
    return accepted
