"""A search among periodic Latin designs (after Husslage, Rennen, van Dam and den Hertog 2011).

The first factor counts the points, i = 0, 1, ... Each other ranks the terms of a sequence

    (s + i p + q floor(i / r)) mod m,  with r = m / gcd(m, p).

Alone, i p would repeat after r terms, and q shifts it then. Some sizes are much better than
their neighbours, so m may fall short of the number of points. Then the sequence goes on past m
terms, or the missing points are added on the cube's faces. New ranks only move old points apart.

In the kernels a design is (factor, point) and holds ranks. A *pool* of sequences is made together,
and then tried in many combinations. It is (block, point, lane), with a sequence in each lane.
"""

import math

import numpy as np

from compexp_dist.compiled import simd
from compexp_dist.compiled.jit import inline, kernel, outline
from compexp_dist.compiled.random import uniform
from compexp_dist.ndarrays import Array, FloatArray, IntArray

_LANES = 16
_ALL_LANES = (1 << _LANES) - 1
_POOL_SIZE = 512
_SWEEPS_PER_FACTOR = 128  # A pool gets so many for each factor past the second.


def searched(points: int, factors: int, pools: int, random: np.random.Generator) -> FloatArray:
    """The design whose closest pair is furthest apart, of those that so many pools give."""
    best = np.tile(np.arange(points, dtype=np.float32), (factors, 1))
    pool = simd.aligned((_POOL_SIZE // _LANES, points, _LANES), np.float32)
    kernel_random = random.integers(2**63, size=4, dtype=np.uint64)
    sweeps = 1 + _SWEEPS_PER_FACTOR * (factors - 2)
    _search(pool, pools, sweeps, kernel_random, best)
    return (best.T.astype(np.float64) + 0.5) / points


def seconds(points: int, factors: int) -> float:
    """The modelled time of one pool."""
    spacing = math.pow(points, 1 - 1 / factors)
    sweeps = _SWEEPS_PER_FACTOR * (factors - 2)
    return _POOL_SIZE * (7e-9 * points + sweeps * 1e-10 * (spacing + 10))


@kernel
def _search(pool: Array, pools: int, sweeps: int, random: Array, best: Array) -> None:
    """Write the best design of so many pools to `best`.

    A sweep holds all factors but the last, and tries every sequence of the pool for that.
    """
    factors, points = best.shape
    held, candidate = best.copy(), best.copy()
    held_squared = np.empty((points, _reach(points, factors)), np.float32)
    scratch = np.empty(points, np.int64)
    counts = np.empty(points + 2, np.int64)
    record = 0.0  # The squared mindist of `best`.
    for _ in range(pools):
        shortfall = int(uniform(random) ** 4 * 1.5 * math.sqrt(points))
        period = max(points - shortfall, 2)
        size = period if uniform(random) < 0.5 else points
        for number in range(_POOL_SIZE):
            _random_sequence(period, random, scratch[:size])
            _rank(scratch[:size], counts, pool[number // _LANES, :, number % _LANES])
        for sweep in range(sweeps):
            is_from_best = sweep % 4 == 3 and size == points
            _choose_held(pool, best, is_from_best, random, held)
            least = _sweep(pool, held, size, held_squared, record, candidate)
            for count in range(size, points):
                if least > record:
                    least = min(least, _add_point(candidate, count, random, scratch))
            if least > record:
                record = least
                simd.copy(candidate[:, np.argsort(candidate[0])].copy(), best)


@inline
def _reach(points: int, factors: int) -> int:
    """Points that are this far apart in the first factor alone cannot be the closest."""
    reach = 1.3 * points ** (1 - 1 / factors) * math.sqrt(max(factors / 4, 1))
    return min(int(reach) + 2, points)


@outline
def _choose_held(pool: Array, best: Array, is_from_best: bool, random: Array, held: Array) -> None:
    """Fill the factors between the first and the last: with all but one of the best's, or any."""
    factors, points = best.shape
    dropped = 1 + int(uniform(random) * (factors - 1))
    for k in range(1, factors - 1):
        number = int(uniform(random) * _POOL_SIZE)
        kept = k + 1 if k >= dropped else k
        for i in range(points):
            drawn = pool[number // _LANES, i, number % _LANES]
            held[k, i] = best[kept, i] if is_from_best else drawn


@inline
def _random_sequence(period: int, random: Array, out: IntArray) -> None:
    """Fill `out` with the terms of a sequence whose modulus m is `period`, or one more.

    Its s is the first `term`, p the `step` and q the `shift`. From s = p - 1, a cycle ends on the
    greatest value.
    """
    step = 1 + int(uniform(random) * (period // 2))
    modulus = period
    term = step - 1
    if uniform(random) < 0.4 and math.gcd(period + 1, step) == 1:
        modulus = period + 1
    elif uniform(random) < 0.4:
        term = int(uniform(random) * period)
    cycles = math.gcd(modulus, step)
    shift = 0
    if cycles > 1:
        shift = (1, modulus - 1, modulus + 1 - step, 0, 0)[int(uniform(random) * 5)]
        while math.gcd(cycles, shift) > 1:  # So a 0 above stands for a random shift.
            shift = int(uniform(random) * modulus)
    left_in_cycle = modulus // cycles
    for i in range(len(out)):
        out[i] = term
        term += step
        term -= modulus * (term >= modulus)  # The remainder, with no division and no branch.
        left_in_cycle -= 1
        if not left_in_cycle:
            term = (term + shift) % modulus
            left_in_cycle = modulus // cycles


@inline
def _rank(terms: IntArray, counts: IntArray, out: Array) -> None:
    """Rank the terms by a counting sort. Of two that tie, the earlier ranks first."""
    for value in range(len(counts)):
        counts[value] = 0
    for term in terms:
        counts[term + 1] += 1
    for value in range(1, len(counts)):
        counts[value] += counts[value - 1]
    for i in range(len(terms)):
        out[i] = counts[terms[i]]
        counts[terms[i]] += 1


@outline
def _sweep(
    pool: Array, held: Array, size: int, held_squared: Array, record: float, out: Array
) -> float:
    """Try each sequence as the last factor of `size` points, and return the record after that.

    A design whose squared mindist passes the record is written to `out`. Nearly every sequence
    fails on the pairs of the first few points. `held_squared[i, lag]` is the squared distance of
    points i and i + lag in the held factors, and a row of it is filled when it is first needed.
    """
    reach = held_squared.shape[1]
    rows_filled = 0
    for number in range(len(pool)):
        block = pool[number]
        records = simd.splat(np.float32(record), _LANES)
        least = simd.like(reach * reach, records)
        i = 0
        while i < size and simd.at_most(least, records) != _ALL_LANES:
            lags = min(reach, size - i)
            ranks = simd.load(block, i * _LANES, _LANES)
            if i == rows_filled:
                _fill_held_squared(held, i, lags, held_squared[i])
                rows_filled += 1
            for lag in range(1, lags):
                gap = simd.load(block, (i + lag) * _LANES, _LANES) - ranks
                squared = simd.fma(gap, gap, simd.like(held_squared[i, lag], gap))
                least = simd.minimum(least, squared)
            i += 1
        if simd.at_most(least, records) != _ALL_LANES:
            record = -float(simd.least(-least))  # The greatest of the lanes.
            lane = simd.lowest_bit(simd.at_most(simd.like(record, least), least))
            simd.copy(held, out)
            for i in range(size):
                out[-1, i] = block[i, lane]
    return record


@inline
def _fill_held_squared(held: Array, i: int, lags: int, out: Array) -> None:
    for lag in range(lags):
        out[lag] = 0
    for k in range(len(held) - 1):
        following = held[k, i:]
        for lag in range(lags):
            out[lag] += (following[lag] - following[0]) ** 2


@outline
def _add_point(design: Array, count: int, random: Array, ranks: IntArray) -> float:
    """Add a point after the first `count`: the best of some random ones on the cube's faces.

    Returns its least squared distance to the others. `ranks` is room to work.
    """
    factors = len(design)
    furthest = 0.0
    for _ in range(16 * count):
        face = int(uniform(random) * factors)
        for k in range(factors):
            if k == face or uniform(random) < 0.05:
                ranks[k] = count if uniform(random) < 0.5 else 0
            else:
                ranks[k] = int(uniform(random) * count)
        least = np.inf
        i = 0
        while i < count and least > furthest:
            squared = 0.0
            for k in range(factors):
                # An old rank from the new one on rises by 1, to make room.
                new_rank = design[k, i] + (design[k, i] >= ranks[k])
                squared += (new_rank - ranks[k]) ** 2
            least = min(least, squared)
            i += 1
        if least > furthest:
            furthest = least
            for k in range(factors):
                design[k, count] = ranks[k]
    for k in range(factors):
        for i in range(count):
            design[k, i] += design[k, i] >= design[k, count]
    return furthest
