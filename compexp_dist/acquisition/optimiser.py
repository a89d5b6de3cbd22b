"""The search of a space for the point that an acquisition values most.

It scores candidates, and then takes random steps that shrink. That needs no gradient, and suits
every type of factor and constraint. If the acquisition offers a smooth problem, that is solved too.
"""

from functools import cached_property

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from scipy.stats import qmc

from compexp_dist.acquisition.base import EVEN_ODDS, SAME_POINT, Acquisition
from compexp_dist.acquisition.fixed import Fixed
from compexp_dist.acquisition.local_search import local_solution
from compexp_dist.designs.domain import Domain
from compexp_dist.designs.region import Region
from compexp_dist.ndarrays import Array, FloatArray

_CANDIDATES = 1024
_TAIL = 1e-3  # The share of a distribution, at each infinite end, that is not searched.

# The steps start from so many candidates and as many runs. After a third of the rounds, only the
# finalists go on.
_STARTS, _FINALISTS = 4, 2
_STEP_LENGTHS = np.geomspace(0.2, 1e-3, 16)  # One for each round.
_STEPS_IN_A_ROUND = 256
# A local solution is also tried so far back towards its start, as shares of the way.
_SHORTFALLS = np.append(0, np.geomspace(1e-4, 0.7, 15))

# A point's worth is multiplied by this power of its chance of success.
_CAUTION = 3.0
# Scores lie in bands. Hopeless points come before those that will probably fail, and those before
# the ones that crowd a pending point.
_HOPELESS, _LIKELY_FAILURE, _CROWDED = -1e4, -1e6, -1e7


class Optimiser:
    def __init__(self, fixed: Fixed, runs: FloatArray, random: np.random.Generator) -> None:
        """Points are of the space of `fixed`. None is chosen that repeats one of the `runs`."""
        self._fixed = fixed
        self._space = space = fixed.free_space
        self._lows = np.array([_TAIL if np.isinf(factor.low) else 0.0 for factor in space])
        self._highs = np.array([1 - _TAIL if np.isinf(factor.high) else 1.0 for factor in space])
        # In gaps along the factors, any other value of one that has few is far enough.
        self._scales = np.where(space.levels, space.levels.clip(1, 1 / SAME_POINT), 1)
        self._runs = KDTree(runs * self._scales, balanced_tree=False)
        self._random = random
        self.candidates = self._draw_candidates()

    def best_point(self, acquisition: Acquisition) -> FloatArray | None:
        """None if the factors allow no point that is new."""
        points = acquisition.candidates
        scores = self._scores(acquisition, points)
        runs = acquisition.promising_runs()
        if runs is not None and len(points) + len(runs):
            leading = _best_first(scores)[:_STARTS]
            runs = runs[:_STARTS]
            points = np.vstack([points[leading], runs])
            scores = np.append(scores[leading], np.full(len(runs), -np.inf))
            points, scores = self._refine(acquisition, points, scores)
            points, scores = self._with_local_solution(acquisition, points, scores)
        if scores.max(initial=-np.inf) == -np.inf:
            return None
        return np.asarray(points[scores.argmax()])

    def _draw_candidates(self) -> FloatArray:
        uniform = qmc.Sobol(len(self._space), rng=self._random).random(_CANDIDATES)
        points = self._allowed(self._space.placed(self._space.correlated(uniform)))
        if self._space.is_constrained:  # A small region may hold few of those.
            inside = self._random.permutation(self._region.places)
            points = np.vstack([points, self._allowed(inside)])
        _, first_rows = np.unique(points, axis=0, return_index=True)
        return points[np.sort(first_rows)][:_CANDIDATES]

    @cached_property
    def _region(self) -> Region:
        return Region(Domain(self._fixed.space))

    def _allowed(self, points: FloatArray) -> FloatArray:
        """Move points to the nearest values that the factors have, and drop the forbidden ones."""
        space = self._space
        points = self._fixed.applied(space.snapped(points.clip(self._lows, self._highs)))
        return points[self._region.allowed(points)] if space.is_constrained else points

    def _scores(self, acquisition: Acquisition, points: FloatArray) -> FloatArray:
        """The logarithm of each point's worth, within its band. A repeated point has -inf."""
        log_values = acquisition.log_values(points)
        # A second logarithm keeps hopeless points in order, and yet above the next band.
        squeezed = np.maximum(log_values, _HOPELESS) - np.log(np.maximum(log_values / _HOPELESS, 1))
        log_chances = acquisition.models.log_chance_of_success(points)
        scores = np.where(
            log_chances > EVEN_ODDS,
            squeezed + _CAUTION * log_chances,
            log_chances + _LIKELY_FAILURE,
        )
        spaced = points * self._scales
        to_pending = cdist(spaced, acquisition.pending * self._scales, "chebyshev")
        to_pending = to_pending.min(axis=1, initial=np.inf)
        scores[to_pending <= acquisition.spacing] += _CROWDED
        to_runs, _ = self._runs.query(spaced, p=np.inf, distance_upper_bound=2 * SAME_POINT)
        scores[np.minimum(to_runs, to_pending) <= acquisition.resolution] = -np.inf
        return scores

    def _refine(
        self, acquisition: Acquisition, points: FloatArray, scores: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Move each point, round by round, to the best of its trials if that scores more."""
        for number, length in enumerate(_STEP_LENGTHS):
            if number == len(_STEP_LENGTHS) // 3:
                finalists = _best_first(scores)[:_FINALISTS]
                points, scores = points[finalists], scores[finalists]
            count = _STEPS_IN_A_ROUND // len(points)
            trials = [self._allowed(self._steps_from(point, length, count)) for point in points]
            ends = np.cumsum([len(group) for group in trials])
            if not ends[-1]:
                continue
            trial_scores = np.split(self._scores(acquisition, np.vstack(trials)), ends[:-1])
            for i, (group, group_scores) in enumerate(zip(trials, trial_scores, strict=True)):
                if group_scores.max(initial=-np.inf) > scores[i]:
                    points[i] = group[group_scores.argmax()]
                    scores[i] = group_scores.max()
        return points, scores

    def _with_local_solution(
        self, acquisition: Acquisition, points: FloatArray, scores: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Add points on the way from the best so far to the solution of its local problem."""
        start = points[scores.argmax()]
        is_free = (self._space.levels == 0) & ~self._fixed.is_fixed
        problem = acquisition.local_problem() if is_free.any() else None
        if problem is None:
            return points, scores
        end = local_solution(problem, self._space, start, is_free, (self._lows, self._highs))
        trials = self._allowed(end + np.outer(_SHORTFALLS, start - end))
        if not len(trials):
            return points, scores
        return np.vstack([points, trials]), np.append(scores, self._scores(acquisition, trials))

    def _steps_from(self, point: FloatArray, length: float, count: int) -> FloatArray:
        """Steps of several sizes, along some of the factors. A discrete one may jump anywhere."""
        random, factors = self._random, len(point)
        shape = (count, factors)
        steps = random.normal(size=shape) * length * np.exp(random.normal(size=(count, 1)))
        is_moved = random.random(shape) < random.uniform(0.5 / factors, 1.5, (count, 1))
        jumps = (self._space.levels > 0) & (random.random(shape) < 0.3 / factors)
        return np.where(jumps, self._space.placed(random.random(shape)), point + steps * is_moved)


def _best_first(scores: FloatArray) -> Array:
    return np.argsort(-scores, kind="stable")
