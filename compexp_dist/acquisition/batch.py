"""The next batch. Its points are chosen one by one, so a smaller batch is a start of a larger."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Literal

import numpy as np
from scipy.spatial.distance import cdist
from scipy.stats import qmc

from compexp_dist.acquisition.accuracy import ErrorReduction
from compexp_dist.acquisition.belief import Success
from compexp_dist.acquisition.improvement import Improvement
from compexp_dist.criteria.categories import embedded
from compexp_dist.designs.domain import Domain
from compexp_dist.designs.region import Region
from compexp_dist.ndarrays import Array, FloatArray
from compexp_dist.space import Space
from compexp_dist.surrogates.emulator.gaussian_process import Data, GaussianProcess
from compexp_dist.surrogates.emulator.search import Search

Goal = Literal["accuracy", "minimize", "maximize"]
Score = Callable[[FloatArray], FloatArray]

MAX_POINTS = 500
_CANDIDATES, _MEMBERS, _ACCURACY_MEMBERS = 1024, 8, 4
_SAME, _APART = 2e-4, 0.05  # The least gap to an earlier run, and to another of the batch.
_TAIL = 1e-3  # Of a distribution, which is not searched.
_CAUTION, _EVEN_ODDS = 3.0, np.log(0.5)  # The power of the chance of success that a gain is worth.
_LEADERS, _OFFSPRING, _GENERATIONS = 4, 32, 16
_FIRST_DOUBT = 0.1
_HOPELESS = 1e4
_LAST = 1e6  # Taken off the score of a point that is only a last resort.


@dataclass(frozen=True, eq=False)
class Batch:
    space: Space
    places: FloatArray  # Of the runs so far,
    responses: FloatArray  # with NaN for those that failed.
    goal: Goal
    seed: int

    def points(self, count: int) -> FloatArray:
        """Fewer, if the factors allow no more that are new."""
        is_informed = self._is_sound.any() and np.ptp(self._data.responses) > 0
        choose = (
            self._gaps
            if not is_informed
            else self._errors
            if self.goal == "accuracy"
            else self._optima
        )
        return np.reshape(list(choose(count)), (-1, len(self.space)))

    @cached_property
    def _random(self) -> np.random.Generator:
        return np.random.default_rng(
            np.random.SeedSequence(self.seed, spawn_key=(len(self.places),))
        )

    @cached_property
    def _is_sound(self) -> Array:
        return np.isfinite(self.responses)

    @cached_property
    def _modelled(self) -> Callable[[FloatArray], FloatArray]:
        return self.space.by_value(self.places)

    @cached_property
    def _data(self) -> Data:
        data = Data(self._modelled(self.places), self.responses, self.space.categories)
        return data.only(self._is_sound).without_repeats()

    @cached_property
    def _failed(self) -> FloatArray:
        return self._modelled(self.places)[~self._is_sound]

    def _members(self, most: int) -> list[GaussianProcess]:
        draws = Search(self._data, self.seed, restarts=False).draws()
        return [GaussianProcess(self._data, *draw) for draw in draws[:: -(-len(draws) // most)]]

    @cached_property
    def _success(self) -> Success:
        return Success(self._modelled(self.places), self._is_sound, self.space.categories)

    @cached_property
    def _candidates(self) -> FloatArray:
        """Spread over all that is allowed."""
        uniform = qmc.Sobol(len(self.space), rng=self._random).random(_CANDIDATES)
        found = self._allowed(self.space.placed(uniform))
        if self.space.is_constrained:
            found = np.vstack([found, self._allowed(self._random.permutation(self._region.places))])
        return found[np.sort(np.unique(found, axis=0, return_index=True)[1])][:_CANDIDATES]

    @cached_property
    def _region(self) -> Region:
        return Region(Domain(self.space))

    def _allowed(self, places: FloatArray) -> FloatArray:
        """Those that are, once they are moved to the nearest that the factors have."""
        tails = _TAIL * np.isinf([[factor.low, factor.high] for factor in self.space]).T
        places = self.space.snapped(places.clip(tails[0], 1 - tails[1]))
        return places[self._region.allowed(places)] if self.space.is_constrained else places

    def _are_new(self, places: FloatArray, chosen: FloatArray, apart: float = _SAME) -> Array:
        """Any other value of a factor with few of them makes a point new."""
        scales = np.where(self.space.levels, self.space.levels.clip(1, 1 / _SAME), 1)
        gaps = (cdist(places * scales, old * scales, "chebyshev") for old in (self.places, chosen))
        return np.asarray((next(gaps) > _SAME).all(axis=1) & (next(gaps) > apart).all(axis=1))

    def _logs(self, places: FloatArray, log_gains: FloatArray) -> FloatArray:
        """Of what a run is worth. One that will probably fail comes after all others."""
        chances = self._success.log_chance(self._modelled(places))
        # Hopeless gains keep their order, and yet stay above those.
        logs = np.maximum(log_gains, -_HOPELESS) - np.log(np.maximum(-log_gains / _HOPELESS, 1))
        return np.where(chances > _EVEN_ODDS, logs + _CAUTION * chances, chances - _LAST)

    def _greedily(
        self, count: int, score: Callable[[list[int]], FloatArray]
    ) -> Iterator[FloatArray]:
        candidates, chosen = self._candidates, list[int]()
        while (
            len(chosen) < count and (is_new := self._are_new(candidates, candidates[chosen])).any()
        ):
            chosen.append(
                int(np.where(is_new, self._logs(candidates, score(chosen)), -np.inf).argmax())
            )
            yield candidates[chosen[-1]]

    def _gaps(self, count: int) -> Iterator[FloatArray]:
        """With nothing to model yet, each run goes as far from the others as it can."""
        old, new = (
            embedded(p, self.space.categories, 1.0) for p in (self.places, self._candidates)
        )
        return self._greedily(
            count, lambda chosen: np.log(cdist(new, np.vstack([old, new[chosen]])).min(1) + _SAME)
        )

    def _errors(self, count: int) -> Iterator[FloatArray]:
        points = self._modelled(self._candidates)
        reduction = ErrorReduction(self._members(_ACCURACY_MEMBERS), points, self._failed)
        shares = np.exp(self._success.log_chance(points))

        def score(chosen: list[int]) -> FloatArray:
            for last in chosen[-1:]:
                reduction.choose(last)
            return np.log(reduction.gains(shares) + 1e-300)

        return self._greedily(count, score)

    def _optima(self, count: int) -> Iterator[FloatArray]:
        """The first all but trusts the model, and the others look for where it may be wrong."""
        members, sign = self._members(_MEMBERS), 1 if self.goal == "maximize" else -1
        order = np.argsort(np.where(self._is_sound, -sign * self.responses, np.inf))
        chosen = np.empty((0, len(self.space)))
        while len(chosen) < count:
            improvement = Improvement(members, sign, self._modelled(chosen), self._failed)
            score = partial(self._worth, improvement, chosen)
            if (point := self._climbed(score, self.places[order[:_LEADERS]])) is None:
                return
            chosen = np.vstack([chosen, point])
            yield point

    def _worth(
        self, improvement: Improvement, chosen: FloatArray, places: FloatArray
    ) -> FloatArray:
        gains = improvement(self._modelled(places), 1.0 if len(chosen) else _FIRST_DOUBT)
        logs = self._logs(places, gains) - 10 * _LAST * ~self._are_new(places, chosen, _APART)
        return np.where(self._are_new(places, chosen), logs, -np.inf)

    def _climbed(self, score: Score, best_runs: FloatArray) -> FloatArray | None:
        """By random steps that shrink, which need no gradient and suit every type of factor. They
        start from the best candidates, and from the best runs."""
        scores = score(self._candidates)
        order = np.argsort(-scores, kind="stable")[:_LEADERS]
        leaders = np.vstack([self._candidates[order], best_runs])
        heights = np.append(scores[order], np.full(len(best_runs), -np.inf))
        for generation, length in enumerate(np.geomspace(0.2, 1e-3, _GENERATIONS)):
            if generation == _GENERATIONS // 3:
                kept = np.argsort(-heights, kind="stable")[:2]
                leaders, heights = leaders[kept], heights[kept]
            each = 8 * _OFFSPRING // len(leaders)
            broods = [self._allowed(self._near(leader, length, each)) for leader in leaders]
            if not len(every := np.vstack(broods)):
                continue
            found = np.split(score(every), np.cumsum(list(map(len, broods)))[:-1])
            for i, (brood, own) in enumerate(zip(broods, found, strict=True)):
                if own.max(initial=-np.inf) > heights[i]:
                    leaders[i], heights[i] = brood[own.argmax()], own.max()
        return (
            np.asarray(leaders[heights.argmax()])
            if heights.max(initial=-np.inf) > -np.inf
            else None
        )

    def _near(self, place: FloatArray, length: float, count: int) -> FloatArray:
        """Steps of several sizes, along some of the factors. A discrete one may take any value."""
        random, shape = self._random, (count, len(place))
        steps = random.normal(size=shape) * length * np.exp(random.normal(size=(count, 1)))
        is_moved = random.random(shape) < random.uniform(0.5 / len(place), 1.5, (count, 1))
        jumps = (self.space.levels > 0) & (random.random(shape) < 0.3 / len(place))
        return np.where(jumps, self.space.placed(random.random(shape)), place + steps * is_moved)
