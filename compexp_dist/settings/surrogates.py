"""The key `surrogate`: the predictor that designs are judged by, and fitting it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import SerializerFunctionWrapHandler, model_serializer, model_validator

from compexp_dist.criteria.categories import embedded
from compexp_dist.dataset import Dataset
from compexp_dist.ndarrays import FloatArray
from compexp_dist.settings.predictors import PredictorKeys
from compexp_dist.settings.schema import sentence
from compexp_dist.space import Space
from compexp_dist.surrogates.emulator.search import Search, climb_seconds
from compexp_dist.surrogates.mars.model import Mars
from compexp_dist.surrogates.repeats import without_exact_repeats
from compexp_dist.surrogates.trend import Trend

MeanFunction = Callable[[FloatArray], FloatArray]


class FitError(ArithmeticError):
    """These runs cannot give this surrogate."""


class SurrogateKeys(PredictorKeys):
    kind: Literal["emulator", "mars", "kriging", "quadratic", "projection"]

    @model_validator(mode="before")
    @classmethod
    def _expand_shorthand(cls, keys: object) -> object:
        if isinstance(keys, str):
            keys = {"kind": keys}
        if isinstance(keys, dict) and keys.get("kind") == "projection":
            return {"projection": "fourier" if "frequencies" in keys else "legendre"} | keys
        return keys

    @model_validator(mode="after")
    def _refuse_stray_keys(self) -> Self:
        if strays := [key for key in self.chosen if key not in self._method.takes]:
            raise sentence(f"{strays[0]} does not apply to {self.kind}; leave it out")
        return self

    @model_serializer(mode="wrap")
    def _dumped(self, dump: SerializerFunctionWrapHandler) -> Any:
        return dump(self) if self._method.takes else self.kind

    @property
    def _method(self) -> "_Method":
        return _METHODS[self.kind](self)

    def trend_of(self, space: Space) -> Trend:
        """What the runs must be able to estimate."""
        return self._method.trend(len(space)).within(space)

    def fitted(self, points: FloatArray, responses: FloatArray, space: Space) -> MeanFunction:
        """Raises FitError if these runs cannot give the surrogate."""
        method = self._method
        model_space = method.model_space(space, points)
        dataset = Dataset.of_points(space, points, {"y": responses}).in_space(model_space)
        trend = self.trend_of(space)
        rank = trend.rank_on(dataset.points)
        if rank < trend.terms:
            raise FitError(f"the runs tell apart only {rank} of the trend's {trend.terms} terms")
        mean = method.fit(dataset)
        return lambda new_points: mean(space.convert(new_points, model_space))

    def seconds(self, runs: int, space: Space, test_points: int) -> float:
        """The estimated time of a fit and its predictions."""
        return self._method.seconds(runs, space, test_points)


@dataclass(frozen=True)
class _Method(ABC):
    keys: SurrogateKeys

    takes: ClassVar[Collection[str]] = ()  # Which of the predictor's keys apply.

    def trend(self, factors: int) -> Trend:
        return Trend.named("constant", factors)

    def model_space(self, space: Space, points: FloatArray) -> Space:
        return space.with_ranges(space.from_unit(points))

    @abstractmethod
    def fit(self, dataset: Dataset) -> MeanFunction: ...

    @abstractmethod
    def seconds(self, runs: int, space: Space, test_points: int) -> float: ...


class _Emulator(_Method):
    def fit(self, dataset: Dataset) -> MeanFunction:
        if not np.isfinite(np.square(dataset.responses).sum()):
            raise FitError("the responses are too large")
        return Search(without_exact_repeats(dataset), restarts=False).fit().mean

    def seconds(self, runs: int, space: Space, test_points: int) -> float:
        return 16 * climb_seconds(runs, len(space)) + 5e-8 * runs * len(space) * test_points


class _Kriging(_Method):
    takes = PredictorKeys.model_fields.keys() - {"projection"}

    def trend(self, factors: int) -> Trend:
        return self.keys.trend_for(factors)

    def fit(self, dataset: Dataset) -> MeanFunction:
        search = self.keys.likelihood_search(dataset)
        if not search.dimension or search.base.is_trend:
            return search.base.stabilised().mean
        if not np.ptp(dataset.points, axis=0).all():
            raise FitError("a factor is constant in the runs")
        maxima = [search.maximise(start, seed=0) for start in range(self.keys.starts)]
        return search.estimate(maxima).process.mean

    def seconds(self, runs: int, space: Space, test_points: int) -> float:
        blank = Dataset.of_points(space, np.zeros((runs, len(space))), {"y": np.zeros(runs)})
        search = self.keys.likelihood_search(blank)
        fits = 1 + self.keys.starts if search.dimension else 1
        return fits * search.start_seconds + 2e-9 * runs * test_points


class _Mars(_Method):
    def fit(self, dataset: Dataset) -> MeanFunction:
        categories = dataset.space.categories
        mars = Mars.fitted(embedded(dataset.points, categories, 1.0), dataset.responses)
        return lambda points: mars.mean(embedded(points, categories, 1.0))

    def seconds(self, runs: int, space: Space, test_points: int) -> float:
        factors = len(space)
        return 2e-3 + 2e-6 * runs * factors * max(1, factors / 10) ** 3 + 3e-7 * test_points


class _Quadratic(_Method):
    def trend(self, factors: int) -> Trend:
        return Trend.named("quadratic", factors)

    def fit(self, dataset: Dataset) -> MeanFunction:
        return self.keys.trend_of(dataset.space).least_squares(dataset.points, dataset.responses)

    def seconds(self, runs: int, space: Space, test_points: int) -> float:
        return _regression_seconds(self.keys.trend_of(space).terms, runs, test_points)


class _Projection(_Method):
    takes = PredictorKeys.model_fields.keys()

    def model_space(self, space: Space, points: FloatArray) -> Space:
        """A projection's sums are integrals only where the points are uniform."""
        return space

    def fit(self, dataset: Dataset) -> MeanFunction:
        return self.keys.projection_of(dataset).mean

    def seconds(self, runs: int, space: Space, test_points: int) -> float:
        return _regression_seconds(self.keys.basis(len(space)).terms, runs, test_points)


def _regression_seconds(terms: int, runs: int, test_points: int) -> float:
    return 1e-3 + 2e-8 * terms * (runs + test_points) + 1e-9 * runs * terms**2


_METHODS: dict[str, type[_Method]] = {
    "emulator": _Emulator,
    "kriging": _Kriging,
    "mars": _Mars,
    "quadratic": _Quadratic,
    "projection": _Projection,
}
