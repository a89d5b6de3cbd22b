"""The predictors whose errors are normal."""

from statistics import NormalDist

import numpy as np

from compexp_dist.standalone.numpy_code.model import Keys
from compexp_dist.standalone.numpy_code.process import Process, regression_terms


def normal_interval(mean: np.ndarray, variance: np.ndarray, confidence: float) -> np.ndarray:
    half_width = NormalDist().inv_cdf((1 + confidence) / 2) * np.sqrt(variance)
    return np.array([mean - half_width, mean + half_width])


class Kriging:
    """One Gaussian process, whose parameters are taken as known."""

    def __init__(self, keys: Keys, runs: Keys) -> None:
        self.process = Process(keys["process"], runs)
        self.sigma2 = keys["sigma2"]

    def mean(self, points: np.ndarray) -> np.ndarray:
        return self.process.mean(points)

    def interval(self, points: np.ndarray, confidence: float, observation: bool) -> np.ndarray:
        nugget = self.process.nugget if observation else 0.0
        variance = self.sigma2 * (self.process.variance(points) + nugget)
        return normal_interval(self.mean(points), variance, confidence)


class Projection:
    """A sum of orthonormal terms. It needs no runs, since its coefficients hold all they say."""

    def __init__(self, keys: Keys, runs: Keys) -> None:
        self.keys = keys

    def mean(self, points: np.ndarray) -> np.ndarray:
        return np.asarray(regression_terms(points, self.keys["terms"]) @ self.keys["coefficients"])

    def interval(self, points: np.ndarray, confidence: float, observation: bool) -> np.ndarray:
        terms = regression_terms(points, self.keys["terms"])
        variance = np.square(terms @ np.transpose(self.keys["covariance_root"])).sum(axis=1)
        if observation:
            variance += self.keys["residual_variance"]
        return normal_interval(self.mean(points), variance, confidence)
