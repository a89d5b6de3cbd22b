"""Difference schemes: tables in which any two columns differ by each level equally often.

Adding each level in turn to such a table gives an array of strength 2 (Bose and Bush 1952).
"""

from functools import cache

import numpy as np

from compexp_dist.designs.orthogonal.constructions.hadamard import hadamard
from compexp_dist.designs.orthogonal.field import MAX_LEVELS, exponent, field, has_field, prime_of
from compexp_dist.ndarrays import Array

# By levels, the sizes of square schemes that no field gives, and that a short search finds.
_SEARCHED_SIZES = {3: (6, 12), 5: (10,)}


def addition(levels: int) -> Array:
    """The levels' addition table: the field's if there is one, and else that modulo `levels`."""
    if has_field(levels):
        return field(levels).add
    return np.add.outer(np.arange(levels), np.arange(levels)) % levels


@cache
def width(rows: int, levels: int) -> int:
    """How many columns `scheme` has."""
    # There is a column of 0, and perhaps one that cycles through the levels.
    widest = 2 if rows % levels == 0 else 1
    for size in _square_sizes(rows, levels):
        widest = max(widest, size * width(rows // size, levels))
    return widest


def scheme(rows: int, levels: int) -> Array:
    """The widest scheme that is built here, as (row, column).

    Square schemes combine by the Kronecker sum.
    """
    for size in reversed(_square_sizes(rows, levels)):
        if size * width(rows // size, levels) == width(rows, levels):
            square = _square_scheme(size, levels)
            rest = scheme(rows // size, levels)
            sums = addition(levels)[square[:, None, :, None], rest[None, :, None, :]]
            return np.asarray(sums.reshape(rows, -1))
    return np.outer(np.arange(rows) % levels, np.arange(width(rows, levels)))


def _square_sizes(rows: int, levels: int) -> list[int]:
    """The sizes of the square schemes that may be a factor of one with so many rows."""
    if not has_field(levels):
        return []
    multiples = range(levels, min(rows, MAX_LEVELS) + 1, levels)
    return [size for size in multiples if rows % size == 0 and _has_square_scheme(size, levels)]


def _has_square_scheme(size: int, levels: int) -> bool:
    if _is_power_of_same_prime(size, levels) or size in _SEARCHED_SIZES.get(levels, ()):
        return True
    return levels == 2 and hadamard(size) is not None


def _is_power_of_same_prime(size: int, levels: int) -> bool:
    prime = prime_of(levels)
    return prime is not None and exponent(size, prime) is not None


@cache
def _square_scheme(size: int, levels: int) -> Array:
    if _is_power_of_same_prime(size, levels):
        return field(size).multiply.astype(np.int64) % levels
    square = hadamard(size) if levels == 2 else _search_square_scheme(size, levels)
    assert square is not None
    return square


def _search_square_scheme(size: int, levels: int) -> Array | None:
    """The first square scheme in lexicographic order. Its first row and column are 0."""
    # Summed over a column, these have the count of each level as a digit.
    place_values = (size + 1) ** np.arange(levels)
    balanced_sum = size // levels * place_values.sum()

    def complete(chosen: list[Array], candidates: Array) -> Array | None:
        missing = size - 1 - len(chosen)
        if not missing:
            return np.column_stack([np.zeros(size, np.int8), *chosen]).astype(np.int64)
        for i in range(len(candidates) - missing + 1):
            column, later = candidates[i], candidates[i + 1 :]
            differences = (later - column) % levels
            is_balanced = place_values[differences].sum(axis=1) == balanced_sum
            square = complete([*chosen, column], later[is_balanced])
            if square is not None:
                return square
        return None

    return complete([], _balanced_columns(size, levels))


def _balanced_columns(size: int, levels: int) -> Array:
    """Every column that begins with 0 and has each level equally often, as (column, row)."""
    columns = np.zeros((1, 1), np.int8)
    for _ in range(size - 1):
        last_levels = np.tile(np.arange(levels, dtype=np.int8), len(columns))
        longer = np.column_stack([columns.repeat(levels, 0), last_levels])
        uses_of_last = (longer == longer[:, -1:]).sum(axis=1)
        columns = longer[uses_of_last <= size // levels]
    return columns
