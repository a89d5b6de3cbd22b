"""Intervals from independent replicates."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import stdtrit

from compexp_dist.ndarrays import FloatArray

Json = dict[str, Any]


def interval(value: float, spread: float, count: int, confidence: float) -> list[float] | None:
    """Student's, for a mean of `count` terms whose variance (divisor `count`) is `spread`."""
    if count < 2:
        return None
    half = stdtrit(count - 1, (1 + confidence) / 2) * math.sqrt(max(spread, 0) / (count - 1))
    return [float(value - half), float(value + half)]


def mean_of(values: FloatArray, confidence: float) -> Json:
    mean = float(values.mean())
    return {"mean": mean, "ci": interval(mean, float(values.var()), len(values), confidence)}


@dataclass
class Errors:
    """The sums of the first powers of an estimator's errors, so that none need be kept."""

    sums: FloatArray = field(default_factory=lambda: np.zeros(5))

    def add(self, errors: FloatArray) -> None:
        self.sums += np.vander(errors, 5, increasing=True).sum(axis=0)

    def summary(self, confidence: float) -> Json:
        """The bias, the variance and the mean squared error. It needs at least two errors."""
        count = int(self.sums[0])
        _, bias, square, cube, fourth = map(float, self.sums / count)
        spread = square - bias**2
        central = fourth - 4 * bias * cube + 6 * bias**2 * square - 3 * bias**4
        found = {
            "bias": (bias, spread),
            "variance": (spread * count / (count - 1), central - spread**2),
            "mse": (square, fourth - square**2),
        }
        return {
            name: {"mean": value, "ci": interval(value, of_terms, count, confidence)}
            for name, (value, of_terms) in found.items()
        }
