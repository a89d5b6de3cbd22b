"""Orderly generation (Read 1978): every class of arrays once, with no table of those seen.

A canonical generator less its last column is canonical, so the classes form a tree, in which a
*node* at depth n is a canonical generator of n columns. The walk appends columns in rising order
and keeps the canonical results.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from compexp_dist.compiled.jit import inline, kernel, outline
from compexp_dist.designs.orthogonal.canonical import (
    STEP_LIMIT,
    STEPS_TAKEN,
    Workspace,
    count_symmetries,
)
from compexp_dist.designs.orthogonal.vector_space import VectorSpace, add_multiple, vector_space
from compexp_dist.ndarrays import IntArray

UNLIMITED = 2**62  # A patience that never runs out.
_BATCH_CLASSES = 1 << 13
_STEPS_PER_CALL = 20_000_000  # The kernel then returns to Python, even if it has found nothing.


@dataclass(frozen=True)
class Family:
    """The arrays with levels^rank runs and at least this strength, which is 1 or more."""

    levels: int
    rank: int
    factors: int
    strength: int

    @property
    def runs(self) -> int:
        return int(self.levels**self.rank)


class ClassBatch(NamedTuple):
    columns: IntArray  # (class, factor): the canonical generator, as coded columns
    symmetries: IntArray  # (class,): how many matrices map those columns onto themselves


class TooHardError(Exception):
    """A search has cost more than its `patience`, which is the most that it was allowed."""


class _Path(NamedTuple):
    """The state of a walk. Index n describes the node with n columns on the path from the root."""

    strength: int
    columns: IntArray  # (factor,)
    rank: IntArray  # (n,): the rank of its columns
    # (n, vector): the fewest of its columns that combine into the vector, capped at `strength`.
    # Only a vector at the cap can be added without a loss of strength.
    columns_needed: IntArray
    cursor: IntArray  # (n,): the next vector to try as a column
    stride: IntArray  # (n,): of every so many children of nodes at this depth, one is taken
    skips_left: IntArray  # (n,): how many children to pass over before the next is taken
    depth: IntArray  # (1,): the present n, or -1 once the walk has ended


class Walk:
    """A walk over a family's classes, or over one part of them.

    `split` shares the classes among prod(`split`) parts: the nodes with n + 1 columns are dealt in
    turn to split[n] of them. Once the walk's `cost` passes `patience`, it raises TooHardError.
    """

    def __init__(
        self, family: Family, split: Sequence[int] = (), part: int = 0, patience: int = UNLIMITED
    ) -> None:
        factors = family.factors
        self._space = vector_space(family.levels, family.rank)
        # A step maps one column to a new basis, by a table if there is one.
        self._step_cost = 3 if self._space.basis_changes.size else 4 * (family.rank + 1)
        self._work = Workspace.allocate(family.rank, factors, patience // self._step_cost)

        strides = np.ones(factors, np.int64)
        strides[: len(split)] = split
        place_values = strides.cumprod() // strides
        self._path = _Path(
            strength=family.strength,
            columns=np.zeros(factors, np.uint16),
            rank=np.zeros(factors + 1, np.int64),
            columns_needed=np.full((factors + 1, family.runs), family.strength, np.uint8),
            cursor=np.ones(factors + 1, np.int64),
            stride=strides,
            skips_left=part // place_values % strides,  # The digits of `part` in these bases.
            depth=np.zeros(1, np.int64),
        )
        self._path.columns_needed[0, 0] = 0  # The zero vector is the empty combination.
        self._buffer = ClassBatch(
            columns=np.empty((_BATCH_CLASSES, factors), np.uint16),
            symmetries=np.empty(_BATCH_CLASSES, np.int64),
        )

    @property
    def cost(self) -> int:
        """The work done so far, in units of about a nanosecond that no clock affects."""
        return int(self._work.steps[STEPS_TAKEN]) * self._step_cost

    def batches(self) -> Iterator[ClassBatch]:
        """The classes in rising order. A batch comes every so many steps, even if it is empty."""
        root = np.empty(0, np.uint16)
        return self._descendants(root, len(self._path.columns))

    def children(self, node: IntArray) -> IntArray:
        """The nodes that have one column more than `node`, as (child, column)."""
        depth = len(node) + 1
        batches = [batch.columns for batch in self._descendants(node, depth)]
        return np.concatenate(batches)[:, :depth]

    def _descendants(self, node: IntArray, depth: int) -> Iterator[ClassBatch]:
        """Batches of the nodes at `depth` that begin with `node`."""
        path, work, buffer = self._path, self._work, self._buffer
        path.columns[: len(node)] = node
        path.cursor[0] = 1
        has_started = False
        while not has_started or path.depth[0] >= 0:
            count = _walk(self._space, work, path, len(node), depth, has_started, buffer)
            has_started = True
            if work.steps[STEPS_TAKEN] >= work.steps[STEP_LIMIT]:
                raise TooHardError
            yield ClassBatch(buffer.columns[:count].copy(), buffer.symmetries[:count].copy())


@kernel
def _walk(
    space: VectorSpace,
    work: Workspace,
    path: _Path,
    top: int,
    bottom: int,
    has_started: bool,
    out: ClassBatch,
) -> int:
    """Python's way into `_fill_batch`, which as a piece of a kernel counts no references."""
    return _fill_batch(space, work, path, top, bottom, has_started, out)


