"""A search among interleaved lattices, for a free design (after He 2019).

Such a lattice takes from a grid the points whose indices, modulo 2, are a word of a binary linear
code. That gives hexagonal layers in two factors, the cubic packings in three, and in many factors
a code on the cube's corners. Few have the right number of points, so some are dropped or added.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from compexp_dist.criteria.distances import neighbour_distances
from compexp_dist.designs.optimal.packing.hopping import relaxation_seconds, relaxed
from compexp_dist.ndarrays import FloatArray, IntArray

_COUNTS = (0.93, 1.35)  # Of the points that are wanted.
_WORD_BITS = 40_000  # That one draw looks at.


class _Lattice(NamedTuple):
    promise: float  # Its mindist, with a guess at what dropping or adding points does to it.
    words: IntArray  # (word, factor)
    spans: IntArray  # (factor,): the values that the grid has

    def points(self) -> FloatArray:
        found = []
        for word in self.words:
            axes = [np.arange(bit, span, 2) for bit, span in zip(word, self.spans, strict=True)]
            shape = [len(axis) for axis in axes]
            strides, rows = np.cumprod([1, *shape[:-1]]), np.arange(math.prod(shape))[:, None]
            found.append(word + 2 * (rows // strides % shape))
        return np.asarray(np.vstack(found) / (self.spans - 1))


def searched(points: int, factors: int, tries: int, random: np.random.Generator) -> FloatArray:
    """The best of so many lattices, once each has the right number of points and is at rest."""
    drawn = [lattice for _ in range(tries) for lattice in _drawn(points, factors, random)]
    distinct = {round(lattice.promise, 9): lattice for lattice in drawn}
    chosen = [distinct[promise].points() for promise in sorted(distinct, reverse=True)[:tries]]
    chosen = chosen or [random.random((points, factors))]
    found = [relaxed(_resized(design, points, random), random) for design in chosen]
    return max(found, key=lambda one: one[0])[1]


def seconds(points: int, factors: int) -> float:
    """Of one try."""
    return 2e-3 + relaxation_seconds(points, factors)


def _drawn(points: int, factors: int, random: np.random.Generator) -> Iterator[_Lattice]:
    """The most promising of some random lattices, whose codes have one dimension."""
    most = min(factors, int(math.log2(points * _COUNTS[1])))
    dimension = most - int(random.random() ** 2 * most)
    count = min(max(_WORD_BITS // (factors << dimension), 1), 256)
    generators = random.integers(2, size=(count, dimension, factors))
    generators[:, :, :dimension] = np.eye(dimension)
    generators[:, 0] |= ~generators.any(axis=1)
    words = ((np.arange(1 << dimension)[:, None] >> np.arange(dimension)) & 1) @ generators & 1
    logs = 0.3 * random.standard_normal((count, factors))
    wanted = np.log(points * random.uniform(*_COUNTS, (count, 1)) / 2**dimension) / factors
    spans = np.maximum(np.rint(2 * np.exp(logs - logs.mean(axis=1, keepdims=True) + wanted)), 2)
    spans[random.random(count) < 0.1] = 2
    shares = ((spans[:, None] + 1 - words) // 2).prod(axis=2).sum(axis=1) / points
    within = np.sqrt((words[:, 1:] / (spans[:, None] - 1) ** 2).sum(axis=2).min(axis=1))
    along = np.where(spans > 2, 2 / (spans - 1), np.inf).min(axis=1)
    promises = _promises(np.minimum(within, along), shares, factors)
    for i in np.unique(-promises, return_index=True)[1][:4]:
        if promises[i]:
            yield _Lattice(promises[i], words[i], spans[i].astype(np.int64))


def _promises(distances: FloatArray, shares: FloatArray, factors: int) -> FloatArray:
    """Of lattices that have these shares of the points that are wanted."""
    guesses = distances * shares ** (np.where(shares < 1, 1.5, 0.3) / factors)
    return np.where((shares >= _COUNTS[0]) & (shares <= _COUNTS[1]), guesses, 0)


def _resized(design: FloatArray, points: int, random: np.random.Generator) -> FloatArray:
    """A perfect lattice may rest where nothing pushes it either way, so all move a little."""
    design = random.permutation(design)[:points]
    design = np.vstack([design, random.random((points - len(design), design.shape[1]))])
    return np.asarray(
        design + random.normal(0, 0.03 * np.median(neighbour_distances(design[None])), design.shape)
    )
