"""The prior covariance of a candidate with given parameters, which needs no response."""

import math

import numpy as np
from scipy.special import expit

from compexp_dist.ndarrays import FloatArray
from compexp_dist.surrogates.emulator.candidates import Candidate, Parameters
from compexp_dist.surrogates.emulator.correlation import Correlation, padded
from compexp_dist.surrogates.emulator.features import Features, trend_covariance

_LEAST_WARP = 1e-5
_MOST_WEIGHT = 1 - 1e-12


class Covariance:
    """R + trend_variance T, over sigma2.

    R is the kernel's, and T is that of a trend with random coefficients.
    """

    def __init__(self, features: Features, candidate: Candidate, parameters: FloatArray) -> None:
        self.features = features
        self.candidate = candidate
        named = Parameters.of(parameters)

        theta = np.exp(named.log_theta)
        self.is_product = candidate.form != "radial"
        weights = np.minimum(expit(named.weight), _MOST_WEIGHT) if self.is_product else theta[:0]
        caps = np.where(features.is_ordered, np.inf, theta)
        self.correlation = Correlation(candidate.kernel, caps, weights)
        self.scales = np.sqrt(theta)
        self._warp = named.warp

        has_trend = candidate.trend != "constant"
        self.trend_variance = math.exp(named.log_trend[0]) if has_trend else 0.0

    def __call__(self, points: FloatArray, others: FloatArray) -> FloatArray:
        """The covariances as (point, other)."""
        matrix = self.correlations(points, others)
        if self.trend_variance:
            products = self.features.regressors(points) @ self.features.regressors(others).T
            matrix += self.trend_variance * trend_covariance(self.candidate.trend, products)
        return matrix

    def correlations(self, points: FloatArray, others: FloatArray) -> FloatArray:
        columns = padded(self.coordinates(others))
        return self.correlation.between(self.coordinates(points), columns)[:, : len(others)]

    def variances(self, points: FloatArray) -> FloatArray:
        if not self.trend_variance:
            return np.ones(len(points))
        regressors = self.features.regressors(points)
        squares = np.einsum("ij,ij->i", regressors, regressors)
        return 1 + self.trend_variance * trend_covariance(self.candidate.trend, squares)

    def coordinates(self, points: FloatArray) -> FloatArray:
        """The coordinates that the kernel sees, as (factor, point)."""
        return self.coordinates_and_derivatives(self.features.centred(points))[0]

    def coordinates_and_derivatives(self, centred: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The coordinates of centred points, and their derivatives in the warps, if any.

        A warped coordinate is ln(1 + b x) / warp. Beyond the cube the curve goes on straight.
        """
        scales = self.scales[:, None]
        if not self.candidate.warped:
            return centred * scales, centred[:0]
        b, warp = (column[:, None] for column in self._bends_of_all_factors())
        within = centred.clip(-0.5, 0.5)
        slopes = 1 / (1 + b * within)
        warped = (np.log1p(b * within) + b * slopes * (centred - within)) / warp
        by_warp = (centred * slopes * (1 - b * b / 4) - warped) / warp
        warped = np.where(self.features.is_ordered[:, None], warped, centred)
        return warped * scales, by_warp * scales

    def bends(self) -> tuple[FloatArray, FloatArray]:
        """Each factor's b and warp. They are 0 and 1 if it is not warped."""
        is_warped = self.features.is_ordered & self.candidate.warped
        b, warp = self._bends_of_all_factors()
        return np.where(is_warped, b, 0.0), np.where(is_warped, warp, 1.0)

    def _bends_of_all_factors(self) -> tuple[FloatArray, FloatArray]:
        """Each b is 2 tanh(warp / 2), so that the interval [-1/2, 1/2] keeps its length."""
        warp = np.copysign(np.maximum(np.abs(self._warp), _LEAST_WARP), self._warp)
        return 2 * np.tanh(warp / 2), warp
