"""A search among periodic Latin designs (after Husslage, Rennen, van Dam and den Hertog 2011).

The first factor counts the points, i = 0, 1, ... Each other ranks the terms of a sequence

    (s + i p + q floor(i / r)) mod m,  with r = m / gcd(m, p).

Alone, i p would repeat after r terms, and q shifts it then. Some sizes are much better than
their neighbours, so m may fall short of the number of points. Then the sequence goes on past m
terms, or the missing points are added on the cube's faces. New ranks only move old points apart.
"""

import math

import numpy as np

from compexp_dist.compiled import simd
from compexp_dist.compiled.jit import inline, kernel, outline
from compexp_dist.compiled.random import uniform
from compexp_dist.ndarrays import Array, FloatArray, IntArray

_LANES = 16
_ALL = (1 << _LANES) - 1
_POOL = 512  # Sequences that are made together, and then tried in many combinations.
_SWEEPS = 128  # Of a pool, for each factor past the second.


def searched(points: int, factors: int, pools: int, random: np.random.Generator) -> FloatArray:
    """The design whose closest pair is furthest apart, of those that so many pools give."""
    best = np.tile(np.arange(points, dtype=np.float32), (factors, 1))
    pool = simd.aligned((_POOL // _LANES, points, _LANES), np.float32)
    state = random.integers(2**63, size=4, dtype=np.uint64)
    _search(pool, pools, 1 + _SWEEPS * (factors - 2), state, best)
    return (best.T.astype(np.float64) + 0.5) / points


def seconds(points: int, factors: int) -> float:
    """Of one pool."""
    spacing = math.pow(points, 1 - 1 / factors)
    return _POOL * (7e-9 * points + _SWEEPS * (factors - 2) * 1e-10 * (spacing + 10))


@kernel
def _search(pool: Array, pools: int, sweeps: int, random: Array, best: Array) -> None:
    """A sweep holds all factors but the last, and tries every sequence of the pool for that."""
    factors, points = best.shape
    held, found, record = best.copy(), best.copy(), 0.0
    partial = np.empty((points, _reach(points, factors)), np.float32)
    terms, counts = np.empty(points, np.int64), np.empty(points + 2, np.int64)
    for _ in range(pools):
        period = max(points - int(uniform(random) ** 4 * 1.5 * math.sqrt(points)), 2)
        size = period if uniform(random) < 0.5 else points
        for number in range(_POOL):
            _sequence(period, random, terms[:size])
            _rank(terms[:size], counts, pool[number // _LANES, :, number % _LANES])
        for sweep in range(sweeps):
            _hold(pool, best, sweep % 4 == 3 and size == points, random, held)
            least = _sweep(pool, held, size, partial, record, found)
            for count in range(size, points):
                if least > record:
                    least = min(least, _add_point(found, count, random, terms))
            if least > record:
                record = least
                simd.copy(found[:, np.argsort(found[0])].copy(), best)


@inline
def _reach(points: int, factors: int) -> int:
    """Points that are this far apart in the first factor alone cannot be the closest."""
    return min(int(1.3 * points ** (1 - 1 / factors) * math.sqrt(max(factors / 4, 1))) + 2, points)


@outline
def _hold(pool: Array, best: Array, is_from_best: bool, random: Array, held: Array) -> None:
    """The factors between the first and the last: all but one of the best design's, or any."""
    factors, points = best.shape
    dropped = 1 + int(uniform(random) * (factors - 1))
    for k in range(1, factors - 1):
        number = int(uniform(random) * _POOL)
        for i in range(points):
            drawn = pool[number // _LANES, i, number % _LANES]
            held[k, i] = best[k + (k >= dropped), i] if is_from_best else drawn


@inline
def _sequence(period: int, random: Array, out: IntArray) -> None:
    """Of modulus `period`, or one more. From s = p - 1, a cycle ends on the greatest value."""
    step = 1 + int(uniform(random) * (period // 2))
    modulus, term, shift = period, step - 1, 0
    if uniform(random) < 0.4 and math.gcd(period + 1, step) == 1:
        modulus = period + 1
    elif uniform(random) < 0.4:
        term = int(uniform(random) * period)
    cycles = math.gcd(modulus, step)
    if cycles > 1:
        shift = (1, modulus - 1, modulus + 1 - step, 0, 0)[int(uniform(random) * 5)]
        while math.gcd(cycles, shift) > 1:
            shift = int(uniform(random) * modulus)
    left = modulus // cycles
    for i in range(len(out)):
        out[i], term, left = term, term + step, left - 1
        term -= modulus * (term >= modulus)
        if not left:
            term, left = (term + shift) % modulus, modulus // cycles


@inline
def _rank(terms: IntArray, counts: IntArray, out: Array) -> None:
    """Of two terms that tie, the earlier ranks first."""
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
def _sweep(pool: Array, held: Array, size: int, partial: Array, record: float, out: Array) -> float:
    """The squared mindist of the best design of `size` points, if that passes the record.

    Nearly every sequence fails on the pairs of the first few points. `partial[i, h]` is the squared
    distance of points i and i + h in the held factors.
    """
    reach, filled = partial.shape[1], 0
    for number in range(len(pool)):
        block, i, bar = pool[number], 0, simd.splat(np.float32(record), _LANES)
        least = simd.like(reach * reach, bar)
        while i < size and simd.at_most(least, bar) != _ALL:
            span, own = min(reach, size - i), simd.load(block, i * _LANES, _LANES)
            if i == filled:
                _fill(held, i, span, partial[i])
                filled += 1
            for h in range(1, span):
                gap = simd.load(block, (i + h) * _LANES, _LANES) - own
                least = simd.minimum(least, simd.fma(gap, gap, simd.like(partial[i, h], gap)))
            i += 1
        if simd.at_most(least, bar) != _ALL:
            record = -float(simd.least(-least))
            lane = simd.lowest_bit(simd.at_most(simd.like(record, least), least))
            simd.copy(held, out)
            for i in range(size):
                out[-1, i] = block[i, lane]
    return record


@inline
def _fill(held: Array, i: int, span: int, out: Array) -> None:
    for h in range(span):
        out[h] = 0
    for k in range(len(held) - 1):
        following = held[k, i:]
        for h in range(span):
            out[h] += (following[h] - following[0]) ** 2


@outline
def _add_point(design: Array, count: int, random: Array, ranks: IntArray) -> float:
    """After the first `count`, on a face of the cube. Returns its least squared distance."""
    factors, furthest = len(design), 0.0
    for _ in range(16 * count):
        face = int(uniform(random) * factors)
        for k in range(factors):
            is_at_end = k == face or uniform(random) < 0.05
            ranks[k] = (
                count * (uniform(random) < 0.5) if is_at_end else int(uniform(random) * count)
            )
        least, i = np.inf, 0
        while i < count and least > furthest:
            squared = 0.0
            for k in range(factors):
                squared += (design[k, i] + (design[k, i] >= ranks[k]) - ranks[k]) ** 2
            least, i = min(least, squared), i + 1
        if least > furthest:
            furthest = least
            for k in range(factors):
                design[k, count] = ranks[k]
    for k in range(factors):
        for i in range(count):
            design[k, i] += design[k, i] >= design[k, count]
    return furthest
