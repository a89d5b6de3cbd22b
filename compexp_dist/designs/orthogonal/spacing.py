"""The smallest distance within each of many arrays, without visiting every pair of runs.

Two runs differ by a run c of the untranslated array. Whatever the runs, the gap in factor j is at
least the least gap between two levels that differ by c_j. Only the few c whose bound is low enough
need a look.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from compexp_dist.compiled.jit import inline, kernel
from compexp_dist.designs.orthogonal.field import field
from compexp_dist.designs.orthogonal.spec import Arrays, ArraySpec, Columns
from compexp_dist.ndarrays import FloatArray, IntArray


class Spacing(NamedTuple):
    mindist: FloatArray
    pairs: IntArray  # The pairs of runs that are so close.


class _Tables(NamedTuple):
    """Distances are whole numbers, in units of one over the levels' least common multiple."""

    gaps: IntArray  # (factor, c, level): the squared gap between `level` and `level` + c
    least: IntArray  # (factor, c)
    steps: IntArray  # The runs c other than 0, one of each pair c and -c.
    ends: IntArray  # (step,): twice the pairs that each run x and x + c stand for


@lru_cache(maxsize=4)
def _tables(spec: ArraySpec) -> _Tables:
    unit, most = math.lcm(*spec.levels), max(spec.levels)
    gaps = np.zeros((spec.factors, most, most), np.int64)
    least, opposite = np.zeros((spec.factors, most), np.int64), np.zeros(spec.runs, np.int64)
    for part in spec.parts:
        q, tables = part.levels, field(part.levels)
        gaps[part.factors, :q, :q] = own = ((tables.add - np.arange(q)) * (unit // q)) ** 2
        least[part.factors, :q] = own.min(axis=1)
        opposite += tables.negative[spec.coefficients[:, part.rows]] @ spec.places[part.rows]
    steps = np.flatnonzero(np.arange(spec.runs) <= opposite)[1:]
    return _Tables(gaps, least, steps.astype(np.uint32), np.where(opposite[steps] == steps, 1, 2))


def spacing(arrays: Arrays) -> Spacing:
    """Fastest when consecutive arrays share their first columns, as those of a walk do."""
    spec, tables = arrays.spec, _tables(arrays.spec)
    bounds = np.zeros((spec.factors + 1, len(tables.steps)), np.int64)
    out = np.empty((2, len(arrays)), np.int64)
    _spacing(tables, arrays.written, bounds, np.empty(spec.runs, np.int64), out)
    return Spacing(np.sqrt(out[0]) / math.lcm(*spec.levels), out[1] // 2)


@kernel
def _spacing(
    tables: _Tables, columns: Columns, bounds: IntArray, distances: IntArray, out: IntArray
) -> None:
    for i in range(len(columns.picks)):
        _bound(tables, columns, i, bounds)
        out[0, i], out[1, i] = _closest(tables, columns, i, bounds[len(bounds) - 1], distances)


@inline
def shared_columns(picks: IntArray, i: int) -> int:
    """How many first columns array i has in common with the one before."""
    shared = 0
    while i and shared < picks.shape[1] and picks[i, shared] == picks[i - 1, shared]:
        shared += 1
    return shared


@inline
def _bound(tables: _Tables, columns: Columns, i: int, bounds: IntArray) -> None:
    """bounds[j] is the sum over the first j factors."""
    for j in range(shared_columns(columns.picks, i), columns.picks.shape[1]):
        plain = columns.plain[columns.picks[i, j]]
        least = tables.least[j]
        before = bounds[j]
        after = bounds[j + 1]
        for s in range(len(after)):
            after[s] = before[s] + least[plain[tables.steps[s]]]


@inline
def _closest(
    tables: _Tables, columns: Columns, i: int, bounds: IntArray, distances: IntArray
) -> tuple[int, int]:
    likeliest, lowest = 0, bounds[0]
    for s in range(len(bounds)):
        if bounds[s] < lowest:
            lowest, likeliest = bounds[s], s
    best, ends = _closest_at(tables, columns, i, likeliest, distances)
    for s in range(len(bounds)):
        if bounds[s] <= best and s != likeliest:
            squared, count = _closest_at(tables, columns, i, s, distances)
            if squared <= best:
                best, ends = squared, count + ends * (squared == best)
    return best, ends


@inline
def _closest_at(
    tables: _Tables, columns: Columns, i: int, s: int, distances: IntArray
) -> tuple[int, int]:
    """The least squared distance from a run x to x + step s, and twice the pairs that have it."""
    for run in range(len(distances)):
        distances[run] = 0
    for j in range(columns.picks.shape[1]):
        levels = columns.levels[columns.picks[i, j]]
        gaps = tables.gaps[j, columns.plain[columns.picks[i, j], tables.steps[s]]]
        for run in range(len(distances)):
            distances[run] += gaps[levels[run]]
    least, count = distances[0], 0
    for run in range(len(distances)):
        least = min(least, distances[run])
    for run in range(len(distances)):
        count += distances[run] == least
    return least, count * tables.ends[s]
