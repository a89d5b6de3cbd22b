"""Orderly generation (Read 1978): every class of arrays once, with no table of those seen.

A canonical generator less its last column is canonical, so the classes form a tree. The walk
appends columns in rising order and keeps the canonical results.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from compexp_dist.compiled.jit import inline, kernel, outline
from compexp_dist.designs.orthogonal.canonical import Workspace, symmetries, workspace
from compexp_dist.designs.orthogonal.vector_space import VectorSpace, plus_multiple, space
from compexp_dist.ndarrays import IntArray

_BATCH = 1 << 13
_STEPS_PER_CALL = 20_000_000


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


class Classes(NamedTuple):
    columns: IntArray  # (class, factor)
    symmetries: IntArray  # (class,): the matrices that map its columns onto themselves


class TooHardError(Exception):
    """A walk has run out of patience."""


class _Path(NamedTuple):
    """Where a walk is. Index n describes the node with n columns."""

    strength: int
    columns: IntArray
    rank: IntArray  # (n,)
    reach: IntArray  # (n, vector): the fewest columns that combine into it, at most `strength`
    cursor: IntArray  # (n,): the next column to try
    parts: IntArray  # (n,): of every so many children of such nodes, one is taken
    wait: IntArray  # (n,): the children to pass over before it
    depth: IntArray  # (1,): n, or -1 at the end


class Walk:
    """A walk over a family's classes, or over part `part` of the prod(`split`) that share them.

    The nodes with n + 1 columns are dealt in turn to split[n] parts. Once its `cost` passes
    `patience`, it raises TooHardError.
    """

    def __init__(
        self, family: Family, split: Sequence[int] = (), part: int = 0, patience: int = 2**62
    ) -> None:
        factors = family.factors
        parts = np.array([*split, *[1] * (factors - len(split))], np.int64)
        self._space = space(family.levels, family.rank)
        self._step_cost = 3 if self._space.pivots.size else 4 * (family.rank + 1)
        self._work = workspace(family.rank, factors, patience // self._step_cost)
        self._path = _Path(
            family.strength,
            np.zeros(factors, np.uint16),
            np.zeros(factors + 1, np.int64),
            np.full((factors + 1, family.runs), family.strength, np.uint8),
            np.ones(factors + 1, np.int64),
            parts,
            part // (parts.cumprod() // parts) % parts,
            np.zeros(1, np.int64),
        )
        self._path.reach[0, 0] = 0
        self._out = Classes(np.empty((_BATCH, factors), np.uint16), np.empty(_BATCH, np.int64))

    @property
    def cost(self) -> int:
        """The work done so far, in units of about a nanosecond that no clock affects."""
        return int(self._work.steps[0]) * self._step_cost

    def batches(self) -> Iterator[Classes]:
        """The classes in rising order. A batch comes every so many steps, even if it is empty."""
        return self._below(np.empty(0, np.uint16), len(self._path.columns))

    def children(self, node: IntArray) -> IntArray:
        """The nodes that have one column more."""
        found = [batch.columns for batch in self._below(node, len(node) + 1)]
        return np.concatenate(found)[:, : len(node) + 1]

    def _below(self, node: IntArray, depth: int) -> Iterator[Classes]:
        path, out = self._path, self._out
        path.columns[: len(node)], path.cursor[0], resume = node, 1, False
        while not resume or path.depth[0] >= 0:
            count = _walk(self._space, self._work, path, len(node), depth, resume, out)
            resume = True
            if self._work.steps[0] >= self._work.steps[1]:
                raise TooHardError
            yield Classes(out.columns[:count].copy(), out.symmetries[:count].copy())


@kernel
def _walk(
    space: VectorSpace,
    work: Workspace,
    path: _Path,
    top: int,
    bottom: int,
    resume: bool,
    out: Classes,
) -> int:
    return _fill(space, work, path, top, bottom, resume, out)


@outline
def _fill(
    space: VectorSpace,
    work: Workspace,
    path: _Path,
    top: int,
    bottom: int,
    resume: bool,
    out: Classes,
) -> int:
    """Go on listing the nodes of `bottom` columns that begin with the path's first `top`."""
    if not resume:
        for n in range(top):
            _descend(space, path, n)
        path.depth[0] = top
    n, found, pause = path.depth[0], 0, work.steps[0] + _STEPS_PER_CALL
    while n >= top and found < len(out.columns) and work.steps[0] < pause:
        if not _next_column(space, path, n):
            n -= 1
            continue
        order = symmetries(space, work, path.columns, n + 1)
        work.steps[0] += n
        if order and n + 1 == bottom:
            for c in range(bottom):
                out.columns[found, c] = path.columns[c]
            out.symmetries[found] = order
            found += 1
        elif order:
            _descend(space, path, n)
            work.steps[0] += path.reach.shape[1] // 8
            n += 1
    path.depth[0] = n if n >= top else -1
    return found


@inline
def _next_column(space: VectorSpace, path: _Path, n: int) -> bool:
    """Set column n to the next vector that keeps the strength and belongs to this part."""
    missing, unit = len(space.powers) - 1 - path.rank[n], space.powers[path.rank[n]]
    first = path.cursor[n] if missing < len(path.columns) - n else max(path.cursor[n], unit)
    for vector in range(first, unit + 1 if missing else unit):
        if path.reach[n, vector] == path.strength:
            path.wait[n] -= 1
            if path.wait[n] < 0:
                path.columns[n] = vector
                path.cursor[n] = vector + 1
                path.wait[n] = path.parts[n] - 1
                return True
    return False


@outline
def _descend(space: VectorSpace, path: _Path, n: int) -> None:
    """Describe the node that ends with column n."""
    column, before, after = path.columns[n], path.reach[n], path.reach[n + 1]
    path.rank[n + 1] = path.rank[n] + (column == space.powers[path.rank[n]])
    for vector in range(len(after)):
        after[vector] = before[vector]
    for vector in range(len(after) if path.strength > 2 else 1):
        if before[vector] + 1 < path.strength:
            for scalar in range(1, space.field.levels):
                reached = plus_multiple(space, vector, scalar, column)
                after[reached] = min(after[reached], before[vector] + 1)
    free = 0
    for vector in range(column, len(after)):
        free += after[np.uint64(vector)] == path.strength
    dead_end = path.strength > 1 and free < len(path.columns) - n - 1
    path.cursor[n + 1] = len(after) if dead_end else column
