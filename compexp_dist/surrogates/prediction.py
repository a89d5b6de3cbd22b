"""What a model predicts, and measures of how well it does."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import ndtri

from compexp_dist.ndarrays import Array, FloatArray

# A simulator is smoother in some places than in others, which gives the errors heavy tails.
STUDENT_DF = 6.0

_VALUES_IN_A_BLOCK = 1 << 16
_LEAST_POINTS_IN_A_BLOCK = 256


class Prediction(NamedTuple):
    """A forecast whose errors are normal."""

    mean: FloatArray
    sd: FloatArray  # The sd of the error in the smooth response.
    sd_observation: FloatArray  # The same for a new run's response, with its noise.

    @classmethod
    def of(cls, mean: FloatArray, variance: FloatArray, noise_variance: float) -> "Prediction":
        return cls(mean, np.sqrt(variance), np.sqrt(variance + noise_variance))

    @property
    def prediction(self) -> "Prediction":
        return self

    def interval(self, confidence: float, observation: bool = True) -> FloatArray:
        sd = self.sd_observation if observation else self.sd
        half_width = ndtri((1 + confidence) / 2) * sd
        return np.array([self.mean - half_width, self.mean + half_width])


class Forecast(Protocol):
    """The predictive distribution at some points."""

    @property
    def prediction(self) -> Prediction: ...

    def interval(self, confidence: float, observation: bool = True) -> FloatArray:
        """The ends as (low or high, point), for a new run or else for the smooth response."""


def blocks(points: int, width: int) -> Iterator[slice]:
    """Rows of a (point, width) matrix, few enough at a time for the processor's cache."""
    height = max(_LEAST_POINTS_IN_A_BLOCK, _VALUES_IN_A_BLOCK // width)
    return (slice(top, top + height) for top in range(0, points, height))


def in_blocks(rows: Array, height: int) -> list[Array]:
    """The rows, so many at a time. There is a block even if there is no row."""
    return [rows[top : top + height] for top in range(0, max(len(rows), 1), height)]


def covered(responses: FloatArray, interval: FloatArray) -> float:
    """The share of the responses that lie within their intervals."""
    return float(np.mean((interval[0] <= responses) & (responses <= interval[1])))


def variance_of(responses: FloatArray) -> float:
    """The variance between the runs. For curves, that is its mean along the axis."""
    return float(responses.var(axis=0).mean())


def rmse(responses: FloatArray, predictions: FloatArray) -> float:
    return float(np.sqrt(np.mean(np.square(responses - predictions))))


def explained(
    responses: FloatArray, predictions: FloatArray, weights: FloatArray | None = None
) -> float:
    """The share of the responses' variance that is explained: R2, or Q2 for runs left out."""
    if not np.ptp(responses, axis=0).any():
        return np.nan
    deviations = responses - np.average(responses, 0, weights)
    error = np.average(np.square(responses - predictions), 0, weights).sum()
    return 1 - float(error / np.average(np.square(deviations), 0, weights).sum())
