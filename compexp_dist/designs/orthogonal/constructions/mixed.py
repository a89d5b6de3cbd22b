"""An array of any levels, from Hadamard matrices, difference schemes and stored ingredients.

A scheme of r rows gives columns of q levels in r q runs, and leaves room for any array of r runs
(Wang and Wu 1991). Each of those columns may in turn give way to any array of q runs. If some
of the scheme's columns depend only on one column of the array of r runs, those all merge into a
column of more levels (Dey and Ramakrishna 1977).
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from compexp_dist.designs.orthogonal.constructions import ingredients, schemes
from compexp_dist.designs.orthogonal.constructions.hadamard import hadamard
from compexp_dist.designs.orthogonal.constructions.packing import (
    Levels,
    Packing,
    best_packings,
    greedy_packing,
)
from compexp_dist.designs.orthogonal.field import digits, field
from compexp_dist.designs.orthogonal.general.size import Size
from compexp_dist.ndarrays import Array

# Beyond so many runs, factors are only packed greedily. A search of other ways would be slow.
_MOST_SEARCHED_RUNS = 300


class Parent(NamedTuple):
    """An array that has the columns that were asked for, and perhaps more to choose from."""

    columns: Array  # (column, run)
    levels: Levels  # One for each column.

    def first_columns(self, wanted: Levels) -> Array:
        """The first columns that have the wanted levels, of which equal ones stand together."""
        offered = np.array(self.levels)
        counts = Counter(wanted)
        return np.vstack([self.columns[offered == q][:count] for q, count in counts.items()])


def saturated_codes(levels: int, rank: int) -> Array:
    """The code of one of the multiples of each vector: that whose highest digit is 1."""
    return np.concatenate([np.arange(levels**j, 2 * levels**j) for j in range(rank)])


def saturated(levels: int, rank: int) -> Array:
    """The linear array with the most columns, in the order of Yates and of Taguchi's tables."""
    gf = field(levels)
    codes = saturated_codes(levels, rank)
    generator = digits(codes, levels, rank).T
    coefficients_by_row = digits(np.arange(levels**rank), levels, rank)[:, ::-1].T
    columns = np.zeros((len(codes), levels**rank), np.uint8)
    for entries, coefficients in zip(generator, coefficients_by_row, strict=True):
        columns = gf.add[columns, gf.multiply[entries][:, coefficients]]
    return columns


