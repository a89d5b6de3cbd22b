"""A depth-first walk of the tree of classes, which adds one column at each depth.

Its memory is that of the candidates of one path, however many classes there are.

The double count: the arrays with k columns, with their runs in any order, are N! / symmetries for
each class. Taking each with a column that extends it must give as many as taking each array of
k + 1 columns with a column to leave out. A class that is missed, or met twice, breaks that.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from compexp_dist.compiled.jit import inline, kernel
from compexp_dist.designs.orthogonal.general import acceptance, children, extension
from compexp_dist.designs.orthogonal.general.labelling import WORK, Labelling, scramble
from compexp_dist.designs.orthogonal.general.path import (
    BEGIN,
    END,
    HAS_ALL,
    NEXT,
    PLANES,
    POOL_END,
    PRIMES,
    STOP,
    Path,
    Pool,
    split_planes,
    write_masks,
)
from compexp_dist.designs.orthogonal.general.size import Size
from compexp_dist.designs.orthogonal.walk import TooHardError
from compexp_dist.ndarrays import Array, FloatArray, IntArray

MAX_RUNS = 256
POOL_BYTES = 300_000_000
_MAX_INHERITED = 1 << 17  # A node with more candidates hands none down.
_BATCH_BYTES = 1 << 21
_COST_PER_CALL = 200_000_000  # The kernel then returns to Python, even if it has found nothing.

# Columns of `Tree.tallies`. Each side of the double count has one for each prime.
CLASSES, CANDIDATES, COST = 0, 1, 2
FROM_ABOVE = 3  # The arrays at this depth, each with a column to leave out.
FROM_BELOW = 5  # The same arrays, each with a column that extends it.
TALLIES = 7
# Entries of the walk's state: its depth, whether the node there is yet to be opened, and how many
# arrays are in the batch.
_DEPTH, _IS_NEW_NODE, _BATCHED = range(3)
# Why the kernel has returned.
_DONE, _PAUSED, _NEEDS_CANDIDATES = range(3)


class Sampling(NamedTuple):
    """At each depth, only the candidates whose hashed number leaves a given remainder are tried."""

    moduli: IntArray  # (depth,)
    remainders: IntArray  # (depth,)
    seen: IntArray  # (depth,): how many candidates have come up
    # For an estimate, every candidate that is tried is accepted. The canonical rule gives most of
    # the classes to a few parents, which a sample would miss.
    accepts_all: bool
    weights: FloatArray  # (depth,): how many classes the present node stands for
    estimates: FloatArray  # (depth, 3): the first three tallies, weighted by that


class Tree:
    """A walk of a size's tree, or of the part that `moduli` and `remainders` pick: see `Sampling`.

    `tallies` has a row for each depth. Costs are in nanoseconds, by a model. Once they pass
    `patience`, the walk raises TooHardError.
    """

    def __init__(
        self,
        size: Size,
        moduli: Sequence[int] = (),
        remainders: Sequence[int] = (),
        patience: float = math.inf,
        accepts_all: bool = False,
    ) -> None:
        if size.runs > MAX_RUNS:
            raise TooHardError
        self._size = size
        self._patience = patience
        self._path = Path.at_root(size)
        self._pool = Pool.allocate(size, POOL_BYTES)
        self._work = Labelling.of(np.array(size.levels), size.runs)
        self._work.marks[0] = size.runs  # The root's runs are all equal.
        self._state = np.zeros(3, np.int64)
        self._state[_IS_NEW_NODE] = True

        depths = size.factors + 1
        self.tallies = np.zeros((depths, TALLIES), np.int64)
        self.tallies[0, CLASSES] = 1
        self.estimates = np.zeros((depths, 3))
        self._sampling = Sampling(
            moduli=np.ones(depths, np.int64),
            remainders=np.zeros(depths, np.int64),
            seen=np.zeros(depths, np.int64),
            accepts_all=accepts_all,
            weights=np.ones(depths),
            estimates=self.estimates,
        )
        self._sampling.moduli[: len(moduli)] = moduli
        self._sampling.remainders[: len(remainders)] = remainders

    @property
    def cost(self) -> int:
        return int(self.tallies[:, COST].sum())

    def batches(self, max_arrays: int = 1 << 30) -> Iterator[Array]:
        """One array of each class that has all the columns, in batches of at most `max_arrays`."""
        runs, factors = self._size.runs, self._size.factors
        capacity = min(max_arrays, 1 + _BATCH_BYTES // (runs * factors))
        out = np.empty((capacity, factors, runs), np.uint8)
        path, pool, work = self._path, self._pool, self._work
        sampling, state = self._sampling, self._state
        status = _NEEDS_CANDIDATES
        while status != _DONE:
            if status == _NEEDS_CANDIDATES:
                depth = int(state[_DEPTH])
                cost_before = self.cost
                self._find_candidates(depth)
                self.estimates[depth, COST] += sampling.weights[depth] * (self.cost - cost_before)

            patience_left = self._patience - self.cost
            if patience_left <= 0:
                raise TooHardError
            allowance = int(min(patience_left, _COST_PER_CALL)) + 1
            status = _advance(path, pool, work, sampling, state, self.tallies, allowance, out)

            count = state[_BATCHED]
            if count and (status == _DONE or count == capacity):
                state[_BATCHED] = 0
                yield out[:count].copy()

    def walk_to_end(self) -> None:
        """Walk for the tallies alone."""
        for _ in self.batches():
            pass

    def _find_candidates(self, k: int) -> None:
        """Search for the candidates of the node at depth k, which has inherited none.

        It lists them all if they are few enough to hand down, and else only the sorted ones.
        """
        size, path, pool = self._size, self._path, self._pool
        frame, starts, levels = path.frames[k], path.starts[k], size.levels[k]
        quotas = extension.quotas(path.columns, size.levels[:k], levels, size.strength)
        self.tallies[k, COST] += 50_000 + (8000 + size.runs**2) * quotas.cells.shape[1]

        first = int(frame[POOL_END])
        count = self._extend(k, quotas, starts, first, self._patience - self.cost)
        if count is None:
            raise TooHardError
        frame[HAS_ALL] = starts.all()

        can_hand_down = k + 1 < size.factors and size.levels[k + 1] == levels
        if can_hand_down and not frame[HAS_ALL] and 0 < count < _MAX_INHERITED:
            sorted_columns = pool.columns[first : first + count]
            estimate = children.estimate_unsorted(sorted_columns, starts, levels)
            if estimate < _MAX_INHERITED:
                ungrouped = np.ones(size.runs, np.bool_)
                full_count = self._extend(k, quotas, ungrouped, first + count, 1e6 + 3e3 * estimate)
                if full_count:
                    first, count = first + count, full_count
                    frame[HAS_ALL] = True

        end = first + count
        frame[END] = frame[BEGIN] + count
        frame[POOL_END] = end
        pool.lists[frame[BEGIN] : frame[END]] = np.arange(first, end)
        pool.has_pairs[first:end] = False
        write_masks(pool.columns[first:end], pool.masks[first:end])
        self.tallies[k, COST] += 4 * count * size.runs

    def _extend(
        self, k: int, quotas: extension.Quotas, starts: Array, first: int, patience: float
    ) -> int | None:
        """Write the columns that meet the quotas to the pool, from row `first`.

        Returns their number, or None if the room or the patience ran out.
        """
        out = self._pool.columns[first:]
        no_offsets = np.zeros(self._size.runs, np.uint8)
        count, steps = extension.extend(quotas, starts, no_offsets, int(min(patience, 1e18)), out)
        self.tallies[k, COST] += steps
        return count if count < len(out) and steps < patience else None


def is_complete(tallies: IntArray) -> bool:
    """Whether the double count holds at every depth."""
    with_column_left_out = tallies[1:, FROM_ABOVE:FROM_BELOW]
    with_column_added = tallies[:-1, FROM_BELOW:]
    return not ((with_column_left_out - with_column_added) % PRIMES).any()


@kernel
def _advance(
    path: Path,
    pool: Pool,
    work: Labelling,
    sampling: Sampling,
    state: IntArray,
    tallies: IntArray,
    allowance: int,
    out: Array,
) -> int:
    """Walk on until `allowance` is spent, `out` is full, a node needs candidates, or it is done."""
    frames = path.frames
    factors, runs = path.columns.shape
    extensions = np.zeros(len(PRIMES), np.int64)
    k = state[_DEPTH]
    status = _PAUSED
    while allowance > 0 and state[_BATCHED] < len(out):
        if state[_IS_NEW_NODE]:
            state[_IS_NEW_NODE] = False
            allowance -= _open_node(path, pool, work, sampling, tallies, k, extensions)
        if frames[k, NEXT] == frames[k, STOP]:
            if k == 0:
                status = _DONE
                break
            k -= 1
            continue

        child = k + 1
        candidate = 0 + pool.lists[frames[k, NEXT]]  # Adding 0 makes it a signed integer.
        frames[k, NEXT] += 1
        if not _is_sampled(sampling, child):
            continue
        is_accepted, cost = _test_candidate(path, pool, work, sampling, tallies, k, candidate)
        allowance -= cost
        if not is_accepted:
            continue
        _count_class(path, work, sampling, tallies, child)
        if child == factors:
            for c in range(factors):
                for i in range(runs):
                    out[state[_BATCHED], c, i] = path.columns[c, i]
            state[_BATCHED] += 1
            continue

        frames[child, BEGIN] = max(frames[k, END], frames[k, STOP])
        frames[child, POOL_END] = frames[k, POOL_END]
        frames[child, HAS_ALL] = True
        products_end = children.add_products(path, pool, child)
        inherits = frames[k, HAS_ALL] and path.levels[child] == path.levels[k]
        if inherits:
            children.inherit(path, pool, child, products_end)
            _tally(tallies, sampling, child, COST, 3 * (frames[k, END] - frames[k, BEGIN]))
            if frames[child, END] == frames[child, BEGIN]:
                continue
        split_planes(path, pool, child)
        k = child
        state[_IS_NEW_NODE] = True
        if not inherits:
            status = _NEEDS_CANDIDATES
            break
    state[_DEPTH] = k
    return status


@inline
def _open_node(
    path: Path,
    pool: Pool,
    work: Labelling,
    sampling: Sampling,
    tallies: IntArray,
    k: int,
    extensions: IntArray,
) -> int:
    """Choose which of a node's candidates to try, tally them, and return the cost of choosing."""
    children.choose_representatives(path, pool, work, k, extensions)
    for p in range(len(PRIMES)):
        total = tallies[k, FROM_BELOW + p] + extensions[p] * path.weights[k, p]
        tallies[k, FROM_BELOW + p] = total % PRIMES[p]
    count = path.frames[k, STOP] - path.frames[k, NEXT]
    cost = _take_work(work)
    _tally(tallies, sampling, k, CANDIDATES, count)
    _tally(tallies, sampling, k, COST, cost + 5 * count)
    scoring_cost = count * _scoring_cost(path, pool, k)  # Whether or not they are sampled.
    sampling.estimates[k + 1, COST] += sampling.weights[k] * scoring_cost
    return cost


