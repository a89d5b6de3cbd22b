"""The smallest distance within each of many arrays, without visiting every pair of runs.

Two runs differ by a run c of the untranslated array, which is called a *step*. Whatever the runs,
the gap in factor j is at least the least gap between two levels that differ by c_j. Only the few
steps whose bound is low enough need a look.

Distances are whole numbers here, in units of one over the levels' least common multiple.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from compexp_dist.compiled.jit import inline, kernel
from compexp_dist.designs.orthogonal.field import field
from compexp_dist.designs.orthogonal.spec import Arrays, ArraySpec, DistinctColumns
from compexp_dist.ndarrays import FloatArray, IntArray


class Spacing(NamedTuple):
    mindist: FloatArray
    pairs: IntArray  # How many pairs of runs are so close.


class _Tables(NamedTuple):
    gaps: IntArray  # (factor, c_j, level): the squared gap between `level` and `level` + c_j
    least_gaps: IntArray  # (factor, c_j): the least of those over the levels
    steps: IntArray  # The numbers of the runs c other than 0, one of each pair c and -c.
    # (step,): twice the number of pairs that each run x and x + c stand for. That is 1 if c = -c,
    # since each pair is then met from both its ends, and else 2.
    weights: IntArray


@lru_cache(maxsize=4)
def _tables(spec: ArraySpec) -> _Tables:
    scale = math.lcm(*spec.levels)
    most_levels = max(spec.levels)
    gaps = np.zeros((spec.factors, most_levels, most_levels), np.int64)
    least_gaps = np.zeros((spec.factors, most_levels), np.int64)
    negatives = np.zeros(spec.runs, np.int64)  # For each run c, the number of the run -c.
    for part in spec.parts:
        levels, gf = part.levels, field(part.levels)
        part_gaps = ((gf.add - np.arange(levels)) * (scale // levels)) ** 2
        gaps[part.factors, :levels, :levels] = part_gaps
        least_gaps[part.factors, :levels] = part_gaps.min(axis=1)
        negatives += gf.negative[spec.coefficients[:, part.rows]] @ spec.place_values[part.rows]
    steps = np.flatnonzero(np.arange(spec.runs) <= negatives)[1:]
    weights = np.where(negatives[steps] == steps, 1, 2)
    return _Tables(gaps, least_gaps, steps.astype(np.uint32), weights)


def spacing(arrays: Arrays) -> Spacing:
    """The distance between the closest runs of each array, and how many pairs have it.

    It is fastest when consecutive arrays share their first columns, as those of a walk do.
    """
    spec = arrays.spec
    tables = _tables(spec)
    bounds = np.zeros((spec.factors + 1, len(tables.steps)), np.int64)
    distances = np.empty(spec.runs, np.int64)
    out = np.empty((2, len(arrays)), np.int64)
    _spacing(tables, arrays.distinct_columns, bounds, distances, out)
    least_squares, doubled_pairs = out
    return Spacing(np.sqrt(least_squares) / math.lcm(*spec.levels), doubled_pairs // 2)


@kernel
def _spacing(
    tables: _Tables, columns: DistinctColumns, bounds: IntArray, distances: IntArray, out: IntArray
) -> None:
    for i in range(len(columns.indices)):
        _update_bounds(tables, columns, i, bounds)
        out[0, i], out[1, i] = _closest(tables, columns, i, bounds[len(bounds) - 1], distances)


@inline
def count_shared_columns(indices: IntArray, i: int) -> int:
    """How many first columns array i has in common with the one before."""
    shared = 0
    while i > 0 and shared < indices.shape[1] and indices[i, shared] == indices[i - 1, shared]:
        shared += 1
    return shared


@inline
def _update_bounds(tables: _Tables, columns: DistinctColumns, i: int, bounds: IntArray) -> None:
    """Make bounds[j, step] the sum of the least gaps over the first j factors of array i."""
    for j in range(count_shared_columns(columns.indices, i), columns.indices.shape[1]):
        unshifted = columns.unshifted[columns.indices[i, j]]
        least_gaps = tables.least_gaps[j]
        before = bounds[j]
        after = bounds[j + 1]
        for step in range(len(after)):
            after[step] = before[step] + least_gaps[unshifted[tables.steps[step]]]


@inline
def _closest(
    tables: _Tables, columns: DistinctColumns, i: int, bounds: IntArray, distances: IntArray
) -> tuple[int, int]:
    """The least squared distance within array i, and twice the number of pairs that have it."""
    likeliest_step, lowest_bound = 0, bounds[0]
    for step in range(len(bounds)):
        if bounds[step] < lowest_bound:
            likeliest_step, lowest_bound = step, bounds[step]
    least, doubled_pairs = _closest_by_step(tables, columns, i, likeliest_step, distances)
    for step in range(len(bounds)):
        if bounds[step] <= least and step != likeliest_step:
            squared, count = _closest_by_step(tables, columns, i, step, distances)
            if squared < least:
                least, doubled_pairs = squared, count
            elif squared == least:
                doubled_pairs += count
    return least, doubled_pairs


@inline
def _closest_by_step(
    tables: _Tables, columns: DistinctColumns, i: int, step: int, distances: IntArray
) -> tuple[int, int]:
    """The least squared distance from a run x to x + step, and twice the pairs that have it."""
    for run in range(len(distances)):
        distances[run] = 0
    for j in range(columns.indices.shape[1]):
        levels = columns.levels[columns.indices[i, j]]
        difference = columns.unshifted[columns.indices[i, j], tables.steps[step]]
        gaps = tables.gaps[j, difference]
        for run in range(len(distances)):
            distances[run] += gaps[levels[run]]
    least, count = distances[0], 0
    for run in range(len(distances)):
        least = min(least, distances[run])
    for run in range(len(distances)):
        count += distances[run] == least
    return least, count * tables.weights[step]
