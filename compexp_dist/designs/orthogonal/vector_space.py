"""Arithmetic in GF(q)^k for the kernels. A vector is coded as the integer with those digits."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from compexp_dist.compiled.jit import inline, kernel, outline
from compexp_dist.designs.orthogonal.field import Field, digits, field
from compexp_dist.ndarrays import IntArray

_MAX_TABLE_ENTRIES = 1 << 22


class VectorSpace(NamedTuple):
    field: Field
    # (k + 1,): q^j. That is the code of unit vector j, and the codes below it are the span of the
    # unit vectors before j.
    powers: IntArray
    digits: IntArray  # (vector, k)
    # (j, pivot, vector): every value of `change_basis`, or empty if they are too many.
    basis_changes: IntArray


@lru_cache(maxsize=4)
def vector_space(levels: int, rank: int) -> VectorSpace:
    """The tables of GF(levels)^rank."""
    size = levels**rank
    table_side = size if rank * size * size <= _MAX_TABLE_ENTRIES else 0
    space = VectorSpace(
        field=field(levels),
        powers=levels ** np.arange(rank + 1),
        digits=digits(np.arange(size), levels, rank).astype(np.uint8),
        basis_changes=np.zeros((rank, table_side, table_side), np.uint16),
    )
    _tabulate_basis_changes(space)
    return space


@kernel
def _tabulate_basis_changes(space: VectorSpace) -> None:
    rank, size, _ = space.basis_changes.shape
    for j in range(rank):
        for pivot in range(space.powers[j], size):
            for vector in range(size):
                space.basis_changes[j, pivot, vector] = change_basis(space, j, pivot, vector)


@outline
def change_basis(space: VectorSpace, j: int, pivot: int, vector: int) -> int:
    """The image of `vector` under a linear map that sends `pivot` to unit vector j.

    The map keeps the unit vectors before j, so `pivot` must lie outside their span. It is a step of
    Gaussian elimination: a multiple of `pivot` clears one digit of `vector`, and becomes digit j.
    """
    gf = space.field
    lead = j  # The digit to clear. It then takes what is left in digit j.
    while space.digits[pivot, lead] == 0:
        lead += 1
    multiple = gf.multiply[space.digits[vector, lead], gf.inverse[space.digits[pivot, lead]]]
    image = multiple * space.powers[j]
    for i in range(space.digits.shape[1]):
        correction = gf.multiply[gf.negative[multiple], space.digits[pivot, i]]
        remainder = gf.add[space.digits[vector, i], correction]
        image += remainder * space.powers[lead if i == j else i]
    return int(image)


@inline
def add_multiple(space: VectorSpace, vector: int, scalar: int, other: int) -> int:
    """The code of `vector` + `scalar` * `other`."""
    gf = space.field
    code = 0
    for i in range(space.digits.shape[1]):
        term = gf.multiply[scalar, space.digits[other, i]]
        code += gf.add[space.digits[vector, i], term] * space.powers[i]
    return code
