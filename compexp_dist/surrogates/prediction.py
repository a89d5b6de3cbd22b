"""What every predictor gives."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import ndtri

from compexp_dist.ndarrays import FloatArray

_BLOCK_VALUES, _LEAST_POINTS = 1 << 16, 256


class Prediction(NamedTuple):
    mean: FloatArray
    sd: FloatArray  # of the error in the smooth response
    sd_observation: FloatArray  # of the error in a new run's response

    @classmethod
    def of(cls, mean: FloatArray, variance: FloatArray, noise: float) -> "Prediction":
        return cls(mean, np.sqrt(variance), np.sqrt(variance + noise))

    @property
    def prediction(self) -> "Prediction":
        return self

    def interval(self, confidence: float, observation: bool = True) -> FloatArray:
        half = ndtri((1 + confidence) / 2) * (self.sd_observation if observation else self.sd)
        return np.array([self.mean - half, self.mean + half])


class AnyForecast(Protocol):
    """A `Prediction`, whose errors are normal, or something that knows their law better."""

    @property
    def prediction(self) -> Prediction: ...

    def interval(self, confidence: float, observation: bool = True) -> FloatArray:
        """(low or high, point): for a new run, or else for the smooth response."""


def covered(responses: FloatArray, interval: FloatArray) -> float:
    """The share of the responses that lie within their intervals."""
    return float(np.mean((interval[0] <= responses) & (responses <= interval[1])))


def blocks(points: int, width: int) -> Iterator[slice]:
    """Rows of a (point, width) matrix, few enough at a time for the processor's cache."""
    height = max(_LEAST_POINTS, _BLOCK_VALUES // width)
    return (slice(top, top + height) for top in range(0, points, height))


def rmse(responses: FloatArray, predictions: FloatArray) -> float:
    return float(np.sqrt(np.mean(np.square(responses - predictions))))


def explained(
    responses: FloatArray, predictions: FloatArray, weights: FloatArray | None = None
) -> float:
    """The share of the responses' variance that is explained: R2, or Q2 for runs left out."""
    if not np.ptp(responses):
        return np.nan
    deviations = responses - np.average(responses, weights=weights)
    error = np.average(np.square(responses - predictions), weights=weights)
    return 1 - float(error / np.average(np.square(deviations), weights=weights))
