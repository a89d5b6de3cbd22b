"""Which generator stands for a class of arrays, and the symmetries of the class.

Reordering the factors permutes the columns, and a change of basis maps them all by one matrix.
The canonical generator is the one whose sorted columns come first among all changes of basis.
That basis is always among the columns, so the test tries ordered choices of them, and drops a
choice as soon as the columns in its span compare as larger.

Throughout, j counts basis vectors and c counts columns.
"""

from typing import NamedTuple, Self

import numpy as np

from compexp_dist.compiled.jit import inline, outline
from compexp_dist.designs.orthogonal.vector_space import VectorSpace, change_basis
from compexp_dist.ndarrays import IntArray

# Entries of `Workspace.steps`. A step maps one column to a new basis.
STEPS_TAKEN, STEP_LIMIT = range(2)
# How the columns in another basis compare with the generator that is being tested.
_SMALLER, _SAME, _LARGER = -1, 0, 1


class Workspace(NamedTuple):
    """The scratch arrays of `count_symmetries`, which may not allocate."""

    images: IntArray  # (j, column): the columns once j basis vectors are chosen
    basis: IntArray  # (j,): the column that is chosen as basis vector j
    unit_positions: IntArray  # (j,): the first column that is unit vector j
    twin: IntArray  # (column,): an earlier column whose swap with it is a symmetry, or -1
    dual: IntArray  # (column, word): the dual's generator, transposed
    is_in_orbit: IntArray  # (column,): whether a symmetry maps it to the present unit vector
    sorted_images: IntArray  # (column,)
    steps: IntArray  # (2,): the steps taken so far, and the number at which to give up

    @classmethod
    def allocate(cls, rank: int, factors: int, step_limit: int) -> Self:
        return cls(
            images=np.zeros((rank + 1, factors), np.uint16),
            basis=np.zeros(rank + 1, np.int64),
            unit_positions=np.zeros(rank + 1, np.int64),
            twin=np.zeros(factors, np.int64),
            dual=np.zeros((factors, factors), np.uint8),
            is_in_orbit=np.zeros(factors, np.int64),
            sorted_images=np.zeros(factors, np.int64),
            steps=np.array([0, step_limit]),
        )


@outline
def count_symmetries(space: VectorSpace, work: Workspace, columns: IntArray, count: int) -> int:
    """How many matrices map the first `count` columns onto themselves, or 0 if not canonical.

    The columns are sorted, and each that leaves the span of those before is the next unit vector.
    The count is a product of orbit lengths down a chain of stabilisers, so one symmetry for each
    point of an orbit is enough, however large the group.
    """
    rank = 0
    for c in range(count):
        if columns[c] == space.powers[rank]:
            work.unit_positions[rank] = c
            rank += 1
    work.unit_positions[rank] = count
    _find_twins(space, work, columns, count, rank)

    symmetries = 1
    for j in range(rank - 1, -1, -1):
        # The orbit of unit vector j, under the symmetries that fix the unit vectors before it.
        for c in range(count):
            work.images[j, c] = columns[c]
        unit_position = work.unit_positions[j]
        work.is_in_orbit[unit_position] = 1
        orbit_length = 1
        for c in range(unit_position + 1, count):
            if columns[c] == columns[c - 1]:
                continue
            if work.twin[c] >= unit_position:
                work.is_in_orbit[c] = work.is_in_orbit[work.twin[c]]
            else:
                verdict = _search_bases(space, work, columns, count, rank, j, c)
                if verdict == _SMALLER:
                    return 0
                work.is_in_orbit[c] = verdict == _SAME
            orbit_length += work.is_in_orbit[c]
        symmetries *= orbit_length
    return symmetries


