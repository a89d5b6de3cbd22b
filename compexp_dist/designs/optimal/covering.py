"""The minimax distance as the optimiser sees it: over a finite set of probes."""

from collections import deque

import numpy as np
from scipy.spatial.distance import cdist

from compexp_dist.criteria.minimax import cube_probes, find_holes
from compexp_dist.designs.optimal.problem import Problem
from compexp_dist.ndarrays import Array, FloatArray, IntArray

_DESIGNS_REMEMBERED = 6
_SQUARINGS = 4  # The distances are raised to the power 32.


class Probes:
    """Points all over the domain, and the holes of the designs that it has seen lately."""

    def __init__(self, problem: Problem) -> None:
        self._region, self._space = problem.region, problem.space
        if self._region:
            even = self._region.places
        else:
            even = cube_probes(problem.factors, max(2048, 12 * problem.total))
        self.even = even if self._space.is_continuous else self._space.snapped(even)
        self._holes: deque[FloatArray] = deque(maxlen=_DESIGNS_REMEMBERED)

    def around(self, design: FloatArray) -> FloatArray:
        """Remember this design's holes, and return all the probes."""
        allowed = self._region.allowed if self._region else None
        holes, _ = find_holes(design, np.vstack([self.even, *self._holes]), allowed, self._space)
        self._holes.append(holes)
        return np.vstack([self.even, *self._holes])


class CoveringCost:
    """The logarithm of a high power mean of the probes' distances to their nearest points.

    Single precision is twice as fast, and is enough to choose a move. Moves are as in `exchange`.
    """

    def __init__(self, design: FloatArray, probes: FloatArray) -> None:
        self._design = design.copy()
        self._probes = np.ascontiguousarray(probes.T, np.float32)
        self._squared = cdist(design, probes, "sqeuclidean").astype(np.float32)  # (point, probe)
        # Two points move at most, so a probe's three nearest tell which is nearest of the others.
        self._nearest = np.zeros((3, len(probes)), np.int16)
        self._nearest_squared: Array = np.zeros((3, len(probes)), np.float32)
        self._find_nearest(np.arange(len(probes)))

    def changes(self, points: IntArray, factors: IntArray, values: FloatArray) -> FloatArray:
        """The change in cost that each move of a batch would make alone."""
        moving = points.astype(np.int16)[..., None]
        does_first_move = (self._nearest[0] == moving).any(axis=1)
        does_second_move = (self._nearest[1] == moving).any(axis=1)
        first, second, third = self._nearest_squared
        to_unmoved = np.where(does_first_move, np.where(does_second_move, third, second), first)
        to_moved = self._squared_after(points, factors, values).min(axis=1)
        return self._cost(np.minimum(to_unmoved, to_moved)) - self._cost(first)

    def move(self, points: IntArray, factor: int, values: FloatArray) -> None:
        after = self._squared_after(points[None], np.array([factor]), values[None])[0]
        is_among_nearest = np.minimum(after, self._squared[points]) <= self._nearest_squared[2]
        self._squared[points] = after
        self._design[points, factor] = values
        self._find_nearest(np.flatnonzero(is_among_nearest.any(axis=0)))

    def _find_nearest(self, probes: IntArray) -> None:
        # The padding gives a design of one or two points a third.
        squared = np.pad(self._squared[:, probes], [(0, 2), (0, 0)], constant_values=np.inf)
        nearest = np.argpartition(squared, (0, 1, 2), axis=0)[:3]
        self._nearest[:, probes] = nearest
        self._nearest_squared[:, probes] = np.take_along_axis(squared, nearest, axis=0)

    def _squared_after(self, points: IntArray, factors: IntArray, values: FloatArray) -> FloatArray:
        """The moved points' squared distances to the probes, (move, point, probe).

        Each grows by (new + old - 2 probe) (new - old), in the coordinate that moves.
        """
        old = self._design[points, factors[:, None]]
        probes = self._probes[factors][:, None]
        squared = (values + old).astype(np.float32)[..., None] - 2 * probes
        squared *= (values - old).astype(np.float32)[..., None]
        squared += self._squared[points]
        return np.asarray(squared)

    def _cost(self, squared: FloatArray) -> FloatArray:
        largest = self._nearest_squared[0].max() or 1
        ratios = (squared / largest).clip(0.02, 50)  # Their powers stay within single precision.
        for _ in range(_SQUARINGS):
            ratios *= ratios
        return np.asarray(np.log(ratios.sum(axis=-1)))
