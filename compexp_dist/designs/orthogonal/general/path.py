"""The state of a walk of the tree of classes: the nodes on its path, and their candidate columns.

The node at depth k is an array of k columns. Its equal runs stand together, in *groups*. Sets of
runs, and sets of pairs of runs, are held as bits in words of 64.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from compexp_dist.compiled.jit import inline, kernel, outline
from compexp_dist.designs.orthogonal.general.size import Size, agreement_strides, symmetric_sums
from compexp_dist.designs.orthogonal.walk import TooHardError
from compexp_dist.ndarrays import Array, IntArray

PRIMES = (2147483647, 2147483629)  # The double count is made modulo these.
_MAX_CANDIDATES = 1 << 22
_MAX_TABLE_ROWS = 1 << 20

# Entries of a node's row of `Path.frames`.
BEGIN, END = 0, 1  # The range of its candidates in `Pool.lists`.
NEXT, STOP = 2, 3  # The range there of those that are yet to be tried, one of each orbit.
HAS_ALL = 4  # Whether it has all its candidates, or only the sorted ones.
POOL_END = 5  # The first row of `Pool.columns` that is free.
PLANES, PRODUCTS, GROUPS = 6, 7, 8  # How many it has of each.
LAST_COLUMN = 9  # Its last column's row in the pool.
_FRAME_ENTRIES = 10
# Entries of `Path.product_sizes`.
PRODUCT_RUNS, PRODUCT_COLUMNS = range(2)


class Pool(NamedTuple):
    """Candidate columns, as a stack. A child that can inherits its parent's, filtered."""

    columns: Array  # (candidate, run)
    masks: IntArray  # (candidate, level from 1, word): the runs that have the level
    pairs: IntArray  # (candidate, word): the pairs of runs that agree in it
    has_pairs: Array  # (candidate,): whether those are written yet
    lists: IntArray  # A stack of lists of candidates.

    @classmethod
    def allocate(cls, size: Size, max_bytes: int) -> Self:
        """An empty pool. Pages that are never written take no memory."""
        runs, most_levels = size.runs, size.levels[0]
        run_words = math.ceil(runs / 64)
        pair_words = math.ceil(math.comb(runs, 2) / 64)
        candidate_bytes = runs + 8 * (most_levels * run_words + pair_words)
        capacity = min(_MAX_CANDIDATES, max_bytes // candidate_bytes)
        return cls(
            columns=np.empty((capacity, runs), np.uint8),
            masks=np.empty((capacity, most_levels - 1, run_words), np.int64),
            pairs=np.empty((capacity, pair_words), np.int64),
            has_pairs=np.empty(capacity, np.bool_),
            lists=np.empty((2 * size.factors + 2) * capacity, np.uint32),
        )


class Path(NamedTuple):
    """The nodes from the root to the present one."""

    levels: IntArray  # (column,)
    strength: int
    strides: IntArray  # (column,): what it adds to the agreement of two runs
    hashes: IntArray  # (agreement,)
    frames: IntArray  # (depth, entry)
    columns: Array  # (column, run)
    starts: Array  # (depth, run): whether it starts a group
    agreements: IntArray  # (depth, run, run)
    planes: IntArray  # (depth, plane, word): a *plane* is the pairs of runs with one agreement
    plane_agreements: IntArray  # (depth, plane)
    scores: IntArray  # (depth, column): the sum of the hashes of the pairs that agree in it
    # (product, word): a *product* is the runs with given levels in up to t - 2 columns, for
    # strength t. Those of t - 1 columns are written after them, while they are needed.
    products: IntArray
    product_sizes: IntArray  # (product, entry): how many runs and columns it has
    weights: IntArray  # (depth, prime): 1 over the number of symmetries
    factorials: IntArray  # (prime, n)
    inverse_factorials: IntArray  # (prime, n)
    # The rest are scratch.
    plane_of_agreement: IntArray  # (agreement,)
    level_counts: IntArray  # (level, group)
    level_order: IntArray  # (level,)
    spare_columns: Array  # (2, run)

    @classmethod
    def at_root(cls, size: Size) -> Self:
        """The start of a walk. It raises TooHardError if the tables would be too large."""
        runs, factors, depths = size.runs, size.factors, size.factors + 1
        strides = agreement_strides(size.levels)
        agreements = 1 + int(strides.sum())
        products = sum(symmetric_sums([q - 1 for q in size.levels], size.strength - 1))
        if max(products, agreements) > _MAX_TABLE_ROWS:
            raise TooHardError
        planes = min(agreements, math.comb(runs, 2))
        all_runs, all_pairs = _full_set(runs), _full_set(math.comb(runs, 2))
        factorials, inverse_factorials = _modular_factorials(runs)
        path = cls(
            levels=np.array(size.levels, np.int64),
            strength=size.strength,
            strides=strides,
            hashes=_hashes(agreements),
            frames=np.zeros((depths, _FRAME_ENTRIES), np.int64),
            columns=np.zeros((factors, runs), np.uint8),
            starts=np.zeros((depths, runs), np.bool_),
            agreements=np.zeros((depths, runs, runs), np.uint32),
            planes=np.zeros((depths, planes, len(all_pairs)), np.int64),
            plane_agreements=np.zeros((depths, planes), np.int64),
            scores=np.zeros((depths, factors), np.int64),
            products=np.zeros((products, len(all_runs)), np.int64),
            product_sizes=np.zeros((products, 2), np.int64),
            weights=np.zeros((depths, len(PRIMES)), np.int64),
            factorials=factorials,
            inverse_factorials=inverse_factorials,
            plane_of_agreement=np.zeros(agreements, np.int64),
            level_counts=np.zeros((size.levels[0], runs), np.int64),
            level_order=np.zeros(size.levels[0], np.int64),
            spare_columns=np.zeros((2, runs), np.uint8),
        )
        # With no columns, all runs are equal, and every order of them is a symmetry.
        path.frames[0, [PLANES, PRODUCTS, GROUPS]] = 1
        path.starts[0, 0] = True
        path.planes[0, 0] = all_pairs
        path.products[0] = all_runs
        path.product_sizes[0, PRODUCT_RUNS] = runs
        path.weights[0] = inverse_factorials[:, runs]
        return path


def _full_set(count: int) -> IntArray:
    """Words whose first `count` bits are set."""
    bits = np.arange(64 * math.ceil(count / 64)) < count
    return np.packbits(bits, bitorder="little").view("<i8")


def _modular_factorials(runs: int) -> tuple[IntArray, IntArray]:
    """The factorials up to that of `runs`, and their inverses, as (prime, n)."""
    factorials, inverses = [], []
    for prime in PRIMES:
        residues = [math.factorial(n) % prime for n in range(runs + 1)]
        factorials.append(residues)
        inverses.append([pow(residue, -1, prime) for residue in residues])
    return np.array(factorials), np.array(inverses)


def _hashes(count: int) -> IntArray:
    """Hashes from a fixed formula, since the arrays that stand for the classes depend on them."""
    values = np.arange(1, count + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    values = (values ^ values >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    return np.asarray(values >> np.uint64(24), np.int64)


@inline
def divide(path: Path, p: int, value: int, divisor: int) -> int:
    """`value` / `divisor` modulo prime p, since 1 / n = (n - 1)! / n!."""
    value = value * path.inverse_factorials[p, divisor] % PRIMES[p]
    return int(value * path.factorials[p, divisor - 1] % PRIMES[p])


@kernel
def write_masks(columns: Array, masks: IntArray) -> None:
    """Fill in `Pool.masks` for some of the pool's columns."""
    for c in range(len(columns)):
        for level in range(masks.shape[1]):
            for w in range(masks.shape[2]):
                masks[c, level, w] = 0
        for i in range(columns.shape[1]):
            if columns[c, i]:
                masks[c, columns[c, i] - 1, i >> 6] |= 1 << (i & 63)


@outline
def write_pairs(pool: Pool, candidate: int) -> None:
    """Fill in `Pool.pairs` for one candidate."""
    column, pairs = pool.columns[candidate], pool.pairs[candidate]
    for w in range(len(pairs)):
        pairs[w] = 0
    bit = 0
    for i in range(len(column)):
        for j in range(i):
            pairs[bit >> 6] |= np.int64(column[i] == column[j]) << (bit & 63)
            bit += 1
    pool.has_pairs[candidate] = True


@outline
def split_planes(path: Path, pool: Pool, k: int) -> None:
    """Make the planes of the node at depth k, by splitting its parent's on its last column."""
    agreeing_pairs = pool.pairs[path.frames[k, LAST_COLUMN]]
    planes = path.planes[k]
    plane_count = 0
    for parent in range(path.frames[k - 1, PLANES]):
        for agrees in range(2):
            flip = agrees - 1  # All bits set, to take the pairs that disagree, or else none.
            any_pairs = 0
            for w in range(len(agreeing_pairs)):
                any_pairs |= path.planes[k - 1, parent, w] & (agreeing_pairs[w] ^ flip)
            if not any_pairs:
                continue

            agreement = path.plane_agreements[k - 1, parent] + agrees * path.strides[k - 1]
            plane = path.plane_of_agreement[agreement]  # It may be left over from another node.
            if plane >= plane_count or path.plane_agreements[k, plane] != agreement:
                plane = plane_count
                plane_count += 1
                path.plane_of_agreement[agreement] = plane
                path.plane_agreements[k, plane] = agreement
                for w in range(len(agreeing_pairs)):
                    planes[plane, w] = 0
            for w in range(len(agreeing_pairs)):
                planes[plane, w] |= path.planes[k - 1, parent, w] & (agreeing_pairs[w] ^ flip)
    path.frames[k, PLANES] = plane_count
