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

# Weights, in temperatures of the annealer. It refuses a swap that costs more than FORBIDDEN.
_OF_CATEGORIES, _REQUIRED, FORBIDDEN, _PREFERRED = 1e8, 1e4, 1e3, 3.0
_MOST_COMBINATIONS = 1 << 20
# For the annealing of the tables alone.
_STAGES, _HEAT = 40, (1.2, 0.1)
_FIRST_WEIGHTS = {_OF_CATEGORIES: 1.0, _REQUIRED: 0.75, _PREFERRED: 0.25}


class Counts(NamedTuple):
    """A point's cell of a table is the sum of one term for each of the table's factors."""

    cells: IntArray  # (table, point): an index into `counts`
    counts: IntArray
    weights: FloatArray  # (table,)
    first: IntArray  # Factor k has the sides from first[k] up to first[k + 1].
    tables: IntArray  # (side,)
    terms: IntArray  # (side, point)


class _Table(NamedTuple):
    factors: tuple[int, ...]
    labels: list[IntArray]  # For each of them, every point's level or slice, from 0.
    weight: float

    @property
    def shape(self) -> list[int]:
        return [int(labels.max()) + 1 for labels in self.labels]


def _repeated(problem: Problem) -> list[int]:
    levels, total = problem.space.levels, problem.total
    return np.flatnonzero((levels > 0) & (levels <= total)).tolist()


def _of_levels(problem: Problem, design: FloatArray) -> Iterator[_Table]:
    repeated, levels, categories = (
        _repeated(problem),
        problem.space.levels,
        problem.space.categories,
    )
    labels = {k: np.unique(design[:, k], return_inverse=True)[1] for k in repeated}
    for a, b in itertools.combinations(repeated, 2):
        if (has_category := categories[a] or categories[b]) or levels[a] * levels[b] <= len(design):
            weight = _OF_CATEGORIES if has_category else _PREFERRED
            yield _Table((a, b), [labels[a], labels[b]], weight)
    if len(repeated) > 1 and math.prod(levels[repeated].tolist()) <= _MOST_COMBINATIONS:
        # If no factor is left to tell them apart, runs that share a cell are one run.
        weight = _REQUIRED if len(repeated) == problem.factors else _PREFERRED
        yield _Table(tuple(repeated), list(labels.values()), weight)


