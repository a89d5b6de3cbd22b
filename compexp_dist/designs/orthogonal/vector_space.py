"""GF(q)^k, with its vectors coded as integers, as tables for the kernels."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from compexp_dist.compiled.jit import inline, kernel, outline
from compexp_dist.designs.orthogonal.field import Field, digits, field
from compexp_dist.ndarrays import IntArray

_MAX_TABLE = 1 << 22


class VectorSpace(NamedTuple):
    field: Field
    powers: IntArray  # (k + 1,): q^j, which codes unit vector j and counts the span of those before
    digits: IntArray  # (vector, k)
    pivots: IntArray  # (j, pivot, vector): `pivoted` in full, or empty if that is too large


@lru_cache(maxsize=4)
def space(levels: int, rank: int) -> VectorSpace:
    size = levels**rank
    side = size if rank * size * size <= _MAX_TABLE else 0
    made = VectorSpace(
        field(levels),
        levels ** np.arange(rank + 1),
        digits(np.arange(size), levels, rank).astype(np.uint8),
        np.zeros((rank, side, side), np.uint16),
    )
    _tabulate(made)
    return made


@kernel
def _tabulate(space: VectorSpace) -> None:
    rank, size, _ = space.pivots.shape
    for j in range(rank):
        for pivot in range(space.powers[j], size):
            for vector in range(size):
                space.pivots[j, pivot, vector] = pivoted(space, j, pivot, vector)


@outline
def pivoted(space: VectorSpace, j: int, pivot: int, vector: int) -> int:
    """The image of `vector` under a linear map that sends `pivot` to unit vector j.

    The map keeps the unit vectors before j, so `pivot` must lie outside their span.
    """
    field, lead = space.field, j
    while space.digits[pivot, lead] == 0:
        lead += 1
    share = field.multiply[space.digits[vector, lead], field.inverse[space.digits[pivot, lead]]]
    image = share * space.powers[j]
    for i in range(space.digits.shape[1]):
        taken = field.multiply[field.negative[share], space.digits[pivot, i]]
        image += field.add[space.digits[vector, i], taken] * space.powers[lead if i == j else i]
    return int(image)


@inline
def plus_multiple(space: VectorSpace, vector: int, scalar: int, other: int) -> int:
    field, total = space.field, 0
    for i in range(space.digits.shape[1]):
        added = field.multiply[scalar, space.digits[other, i]]
        total += field.add[space.digits[vector, i], added] * space.powers[i]
    return total
