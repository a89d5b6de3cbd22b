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

_SIZE_LIMITS = (0.93, 1.35)  # A lattice's points, over those that are wanted.
_BITS_PER_DRAW = 40_000  # The words of all the codes of one draw have about so many.
_MOST_CODES_PER_DRAW = 256
_KEPT_PER_DRAW = 4


class _Lattice(NamedTuple):
    promise: float  # Its mindist, with a guess at what dropping or adding points does to it.
    words: IntArray  # (word, factor)
    spans: IntArray  # (factor,): how many values the grid has

    def points(self) -> FloatArray:
        indices = []
        for word in self.words:
            shape = (self.spans + 1 - word) // 2  # The grid's indices with the word's parities.
            strides = np.cumprod([1, *shape[:-1]])
            numbers = np.arange(shape.prod())[:, None]
            indices.append(word + 2 * (numbers // strides % shape))
        return np.asarray(np.vstack(indices) / (self.spans - 1))


def searched(points: int, factors: int, tries: int, random: np.random.Generator) -> FloatArray:
    """The best of so many lattices, once each has the right number of points and is at rest."""
    drawn = [lattice for _ in range(tries) for lattice in _draw_lattices(points, factors, random)]
    distinct = {round(lattice.promise, 9): lattice for lattice in drawn}
    best_promises = sorted(distinct, reverse=True)[:tries]
    designs = [distinct[promise].points() for promise in best_promises]
    if not designs:
        designs = [random.random((points, factors))]
    packings = [relaxed(_resized(design, points, random), random) for design in designs]
    _, widest = max(packings, key=lambda packing: packing[0])
    return widest


def seconds(points: int, factors: int) -> float:
    """The modelled time of one try."""
    return 2e-3 + relaxation_seconds(points, factors)


def _draw_lattices(points: int, factors: int, random: np.random.Generator) -> Iterator[_Lattice]:
    """Yield the most promising of some random lattices, whose codes share a dimension."""
    most_dimension = min(factors, int(math.log2(points * _SIZE_LIMITS[1])))
    dimension = most_dimension - int(random.random() ** 2 * most_dimension)
    count = min(max(_BITS_PER_DRAW // (factors << dimension), 1), _MOST_CODES_PER_DRAW)
    words = _random_codes(count, dimension, factors, random)
    spans = _random_spans(count, dimension, points, factors, random)

    sizes = ((spans[:, None] + 1 - words) // 2).prod(axis=2).sum(axis=1)
    # The closest points differ by a word that is not 0, or by two steps along one factor.
    by_word = np.sqrt((words[:, 1:] / (spans[:, None] - 1) ** 2).sum(axis=2).min(axis=1))
    along_factor = np.where(spans > 2, 2 / (spans - 1), np.inf).min(axis=1)
    promises = _promises(np.minimum(by_word, along_factor), sizes / points, factors)
    _, best_first = np.unique(-promises, return_index=True)
    for i in best_first[:_KEPT_PER_DRAW]:
        if promises[i]:
            yield _Lattice(promises[i], words[i], spans[i].astype(np.int64))


def _random_codes(
    count: int, dimension: int, factors: int, random: np.random.Generator
) -> IntArray:
    """The words of random binary linear codes, (code, word, factor)."""
    generators = random.integers(2, size=(count, dimension, factors))
    generators[:, :, :dimension] = np.eye(dimension)
    generators[:, 0] |= ~generators.any(axis=1)  # No factor is 0 in every word.
    messages = (np.arange(1 << dimension)[:, None] >> np.arange(dimension)) & 1
    return np.asarray((messages @ generators) & 1)


def _random_spans(
    count: int, dimension: int, points: int, factors: int, random: np.random.Generator
) -> FloatArray:
    """Grids from which a code takes about so many points, (code, factor). Some are the corners."""
    log_aspects = 0.3 * random.standard_normal((count, factors))
    log_aspects -= log_aspects.mean(axis=1, keepdims=True)
    points_per_word = points * random.uniform(*_SIZE_LIMITS, (count, 1)) / 2**dimension
    half_spans = np.exp(log_aspects + np.log(points_per_word) / factors)
    spans = np.maximum(np.rint(2 * half_spans), 2)
    spans[random.random(count) < 0.1] = 2
    return np.asarray(spans)


def _promises(mindists: FloatArray, shares: FloatArray, factors: int) -> FloatArray:
    """The promise of lattices with these shares of the wanted points, or 0 outside the limits."""
    guesses = mindists * shares ** (np.where(shares < 1, 1.5, 0.3) / factors)
    least, most = _SIZE_LIMITS
    return np.where((shares >= least) & (shares <= most), guesses, 0)


def _resized(design: FloatArray, points: int, random: np.random.Generator) -> FloatArray:
    """The design with random points dropped or added, to have so many."""
    design = random.permutation(design)[:points]
    design = np.vstack([design, random.random((points - len(design), design.shape[1]))])
    # A perfect lattice may rest where nothing pushes it either way, so all move a little.
    spacing = np.median(neighbour_distances(design[None]))
    return np.asarray(design + random.normal(0, 0.03 * spacing, design.shape))
