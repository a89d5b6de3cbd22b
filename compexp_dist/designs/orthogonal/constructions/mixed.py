"""An array of any levels, from Hadamard matrices and difference schemes.

A scheme of r rows gives columns of q levels in r q runs, and leaves room for any array of r runs
(Wang and Wu 1991). Each of those columns may in turn give way to any array of q runs.
"""

import math
from collections import Counter
from functools import cache
from typing import NamedTuple

import numpy as np

from compexp_dist.designs.orthogonal.constructions import schemes
from compexp_dist.designs.orthogonal.constructions.hadamard import hadamard
from compexp_dist.designs.orthogonal.field import digits, field
from compexp_dist.designs.orthogonal.general.size import Size
from compexp_dist.ndarrays import Array

Levels = tuple[int, ...]


class Parent(NamedTuple):
    """An array that has the columns that were asked for, and perhaps more to choose from."""

    columns: Array  # (column, run)
    levels: Levels  # One for each column.

    def first_columns(self, wanted: Levels) -> Array:
        """The first columns that have the wanted levels, of which equal ones stand together."""
        offered = np.array(self.levels)
        counts = Counter(wanted)
        return np.vstack([self.columns[offered == q][:count] for q, count in counts.items()])


def saturated(levels: int, rank: int) -> Array:
    """The linear array with the most columns, in the order of Yates and of Taguchi's tables."""
    gf = field(levels)
    # One of the multiples of each vector: that whose highest digit is 1.
    codes = np.concatenate([np.arange(levels**j, 2 * levels**j) for j in range(rank)])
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

    # Try a scheme of each number of levels, first those that the most factors have.
    divisors = [q for q in range(2, runs // 2 + 1) if runs % q == 0]
    for scheme_levels in sorted(divisors, key=lambda q: (-levels.count(q), q)):
        rows = runs // scheme_levels
        groups, rest = _pack_factors(levels, scheme_levels, schemes.width(rows, scheme_levels))
        if groups and (base := _of_strength_two(rows, rest)):
            return _develop_scheme(base, groups, scheme_levels, rows)
    return None


def _pack_factors(levels: Levels, scheme_levels: int, width: int) -> tuple[list[Levels], Levels]:
    """Groups of factors that each fit in one of a scheme's columns, and the factors left over."""
    groups: list[Levels] = []
    rest = []
    for q in levels:
        divides = scheme_levels % q == 0
        if divides and groups and _of_strength_two(scheme_levels, (*groups[-1], q)):
            groups[-1] += (q,)
        elif divides and len(groups) < width:
            groups.append((q,))
        else:
            rest.append(q)
    return groups, tuple(rest)


def _develop_scheme(base: Parent, groups: list[Levels], q: int, rows: int) -> Parent:
    """The array from a scheme of q levels, beside `base`, which has a run for each of its rows.

    Each column of the scheme gives way to a group's array. Any spare ones repeat the last group.
    """
    if not base.levels and rows % q == 0:  # There is room for more to choose from.
        base = _of_strength_two(rows, (q, q)) or _of_strength_two(rows, (q,)) or base
    scheme = schemes.scheme(rows, q)
    plus_each_level = schemes.addition(q)[scheme.T[:, :, None], np.arange(q)]

    columns = [base.columns.repeat(q, axis=1)]
    levels = base.levels
    for c, column in enumerate(plus_each_level.reshape(scheme.shape[1], -1)):
        replacement = _of_strength_two(q, groups[min(c, len(groups) - 1)])
        if replacement:
            columns.append(replacement.columns[:, column])
            levels += replacement.levels
    return Parent(np.vstack(columns), levels)
