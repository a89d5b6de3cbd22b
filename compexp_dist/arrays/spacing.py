"""The smallest distance within each of many arrays, without visiting every pair of runs.

Two runs differ by a run c. Whatever the runs, the gap in factor j is at least the least gap
between two levels that differ by c_j. Only the few c whose bound is low enough need a look.
"""

from typing import NamedTuple

import numpy as np

from compexp_dist.arrays.space import Space, fill_levels
from compexp_dist.compiled.jit import inline, kernel
from compexp_dist.ndarrays import IntArray


class Spacing(NamedTuple):
    squared: IntArray  # (array,): the least squared distance, in levels
    pairs: IntArray  # (array,): the pairs of runs that are so close


class _Tables(NamedTuple):
    gaps: IntArray  # (c, level): the squared gap between `level` and `level` + c
    least: IntArray  # (c,)
    steps: IntArray  # The runs c other than 0, one of each pair c and -c.
    levels: IntArray  # (factor, run)
    bounds: IntArray  # (factors summed, step)
    distances: IntArray  # (run,)


def spacing(space: Space, columns: IntArray) -> Spacing:
    """Fastest when consecutive arrays share their first columns, as those of a walk do."""
    field, (count, factors), runs = space.field, columns.shape, len(space.digits)
    gaps = np.square(field.add - np.arange(field.levels)).astype(np.int32)
    opposite = field.negative[space.digits] @ space.powers[:-1]
    steps = np.flatnonzero(np.arange(runs) <= opposite)[1:].astype(np.uint32)
    tables = _Tables(
        gaps,
        gaps.min(axis=1),
        steps,
        np.zeros((factors, runs), np.uint8),
        np.zeros((factors + 1, len(steps)), np.int32),
        np.zeros(runs, np.int32),
    )
    out = Spacing(np.empty(count, np.int64), np.empty(count, np.int64))
    _spacing(space, tables, columns, out)
    # Where c = -c, both ends of a pair find it.
    return out._replace(pairs=out.pairs // 2) if field.levels % 2 == 0 else out


@kernel
def _spacing(space: Space, tables: _Tables, columns: IntArray, out: Spacing) -> None:
    for i in range(len(columns)):
        _bound(space, tables, columns, i)
        out.squared[i], out.pairs[i] = _closest(tables)


@inline
def shared_columns(columns: IntArray, i: int) -> int:
    """How many first columns array i has in common with the one before."""
    shared = 0
    while i and shared < columns.shape[1] and columns[i, shared] == columns[i - 1, shared]:
        shared += 1
    return shared


@inline
def _bound(space: Space, tables: _Tables, columns: IntArray, i: int) -> None:
    for j in range(shared_columns(columns, i), columns.shape[1]):
        levels, before, after = tables.levels[j], tables.bounds[j], tables.bounds[j + 1]
        fill_levels(space, columns[i, j], levels)
        for s in range(len(after)):
            after[s] = before[s] + tables.least[levels[tables.steps[s]]]


@inline
def _closest(tables: _Tables) -> tuple[int, int]:
    bounds, likeliest = tables.bounds[len(tables.levels)], 0
    lowest = bounds[0]
    for s in range(len(bounds)):
        if bounds[s] < lowest:
            lowest, likeliest = bounds[s], s
    best, pairs = _closest_at(tables, tables.steps[likeliest])
    for s in range(len(bounds)):
        if bounds[s] <= best and s != likeliest:
            squared, count = _closest_at(tables, tables.steps[s])
            if squared <= best:
                best, pairs = squared, count + pairs * (squared == best)
    return best, pairs


@inline
def _closest_at(tables: _Tables, step: int) -> tuple[int, int]:
    """The least squared distance from a run x to x + step, and how many x have it."""
    distances = tables.distances
    for run in range(len(distances)):
        distances[run] = 0
    for j in range(len(tables.levels)):
        levels = tables.levels[j]
        gaps = tables.gaps[levels[step]]
        for run in range(len(distances)):
            distances[run] += gaps[levels[run]]
    least, count = distances[0], 0
    for run in range(len(distances)):
        least = min(least, distances[run])
    for run in range(len(distances)):
        count += distances[run] == least
    return least, count
