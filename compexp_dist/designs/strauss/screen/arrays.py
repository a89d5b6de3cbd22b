"""The arrays of a screen, and the grid on which it compares points.

With q a point's coordinates on the grid, as 16-bit integers, a pair's *excess* is

    (|q|^2 + |q'|^2) / 2^17 - q.q' / 2^16 - far_from

which is negative if the pair may be near. Where the rounding leaves a doubt, float64 decides, so no
number depends on the grid.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from compexp_dist.compiled import simd
from compexp_dist.designs.strauss import adjacency
from compexp_dist.designs.strauss.adjacency import Adjacency
from compexp_dist.designs.strauss.model import Model
from compexp_dist.ndarrays import Array, FloatArray, IntArray

BLOCK = 32  # The proposals in a block, and the points in a vector.
LISTED_AT_ONCE = 3  # So many bits of a word are listed whether or not they are set.

# Casts, whose results mypy takes for plain integers. An unsigned index needs no test of its sign.
unsigned: Any = np.uint32
signed: Any = np.int64

_MOST_FACTORS = 100  # With more, the grid is too coarse.
_MOST_EXCESS = 30_000  # That of opposite corners. The rest of 16 bits is room for the rounding.
_FINEST_GRID = 65_534


class Screen(NamedTuple):
    adjacency: Adjacency  # Its probe arrays have a row for each proposal of the block.
    grid: int  # The steps along each factor.
    far_from: int
    doubt: int  # A pair whose excess is at least so far below 0 is surely near.
    # (block, 1 + factor, lane): |q|^2 / 2^17, and then q. The last block is the proposals'.
    coordinates: Array
    # The proposals' coordinates and their share of the excess, each twice in 32 bits.
    doubled: Array  # (proposal, factor)
    doubled_shares: Array  # (proposal,)
    near: Array  # The adjacency's `probe_neighbours`, as masks of 32 bits end to end.
    # Each proposal's neighbours among the proposals, and its values with the earlier ones.
    near_proposals: Array  # (proposal,)
    proposal_values: IntArray  # (proposal, lane)
    sums: IntArray  # (proposal,): of its values with the points as the block finds them
    energy_bits: IntArray  # The energy of each number of pairs under a flat potential, as bits.
    moved: IntArray  # (1,): the mask of the block's proposals that have been accepted
    # Room for a list of pairs, each as 2^16 times the proposal plus the other, and their values.
    pairs: Array
    pair_values: FloatArray


def suits(model: Model) -> bool:
    is_small = adjacency.fits(model) and model.factors <= _MOST_FACTORS
    return model.is_plain and is_small and not (model.existing or model.domain.needs_python)


def of_design(model: Model, design: FloatArray) -> Screen:
    """The index of this design, whose adjacency is still empty."""
    points, factors = design.shape
    blocks, words = -(-points // BLOCK), -(-points // 64)
    grid = 2 * int(min(_FINEST_GRID, math.sqrt(2**17 * _MOST_EXCESS / factors)) / 2)
    # On the grid, each gap is off by less than a step. The sum then rounds up by less than 1 for
    # each factor, and down by less than 2.
    radius = grid * min(model.potentials[0].radius, math.sqrt(factors))
    far_from = math.ceil((radius + math.sqrt(factors)) ** 2 / 2**17) + factors
    near_below = math.floor(max(radius - math.sqrt(factors), 0) ** 2 / 2**17)

    rows = np.zeros((BLOCK * (blocks + 1), 1 + factors), np.int64)
    rows[:points, 1:] = (design * grid).astype(np.int64) - grid // 2
    rows[:points, 0] = np.square(rows[:points]).sum(axis=1) >> 17
    rows[points:, 0] = far_from  # An empty lane is far from every location in the cube.
    coordinates = simd.aligned((blocks + 1, 1 + factors, BLOCK), np.int16)
    coordinates[:] = rows.astype(np.int16).reshape(-1, BLOCK, 1 + factors).swapaxes(1, 2)

    probe_neighbours = np.zeros((BLOCK, words), np.int64)
    most_pairs = BLOCK * (points + BLOCK + LISTED_AT_ONCE)
    return Screen(
        adjacency=adjacency.empty(model)._replace(
            probe_neighbours=probe_neighbours, probe_values=np.zeros((BLOCK, points), np.int64)
        ),
        grid=grid,
        far_from=far_from,
        doubt=far_from + 2 - near_below,
        coordinates=coordinates,
        doubled=np.zeros((BLOCK, factors), np.int32),
        doubled_shares=np.zeros(BLOCK, np.int32),
        near=probe_neighbours.view(np.uint32).ravel(),
        near_proposals=np.zeros(BLOCK, np.uint32),
        proposal_values=np.zeros((BLOCK, BLOCK), np.int64),
        sums=np.zeros(BLOCK, np.int64),
        energy_bits=(model.potentials[0].beta * np.arange(points + 1.0)).view(np.int64),
        moved=np.zeros(1, np.int64),
        pairs=np.zeros(most_pairs, np.uint32),
        pair_values=np.zeros(most_pairs),
    )
