"""Balance between factors, as contingency tables whose counts a swap changes in four cells.

The imbalance of a table is the number of pairs of points that share a cell, which is least when its
counts are even. There are three sorts of table:

- of two factors that repeat their values;
- of a category against the slices of an ordered factor, where a slice has one point for each of its
  levels. Even counts make a sliced Latin hypercube (Qian 2012);
- of all the factors that repeat their values, so that no combination is used before its turn.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from compexp_dist.compiled.elementary import log
from compexp_dist.compiled.jit import inline, kernel
from compexp_dist.compiled.random import uniform
from compexp_dist.designs.optimal.problem import Problem
from compexp_dist.ndarrays import Array, FloatArray, IntArray

# The weights of tables, in temperatures of the annealer.
_WITH_CATEGORY, _REQUIRED, _PREFERRED = 1e8, 1e4, 3.0
FORBIDDEN = 1e3  # The annealer refuses a swap that costs more.
_MOST_COMBINATIONS = 1 << 20

# For the annealing of the tables alone, which comes first and has milder weights.
_STAGES = 40
_TEMPERATURES = (1.2, 0.1)
_MILD_WEIGHTS = {_WITH_CATEGORY: 1.0, _REQUIRED: 0.75, _PREFERRED: 0.25}


class ContingencyTables(NamedTuple):
    """All the tables of a design, in flat arrays for kernels.

    A *side* is one factor of one table. A point's cell of a table is the sum of one term for each
    of the table's sides.
    """

    cells: IntArray  # (table, point): an index into `counts`
    counts: IntArray
    weights: FloatArray  # (table,)
    first_side: IntArray  # Factor k has the sides from first_side[k] up to first_side[k + 1].
    table_of_side: IntArray  # (side,)
    terms: IntArray  # (side, point)


class _Table(NamedTuple):
    factors: tuple[int, ...]
    labels: list[IntArray]  # For each of them, every point's level or slice, from 0.
    weight: float

    @property
    def shape(self) -> list[int]:
        return [int(labels.max()) + 1 for labels in self.labels]

    @property
    def avoidable_imbalance(self) -> float:
        """The table's imbalance, less that of even counts."""
        _, counts = np.unique(np.ravel_multi_index(self.labels, self.shape), return_counts=True)
        cells = math.prod(self.shape)
        even_count, fuller_cells = divmod(int(counts.sum()), cells)
        least = fuller_cells * (even_count + 1) ** 2 + (cells - fuller_cells) * even_count**2
        return float(counts @ counts - least) / 2


class _Side(NamedTuple):
    factor: int
    table: int
    terms: IntArray


def tables_of(problem: Problem, design: FloatArray) -> ContingencyTables:
    tables = [*_tables_of_levels(problem, design), *_tables_of_slices(problem, design)]
    return _flatten(tables, *design.shape)


def imbalance(problem: Problem, design: FloatArray) -> float:
    """The avoidable imbalance of the pairs of factors that include a category.

    It is 0 if no counts of a table differ by more than 1.
    """
    tables = _tables_of_levels(problem, design)
    return float(
        sum(table.avoidable_imbalance for table in tables if table.weight == _WITH_CATEGORY)
    )


def _repeated_factors(problem: Problem) -> list[int]:
    levels = problem.space.levels
    return np.flatnonzero((levels > 0) & (levels <= problem.total)).tolist()


def _repeated_categories(problem: Problem) -> list[int]:
    return [k for k in _repeated_factors(problem) if problem.space.categories[k]]


def _labels(column: FloatArray) -> IntArray:
    return np.unique(column, return_inverse=True)[1]


def _tables_of_levels(problem: Problem, design: FloatArray) -> Iterator[_Table]:
    levels, categories = problem.space.levels, problem.space.categories
    repeated = _repeated_factors(problem)
    labels = {k: _labels(design[:, k]) for k in repeated}
    for a, b in itertools.combinations(repeated, 2):
        if categories[a] or categories[b]:
            yield _Table((a, b), [labels[a], labels[b]], _WITH_CATEGORY)
        elif levels[a] * levels[b] <= len(design):
            yield _Table((a, b), [labels[a], labels[b]], _PREFERRED)
    if len(repeated) > 1 and math.prod(levels[repeated].tolist()) <= _MOST_COMBINATIONS:
        # If no factor is left to tell them apart, runs that share a cell are one run.
        weight = _REQUIRED if len(repeated) == problem.factors else _PREFERRED
        yield _Table(tuple(repeated), list(labels.values()), weight)


def _tables_of_slices(problem: Problem, design: FloatArray) -> Iterator[_Table]:
    levels = problem.space.levels
    categorical = _repeated_categories(problem)
    if not categorical:
        return
    ordered = np.flatnonzero(problem.stratified & (problem.space.categories == 0))
    for k in ordered.tolist():
        ranks = np.searchsorted(np.sort(design[:, k]), design[:, k])
        can_be_even = len(categorical) == 1 and not levels[k] and not problem.restricted[k]
        weight = _REQUIRED if can_be_even else _PREFERRED
        for category in categorical:
            if 0 < levels[category] * levels[k] <= len(design):
                continue  # Their table of levels is enough.
            slices = ranks // levels[category]
            yield _Table((category, k), [_labels(design[:, category]), slices], weight)


