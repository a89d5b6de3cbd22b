"""The key `surrogate`: the predictor that designs are judged by, and fitting it."""

from collections.abc import Callable
from typing import Any, Literal, Self

import numpy as np
from pydantic import SerializerFunctionWrapHandler, model_serializer, model_validator

from compexp_dist.criteria.categories import embedded
from compexp_dist.ndarrays import FloatArray
from compexp_dist.settings.predictors import PredictorKeys
from compexp_dist.settings.schema import sentence
from compexp_dist.space import Space
from compexp_dist.surrogates.emulator.ensemble import Ensemble
from compexp_dist.surrogates.emulator.gaussian_process import Data
from compexp_dist.surrogates.emulator.search import Search, climb_seconds
from compexp_dist.surrogates.mars.model import Mars
from compexp_dist.surrogates.trend import Trend, TrendName

Predictor = Callable[[FloatArray], FloatArray]


class FitError(ArithmeticError):
    """These runs cannot give this surrogate."""


class SurrogateKeys(PredictorKeys):
    kind: Literal["emulator", "mars", "kriging", "quadratic", "projection"]

    @model_validator(mode="before")
    @classmethod
    def _bare(cls, keys: object) -> object:
        keys = {"kind": keys} if isinstance(keys, str) else keys
        if isinstance(keys, dict) and keys.get("kind") == "projection":
            return {"projection": "fourier" if "frequencies" in keys else "legendre"} | keys
        return keys

    @model_validator(mode="after")
    def _no_stray_keys(self) -> Self:
        for key in self.chosen if self.kind != "projection" else ():
            if self.kind != "kriging" or key == "projection":
                raise sentence(f"{key} does not apply to {self.kind}; leave it out")
        return self

    @model_serializer(mode="wrap")
    def _dumped(self, dump: SerializerFunctionWrapHandler) -> Any:
        return dump(self) if self.kind in ("kriging", "projection") else self.kind

    def trend_of(self, space: Space) -> Trend:
        """What the runs must be able to estimate."""
        if self.kind == "kriging":
            return self.trend_for(len(space)).within(space)
        name: TrendName = "quadratic" if self.kind == "quadratic" else "constant"
        return Trend.named(name, len(space)).within(space)

    def fitted(self, points: FloatArray, responses: FloatArray, space: Space) -> Predictor:
        if self.kind == "projection":
            return self._fitted(points, responses, space)
        by_value = space.by_value(points)
        predict = self._fitted(by_value(points), responses, space)
        return lambda new: predict(by_value(new))

    def _fitted(self, points: FloatArray, responses: FloatArray, space: Space) -> Predictor:
        trend = self.trend_of(space)
        if (rank := trend.rank_on(points)) < trend.terms:
            raise FitError(f"the runs tell apart only {rank} of the trend's {trend.terms} terms")
        if self.kind == "emulator":
            if not np.isfinite(np.square(responses).sum()):
                raise FitError("the responses are too large")
            data = Data(points, responses, space.categories).without_repeats()
            return Ensemble(data, Search(data, restarts=False).draws()).mean
        if self.kind == "mars":
            mars = Mars.fitted(embedded(points, space.categories, 1.0), responses)
            return lambda new: mars.mean(embedded(new, space.categories, 1.0))
        if self.kind == "projection":
            return self.projected(points, responses).mean
        if self.kind == "quadratic":
            return trend.least_squares(points, responses)
        search = self.search(points, responses, space)
        if not search.dimension or search.given.is_trend:
            return search.given.stabilised().mean
        if not np.ptp(points, axis=0).all():
            raise FitError("a factor is constant in the runs")
        return search.settled(
            [search.maximise(start, 0) for start in range(self.starts)]
        ).process.mean

    def seconds(self, runs: int, space: Space, test_points: int) -> float:
        """Of a fit and its predictions."""
        factors = len(space)
        if self.kind == "kriging":
            search = self.search(np.zeros((runs, factors)), np.zeros(runs), space)
            fits = 1 + self.starts * bool(search.dimension)
            return fits * search.seconds + 2e-9 * runs * test_points
        if self.kind == "emulator":
            return 16 * climb_seconds(runs, factors) + 5e-8 * runs * factors * test_points
        if self.kind == "mars":
            return 2e-3 + 2e-6 * runs * factors * max(1, factors / 10) ** 3 + 3e-7 * test_points
        terms = self.basis(factors).terms if self.projection else self.trend_of(space).terms
        return 1e-3 + 2e-8 * terms * (runs + test_points) + 1e-9 * runs * terms**2
