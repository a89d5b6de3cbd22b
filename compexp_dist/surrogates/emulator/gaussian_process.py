"""One Gaussian process of the ensemble: its covariances, its likelihood and the gradient."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas
from scipy.special import expit

from compexp_dist.ndarrays import FloatArray
from compexp_dist.surrogates.emulator.candidates import Candidate, Parameters
from compexp_dist.surrogates.emulator.correlation import Correlation, padded
from compexp_dist.surrogates.emulator.features import Features, trend_covariance
from compexp_dist.surrogates.solver import JITTER, SolverFactory, dense_solver

_LEAST_WARP = 1e-5
_MOST_WEIGHT = 1 - 1e-12


class Derivatives(NamedTuple):
    gradient: FloatArray  # The log-likelihood's gradient.
    # For each parameter, the derivative of K times the weights w. `information` needs these.
    weighted: FloatArray


class GaussianProcess:
    """A `ConditionedProcess` whose runs have the covariance sigma2 K, on the transform's scale.

        K = R + trend_variance T + nugget I

    R is the kernel's, and T is that of a trend with random coefficients. The mean has a flat prior
    and sigma2 has Jeffreys's, and both are integrated out (Gu, Wang and Berger 2018).
    """

    def __init__(
        self,
        features: Features,
        candidate: Candidate,
        parameters: FloatArray,
        make_solver: SolverFactory = dense_solver,
    ) -> None:
        self._features = features
        self.candidate = candidate
        self.parameters = parameters
        self.points = features.dataset.points
        runs = len(self.points)
        named = Parameters.of(parameters)

        theta = np.exp(named.log_theta)
        weights = np.minimum(expit(named.weight), _MOST_WEIGHT) if self._is_product else theta[:0]
        caps = np.where(features.is_ordered, np.inf, theta)
        self._correlation = Correlation(candidate.kernel, caps, weights)
        self._scales = np.sqrt(theta)[:, None]
        self._warp = named.warp
        self._sites, self._sites_by_warp = self._coordinates(features.centred_runs)
        self._among_runs: tuple[FloatArray, FloatArray] | None = None

        has_trend = candidate.trend != "constant"
        self._trend_variance = math.exp(named.log_trend[0]) if has_trend else 0.0
        self.noise = math.exp(named.log_nugget[0])
        self.nugget = self.noise + JITTER * runs * (1 + 2 * self._trend_variance)

        self._transform = features.transform(candidate.transform)
        self.transform_shape = float(named.shape[0])
        self._transformed = self._transform.at_runs(self.transform_shape)
        self._centre = float(self._transformed.values.sum()) / runs
        self.modelled = self._transformed.values - self._centre
        self.log_slopes = self._transformed.log_slopes

        self.solver = make_solver(self)
        self.sigma2 = self.solver.misfit / (runs - 1)

    @property
    def _is_product(self) -> bool:
        return self.candidate.form != "radial"

    @property
    def is_decreasing(self) -> bool:
        return self._transform.unit < 0

    def responses_of(self, modelled: FloatArray) -> FloatArray:
        return self._transform.responses(modelled + self._centre, self.transform_shape)

    def terms(self, points: FloatArray) -> FloatArray:
        return np.ones((len(points), 1))

    def _coordinates(self, centred: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The coordinates that the kernel sees, and their derivatives in the warps, if any."""
        if not self.candidate.warped:
            return centred * self._scales, centred[:0]
        warped, by_warp = _warp(centred, self._warp)
        warped = np.where(self._features.is_ordered[:, None], warped, centred)
        return warped * self._scales, by_warp * self._scales

    def correlations(self, points: FloatArray, others: FloatArray) -> FloatArray:
        rows, _ = self._coordinates(self._features.centred(points))
        columns, _ = self._coordinates(self._features.centred(others))
        return self._correlation.between(rows, padded(columns))[:, : len(others)]

    def covariances(self, points: FloatArray, others: FloatArray) -> FloatArray:
        matrix = self.correlations(points, others)
        if self._trend_variance:
            products = self._features.regressors(points) @ self._features.regressors(others).T
            matrix += self._trend_variance * trend_covariance(self.candidate.trend, products)
        return matrix

    def variances(self, points: FloatArray) -> FloatArray:
        if not self._trend_variance:
            return np.ones(len(points))
        squares = np.square(self._features.regressors(points)).sum(axis=1)
        return 1 + self._trend_variance * trend_covariance(self.candidate.trend, squares)

    def _correlations_among_runs(self) -> tuple[FloatArray, FloatArray]:
        """R and the common factor of its derivatives, as from `Correlation.among`."""
        if self._among_runs is None:
            self._among_runs = self._correlation.among(self._sites, len(self.points))
        return self._among_runs

    def _trend_among_runs(self) -> FloatArray:
        return self._trend_variance * self._features.trends_among_runs[self.candidate.trend]

    def covariance_among_runs(self) -> FloatArray:
        runs = len(self.points)
        upper = self._correlations_among_runs()[0][:, :runs].copy()
        if self._trend_variance:
            upper += self._trend_among_runs()
        upper.ravel()[:: runs + 1] += self.nugget
        return upper.T

    @property
    def log_likelihood(self) -> float:
        """The marginal log-likelihood, less a constant that every process of these runs shares."""
        runs = len(self.points)
        spread = (runs - 1) * math.log(self.sigma2) + self.solver.log_determinant(restricted=True)
        return float(self.log_slopes.sum()) * (runs - 1) / runs - spread / 2

    def derivatives(self) -> Derivatives:
        """Differentiate the log-likelihood in every parameter.

        In a parameter of K the derivative is -tr(M dK) / 2, where M = P - w w' / sigma2, and P is
        the restricted precision.
        """
        runs, padded_runs = len(self.points), self._sites.shape[1]
        w = self.solver.solution.weights
        precision = self.solver.precision(restricted=True)
        m = np.zeros((runs, padded_runs))  # Only from the diagonal to the right.
        m[:, :runs] = blas.dsyr(-1 / self.sigma2, w, a=precision, lower=True, overwrite_a=True).T
        padded_w = np.zeros(padded_runs)
        padded_w[:runs] = w

        result = Derivatives(np.zeros(len(self.parameters)), np.zeros((len(self.parameters), runs)))
        gradient, weighted = Parameters.of(result.gradient), Parameters.of(result.weighted)
        _, common_factor = self._correlations_among_runs()
        sums, products = self._correlation.derivatives(
            self._sites, self._sites_by_warp, common_factor, m, padded_w
        )
        result.gradient[: len(sums)] = -sums
        result.weighted[: len(sums)] = products[:, :runs]
        if self._is_product:
            weights = self._correlation.weights
            weight_by_logit = weights * (1 - weights)
            gradient.weight[:] *= weight_by_logit
            weighted.weight[:] *= weight_by_logit[:, None]

        gradient.log_nugget[0] = -self.noise * m.trace() / 2
        weighted.log_nugget[0] = self.noise * w

        transformed = self._transformed
        of_jacobian = transformed.log_slopes_by_shape * (1 - 1 / runs)
        gradient.shape[0] = of_jacobian - w @ transformed.by_shape / self.sigma2
        weighted.shape[0] = -math.sqrt(2) * transformed.by_shape

        if self._trend_variance:
            trend = self._trend_among_runs()
            upper_terms = np.triu(m[:, :runs]) * trend
            gradient.log_trend[0] = upper_terms.trace() / 2 - upper_terms.sum()
            weighted.log_trend[0] = trend @ w
        return result

    def information(self, weighted: FloatArray) -> FloatArray:
        """The average information about the parameters with these rows of `Derivatives.weighted`.

        It stands for the negative Hessian at a fraction of its cost (Gilmour, Thompson and Cullis
        1995).
        """
        residuals = self.solver.residuals(weighted.T)
        along_weights = weighted @ self.solver.solution.weights
        matrix = (
            residuals.T @ residuals - np.outer(along_weights, along_weights) / self.solver.misfit
        )
        return np.asarray(matrix / (2 * self.sigma2))


def _warp(x: FloatArray, warp: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The coordinates ln(1 + b x) / warp, and their derivatives in the warp.

    With b = 2 tanh(warp / 2), the interval [-1/2, 1/2] keeps its length. Beyond its ends the curve
    goes on straight.
    """
    warp = np.copysign(np.maximum(np.abs(warp), _LEAST_WARP), warp)[:, None]
    b = 2 * np.tanh(warp / 2)
    within = x.clip(-0.5, 0.5)
    slopes = 1 / (1 + b * within)
    warped = (np.log1p(b * within) + b * slopes * (x - within)) / warp
    return warped, (x * slopes * (1 - b * b / 4) - warped) / warp