@inline
def _is_sampled(sampling: Sampling, depth: int) -> bool:
    """Count one more candidate for this depth, and return whether it is to be tried."""
    sampling.seen[depth] += 1
    modulus = sampling.moduli[depth]
    if modulus <= 1:
        return True
    return bool(scramble(sampling.seen[depth]) % modulus == sampling.remainders[depth])


@inline
def _test_candidate(
    path: Path,
    pool: Pool,
    work: Labelling,
    sampling: Sampling,
    tallies: IntArray,
    k: int,
    candidate: int,
) -> tuple[bool, int]:
    """Whether a candidate of the node at depth k is accepted, and what the test has cost."""
    child = k + 1
    scoring_cost = _scoring_cost(path, pool, k)
    tallies[child, COST] += scoring_cost
    if not acceptance.has_top_score(path, pool, k, candidate, sampling.accepts_all):
        return False, scoring_cost

    if sampling.accepts_all:
        is_accepted = True
        parents = acceptance.count_parents(path, pool, work, k, candidate)
        sampling.weights[child] = sampling.weights[k] * sampling.moduli[child] / parents
    else:
        is_accepted = acceptance.is_canonical(path, pool, work, k, candidate)
    runs = path.columns.shape[1]
    labelling_cost = _take_work(work) + runs * (runs + 2 * k)
    _tally(tallies, sampling, child, COST, labelling_cost)
    return is_accepted, scoring_cost + labelling_cost


