"""A Gaussian process that has seen the runs: its predictions and its likelihood."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import blas

from compexp_dist.criteria.categories import embedded
from compexp_dist.criteria.correlation import cholesky
from compexp_dist.ndarrays import FloatArray, IntArray
from compexp_dist.surrogates.kriging.kernels import CORRELATIONS, SLOPES, KernelName, Sites
from compexp_dist.surrogates.prediction import Prediction, blocks
from compexp_dist.surrogates.repeats import coinciding
from compexp_dist.surrogates.solver import JITTER, DenseSolver
from compexp_dist.surrogates.trend import Trend

_UNIDENTIFIED = 1e-9


@dataclass(frozen=True, eq=False)
class KrigingProcess:
    """The runs' covariance is sigma2 (R + (noise + jitter) I), with noise = 1 / eta2.

    Any two categories of a factor are 1 apart, so their order does not matter.
    """

    points: FloatArray
    responses: FloatArray
    trend: Trend
    kernel: KernelName
    theta: FloatArray  # (factor,)
    noise: float = 0.0
    jitter: float = 0.0
    given_sigma2: float | None = None
    restricted: bool = False  # REML
    categories: tuple[int, ...] = ()  # As those of a `Space`, if there are any.

    def jittered(self) -> "KrigingProcess":
        return replace(self, jitter=JITTER * len(self.points))

    def stabilised(self) -> "KrigingProcess":
        """With jitter only if K is ill-conditioned without."""
        plain = replace(self, jitter=0.0)
        triangle = plain._covariance()
        return self.jittered() if cholesky(triangle + np.tril(triangle, -1).T) is None else plain

    def _embedded(self, points: FloatArray) -> FloatArray:
        return embedded(points, np.array(self.categories, np.int64), 1.0)

    @cached_property
    def _owners(self) -> IntArray:
        """The factor of each embedded coordinate."""
        factors = np.arange(len(self.theta))
        return np.append(factors, np.repeat(factors, self.categories or 0))

    @cached_property
    def _sites(self) -> Sites:
        return Sites(self._embedded(self.points), self.theta[self._owners])

    def _among_runs(self, function: Any) -> FloatArray:
        return self._sites.towards(self._embedded(self.points), function, triangle=True).T

    @cached_property
    def _centre(self) -> float:
        """Taken off first, so that a large offset costs no digits."""
        return float(self.responses.min() + np.ptp(self.responses) / 2)

    def _covariance(self) -> FloatArray:
        """The lower triangle of K, in LAPACK's order."""
        matrix = self._among_runs(CORRELATIONS[self.kernel])
        np.fill_diagonal(matrix, 1 + self.noise + self.jitter)
        return matrix

    @cached_property
    def system(self) -> DenseSolver:
        return DenseSolver.of(self._covariance(), self.terms(self.points), self.modelled)

    @property
    def modelled(self) -> FloatArray:
        return self.responses - self._centre

    def responses_of(self, modelled: FloatArray) -> FloatArray:
        return modelled + self._centre

    @property
    def nugget(self) -> float:
        return self.noise + self.jitter

    def terms(self, points: FloatArray) -> FloatArray:
        return self.trend.matrix(points)

    def covariances(self, points: FloatArray, others: FloatArray) -> FloatArray:
        """Over sigma2, and before the runs are seen."""
        sites = Sites(self._embedded(others), self.theta[self._owners])
        return sites.towards(self._embedded(points), CORRELATIONS[self.kernel])

    @property
    def _freedom(self) -> int:
        return len(self.points) - self.restricted * self.trend.terms

    @property
    def sigma2(self) -> float:
        given = self.given_sigma2
        return self.system.misfit / self._freedom if given is None else given

    @property
    def coefficients(self) -> FloatArray:
        found = self.system.solution.coefficients.copy()
        found[0] += self._centre
        return found

    @property
    def is_trend(self) -> bool:
        """Whether the responses are a sum of the trend's terms, to within their rounding."""
        orthogonal = np.linalg.qr(self.trend.matrix(self.points))[0]
        centred = self.responses - self._centre
        residual = centred - orthogonal @ (orthogonal.T @ centred)
        rounding = 1e-14 * np.ptp(self.responses) + np.spacing(np.abs(self.responses).max())
        return bool(np.abs(residual).max() <= rounding)

    @property
    def misses(self) -> FloatArray:
        """What the jitter alone puts between each response and the predictor."""
        return self.jitter * self.system.solution.weights

    @property
    def log_likelihood(self) -> float:
        """If restricted, that of orthonormal contrasts, so the trend's basis does not matter."""
        if not self.sigma2:
            return math.inf
        total = self._freedom * math.log(2 * math.pi * self.sigma2)
        total += self.system.misfit / self.sigma2 + self.system.log_determinant(self.restricted)
        if self.restricted:
            upper = np.linalg.qr(self.trend.matrix(self.points)).R
            total -= 2 * np.log(np.abs(upper.diagonal())).sum()
        return -total / 2

    def gradient(self) -> tuple[FloatArray, float]:
        """Of the log-likelihood, in the logarithms of each theta and of the noise.

        Each is tr(W dK) / 2, with W = w w' / sigma2 - K^-1.
        """
        scaled = self.system.solution.weights / math.sqrt(self.sigma2)
        precision = self.system.precision(self.restricted)
        minus = blas.dsyr(-1.0, scaled, a=precision, lower=True, overwrite_a=True)
        by_noise = -self.noise * float(minus.trace()) / 2
        minus *= self._among_runs(SLOPES[self.kernel])
        np.fill_diagonal(minus, 0.0)
        x = (x := self._embedded(self.points)) - x.mean(axis=0)
        gaps = (minus.sum(axis=0) + minus.sum(axis=1)) @ x**2 - 2 * (x * (minus @ x)).sum(axis=0)
        return -self.theta * np.bincount(self._owners, gaps), by_noise

    def mean(self, points: FloatArray) -> FloatArray:
        (coefficients, weights), out = self.system.solution, np.empty(len(points))
        for part in blocks(len(points), self.trend.terms + len(self._owners)):
            places = self._embedded(points[part])
            residual = self._sites.weighted(places, CORRELATIONS[self.kernel], weights)
            out[part] = self.trend.matrix(points[part]) @ coefficients + residual + self._centre
        return out

    def predict(self, points: FloatArray) -> Prediction:
        variance = np.empty(len(points))
        for part in blocks(len(points), len(self.points)):
            correlations = self._sites.towards(
                self._embedded(points[part]), CORRELATIONS[self.kernel]
            )
            variance[part] = self.system.variance(correlations, self.trend.matrix(points[part]))
        return Prediction.of(self.mean(points), self.sigma2 * variance, self.sigma2 * self.nugget)

    def left_out(self) -> Prediction:
        """Of each run from those at other points, with the trend fitted again.

        NaN for a point without which the trend cannot be fitted.
        """
        orthogonal = np.linalg.qr(self.trend.matrix(self.points))[0]
        is_needed = np.square(orthogonal).sum(axis=1) > 1 - _UNIDENTIFIED
        groups = coinciding(self.points) if self.noise else []
        for group in groups:
            is_needed[group] = np.linalg.norm(orthogonal[group], 2) ** 2 > 1 - _UNIDENTIFIED
        errors, variances = self.system.left_out(g for g in groups if not is_needed[g[0]])
        errors[is_needed] = variances[is_needed] = np.nan
        return Prediction.of(
            self.responses - errors,
            self.sigma2 * np.maximum(variances - self.nugget, 0),
            self.sigma2 * self.nugget,
        )
