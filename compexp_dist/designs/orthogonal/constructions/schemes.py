"""Difference schemes: tables in which any two columns differ by each level equally often.

Adding each level in turn to such a table gives an array of strength 2 (Bose and Bush 1952).
"""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from compexp_dist.designs.orthogonal.constructions import ingredients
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


def developed(scheme: Array, levels: int) -> Array:
    """The array of a scheme, as (column, run). A row gives a run for each level that is added."""
    sums = addition(levels)[scheme.T[:, :, None], np.arange(levels)]
    return np.asarray(sums.reshape(scheme.shape[1], len(scheme) * levels))


@cache
def width(rows: int, levels: int) -> int:
    """How many columns `scheme` has."""
    # There is a column of 0, and perhaps one that cycles through the levels.
    widest = 2 if rows % levels == 0 else 1
    for size, columns in _basic_widths(rows, levels).items():
        widest = max(widest, columns * width(rows // size, levels))
    return widest


def scheme(rows: int, levels: int) -> Array:
    """The widest scheme that is built here, as (row, column). Its first column is 0."""
    for size, columns in reversed(_basic_widths(rows, levels).items()):
        if columns * width(rows // size, levels) == width(rows, levels):
            return _kronecker_sum(_basic_scheme(size, levels), scheme(rows // size, levels), levels)
    return np.outer(np.arange(rows) % levels, np.arange(width(rows, levels)))


def _kronecker_sum(first: Array, second: Array, levels: int) -> Array:
    sums = addition(levels)[first[:, None, :, None], second[None, :, None, :]]
    return np.asarray(sums.reshape(len(first) * len(second), first.shape[1] * second.shape[1]))


class Split(NamedTuple):
    """A scheme whose rows fall into classes of equal size. Beside a column of 0 it has these
    `others`, of which each has every level equally often within each class."""

    classes: Array  # (row,)
    others: Array  # (row, column)


def splits(rows: int, levels: int) -> Iterator[Split]:
    """A field's table gives classes. For two levels, so does any column beside that of 0."""
    for stored in ingredients.splits(rows, levels):
        yield Split(stored[0], stored[1:].T)
    if not has_field(levels):
        return
    size = 1 if levels == 2 else levels
    while rows % size == 0 and size <= MAX_LEVELS:
        inner = scheme(rows // size, levels)
        square = _basic_scheme(size, levels) if size > 1 else np.zeros((1, 1), np.int64)
        classes = np.arange(size).repeat(len(inner))
        if levels > 2:
            yield Split(classes, _kronecker_sum(square, inner[:, 1:], levels))
        elif inner.shape[1] > 1:
            yield Split(
                2 * classes + np.tile(inner[:, 1], size),
                _kronecker_sum(square, inner[:, 2:], levels),
            )
        size *= levels


def _basic_widths(rows: int, levels: int) -> dict[int, int]:
    """The columns of each scheme that may be a factor of one with so many rows, by its own rows."""
    widths = {}
    for size in range(levels, min(rows, MAX_LEVELS) + 1, levels):
        if rows % size:
            continue
        if has_field(levels) and _has_square_scheme(size, levels):
            widths[size] = size
        elif size in ingredients.schemes(levels):
            widths[size] = ingredients.schemes(levels)[size].shape[1]
    return widths


def _has_square_scheme(size: int, levels: int) -> bool:
    if _is_power_of_same_prime(size, levels) or size in _SEARCHED_SIZES.get(levels, ()):
        return True
    return hadamard(size) is not None if levels == 2 else size == 2 * levels


def _is_power_of_same_prime(size: int, levels: int) -> bool:
    prime = prime_of(levels)
    return prime is not None and exponent(size, prime) is not None


@cache
def _basic_scheme(size: int, levels: int) -> Array:
    if _is_power_of_same_prime(size, levels):
        return field(size).multiply.astype(np.int64) % levels
    if levels == 2:
        table = hadamard(size)
    elif size in _SEARCHED_SIZES.get(levels, ()):
        table = _search_square_scheme(size, levels)
    elif size == 2 * levels and has_field(levels):
        table = _of_twice_the_levels(levels)
    else:
        table = ingredients.schemes(levels)[size]
    assert table is not None
    minus_first = addition(levels).argmin(axis=1)[table[:, :1]]
    return np.asarray(addition(levels)[table, minus_first])


def _of_twice_the_levels(levels: int) -> Array:
    """The square scheme for an odd prime power, from four quadratic forms (Jungnickel 1979)."""
    gf = field(levels)
    add, times = gf.add, gf.multiply
    squares = times.diagonal()
    other = np.setdiff1d(np.arange(levels), squares)[0]  # It is no square.
    quarter = times[add[other, gf.negative[1]], gf.inverse[add[add[1, 1], add[1, 1]]]]

    def form(of_x: int, of_product: int, of_y: int) -> Array:
        """The table of a x^2 + b x y + c y^2."""
        outer = add[times[of_x, squares][:, None], times[of_y, squares]]
        return np.asarray(add[outer, times[of_product, times]])

    top = [form(0, 1, 0), form(1, 1, 0)]
    bottom = [form(0, 1, times[quarter, gf.inverse[other]]), form(other, other, quarter)]
    return np.block([top, bottom])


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
