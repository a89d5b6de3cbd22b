"""Fitting the surrogate that a comparison judges designs by."""

from collections.abc import Callable

import numpy as np

from compexp_dist.kinds.compare.settings import SurrogateKeys
from compexp_dist.ndarrays import FloatArray
from compexp_dist.surrogates.mars.model import Mars
from compexp_dist.surrogates.trend import Trend

Predictor = Callable[[FloatArray], FloatArray]


class UnfitError(ArithmeticError):
    """These runs cannot give this surrogate."""


def trend_of(keys: SurrogateKeys, factors: int) -> Trend:
    """What the runs must be able to estimate."""
    if keys.kind == "kriging":
        return keys.trend_for(factors)
    return Trend.named("quadratic" if keys.kind == "quadratic" else "constant", factors)


def fitted(keys: SurrogateKeys, points: FloatArray, responses: FloatArray) -> Predictor:
    trend = trend_of(keys, points.shape[1])
    if (rank := trend.rank_on(points)) < trend.terms:
        raise UnfitError(f"the runs tell apart only {rank} of the trend's {trend.terms} terms")
    if keys.kind == "mars":
        return Mars.fitted(points, responses).mean
    if keys.kind == "projection":
        return keys.projected(points, responses).mean
    if keys.kind == "quadratic":
        coefficients = np.linalg.lstsq(trend.matrix(points), responses)[0]
        return lambda new: trend.matrix(new) @ coefficients
    search = keys.search(points, responses)
    if not search.dimension or search.given.is_trend:
        return search.given.stabilised().mean
    if not np.ptp(points, axis=0).all():
        raise UnfitError("a factor is constant in the runs")
    return search.settled([search.maximise(start, 0) for start in range(keys.starts)]).process.mean


def seconds(keys: SurrogateKeys, runs: int, factors: int, test_points: int) -> float:
    """Of a fit and its predictions."""
    if keys.kind == "kriging":
        search = keys.search(np.zeros((runs, factors)), np.zeros(runs))
        return (
            1 + keys.starts * bool(search.dimension)
        ) * search.seconds + 2e-9 * runs * test_points
    if keys.kind == "mars":
        return 2e-3 + 2e-6 * runs * factors * max(1, factors / 10) ** 3 + 3e-7 * test_points
    terms = keys.basis(factors).terms if keys.projection else trend_of(keys, factors).terms
    return 1e-3 + 2e-8 * terms * (runs + test_points) + 1e-9 * runs * terms**2