@inline
def _find_twins(
    space: VectorSpace, work: Workspace, columns: IntArray, count: int, rank: int
) -> None:
    """Fill in `work.twin`. Two columns can be swapped if they are equal in the dual's generator.

    The search then tries only one of them. Without this, rank k costs up to k! bases.
    """
    for c in range(count):
        work.twin[c] = -1
    if rank < 4 or count > 2 * rank:  # The bases are few, or the dual is too large to have many.
        return

    # Each column that is not a unit vector gives a word: itself, less its digits times the units.
    j = words = 0
    for c in range(count):
        if c == work.unit_positions[j]:
            j += 1
            continue
        for other in range(count):
            work.dual[other, words] = other == c
        for i in range(rank):
            digit = space.digits[columns[c], i]
            work.dual[work.unit_positions[i], words] = space.field.negative[digit]
        words += 1

    for c in range(count):
        for other in range(c):
            agreeing = 0
            while agreeing < words and work.dual[c, agreeing] == work.dual[other, agreeing]:
                agreeing += 1
            if agreeing == words:
                work.twin[c] = other


@inline
def _search_bases(
    space: VectorSpace,
    work: Workspace,
    columns: IntArray,
    count: int,
    rank: int,
    top: int,
    pivot: int,
) -> int:
    """Search the bases that keep the first `top` unit vectors, and have column `pivot` next.

    Returns the verdict of the first that is not larger, or _LARGER if they all are.
    """
    j = top
    work.basis[j] = pivot
    while work.steps[STEPS_TAKEN] < work.steps[STEP_LIMIT]:
        verdict = _compare_span(space, work, columns, count, j)
        if verdict == _SMALLER or (verdict == _SAME and j == rank - 1):
            return verdict
        if verdict == _SAME:
            j += 1
            work.basis[j] = count  # The choices count down from the last column.
        while j > top and not _choose_next_vector(space, work, j):
            j -= 1
        if j == top:
            return _LARGER
    return _SMALLER  # Out of steps. This ends the test at once, and the walk then gives up.


@inline
def _choose_next_vector(space: VectorSpace, work: Workspace, j: int) -> bool:
    """Move basis vector j down to the next column that is worth trying, if there is one."""
    images = work.images[j]
    span_end = space.powers[j]  # Images below it are in the span of the vectors chosen before.
    for c in range(work.basis[j] - 1, -1, -1):
        if images[c] < span_end or (c > 0 and images[c] == images[c - 1]):
            continue
        if work.twin[c] < 0 or images[work.twin[c]] < span_end:  # Else its twin stands for it.
            work.basis[j] = c
            return True
    return False


@inline
def _compare_span(
    space: VectorSpace, work: Workspace, columns: IntArray, count: int, j: int
) -> int:
    """Map the columns by the choice of basis vector j, and compare those that enter the span.

    Their images, which lie from `low` up to `high`, are sorted and compared with the generator's
    own columns in that range.
    """
    before, after = work.images[j], work.images[j + 1]
    low, high = space.powers[j], space.powers[j + 1]
    chosen = work.basis[j]
    pivot = before[chosen]
    work.steps[STEPS_TAKEN] += count
    if space.basis_changes.size:
        table = space.basis_changes[j, pivot]
        for c in range(count):
            after[c] = table[before[c]]
    else:
        for c in range(count):
            after[c] = change_basis(space, j, pivot, before[c])

    # The chosen column ties with the generator's unit vector, so both are left out. The next
    # column of each nearly always settles the comparison. `high` stands for there being none.
    after[chosen] = 0
    next_image = high
    for c in range(count):
        next_image = min(next_image, after[c] if after[c] >= low else high)
    first, end = work.unit_positions[j] + 1, work.unit_positions[j + 1]
    next_column = columns[first] if first < end else high
    if next_image != next_column:
        return _SMALLER if next_image < next_column else _LARGER
    if next_image == high:
        return _SAME

    entered = 0
    for c in range(count):  # An insertion sort.
        if low <= after[c] < high:
            position = entered
            while position and work.sorted_images[position - 1] > after[c]:
                work.sorted_images[position] = work.sorted_images[position - 1]
                position -= 1
            work.sorted_images[position] = after[c]
            entered += 1
    for i in range(min(entered, end - first)):
        if work.sorted_images[i] != columns[first + i]:
            return _SMALLER if work.sorted_images[i] < columns[first + i] else _LARGER
    if entered == end - first:
        return _SAME
    # The shorter list goes on with a column of at least `high`, and so is the larger.
    return _SMALLER if entered > end - first else _LARGER
