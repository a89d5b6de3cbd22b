"""Find the small arrays and difference schemes that compexp stores: python find_ingredients.py FILE

It takes some minutes. FILE is in the form of the package's constructions/ingredients.json.

The runs of an array are some *rows*, each with every element of a group. A column has a *base*
level in each row. A *developed* one also has an element there, to which the run's own is added.
Two developed columns are orthogonal if, for each pair of their base levels, their elements differ
by every element equally often. Simulated annealing lowers the sum of the squares of those counts.
"""

import json
import sys
from pathlib import Path
from typing import NamedTuple

import numba
import numpy as np

from compexp_dist.compiled.jit import inline
from compexp_dist.compiled.random import stream, uniform
from compexp_dist.designs.orthogonal.constructions.schemes import addition

STEPS, FIRST_ATTEMPTS, LATER_ATTEMPTS = 3_000_000, 40, 2
HOTTEST, COLDEST = 1.7, 0.45


class Shape(NamedTuple):
    """The search begins with these columns, and adds one at a time until it fails."""

    rows: int
    group: int  # Its order.
    plain: list[int]  # The levels of the columns that are not developed.
    developed: list[int]  # The base levels of those that are.
    adds_developed: bool = False  # Else it adds plain columns of two levels.

    def widened(self) -> "Shape":
        if self.adds_developed:
            return self._replace(developed=[*self.developed, 1])
        return self._replace(plain=[*self.plain, 2])


def scheme(rows: int, levels: int, columns: int) -> Shape:
    return Shape(rows, levels, [], [1] * columns, adds_developed=True)


def with_twos(runs: int, levels: list[int], twos: int) -> Shape:
    return Shape(runs, 1, levels + [2] * twos, [])


SCHEMES = [
    *(scheme(12, 4, 12), scheme(12, 6, 5), scheme(15, 3, 9), scheme(15, 5, 6)),
    *(scheme(20, 4, 6), scheme(20, 5, 6), scheme(21, 3, 8), scheme(28, 4, 6)),
]
SPLITS = [Shape(12, 3, [], [2] + [1] * 8, adds_developed=True)]
ARRAYS = [
    *(with_twos(12, [3], 4), with_twos(20, [5], 8), with_twos(28, [7], 8)),
    *(with_twos(44, [11], 7), with_twos(60, [15], 7)),
    Shape(12, 3, [2] * 9, [2, 2] + [1] * 4),
    Shape(12, 3, [2] * 8, [2, 2, 2]),
    Shape(12, 3, [3, 2, 2], [2, 2] + [1] * 4),
    Shape(12, 3, [6], [2, 2] + [1] * 4),
]


@inline
def cell_of(state, first, second, row):
    bases, elements, levels, is_developed, minus, _ = state
    cell = bases[first, row] * levels[second] + bases[second, row]
    if is_developed[first] and is_developed[second]:
        cell = cell * len(minus) + minus[elements[first, row], elements[second, row]]
    return cell


@inline
def recount(state, column, rows, change):
    """Take two rows of a column out of the counts, or put them in. It gives the change of cost."""
    counts, rise = state[-1], 0
    for other in range(len(counts)):
        if other != column:
            first, second = min(column, other), max(column, other)
            for row in rows:
                cell = cell_of(state, first, second, row)
                rise += 2 * change * counts[first, second, cell] + 1
                counts[first, second, cell] += change
    return rise


@numba.njit
def first_cost(state):
    """Fill in the counts. Their squares exceed those of an orthogonal array by what it gives."""
    bases, _, levels, is_developed, minus, counts = state
    cost, rows = 0, bases.shape[1]
    for second in range(len(levels)):
        for first in range(second):
            for row in range(rows):
                counts[first, second, cell_of(state, first, second, row)] += 1
            cells = levels[first] * levels[second]
            if is_developed[first] and is_developed[second]:
                cells *= len(minus)
            cost += (counts[first, second] ** 2).sum() - rows * rows // cells
    return cost


@numba.njit
def anneal(state, cost, random):
    """Whether the columns have become orthogonal. A move changes two rows of one column."""
    bases, elements, _, is_developed, minus, _ = state
    columns, rows = bases.shape
    for step in range(STEPS):
        if cost == 0:
            break
        c, a = int(uniform(random) * columns), int(uniform(random) * rows)
        b = (a + 1 + int(uniform(random) * (rows - 1))) % rows
        before = bases[c, a], bases[c, b], elements[c, a], elements[c, b]
        swaps = not is_developed[c] or uniform(random) < 0.5
        if not is_developed[c] and before[0] == before[1]:
            continue
        rise = recount(state, c, (a, b), -1)
        if swaps:
            bases[c, a], bases[c, b] = before[1], before[0]
        elements[c, a] = int(uniform(random) * len(minus))
        elements[c, b] = int(uniform(random) * len(minus))
        rise += recount(state, c, (a, b), 1)
        temperature = HOTTEST + (COLDEST - HOTTEST) * step / STEPS
        if rise <= 0 or uniform(random) < np.exp(-rise / temperature):
            cost += rise
        else:
            recount(state, c, (a, b), -1)
            bases[c, a], bases[c, b], elements[c, a], elements[c, b] = before
            recount(state, c, (a, b), 1)
    return cost == 0


def search(shape: Shape, attempts: int) -> tuple[np.ndarray, np.ndarray] | None:
    """The base levels and the elements, as (column, row)."""
    levels = np.array(shape.plain + shape.developed)
    is_developed = np.arange(len(levels)) >= len(shape.plain)
    minus = np.ascontiguousarray(addition(shape.group).argsort(axis=1).T)
    for seed in range(attempts):
        random = np.random.default_rng(seed)
        bases = np.array([random.permutation(shape.rows) % count for count in levels])
        elements = random.integers(shape.group, size=bases.shape)
        counts = np.zeros((len(levels), len(levels), levels.max() ** 2 * shape.group), np.int64)
        state = bases, elements, levels, is_developed, minus, counts
        if anneal(state, first_cost(state), stream(seed)):
            return bases, elements
    return None


def widest(shape: Shape) -> tuple[Shape, np.ndarray, np.ndarray] | None:
    best, found = None, search(shape, FIRST_ATTEMPTS)
    while found:
        best = shape, *found
        shape = shape.widened()
        found = search(shape, LATER_ATTEMPTS)
    print(best[0] if best else f"Nothing for {shape}", file=sys.stderr, flush=True)
    return best


def array_of(shape: Shape, bases: np.ndarray, elements: np.ndarray) -> np.ndarray:
    columns = bases.repeat(shape.group, axis=1)
    developed = slice(len(shape.plain), None)
    sums = addition(shape.group)[elements[developed]].reshape(-1, columns.shape[1])
    columns[developed] = shape.group * columns[developed] + sums
    return columns


def split_of(shape: Shape, bases: np.ndarray, elements: np.ndarray) -> np.ndarray:
    """The first column's base levels, and the other columns' elements less its own."""
    return np.vstack([bases[0], (elements[1:] - elements[0]) % shape.group])


def as_text(columns: np.ndarray) -> list[str]:
    return ["".join(f"{level:x}" for level in column) for column in columns]


if __name__ == "__main__":
    schemes = [as_text(elements) for _, _, elements in filter(None, map(widest, SCHEMES))]
    arrays = [as_text(array_of(*found)) for found in filter(None, map(widest, ARRAYS))]
    splits = [as_text(split_of(*found)) for found in filter(None, map(widest, SPLITS))]
    tables = {"schemes": schemes, "splits": splits, "arrays": arrays}
    Path(sys.argv[1]).write_text(json.dumps(tables, indent=1) + "\n")