@inline
def _count_class(
    path: Path, work: Labelling, sampling: Sampling, tallies: IntArray, depth: int
) -> None:
    """Tally a node that has just been accepted, as a class and in the double count."""
    acceptance.write_weight(path, work, depth)
    columns_to_leave_out = 0
    for c in range(depth):
        columns_to_leave_out += acceptance.can_leave_out(path, depth - 1, c)
    _tally(tallies, sampling, depth, CLASSES, 1)
    for p in range(len(PRIMES)):
        total = tallies[depth, FROM_ABOVE + p] + columns_to_leave_out * path.weights[depth, p]
        tallies[depth, FROM_ABOVE + p] = total % PRIMES[p]


@inline
def _tally(tallies: IntArray, sampling: Sampling, depth: int, entry: int, amount: int) -> None:
    tallies[depth, entry] += amount
    sampling.estimates[depth, entry] += sampling.weights[depth] * amount


@inline
def _take_work(work: Labelling) -> int:
    """The cost that `work` has counted since this was last called."""
    cost = work.counters[WORK]
    work.counters[WORK] = 0
    return int(cost)


@inline
def _scoring_cost(path: Path, pool: Pool, k: int) -> int:
    """The cost of `has_top_score` for one candidate of the node at depth k."""
    return int(40 + 3 * path.frames[k, PLANES] * pool.pairs.shape[1])
