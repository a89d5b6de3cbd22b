"""One Gaussian process of the ensemble: its covariances, its likelihood and the gradient."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from compexp_dist.ndarrays import FloatArray
from compexp_dist.surrogates.emulator.candidates import Candidate, Parameters
from compexp_dist.surrogates.emulator.compiled_posterior import CompiledPosterior
from compexp_dist.surrogates.emulator.covariance import Covariance
from compexp_dist.surrogates.emulator.features import Features
from compexp_dist.surrogates.solver import JITTER, DenseSolver


class Derivatives(NamedTuple):
    gradient: FloatArray  # The log-likelihood's gradient.
    # For each parameter, the derivative of K times the weights w. `information` needs these.
    weighted: FloatArray


class GaussianProcess:
    """A `DenseProcess` whose runs have the covariance sigma2 K, on the transform's scale.

    K is a `Covariance` with the nugget on its diagonal. The mean has a flat prior and sigma2 has
    Jeffreys's, and both are integrated out (Gu, Wang and Berger 2018).
    """

    def __init__(self, features: Features, candidate: Candidate, parameters: FloatArray) -> None:
        self._features = features
        self.candidate = candidate
        self.parameters = parameters
        self.points = features.dataset.points
        runs = len(self.points)
        named = Parameters.of(parameters)

        self.covariances = Covariance(features, candidate, parameters)
        self._correlation = self.covariances.correlation
        self._trend_variance = self.covariances.trend_variance
        coordinates = self.covariances.coordinates_and_derivatives(features.centred_runs)
        self._sites, self._sites_by_warp = coordinates
        correlations, self._common_factor = self._correlation.among(self._sites, runs)

        self.noise = math.exp(named.log_nugget[0])
        self.nugget = self.noise + JITTER * runs * (1 + 2 * self._trend_variance)

        self.transform = features.transform(candidate.transform)
        self.transform_shape = float(named.shape[0])
        self._transformed = self.transform.at_runs(self.transform_shape)
        self.centre = float(self._transformed.values.sum()) / runs
        self.modelled = self._transformed.values - self.centre
        self.log_slopes = self._transformed.log_slopes

        lower = self._covariance_among_runs(correlations)
        self.solver = DenseSolver.of(lower, self.terms(self.points), self.modelled)
        self.sigma2 = self.solver.misfit / (runs - 1)

    @property
    def posterior(self) -> CompiledPosterior:
        """A new one each time. Kept here, it would keep the large matrices from being freed."""
        return CompiledPosterior.of(self)

    @property
    def nugget_variance(self) -> float:
        return self.sigma2 * self.nugget

    @property
    def is_decreasing(self) -> bool:
        return self.transform.unit < 0

    def responses_of(self, modelled: FloatArray) -> FloatArray:
        return self.transform.responses(modelled + self.centre, self.transform_shape)

    def modelled_of(self, responses: FloatArray) -> FloatArray:
        return self.transform.modelled(responses, self.transform_shape) - self.centre

    def terms(self, points: FloatArray) -> FloatArray:
        return np.ones((len(points), 1))

    def correlations(self, points: FloatArray, others: FloatArray) -> FloatArray:
        return self.covariances.correlations(points, others)

    def variances(self, points: FloatArray) -> FloatArray:
        return self.covariances.variances(points)

    def _trend_among_runs(self) -> FloatArray:
        return self._trend_variance * self._features.trends_among_runs[self.candidate.trend]

    def _covariance_among_runs(self, correlations: FloatArray) -> FloatArray:
        """The lower triangle of K, as a new array in LAPACK's order."""
        runs = len(self.points)
        upper = correlations[:, :runs].copy()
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
        sums, products = self._correlation.derivatives(
            self._sites, self._sites_by_warp, self._common_factor, m, padded_w
        )
        result.gradient[: len(sums)] = -sums
        result.weighted[: len(sums)] = products[:, :runs]
        if self.covariances.is_product:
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
