"""Which generator stands for a class of arrays, and the symmetries of the class.

Reordering the factors permutes the columns, and a change of basis maps them all by one matrix.
The canonical generator is the one whose sorted columns come first among all changes of basis.
That basis is always among the columns, so the test tries ordered choices of them, and drops a
choice as soon as the columns in its span compare as larger.
"""

from typing import NamedTuple

import numpy as np

from compexp_dist.compiled.jit import inline, outline
from compexp_dist.designs.orthogonal.vector_space import VectorSpace, pivoted
from compexp_dist.ndarrays import IntArray

_SMALLER, _SAME, _LARGER = -1, 0, 1


class Workspace(NamedTuple):
    """Room for the test."""

    images: IntArray  # (j, column): the columns once j basis vectors are chosen
    choice: IntArray  # (j,): the column that is basis vector j
    start: IntArray  # (j,): the position of unit vector j among the columns
    twin: IntArray  # (column,): an earlier column whose swap with it is a symmetry, or -1
    dual: IntArray  # (column, column): the columns of the dual's generator
    same: IntArray  # (column,)
    ordered: IntArray  # (column,)
    steps: IntArray  # (2,): the columns mapped so far, and the count at which to give up


def workspace(rank: int, factors: int, patience: int) -> Workspace:
    return Workspace(
        np.zeros((rank + 1, factors), np.uint16),
        np.zeros(rank + 1, np.int64),
        np.zeros(rank + 1, np.int64),
        np.zeros(factors, np.int64),
        np.zeros((factors, factors), np.uint8),
        np.zeros(factors, np.int64),
        np.zeros(factors, np.int64),
        np.array([0, patience]),
    )


@outline
def symmetries(space: VectorSpace, work: Workspace, columns: IntArray, count: int) -> int:
    """How many matrices map the first `count` columns onto themselves, or 0 if not canonical.

    The columns are sorted, and each that leaves the span of those before is the next unit vector.
    The count is a product of orbit lengths down a chain of stabilisers, so one symmetry for each
    point of an orbit is enough, however large the group.
    """
    rank = 0
    for c in range(count):
        if columns[c] == space.powers[rank]:
            work.start[rank] = c
            rank += 1
    work.start[rank] = count
    _find_twins(space, work, columns, count, rank)
    order = 1
    for j in range(rank - 1, -1, -1):
        for c in range(count):
            work.images[j, c] = columns[c]
        first, orbit = work.start[j], 1
        work.same[first] = 1
        for c in range(first + 1, count):
            if columns[c] == columns[c - 1]:
                continue
            if work.twin[c] >= first:
                work.same[c] = work.same[work.twin[c]]
            else:
                verdict = _explore(space, work, columns, count, rank, j, c)
                if verdict == _SMALLER:
                    return 0
                work.same[c] = verdict == _SAME
            orbit += work.same[c]
        order *= orbit
    return order


@inline
def _find_twins(
    space: VectorSpace, work: Workspace, columns: IntArray, count: int, rank: int
) -> None:
    """Columns that are equal in the dual can be swapped. Without this, rank k costs up to k!."""
    for c in range(count):
        work.twin[c] = -1
    if rank < 4 or count > 2 * rank:
        return
    j = row = 0
    for c in range(count):
        if c == work.start[j]:
            j += 1
            continue
        for other in range(count):
            work.dual[other, row] = other == c
        for i in range(rank):
            work.dual[work.start[i], row] = space.field.negative[space.digits[columns[c], i]]
        row += 1
    for c in range(count):
        for other in range(c):
            agreed = 0
            while agreed < row and work.dual[c, agreed] == work.dual[other, agreed]:
                agreed += 1
            if agreed == row:
                work.twin[c] = other


@inline
def _explore(
    space: VectorSpace,
    work: Workspace,
    columns: IntArray,
    count: int,
    rank: int,
    top: int,
    pivot: int,
) -> int:
    """Search the bases that have column `pivot` in place `top`, until one is not larger."""
    j = top
    work.choice[j] = pivot
    while work.steps[0] < work.steps[1]:
        verdict = _compare(space, work, columns, count, j)
        if verdict == _SMALLER or (verdict == _SAME and j == rank - 1):
            return verdict
        if verdict == _SAME:
            j += 1
            work.choice[j] = count
        while j > top and not _choose_next(space, work, j):
            j -= 1
        if j == top:
            return _LARGER
    return _SMALLER


@inline
def _choose_next(space: VectorSpace, work: Workspace, j: int) -> bool:
    images, spanned = work.images[j], space.powers[j]
    for c in range(work.choice[j] - 1, -1, -1):
        if images[c] < spanned or (c and images[c] == images[c - 1]):
            continue
        if work.twin[c] < 0 or images[work.twin[c]] < spanned:
            work.choice[j] = c
            return True
    return False


@inline
def _compare(space: VectorSpace, work: Workspace, columns: IntArray, count: int, j: int) -> int:
    """Apply choice j, and compare the columns that it brings into the span with ours."""
    before, after, chosen = work.images[j], work.images[j + 1], work.choice[j]
    low, high, pivot = space.powers[j], space.powers[j + 1], before[chosen]
    work.steps[0] += count
    least = high
    if space.pivots.size:
        table = space.pivots[j, pivot]
        for c in range(count):
            after[c] = table[before[c]]
    else:
        for c in range(count):
            after[c] = pivoted(space, j, pivot, before[c])
    after[chosen] = 0
    for c in range(count):
        least = min(least, after[c] if after[c] >= low else high)
    # The chosen column ties with our unit vector, and the next nearly always settles it.
    first, end = work.start[j] + 1, work.start[j + 1]
    ours = columns[first] if first < end else high
    if least != ours or least == high:
        return _SAME if least == ours else _SMALLER if least < ours else _LARGER
    found = 0
    for c in range(count):
        if low <= after[c] < high:
            place = found
            while place and work.ordered[place - 1] > after[c]:
                work.ordered[place] = work.ordered[place - 1]
                place -= 1
            work.ordered[place] = after[c]
            found += 1
    for i in range(min(found, end - first)):
        if work.ordered[i] != columns[first + i]:
            return _SMALLER if work.ordered[i] < columns[first + i] else _LARGER
    return _SAME if found == end - first else _SMALLER if found > end - first else _LARGER
