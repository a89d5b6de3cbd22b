"""Finite fields as tables.

Level l of GF(p^m) is the polynomial whose coefficients are the base-p digits of l, constant term
lowest, modulo the Conway polynomial. For a prime, that is arithmetic modulo p.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from compexp_dist.ndarrays import IntArray

MAX_LEVELS = 256

# The Conway polynomial of each field that is not prime: its coefficients below the leading 1,
# constant term first. From Frank Luebeck's tables.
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
    """The arithmetic of GF(levels), as tables that are indexed by level."""

    levels: int
    add: IntArray  # (level, level)
    multiply: IntArray  # (level, level)
    negative: IntArray  # (level,)
    inverse: IntArray  # (level,): 0 for level 0, which has none


def exponent(number: int, base: int) -> int | None:
    """The k > 0 for which base^k = number, if there is one."""
    k = 1
    while base**k < number:
        k += 1
    return k if base**k == number else None


def prime_of(levels: int) -> int | None:
    """The prime of which `levels` is a power, if there is one."""
    least_divisor = next((p for p in range(2, levels + 1) if levels % p == 0), None)
    if least_divisor and exponent(levels, least_divisor):
        return least_divisor
    return None


def has_field(levels: int) -> bool:
    """Whether `field` has tables for so many levels."""
    return levels <= MAX_LEVELS and prime_of(levels) is not None


def digits(codes: IntArray, base: int, count: int) -> IntArray:
    """The digits of each code along a new last axis, lowest first."""
    return np.asarray(codes[..., None] // base ** np.arange(count) % base)


@cache
def field(levels: int) -> Field:
    """The tables of GF(levels), for a prime power up to MAX_LEVELS."""
    prime = prime_of(levels)
    if prime is None or levels > MAX_LEVELS:
        raise ValueError(f"there is no table of a field with {levels} elements")
    modulus = np.array(_CONWAY.get(levels, (0,)))  # For a prime, the polynomial x.
    degree = len(modulus)
    polynomials = digits(np.arange(levels), prime, degree)

    # A product a b is the sum over the powers of a's coefficient times b x^power.
    products = np.zeros((levels, levels, degree), np.int64)
    shifted = polynomials  # Each b times x^power, reduced by the modulus.
    for power in range(degree):
        products += polynomials[:, None, power, None] * shifted
        shifted = np.pad(shifted[:, :-1], ((0, 0), (1, 0))) - shifted[:, -1:] * modulus

    place_values = prime ** np.arange(degree)
    add = (polynomials[:, None] + polynomials) % prime @ place_values
    multiply = products % prime @ place_values
    return Field(
        levels,
        add=add.astype(np.uint8),
        multiply=multiply.astype(np.uint8),
        negative=(add == 0).argmax(axis=1).astype(np.uint8),
        inverse=(multiply == 1).argmax(axis=1).astype(np.uint8),
    )