def _flatten(tables: list[_Table], points: int, factors: int) -> ContingencyTables:
    sides = []
    cells = np.empty((len(tables), points), np.int64)
    cell_count = 0
    for number, table in enumerate(tables):
        *strides, size = np.cumprod([1, *table.shape])
        cells[number] = cell_count
        for k, stride, labels in zip(table.factors, strides, table.labels, strict=True):
            terms = stride * labels
            sides.append(_Side(k, number, terms))
            cells[number] += terms
        cell_count += size
    sides.sort(key=lambda side: side.factor)
    return ContingencyTables(
        cells=cells,
        counts=np.bincount(cells.ravel(), minlength=cell_count),
        weights=np.array([table.weight for table in tables], np.float64),
        first_side=np.searchsorted([side.factor for side in sides], np.arange(factors + 1)),
        table_of_side=np.array([side.table for side in sides], np.int64),
        terms=np.array([side.terms for side in sides], np.int64).reshape(-1, points),
    )


@inline
def swap_cost(tables: ContingencyTables, k: int, i: int, j: int) -> float:
    """The change in weighted imbalance, were points i and j to swap their values of factor k."""
    counts = tables.counts
    cost = 0.0
    for side in range(tables.first_side[k], tables.first_side[k + 1]):
        table = tables.table_of_side[side]
        step = tables.terms[side, j] - tables.terms[side, i]
        cell_i, cell_j = tables.cells[table, i], tables.cells[table, j]
        if step != 0 and cell_i + step != cell_j:
            pairs_made = counts[cell_i + step] + counts[cell_j - step]
            pairs_broken = counts[cell_i] + counts[cell_j] - 2
            cost += tables.weights[table] * (pairs_made - pairs_broken)
    return cost


@inline
def swap(tables: ContingencyTables, k: int, i: int, j: int) -> None:
    """Record that points i and j have swapped their values of factor k."""
    for side in range(tables.first_side[k], tables.first_side[k + 1]):
        table = tables.table_of_side[side]
        step = tables.terms[side, j] - tables.terms[side, i]
        for point, move in ((i, step), (j, -step)):
            tables.counts[tables.cells[table, point]] -= 1
            tables.cells[table, point] += move
            tables.terms[side, point] += move
            tables.counts[tables.cells[table, point]] += 1


def balanced(
    problem: Problem,
    free: FloatArray,
    factors: IntArray,
    random: np.random.Generator,
    moves: int,
    keeps_order: bool,
) -> FloatArray:
    """The free points, with the values of these factors in an order that the tables alone decide.

    With `keeps_order`, the factors whose values do not repeat stay as they are.
    """
    repeated = _repeated_factors(problem)
    design = problem.with_existing(free)
    design = _balance_levels(problem, design, np.intersect1d(factors, repeated), random, moves)
    free = design[problem.fixed_runs :]
    categorical = _repeated_categories(problem)
    if categorical and not keeps_order:
        for k in np.setdiff1d(factors, repeated):
            free[:, k] = np.sort(free[:, k])[_sliced_ranks(free[:, categorical], random)]
    return free


def _balance_levels(
    problem: Problem, design: FloatArray, factors: IntArray, random: np.random.Generator, moves: int
) -> FloatArray:
    """Anneal `design` by swaps in these factors. Returns the most balanced of its stages."""
    tables = list(_tables_of_levels(problem, design))
    if not tables or not len(factors):
        return design
    weights = np.array([_MILD_WEIGHTS[table.weight] for table in tables])
    flat = _flatten(tables, *design.shape)._replace(weights=weights)
    cost = float(np.array([table.avoidable_imbalance for table in tables]) @ weights)
    least_cost, best = cost, design.copy()
    kernel_random = random.integers(2**63, size=4).astype(np.uint64)
    stage_moves = 1 + moves // _STAGES
    for temperature in np.geomspace(*_TEMPERATURES, _STAGES):
        cost = _anneal(
            flat, design, problem.fixed_runs, factors, kernel_random, stage_moves, temperature, cost
        )
        if cost < least_cost:
            least_cost, best = cost, design.copy()
    return best


def _sliced_ranks(categories: FloatArray, random: np.random.Generator) -> IntArray:
    """A rank for each point. The combinations of categories take one in turn, in a random order."""
    _, groups, sizes = np.unique(categories, axis=0, return_inverse=True, return_counts=True)
    order = np.lexsort([random.random(len(categories)), groups.ravel()])
    turns = np.empty(len(order), np.int64)
    turns[order] = np.concatenate([np.arange(size) for size in sizes])
    return np.asarray(np.lexsort([random.random(len(turns)), turns]).argsort())


@kernel
def _anneal(
    tables: ContingencyTables,
    design: FloatArray,
    fixed_runs: int,
    factors: IntArray,
    random: Array,
    moves: int,
    temperature: float,
    cost: float,
) -> float:
    """Try random swaps until no `cost`, the avoidable imbalance, is left. Returns what is left."""
    free = len(design) - fixed_runs
    for _ in range(moves):
        if cost <= 0:
            break
        k = factors[int(uniform(random) * len(factors))]
        i = fixed_runs + int(uniform(random) * free)
        j = fixed_runs + int(uniform(random) * free)
        change = swap_cost(tables, k, i, j)
        if change <= 0 or change < -temperature * log(1 - uniform(random)):
            swap(tables, k, i, j)
            design[i, k], design[j, k] = design[j, k], design[i, k]
            cost += change
    return cost