@outline
def _fill_batch(
    space: VectorSpace,
    work: Workspace,
    path: _Path,
    top: int,
    bottom: int,
    has_started: bool,
    out: ClassBatch,
) -> int:
    """Go on listing the nodes of `bottom` columns that begin with the path's first `top`.

    Returns how many it wrote to `out` before that was full, a pause was due, or the walk ended.
    """
    if not has_started:
        for n in range(top):
            _descend(space, path, n)
        path.depth[0] = top
    n = path.depth[0]
    count = 0
    pause_at = work.steps[STEPS_TAKEN] + _STEPS_PER_CALL
    while n >= top and count < len(out.columns) and work.steps[STEPS_TAKEN] < pause_at:
        if not _choose_next_column(space, path, n):
            n -= 1
            continue
        symmetries = count_symmetries(space, work, path.columns, n + 1)
        work.steps[STEPS_TAKEN] += n
        if not symmetries:  # The child is not canonical.
            continue
        if n + 1 == bottom:
            for c in range(bottom):
                out.columns[count, c] = path.columns[c]
            out.symmetries[count] = symmetries
            count += 1
        else:
            _descend(space, path, n)
            work.steps[STEPS_TAKEN] += path.columns_needed.shape[1] // 8  # What that costs.
            n += 1
    path.depth[0] = n if n >= top else -1
    return count


@inline
def _choose_next_column(space: VectorSpace, path: _Path, n: int) -> bool:
    """Set column n to the next vector that keeps the strength and belongs to this part.

    A canonical column is in the span of those before it, or else is the next unit vector. Returns
    False if no vector is left.
    """
    missing_rank = len(space.powers) - 1 - path.rank[n]
    next_unit = space.powers[path.rank[n]]
    start = path.cursor[n]
    if missing_rank >= len(path.columns) - n:  # Every column that is left must raise the rank.
        start = max(start, next_unit)
    stop = next_unit + 1 if missing_rank else next_unit
    for vector in range(start, stop):
        if path.columns_needed[n, vector] == path.strength:
            path.skips_left[n] -= 1
            if path.skips_left[n] < 0:
                path.columns[n] = vector
                path.cursor[n] = vector + 1
                path.skips_left[n] = path.stride[n] - 1
                return True
    return False


@outline
def _descend(space: VectorSpace, path: _Path, n: int) -> None:
    """Fill in the path's entries for the node that ends with column n."""
    column = path.columns[n]
    before, after = path.columns_needed[n], path.columns_needed[n + 1]
    is_next_unit = column == space.powers[path.rank[n]]
    path.rank[n + 1] = path.rank[n] + is_next_unit

    for vector in range(len(after)):
        after[vector] = before[vector]
    # Up to strength 2, only a combination that starts from the zero vector is short enough.
    for vector in range(len(after) if path.strength > 2 else 1):
        if before[vector] + 1 < path.strength:
            for scalar in range(1, space.field.levels):
                combination = add_multiple(space, vector, scalar, column)
                after[combination] = min(after[combination], before[vector] + 1)

    # Above strength 1 no column can repeat, so there must be a free vector for each that is left.
    free_vectors = 0
    for vector in range(column, len(after)):
        free_vectors += after[np.uint64(vector)] == path.strength
    is_dead_end = path.strength > 1 and free_vectors < len(path.columns) - n - 1
    path.cursor[n + 1] = len(after) if is_dead_end else column