def _of_slices(problem: Problem, design: FloatArray) -> Iterator[_Table]:
    levels, categories = problem.space.levels, problem.space.categories
    slicing = [k for k in _repeated(problem) if categories[k]]
    for k in np.flatnonzero(problem.stratified & (categories == 0)).tolist() if slicing else ():
        ranks = np.searchsorted(np.sort(design[:, k]), design[:, k])
        for c in (c for c in slicing if not 0 < levels[c] * levels[k] <= len(design)):
            is_sure = len(slicing) == 1 and not levels[k] and not problem.restricted[k]
            labels = [np.unique(design[:, c], return_inverse=True)[1], ranks // levels[c]]
            yield _Table((c, k), labels, _REQUIRED if is_sure else _PREFERRED)


def _counted(tables: list[_Table], points: int, factors: int) -> Counts:
    sides, cells, size = [], np.empty((len(tables), points), np.int64), 0
    for number, table in enumerate(tables):
        strides = np.cumprod([1, *table.shape])
        terms = [stride * labels for stride, labels in zip(strides, table.labels, strict=False)]
        sides += [(k, number, term) for k, term in zip(table.factors, terms, strict=True)]
        cells[number], size = size + sum(terms), size + strides[-1]
    sides.sort(key=lambda side: side[0])
    return Counts(
        cells,
        np.bincount(cells.ravel(), minlength=size),
        np.array([table.weight for table in tables], np.float64),
        np.searchsorted([side[0] for side in sides], np.arange(factors + 1)),
        np.array([side[1] for side in sides], np.int64),
        np.array([side[2] for side in sides], np.int64).reshape(-1, points),
    )


def counts_of(problem: Problem, design: FloatArray) -> Counts:
    return _counted([*_of_levels(problem, design), *_of_slices(problem, design)], *design.shape)


def _avoidable(tables: list[_Table]) -> FloatArray:
    """The imbalance of each, less that of even counts."""
    found = []
    for table in tables:
        counts = np.unique(np.ravel_multi_index(table.labels, table.shape), return_counts=True)[1]
        each, more = divmod(int(counts.sum()), size := math.prod(table.shape))
        found.append((counts @ counts - more * (each + 1) ** 2 - (size - more) * each**2) / 2)
    return np.array(found)


def imbalance(problem: Problem, design: FloatArray) -> float:
    """Over the pairs of factors with a category. It is 0 if no counts differ by more than 1."""
    tables = [table for table in _of_levels(problem, design) if table.weight == _OF_CATEGORIES]
    return float(_avoidable(tables).sum())


@inline
def swap_cost(counts: Counts, k: int, i: int, j: int) -> float:
    """The change in weighted imbalance, were points i and j to swap their values of factor k."""
    cost, held = 0.0, counts.counts
    for side in range(counts.first[k], counts.first[k + 1]):
        table, step = counts.tables[side], counts.terms[side, j] - counts.terms[side, i]
        ours, theirs = counts.cells[table, i], counts.cells[table, j]
        if step != 0 and ours + step != theirs:
            change = held[ours + step] + held[theirs - step] - held[ours] - held[theirs] + 2
            cost += counts.weights[table] * change
    return cost


@inline
def swap(counts: Counts, k: int, i: int, j: int) -> None:
    for side in range(counts.first[k], counts.first[k + 1]):
        table, step = counts.tables[side], counts.terms[side, j] - counts.terms[side, i]
        for point, move in ((i, step), (j, -step)):
            counts.counts[counts.cells[table, point]] -= 1
            counts.cells[table, point] += move
            counts.terms[side, point] += move
            counts.counts[counts.cells[table, point]] += 1


def balanced(
    problem: Problem,
    free: FloatArray,
    factors: IntArray,
    random: np.random.Generator,
    moves: int,
    keeps_order: bool,
) -> FloatArray:
    """With the values of these factors in another order. The tables alone decide it."""
    design, repeated = problem.with_existing(free), _repeated(problem)
    tables = list(_of_levels(problem, design))
    if tables and len(swapped := np.intersect1d(factors, repeated)):
        weights = np.array([_FIRST_WEIGHTS[table.weight] for table in tables])
        counts = _counted(tables, *design.shape)._replace(weights=weights)
        left, state = _avoidable(tables) @ weights, random.integers(2**63, size=4).astype(np.uint64)
        least, best, count = left, design.copy(), 1 + moves // _STAGES
        for heat in np.geomspace(*_HEAT, _STAGES):
            left = _anneal(counts, design, problem.fixed, swapped, state, count, heat, left)
            if left < least:
                least, best = left, design.copy()
        design = best
    free = design[problem.fixed :]
    slicing = [k for k in repeated if problem.space.categories[k]]
    for k in np.setdiff1d(factors, repeated) if slicing and not keeps_order else ():
        free[:, k] = np.sort(free[:, k])[_sliced_ranks(free[:, slicing], random)]
    return free


def _sliced_ranks(categories: FloatArray, random: np.random.Generator) -> IntArray:
    """Each combination of categories takes one rank in turn, in a random order."""
    _, groups, sizes = np.unique(categories, axis=0, return_inverse=True, return_counts=True)
    order = np.lexsort([random.random(len(categories)), groups.ravel()])
    turns = np.empty(len(order), np.int64)
    turns[order] = np.concatenate([np.arange(size) for size in sizes])
    return np.asarray(np.lexsort([random.random(len(turns)), turns]).argsort())


@kernel
def _anneal(
    counts: Counts,
    design: FloatArray,
    fixed: int,
    factors: IntArray,
    random: Array,
    moves: int,
    temperature: float,
    left: float,
) -> float:
    """Returns the avoidable imbalance that is `left`, and stops once there is none."""
    free = len(design) - fixed
    for _ in range(moves):
        if left <= 0:
            break
        k = factors[int(uniform(random) * len(factors))]
        i, j = fixed + int(uniform(random) * free), fixed + int(uniform(random) * free)
        cost = swap_cost(counts, k, i, j)
        if cost <= 0 or cost < -temperature * log(1 - uniform(random)):
            swap(counts, k, i, j)
            design[i, k], design[j, k], left = design[j, k], design[i, k], left + cost
    return left
