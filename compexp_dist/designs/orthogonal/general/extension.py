"""The columns that can be added to an array, found run by run.

Levels are numbered in the order of their first runs. An array's equal runs stand together, and a
column is *sorted* if its levels rise within each such group, and if the levels' counts in the
groups fall lexicographically. Every column can be sorted by a symmetry that leaves the array be.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from compexp_dist.compiled.jit import inline, kernel, outline
from compexp_dist.ndarrays import Array, IntArray

_PRIME = 2**31 - 1
# In the place of the level that a run is forced to have.
_IMPOSSIBLE, _FREE = -1, -2


class Quotas(NamedTuple):
    """Each level of a new column must fill its share of every cell of the others.

    A *cell* is the runs that have given levels in a set of t - 1 columns, for strength t.
    """

    cells: IntArray  # (run, set of columns): where the run's cell begins in `room`
    room: IntArray  # (cell and level,): how many of the cell's runs are to have the level
    levels: int
    # (run, earlier run and 1): for a run whose level the earlier runs decide, its equation.
    equations: IntArray


def quotas(columns: Array, column_levels: Sequence[int], levels: int, strength: int) -> Quotas:
    """The quotas for a new column of so many `levels`, beside `columns`."""
    runs, column_count = columns.shape[1], len(column_levels)
    cells_by_set = []
    room: list[int] = []
    for column_set in itertools.combinations(range(column_count), min(strength - 1, column_count)):
        cell_numbers = np.zeros(runs, np.int64)
        for c in column_set:
            cell_numbers = cell_numbers * column_levels[c] + columns[c]
        cells_by_set.append(len(room) + cell_numbers * levels)
        combinations = math.prod(column_levels[c] for c in column_set) * levels
        room += [runs // combinations] * combinations
    cells = np.column_stack(cells_by_set).astype(np.uint32)
    return Quotas(cells, np.array(room, np.int32), levels, _derive_equations(cells, levels))


@kernel
def _derive_equations(cells: Array, levels: int) -> IntArray:
    """Reduce the quotas, which are linear in the indicator x of a level, to echelon form.

    Some runs' levels then follow from those of earlier ones. Row i of the result says that
    sum_j row[j] x[j] = row[-1], modulo a prime. It ends with row[i] = 1, or is all 0. That shows a
    dead end long before a cell overflows.
    """
    runs, sets = cells.shape
    equations = np.zeros((runs, runs + 1), np.int64)
    row = np.zeros(runs + 1, np.int64)
    for i in range(runs):
        row[runs] = 0
        for j in range(runs):  # The sum of the quotas of run i's cells.
            row[j] = 0
            for s in range(sets):
                row[j] += cells[i, s] == cells[j, s]
            row[runs] += row[j]
        row[runs] //= levels

        for last in range(runs - 1, -1, -1):
            if not row[last]:
                continue
            if not equations[last, last]:  # It is the first equation to end with this run.
                inverse = _modular_inverse(row[last])
                for j in range(runs + 1):
                    equations[last, j] = row[j] * inverse % _PRIME
                break
            multiple = _PRIME - row[last]
            for j in range(last + 1):
                row[j] = (row[j] + multiple * equations[last, j]) % _PRIME
            row[runs] = (row[runs] + multiple * equations[last, runs]) % _PRIME
    return equations


@inline
def _modular_inverse(value: int) -> int:
    """The power _PRIME - 2 of `value`, by repeated squaring, which is its inverse (Fermat)."""
    inverse, square = 1, value
    for bit in range(31):
        if (_PRIME - 2) >> bit & 1:
            inverse = inverse * square % _PRIME
        square = square * square % _PRIME
    return inverse


@inline
def _forced_level(equation: IntArray, column: Array, run: int, sums: IntArray) -> int:
    """The level that the earlier runs leave this one, or _IMPOSSIBLE."""
    for level in range(len(sums)):
        sums[level] = 0
    for j in range(run):
        sums[column[j]] += equation[j]
    forced = _IMPOSSIBLE
    for level in range(len(sums)):
        indicator = (equation[-1] - sums[level]) % _PRIME
        if indicator > 1:
            return _IMPOSSIBLE
        if indicator:
            forced = level
    return forced


@outline
def sort_column(
    column: Array, starts: Array, levels: int, counts: IntArray, order: IntArray, out: Array
) -> None:
    """Write the sorted form of a column to `out`, where `starts` marks each group's first run.

    It leaves the column's `counts` by (level, group). `order` is scratch.
    """
    groups = 0
    for i in range(len(starts)):
        if starts[i]:
            for level in range(levels):
                counts[level, groups] = 0
            groups += 1
        counts[column[i], groups - 1] += 1

    for level in range(levels):  # An insertion sort.
        position = level
        while position and has_greater_counts(counts, level, order[position - 1], groups):
            order[position] = order[position - 1]
            position -= 1
        order[position] = level

    i = 0
    for group in range(groups):
        for level in range(levels):
            for _ in range(counts[order[level], group]):
                out[i] = level
                i += 1


@outline
def has_greater_counts(counts: IntArray, a: int, b: int, groups: int) -> bool:
    """Whether level a's counts in the groups are lexicographically greater than level b's."""
    for group in range(groups):
        if counts[a, group] != counts[b, group]:
            return bool(counts[a, group] > counts[b, group])
    return False


@kernel
def extend(
    quotas: Quotas, starts: Array, offsets: Array, patience: int, out: Array
) -> tuple[int, int]:
    """Fill `out` with the columns that rise within each group, in lexicographic order.

    A run tries its levels from its entry of `offsets`, so random ones give random columns. Returns
    their number, and the steps taken. It stops early if `out` is full or `patience` is spent.
    """
    cells, levels = quotas.cells, quotas.levels
    runs, sets = cells.shape
    room = quotas.room.copy()
    column = np.zeros(runs, np.uint8)
    next_choice = np.zeros(runs + 1, np.int64)
    levels_before = np.zeros(runs + 1, np.int64)  # How many levels the earlier runs use.
    forced = np.full(runs + 1, _FREE)
    sums = np.zeros(levels, np.int64)
    run = count = steps = 0
    while count < len(out) and steps < patience:
        choices = min(levels_before[run] + 1, levels)
        if run == runs or next_choice[run] >= choices:  # Go back a run.
            if run == runs:
                for i in range(runs):
                    out[count, i] = column[i]
                count += 1
            run -= 1
            if run < 0:
                break
            for s in range(sets):
                room[cells[run, s] + column[run]] += 1
            continue

        choice = next_choice[run]
        level = np.uint32((choice + offsets[run]) % choices if offsets[run] else choice)
        next_choice[run] = choice + 1
        steps += 8
        if forced[run] != _FREE and level != forced[run]:
            continue
        steps += 2 * sets
        least_room = 1
        for s in range(sets):
            least_room = min(least_room, room[cells[run, s] + level])
        if least_room:  # Go on to the next run.
            for s in range(sets):
                room[cells[run, s] + level] -= 1
            column[run] = level
            levels_before[run + 1] = max(levels_before[run], level + 1)
            run += 1
            next_choice[run] = 0 if run == runs or starts[run] else level
            if run < runs and quotas.equations[run, run]:
                forced[run] = _forced_level(quotas.equations[run], column, run, sums)
                steps += run
    return count, steps
