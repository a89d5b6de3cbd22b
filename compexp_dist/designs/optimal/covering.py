"""The minimax distance as the optimiser sees it: over a finite set of probes."""

from collections import deque

import numpy as np
from scipy.spatial.distance import cdist

from compexp_dist.criteria.minimax import cube_probes, find_holes
from compexp_dist.designs.optimal.problem import Problem
from compexp_dist.ndarrays import FloatArray, IntArray

_REMEMBERED = 6
_SQUARINGS = 4  # The distances are raised to the power 32.


class Probes:
    """Places all over the domain, and the holes of the designs that it has seen lately."""

    def __init__(self, problem: Problem) -> None:
        self._region, self._space = problem.region, problem.space
        count = max(2048, 12 * problem.total)
        self.even = self._region.places if self._region else cube_probes(problem.factors, count)
        self.even = self.even if self._space.is_continuous else self._space.snapped(self.even)
        self._holes: deque[FloatArray] = deque(maxlen=_REMEMBERED)

    def around(self, design: FloatArray) -> FloatArray:
        allowed = self._region.allowed if self._region else None
        found = find_holes(design, np.vstack([self.even, *self._holes]), allowed, self._space)[0]
        self._holes.append(found)
        return np.vstack([self.even, *self._holes])


class Covering:
    """The logarithm of a high power mean of the probes' distances to their nearest points.

    Single precision is twice as fast, and is enough to choose a move.
    """

    def __init__(self, design: FloatArray, probes: FloatArray) -> None:
        self._design, self._probes = design.copy(), np.ascontiguousarray(probes.T, np.float32)
        self._squared = cdist(design, probes, "sqeuclidean").astype(np.float32)
        self._first, self._least = (np.zeros((3, len(probes)), t) for t in (np.int16, np.float32))
        self._rank(np.arange(len(probes)))

    def _rank(self, probes: IntArray) -> None:
        """Two points move at most, so the three nearest tell which is nearest of the others."""
        squared = np.pad(self._squared[:, probes], [(0, 2), (0, 0)], constant_values=np.inf)
        self._first[:, probes] = first = np.argpartition(squared, (0, 1, 2), axis=0)[:3]
        self._least[:, probes] = np.take_along_axis(squared, first, axis=0)

    def _rows(self, points: IntArray, factors: IntArray, values: FloatArray) -> FloatArray:
        old, along = self._design[points, factors[:, None]], self._probes[factors][:, None]
        rows = (values + old).astype(np.float32)[..., None] - 2 * along
        rows *= (values - old).astype(np.float32)[..., None]
        return np.asarray(np.add(rows, self._squared[points], out=rows))

    def _cost(self, squared: FloatArray) -> FloatArray:
        ratios = (squared / (self._least[0].max() or 1)).clip(0.02, 50)
        for _ in range(_SQUARINGS):
            ratios *= ratios
        return np.asarray(np.log(ratios.sum(axis=-1)))

    def changes(self, points: IntArray, factors: IntArray, values: FloatArray) -> FloatArray:
        """For each move, which gives (move, point) `points` new `values` of one factor."""
        moved = [
            (first == points.astype(np.int16)[..., None]).any(axis=1) for first in self._first[:2]
        ]
        others = np.where(moved[0], np.where(moved[1], *self._least[:0:-1]), self._least[0])
        nearest = np.minimum(others, self._rows(points, factors, values).min(axis=1))
        return self._cost(nearest) - self._cost(self._least[0])

    def move(self, points: IntArray, factor: int, values: FloatArray) -> None:
        rows = self._rows(points[None], np.array([factor]), values[None])[0]
        touched = (np.minimum(rows, self._squared[points]) <= self._least[2]).any(axis=0)
        self._squared[points], self._design[points, factor] = rows, values
        self._rank(np.flatnonzero(touched))
