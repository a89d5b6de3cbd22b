"""The kriging model: its predictions and its likelihood."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import blas

from compexp_dist.criteria.categories import embedded
from compexp_dist.criteria.correlation import cholesky
from compexp_dist.ndarrays import FloatArray, IntArray
from compexp_dist.surrogates.kriging.kernels import CORRELATIONS, SLOPES, Curve, KernelName, Sites
from compexp_dist.surrogates.posterior import DensePosterior
from compexp_dist.surrogates.prediction import Prediction, blocks
from compexp_dist.surrogates.protocols import State
from compexp_dist.surrogates.repeats import coinciding
from compexp_dist.surrogates.solver import JITTER, DenseSolver
from compexp_dist.surrogates.trend import Trend

_FULL_LEVERAGE = 1 - 1e-9  # The trend cannot be fitted without a point that has more.


@dataclass(frozen=True, eq=False)
class KrigingProcess:
    """A `Surrogate` that is its own only `ConditionedProcess`.

    The runs' covariance is sigma2 K, where K = R + (noise + jitter) I and noise = 1 / eta2. Any two
    categories of a factor are 1 apart, so their order does not matter.
    """

    points: FloatArray
    responses: FloatArray
    trend: Trend
    kernel: KernelName
    theta: FloatArray  # (factor,)
    noise: float = 0.0
    jitter: float = 0.0
    given_sigma2: float | None = None
    restricted: bool = False  # Whether the likelihood is REML's.
    categories: tuple[int, ...] = ()  # `Space.categories`, if there are any.

    process_count = 1
    is_decreasing = False

    def process(self, number: int) -> Self:
        return self

    def state(self) -> State:
        scalars = {"noise": self.noise, "jitter": self.jitter, "sigma2": self.sigma2}
        return {"theta": self.theta} | {name: np.array([value]) for name, value in scalars.items()}

    def with_state(self, state: State) -> Self:
        return replace(
            self,
            theta=state["theta"],
            noise=state["noise"].item(),
            jitter=state["jitter"].item(),
            given_sigma2=state["sigma2"].item(),
        )

    def jittered(self) -> Self:
        return replace(self, jitter=JITTER * len(self.points))

    def stabilised(self) -> Self:
        """The process with jitter if K is ill-conditioned without, and else with none."""
        plain = replace(self, jitter=0.0)
        lower = plain.covariance_among_runs()
        is_ill_conditioned = cholesky(lower + np.tril(lower, -1).T) is None
        return self.jittered() if is_ill_conditioned else plain

    # The prior

    def _embedded(self, points: FloatArray) -> FloatArray:
        return embedded(points, np.array(self.categories, np.int64), 1.0)

    @cached_property
    def _factor_of_coordinate(self) -> IntArray:
        """An embedded point has a coordinate for each factor, and then one for each category."""
        factors = np.arange(len(self.theta))
        return np.append(factors, np.repeat(factors, self.categories or 0))

    def _sites_at(self, points: FloatArray) -> Sites:
        return Sites(self._embedded(points), self.theta[self._factor_of_coordinate])

    @cached_property
    def _sites(self) -> Sites:
        return self._sites_at(self.points)

    def _lower_among_runs(self, curve: Curve) -> FloatArray:
        return self._sites.matrix(self._embedded(self.points), curve, triangle=True).T

    def covariance_among_runs(self) -> FloatArray:
        matrix = self._lower_among_runs(CORRELATIONS[self.kernel])
        np.fill_diagonal(matrix, 1 + self.noise + self.jitter)
        return matrix

    def correlations(self, points: FloatArray, others: FloatArray) -> FloatArray:
        return self._sites_at(others).matrix(self._embedded(points), CORRELATIONS[self.kernel])

    def covariances(self, points: FloatArray, others: FloatArray) -> FloatArray:
        return self.correlations(points, others)

    def variances(self, points: FloatArray) -> FloatArray:
        return np.ones(len(points))

    def terms(self, points: FloatArray) -> FloatArray:
        return self.trend.matrix(points)

    @property
    def nugget(self) -> float:
        return self.noise + self.jitter

    # The modelled scale

    @cached_property
    def _centre(self) -> float:
        """What is taken off the responses first, so that a large offset costs no digits."""
        return float(self.responses.min() + np.ptp(self.responses) / 2)

    @property
    def modelled(self) -> FloatArray:
        return self.responses - self._centre

    @property
    def log_slopes(self) -> FloatArray:
        return np.zeros(len(self.points))

    def responses_of(self, modelled: FloatArray) -> FloatArray:
        return modelled + self._centre

    def modelled_of(self, responses: FloatArray) -> FloatArray:
        return responses - self._centre

    # The fit to the runs

    @cached_property
    def solver(self) -> DenseSolver:
        return DenseSolver.of(self.covariance_among_runs(), self.terms(self.points), self.modelled)

    @property
    def posterior(self) -> DensePosterior[Self]:
        return DensePosterior.of(self)

    @property
    def nugget_variance(self) -> float:
        return self.sigma2 * self.nugget

    @property
    def _degrees_of_freedom(self) -> int:
        runs = len(self.points)
        return runs - self.trend.terms if self.restricted else runs

    @property
    def sigma2(self) -> float:
        if self.given_sigma2 is not None:
            return self.given_sigma2
        return self.solver.misfit / self._degrees_of_freedom

    @property
    def coefficients(self) -> FloatArray:
        """The trend's coefficients, on the scale of the response."""
        coefficients = self.solver.solution.coefficients.copy()
        coefficients[0] += self._centre
        return coefficients

    @property
    def is_trend(self) -> bool:
        """Whether the responses are a sum of the trend's terms, to within their rounding."""
        basis = np.linalg.qr(self.terms(self.points)).Q
        residual = self.modelled - basis @ (basis.T @ self.modelled)
        rounding = 1e-14 * np.ptp(self.responses) + np.spacing(np.abs(self.responses).max())
        return bool(np.abs(residual).max() <= rounding)

    @property
    def jitter_errors(self) -> FloatArray:
        """What the jitter alone puts between each response and the predictor."""
        return self.jitter * self.solver.solution.weights

    @property
    def log_likelihood(self) -> float:
        """The restricted one is of orthonormal contrasts, so the trend's basis does not matter."""
        if not self.sigma2:
            return math.inf
        deviance = self._degrees_of_freedom * math.log(2 * math.pi * self.sigma2)
        deviance += self.solver.misfit / self.sigma2 + self.solver.log_determinant(self.restricted)
        if self.restricted:
            upper = np.linalg.qr(self.terms(self.points)).R
            deviance -= 2 * np.log(np.abs(upper.diagonal())).sum()
        return -deviance / 2

    def gradient(self) -> tuple[FloatArray, float]:
        """The log-likelihood's derivatives in the logarithms of each theta and of the noise.

        Each is -tr(M dK) / 2, where M = K^-1 - w w' / sigma2. For a theta, dK is the kernel's slope
        times the squared gaps along the coordinates x of that factor.
        """
        scaled_weights = self.solver.solution.weights / math.sqrt(self.sigma2)
        precision = self.solver.precision(self.restricted)
        m = blas.dsyr(-1.0, scaled_weights, a=precision, lower=True, overwrite_a=True)
        by_noise = -self.noise * float(m.trace()) / 2

        m *= self._lower_among_runs(SLOPES[self.kernel])
        np.fill_diagonal(m, 0.0)
        x = self._embedded(self.points)
        x = x - x.mean(axis=0)
        # The sum of m[i, j] (x[i] - x[j])^2, with the square expanded so that it takes products.
        by_coordinate = (m.sum(axis=0) + m.sum(axis=1)) @ x**2 - 2 * (x * (m @ x)).sum(axis=0)
        return -self.theta * np.bincount(self._factor_of_coordinate, by_coordinate), by_noise

    # Predictions

    def mean(self, points: FloatArray) -> FloatArray:
        coefficients, weights = self.solver.solution
        curve = CORRELATIONS[self.kernel]
        mean = np.empty(len(points))
        for rows in blocks(len(points), self.trend.terms + len(self._factor_of_coordinate)):
            departure = self._sites.weighted_sums(self._embedded(points[rows]), curve, weights)
            mean[rows] = self.terms(points[rows]) @ coefficients + departure + self._centre
        return mean

    def predict(self, points: FloatArray) -> Prediction:
        curve = CORRELATIONS[self.kernel]
        variance = np.empty(len(points))
        for rows in blocks(len(points), len(self.points)):
            correlations = self._sites.matrix(self._embedded(points[rows]), curve)
            variance[rows] = self.solver.variance(correlations, self.terms(points[rows]))
        return Prediction.of(self.mean(points), self.sigma2 * variance, self.nugget_variance)

    def forecast(self, points: FloatArray) -> Prediction:
        return self.predict(points)

    @property
    def checked_runs(self) -> IntArray:
        return np.arange(len(self.points))

    def left_out(self) -> Prediction:
        """The forecast of each run from the runs at other points, with the trend fitted again.

        It is NaN at a point without which the trend cannot be fitted.
        """
        basis = np.linalg.qr(self.terms(self.points)).Q
        is_needed = np.square(basis).sum(axis=1) > _FULL_LEVERAGE
        groups = coinciding(self.points) if self.noise else []
        for group in groups:
            is_needed[group] = np.linalg.norm(basis[group], 2) ** 2 > _FULL_LEVERAGE
        spare_groups = [group for group in groups if not is_needed[group[0]]]
        errors, variances = self.solver.left_out(spare_groups)
        errors[is_needed] = variances[is_needed] = np.nan
        return Prediction.of(
            self.responses - errors,
            self.sigma2 * np.maximum(variances - self.nugget, 0),
            self.nugget_variance,
        )