def parent_for(size: Size) -> Parent | None:
    """An array that has at least the columns of this size, if a construction gives one."""
    if size.obstacle:
        return None
    if size.strength <= 2 and (parent := _of_strength_two(size.runs, size.levels)):
        return parent
    if size.strength == 3 and set(size.levels) == {2}:
        half = hadamard(size.runs // 2)
        if half is not None:
            return Parent(np.hstack([half, 1 - half]), (2,) * len(half))  # Folded over.
    return _elementary(size)


def _elementary(size: Size) -> Parent | None:
    """An array of strength 1, copies of a full factorial, or those with a column of their sums."""
    runs, levels = size.runs, size.levels
    if size.strength == 1:
        columns = [np.roll(np.arange(runs), c) // (runs // q) for c, q in enumerate(levels)]
    elif runs % math.prod(levels) == 0:
        columns = _repeated_factorial(runs, levels)
    elif size.factors == size.strength + 1 and all(q % levels[-1] == 0 for q in levels):
        columns = _repeated_factorial(runs, levels[:-1])
        columns.append(np.sum(columns, axis=0) % levels[-1])
    else:
        return None
    return Parent(np.array(columns, np.uint8), levels)


def _repeated_factorial(runs: int, levels: Levels) -> list[Array]:
    return list(np.unravel_index(np.arange(runs) % math.prod(levels), levels))


@cache
def _of_strength_two(runs: int, levels: Levels) -> Parent | None:
    if levels and Size(runs, levels, min(2, len(levels))).obstacle:
        return None
    if len(levels) <= 1:
        columns = [np.arange(runs) // (runs // q) for q in levels]
        return Parent(np.array(columns, np.uint8).reshape(len(levels), runs), levels)
    if set(levels) == {2}:
        matrix = hadamard(runs)
        if matrix is not None:
            return Parent(np.ascontiguousarray(matrix.T[1:]), (2,) * (runs - 1))

    return next(_constructions(runs, levels), None)


def _constructions(runs: int, levels: Levels) -> Iterator[Parent]:
    """The simplest come first, and among schemes those of the levels that most factors have."""
    divisors = [q for q in range(2, runs // 2 + 1) if runs % q == 0]
    divisors.sort(key=lambda q: (-levels.count(q), q))
    for q in divisors:
        packing = greedy_packing(levels, q, schemes.width(runs // q, q), _of_strength_two)
        yield from _from_scheme(runs // q, q, [packing])
    if runs > _MOST_SEARCHED_RUNS:
        return
    for array in ingredients.arrays(runs):
        array = array[array.max(axis=1).argsort(kind="stable")]
        for groups, rest in best_packings(
            levels, (array.max(axis=1) + 1).tolist(), _of_strength_two
        ):
            if not rest:
                yield _replaced(array, groups)
    for q in divisors:
        slots = [q] * schemes.width(runs // q, q)
        yield from _from_scheme(runs // q, q, best_packings(levels, slots, _of_strength_two))
    for q in divisors:
        for split in schemes.splits(runs // q, q):
            yield from _from_split_scheme(split, q, levels)


def _from_scheme(rows: int, q: int, packings: Sequence[Packing]) -> Iterator[Parent]:
    """Arrays of a scheme of q levels, beside a base array that has a run for each of its rows."""
    for groups, rest in packings:
        base = _of_strength_two(rows, rest) if any(groups) else None
        if base is None:
            continue
        if not base.levels and rows % q == 0:  # There is room for more to choose from.
            base = _of_strength_two(rows, (q, q)) or _of_strength_two(rows, (q,)) or base
        developed = schemes.developed(schemes.scheme(rows, q), q)
        spare_groups = groups[-1:] * (len(developed) - len(groups))
        replaced = _replaced(developed, groups + spare_groups)
        yield Parent(
            np.vstack([base.columns.repeat(q, axis=1), replaced.columns]),
            base.levels + replaced.levels,
        )


def _from_split_scheme(split: schemes.Split, q: int, levels: Levels) -> Iterator[Parent]:
    """Arrays in which a column of the base merges with the scheme's columns that depend on it."""
    rows, classes = len(split.classes), int(split.classes.max()) + 1
    slots = [classes * q] + [q] * split.others.shape[1]
    for groups, rest in best_packings(levels, slots, _of_strength_two):
        base = _of_strength_two(rows, tuple(sorted((*rest, classes), reverse=True)))
        if base is None:
            continue
        shared = base.levels.index(classes)
        # The base's runs are put in the order in which its shared column shows the classes.
        order = base.columns[shared].argsort(kind="stable")[split.classes.argsort().argsort()]
        beside = np.delete(base.columns, shared, axis=0)[:, order].repeat(q, axis=1)
        merged = np.add.outer(split.classes * q, np.arange(q)).ravel()
        replaced = _replaced(np.vstack([merged, schemes.developed(split.others, q)]), groups)
        beside_levels = base.levels[:shared] + base.levels[shared + 1 :]
        yield Parent(np.vstack([beside, replaced.columns]), beside_levels + replaced.levels)


def _replaced(columns: Array, groups: Sequence[Levels]) -> Parent:
    """The array in which each of the first columns has given way to its group's array."""
    blocks = []
    levels: Levels = ()
    for column, group in zip(columns, groups, strict=False):
        replacement = _of_strength_two(int(column.max()) + 1, group)
        assert replacement is not None
        blocks.append(replacement.columns[:, column])
        levels += replacement.levels
    return Parent(np.vstack(blocks), levels)
