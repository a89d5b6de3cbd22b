"""Sharing out runs among blocks, so that the blocks hide as little as they can.

A *kernel* has an entry for each two runs. Its sum over the pairs that share a block is a *cost*:
the squares of how far the blocks are from orthogonal to each term, the simpler terms weighing more.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from compexp_dist.designs.orthogonal.field import exponent, prime_of
from compexp_dist.ndarrays import FloatArray, IntArray

_NEXT_ORDER_WEIGHT = 0.02
_SQUARE_WEIGHT = 0.1
_MOST_CONTRASTS, _BEAM_WIDTH = 1024, 8
_WORK = 1e7  # This bounds the random starts, as the cube of the runs for each.
_MOST_STARTS = 60
_ROUNDING = 1e-11


def blocks_of(runs: IntArray, count: int, is_surface: bool) -> IntArray:
    """A block from 0 for each of these (run, factor) levels. Their sizes differ by at most 1."""
    if count == 1:
        return np.zeros(len(runs), np.int64)
    if is_surface:
        kernel = _surface_kernel(runs)
        starts = list(_blocks_of_groups(runs, count, kernel))
    else:
        kernel = _factorial_kernel(runs)
        starts = list(_regular_blocks(runs, count, kernel))
    best = _best_blocks(kernel, count, starts)
    firsts = np.unique(best, return_index=True)[1]
    return np.asarray(firsts.argsort().argsort()[best])  # The first run is in the first block.


def _best_blocks(kernel: FloatArray, count: int, starts: list[IntArray]) -> IntArray:
    random = np.random.default_rng(0)
    more = int(np.clip(_WORK / len(kernel) ** 3, 1, _MOST_STARTS))
    starts = starts + [random.permutation(len(kernel)) % count for _ in range(more)]
    candidates = [_after_swaps(start, kernel) for start in starts]
    return min(candidates, key=lambda blocks: _cost(blocks, kernel))


def _factorial_kernel(runs: IntArray) -> FloatArray:
    kernel = np.ones((len(runs), len(runs)))
    for column in runs.T:
        products_of_contrasts = (column.max() + 1) * np.equal.outer(column, column) - 1
        kernel *= 1 + _NEXT_ORDER_WEIGHT * products_of_contrasts
    return _centred(kernel)


def _surface_kernel(runs: IntArray) -> FloatArray:
    coded = 2 * runs / runs.max(axis=0) - 1
    linear, squares = coded @ coded.T, coded**2 @ coded.T**2
    interactions = (linear**2 - squares) / 2
    return _centred(linear + _SQUARE_WEIGHT * squares + _NEXT_ORDER_WEIGHT * interactions)


def _centred(kernel: FloatArray) -> FloatArray:
    kernel = kernel - kernel.mean(axis=0)
    return np.asarray(kernel - kernel.mean(axis=1, keepdims=True))


def _cost(blocks: IntArray, kernel: FloatArray) -> float:
    return round(float((kernel * np.equal.outer(blocks, blocks)).sum()) / _ROUNDING)


def _blocks_of_groups(runs: IntArray, count: int, kernel: FloatArray) -> Iterator[IntArray]:
    """Blocks that keep together the runs which have the same factors at their middles."""
    is_middle = 2 * runs == runs.max(axis=0)
    _, groups, sizes = np.unique(is_middle, axis=0, return_inverse=True, return_counts=True)
    if len(sizes) % count == 0 and not np.ptp(sizes):
        members = np.eye(len(sizes))[groups]
        yield _best_blocks(members.T @ kernel @ members, count, [])[groups]


def _regular_blocks(runs: IntArray, count: int, kernel: FloatArray) -> Iterator[IntArray]:
    """The textbook's blocks, if they are a power of a prime: sums of factors of so many levels."""
    prime = prime_of(count)
    if prime is None:
        return
    sums = np.zeros((1, len(runs)), np.int64)
    for column in runs.T[runs.max(axis=0) + 1 == prime]:
        if len(sums) * prime <= _MOST_CONTRASTS:
            sums = np.unique(np.vstack([(sums + k * column) % prime for k in range(prime)]), axis=0)
    beam = [np.zeros(len(runs), np.int64)]
    for power in range(1, (exponent(count, prime) or 0) + 1):
        finer = (prime * blocks + column for blocks, column in itertools.product(beam, sums))
        even = [one for one in finer if not np.ptp(np.bincount(one, minlength=prime**power))]
        beam = sorted(even, key=lambda blocks: _cost(blocks, kernel))[:_BEAM_WIDTH]
    yield from beam[:1]


def _after_swaps(blocks: IntArray, kernel: FloatArray) -> IntArray:
    """Make the best swap of two runs, for as long as one lowers the cost."""
    blocks = blocks.copy()
    distances = np.add.outer(kernel.diagonal(), kernel.diagonal()) - 2 * kernel
    while True:
        with_block = kernel @ np.eye(blocks.max() + 1)[blocks]  # (run, block)
        moving = with_block[:, blocks] - with_block[np.arange(len(blocks)), blocks][:, None]
        changes = np.where(np.equal.outer(blocks, blocks), 0, moving + moving.T + distances)
        steps = np.rint(changes / _ROUNDING)  # So that no CPU's rounding decides a tie.
        pair = list(np.unravel_index(steps.argmin(), steps.shape))
        if steps.min() >= 0:
            return blocks
        blocks[pair] = blocks[pair[::-1]]
