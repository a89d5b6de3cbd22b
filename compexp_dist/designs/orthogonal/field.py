"""Finite fields as tables.

Level l of GF(p^m) is the polynomial whose coefficients are the base-p digits of l, constant term
lowest, modulo the Conway polynomial. For a prime, that is arithmetic modulo p.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from compexp_dist.ndarrays import IntArray

MAX_LEVELS = 256

# The coefficients below the leading 1, constant term first. From Frank Luebeck's tables.
_CONWAY = {
    4: (1, 1),
    8: (1, 1, 0),
    16: (1, 1, 0, 0),
    32: (1, 0, 1, 0, 0),
    64: (1, 1, 0, 1, 1, 0),
    128: (1, 1, 0, 0, 0, 0, 0),
    256: (1, 0, 1, 1, 1, 0, 0, 0),
    9: (2, 2),
    27: (1, 2, 0),
    81: (2, 0, 0, 2),
    243: (1, 2, 0, 0, 0),
    25: (2, 4),
    125: (3, 3, 0),
    49: (3, 6),
    121: (2, 7),
    169: (2, 12),
}


class Field(NamedTuple):
    levels: int
    add: IntArray  # (level, level)
    multiply: IntArray  # (level, level)
    negative: IntArray
    inverse: IntArray  # 0 for 0


def exponent(number: int, base: int) -> int | None:
    """The k > 0 for which base^k = number, if there is one."""
    power, k = base, 1
    while power < number:
        power, k = power * base, k + 1
    return k if power == number else None


def prime_of(levels: int) -> int | None:
    """The prime of which `levels` is a power, if there is one."""
    prime = next((p for p in range(2, levels + 1) if levels % p == 0), None)
    return prime if prime and exponent(levels, prime) else None


def digits(codes: IntArray, base: int, count: int) -> IntArray:
    """The digits of each code along a new last axis, lowest first."""
    return np.asarray(codes[..., None] // base ** np.arange(count) % base)


@cache
def field(levels: int) -> Field:
    prime = prime_of(levels)
    if prime is None or levels > MAX_LEVELS:
        raise ValueError(f"there is no table of a field with {levels} elements")
    modulus = np.array(_CONWAY.get(levels, (0,)))
    degree = len(modulus)
    polynomials, place = digits(np.arange(levels), prime, degree), prime ** np.arange(degree)
    product, shifted = np.zeros((levels, levels, degree), np.int64), polynomials
    for power in range(degree):
        product += polynomials[:, None, power, None] * shifted
        shifted = np.pad(shifted[:, :-1], ((0, 0), (1, 0))) - shifted[:, -1:] * modulus
    add = (polynomials[:, None] + polynomials) % prime @ place
    multiply = product % prime @ place
    tables = add, multiply, (add == 0).argmax(axis=1), (multiply == 1).argmax(axis=1)
    return Field(levels, *(table.astype(np.uint8) for table in tables))
