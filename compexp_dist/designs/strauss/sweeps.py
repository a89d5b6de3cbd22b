"""The kernels that run a chain: Metropolis-Hastings, one point at a time.

A *sweep* chooses a move, makes as many proposals of it as there are free points, and decides each
in turn. With the uniform move alone, that is Algorithms 1 and 2 of Franco et al.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from compexp_dist.compiled.jit import inline, kernel, outline
from compexp_dist.compiled.random import uniform
from compexp_dist.designs.domain import DomainArrays
from compexp_dist.designs.strauss import gaps, tempering
from compexp_dist.designs.strauss.draws import Draws, record
from compexp_dist.designs.strauss.energy import (
    UNDECIDED,
    Index,
    decide_block,
    energy,
    prepare_block,
    search_work,
    try_move,
)
from compexp_dist.designs.strauss.moves import UNIFORM, Proposals, aim, aims_at_gaps, propose
from compexp_dist.designs.strauss.pattern import MAIN, Pattern, is_plain
from compexp_dist.designs.strauss.screen.arrays import BLOCK
from compexp_dist.designs.strauss.tuning import STEP_SIZE, choose_move, learn
from compexp_dist.ndarrays import Array, FloatArray, IntArray

NOT_PROPOSED = -1  # In place of a move: `run_sweeps` is to make its own proposals.

_PROPOSED, _ACCEPTED = range(2)  # The rows of `ChainArrays.counts`.
_PROPOSAL_OVERHEAD = 4  # The work of a proposal beyond its searches, in units of `search_work`.


class ChainArrays(NamedTuple):
    """All that the kernels need of a chain, beside its pattern and its index."""

    domain: DomainArrays
    proposals: Proposals
    random: Array
    tuning: FloatArray
    visits: FloatArray
    max_discount: float  # 0 unless the chain is tempered.
    log_weight: FloatArray  # (point,): from the domain's Python code
    counts: IntArray  # (2, move): the proposals, and the acceptances
    auto: bool  # Whether it uses all moves, or only the paper's.
    is_isotropic: bool  # Whether the main potential weighs all factors alike.


@kernel
def propose_sweep(design: FloatArray, chain: ChainArrays) -> int:
    """Make one sweep's proposals, for Python to weigh before `run_sweeps`. Returns their move."""
    return _propose(design, chain)


@kernel
def run_sweeps(
    index: Index,
    pattern: Pattern,
    chain: ChainArrays,
    proposed_move: int,
    thin: int,
    tune: bool,
    out: Draws,
) -> bool:
    """Fill `out` with draws that are `thin` sweeps apart, and return True.

    `proposed_move` is `NOT_PROPOSED`, or else the result of `propose_sweep`. In that case only one
    sweep may be asked for, and the result is False if tempering does not let it count.
    """
    # As a piece, the loop counts no references.
    return _run_sweeps(index, pattern, chain, proposed_move, thin, tune and chain.auto, out)


@outline
def _run_sweeps(
    index: Index,
    pattern: Pattern,
    chain: ChainArrays,
    proposed_move: int,
    thin: int,
    tune: bool,
    out: Draws,
) -> bool:
    is_proposed = proposed_move != NOT_PROPOSED
    for draw in range(len(out.energy)):
        sweeps_left = thin
        while sweeps_left:
            move = proposed_move if is_proposed else _propose(pattern.design, chain)
            if _sweep(index, pattern, chain, move, tune):
                sweeps_left -= 1
            elif is_proposed:
                return False
        record(index, pattern, chain.is_isotropic, out, draw)
    return True


@inline
def _propose(design: FloatArray, chain: ChainArrays) -> int:
    move = choose_move(chain.tuning, uniform(chain.random)) if chain.auto else UNIFORM
    step_size = chain.tuning[move, STEP_SIZE]
    in_turn = chain.auto
    propose(chain.domain, design, chain.random, move, step_size, in_turn, chain.proposals)
    return move


@inline
def _sweep(index: Index, pattern: Pattern, chain: ChainArrays, move: int, tune: bool) -> bool:
    """Decide one sweep's proposals. Returns whether it counts, as it does unless tempered."""
    discount = 0.0
    if chain.max_discount:
        discount = tempering.current_discount(chain.visits, chain.max_discount, tune)
    _decide_proposals(index, pattern, chain, move, discount, tune)
    has_close_pair = pattern.terms[MAIN].pairs > 0
    if chain.max_discount and tune:
        tempering.count_visit(chain.visits, has_close_pair, discount)
    if discount and has_close_pair:
        return uniform(chain.random) < math.exp(-discount)
    return True


@inline
def _decide_proposals(
    index: Index, pattern: Pattern, chain: ChainArrays, move: int, discount: float, tune: bool
) -> None:
    """Accept or refuse each proposal in turn. With `tune`, also learn from how they fared."""
    locations, count = chain.proposals.locations, len(chain.proposals.locations)
    is_aimed = not is_plain(pattern) and aims_at_gaps(chain.proposals, move)
    accepted = 0
    # Only tuning uses these three.
    energy_jumps = point_jumps = 0.0
    work_before = search_work(pattern) if tune else 0

    for first_row in range(0, count, BLOCK):
        prepare_block(index, pattern, locations, first_row)
        if not (tune or discount):
            in_block = decide_block(index, pattern, locations, chain.proposals.allowance, first_row)
            if in_block != UNDECIDED:
                accepted += in_block
                continue
        for number in range(first_row, min(first_row + BLOCK, count)):
            i: Any = np.uint32(number)  # Typed as a point's number, so each piece is compiled once.
            if is_aimed:
                aim(chain.proposals, i)
            last_energy = energy(pattern) if tune else 0.0
            squared_jump = _squared_jump(pattern, chain.proposals, i) if tune else 0.0
            if _decide(index, pattern, chain, i, discount):
                accepted += 1
                if tune:
                    energy_jumps += (energy(pattern) - last_energy) ** 2
                    point_jumps += squared_jump
            if is_aimed:
                factor, point = chain.proposals.factor[i], chain.proposals.point[i]
                gaps.add_point(chain.proposals.gaps, factor, pattern.design[point, factor])

    chain.counts[_PROPOSED, move] += count
    chain.counts[_ACCEPTED, move] += accepted
    if tune:
        cost = _PROPOSAL_OVERHEAD + (search_work(pattern) - work_before) / count
        learn(chain.tuning, move, accepted / count, energy_jumps, point_jumps, cost)


@inline
def _squared_jump(pattern: Pattern, proposals: Proposals, i: int) -> float:
    squared = 0.0
    for k in range(pattern.design.shape[1]):
        squared += (proposals.locations[i, k] - pattern.design[proposals.point[i], k]) ** 2
    return squared


@inline
def _decide(index: Index, pattern: Pattern, chain: ChainArrays, i: int, discount: float) -> bool:
    """Accept or refuse one proposal."""
    proposals = chain.proposals
    point, factor = proposals.point[i], proposals.factor[i]
    allowance = proposals.allowance[i] + (proposals.log_weight[i] - chain.log_weight[point])
    if discount:
        allowance = tempering.tempered_allowance(allowance, energy(pattern), discount)
    if allowance > -np.inf and try_move(
        index, pattern, point, factor, proposals.locations, i, allowance
    ):
        chain.log_weight[point] = proposals.log_weight[i]
        return True
    return False
