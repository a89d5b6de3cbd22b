"""One Gaussian process of the average: its likelihood, and its predictions on its own scale."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.linalg import blas
from scipy.special import expit

from compexp_dist.criteria.categories import embedded
from compexp_dist.ndarrays import Array, FloatArray, IntArray
from compexp_dist.surrogates.emulator.candidates import Candidate, Parameters, TrendName
from compexp_dist.surrogates.emulator.correlation import Correlation, padded
from compexp_dist.surrogates.emulator.transforms import (
    TRANSFORMS,
    Transform,
    TransformName,
)
from compexp_dist.surrogates.repeats import coinciding, repeats
from compexp_dist.surrogates.solver import JITTER, DenseSolver

_LEAST_WARP, _MOST_WEIGHT = 1e-5, 1 - 1e-12


@dataclass(frozen=True, eq=False)
class Data:
    """The runs, and what all members derive from them."""

    points: FloatArray
    responses: FloatArray
    categories: IntArray  # As those of a `Space`.
    _transforms: dict[TransformName, Transform] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.points)

    def only(self, rows: Array) -> "Data":
        return replace(self, points=self.points[rows], responses=self.responses[rows])

    @cached_property
    def has_noise(self) -> bool:
        """Only repeated runs that differ tell noise from detail that the runs do not resolve."""
        return not all(agree for _, agree in repeats(self.points, self.responses))

    def without_repeats(self) -> "Data":
        """Unless they show noise. Else they would prove that there is no nugget."""
        later = [run for group in self.repeats for run in group[1:]] * (not self.has_noise)
        return self.only(np.setdiff1d(range(len(self)), later))

    @cached_property
    def is_ordered(self) -> Array:
        return np.asarray(self.categories == 0)

    @cached_property
    def repeats(self) -> list[IntArray]:
        return coinciding(self.points)

    def transform(self, name: TransformName) -> Transform:
        if name not in self._transforms:
            self._transforms[name] = TRANSFORMS[name].of(self.responses)
        return self._transforms[name]

    @cached_property
    def sites(self) -> FloatArray:
        return padded(self.centred(self.points))

    def centred(self, points: FloatArray) -> FloatArray:
        """(factor, point). The values of a category are at least 1 apart."""
        return np.ascontiguousarray(((points - 0.5) * np.maximum(self.categories, 1)).T)

    @cached_property
    def _mean_run(self) -> FloatArray:
        return np.asarray(embedded(self.points, self.categories, 0.5).mean(axis=0))

    def regressors(self, points: FloatArray) -> FloatArray:
        """Of a linear trend, scaled so that their squares add up to about 1."""
        found = embedded(points, self.categories, 0.5) - self._mean_run
        return np.asarray(found * math.sqrt(12 / len(self.categories)))

    @cached_property
    def trends(self) -> dict[TrendName, FloatArray]:
        """Their covariances among the runs."""
        products = (found := self.regressors(self.points)) @ found.T
        return {name: _of_trend(name, products) for name in ("linear", "quadratic")}


def _of_trend(name: TrendName, products: FloatArray) -> FloatArray:
    return products if name == "linear" else products * (1 + products / 2)


def _warped(x: FloatArray, warp: FloatArray) -> tuple[FloatArray, FloatArray]:
    """ln(1 + b x) / warp, which keeps the length of [-1/2, 1/2], and its derivative in the warp.

    Beyond the ends it is straight.
    """
    warp = np.copysign(np.maximum(np.abs(warp), _LEAST_WARP), warp)[:, None]
    b, within = 2 * np.tanh(warp / 2), x.clip(-0.5, 0.5)
    slopes = 1 / (1 + b * within)
    found = (np.log1p(b * within) + b * slopes * (x - within)) / warp
    return found, (x * slopes * (1 - b * b / 4) - found) / warp


class GaussianProcess:
    """On the transform's scale, the runs have the covariance sigma2 (R + trend T + nugget I).

    T is that of a trend with random coefficients. The mean has a flat prior and sigma2 has
    Jeffreys's, and both are integrated out (Gu, Wang and Berger 2018).
    """

    def __init__(self, data: Data, candidate: Candidate, place: FloatArray) -> None:
        self.data, self.candidate, self.place = data, candidate, place
        self.points, runs = data.points, len(data)
        self.parameters = found = Parameters.of(place)
        theta, self.noise = np.exp(found.log_theta), math.exp(found.log_nugget[0])
        weights = np.minimum(expit(found.weight), _MOST_WEIGHT)[: len(theta) * self._is_product]
        caps = np.where(data.is_ordered, np.inf, theta)
        self._correlation = Correlation(candidate.kernel, caps, weights)
        self._scales = np.sqrt(theta)[:, None]
        self._trend = math.exp(found.log_trend[0]) * (candidate.trend != "constant")
        self.nugget = self.noise + JITTER * runs * (1 + 2 * self._trend)
        self.transform = data.transform(candidate.transform)
        self._transformed = self.transform.at_runs(found.shape[0])
        self.log_slopes = self._transformed.log_slopes
        self._centre = float(self._transformed.values.sum()) / runs
        self.modelled = self._transformed.values - self._centre
        self._sites, self._moves = self._coordinates(data.sites)
        matrix, self._shared = self._correlation.among(self._sites, runs)
        covariance = matrix[:, :runs].copy()
        if self._trend:
            covariance += self._trend * data.trends[candidate.trend]
        covariance.ravel()[:: runs + 1] += self.nugget
        self.system = DenseSolver.of(covariance.T, self.terms(self.points), self.modelled)
        self.sigma2 = self.system.misfit / (runs - 1)

    @property
    def _is_product(self) -> bool:
        return self.candidate.form != "radial"

    def _coordinates(self, centred: FloatArray) -> tuple[FloatArray, FloatArray]:
        """And their derivatives in the warps, if there are any."""
        if not self.candidate.warped:
            return centred * self._scales, centred[:0]
        warped, moves = _warped(centred, self.parameters.warp)
        warped = np.where(self.data.is_ordered[:, None], warped, centred)
        return warped * self._scales, moves * self._scales

    @property
    def log_likelihood(self) -> float:
        """Less a constant that all members of these runs share."""
        freedom = len(self.points) - 1
        spread = freedom * math.log(self.sigma2) + self.system.log_determinant(True)
        return float(self.log_slopes.sum()) * freedom / len(self.points) - spread / 2

    def derivatives(self) -> tuple[FloatArray, FloatArray]:
        """The gradient of that in the place, and for each parameter a row that `information` needs.

        In a parameter of K, these are -tr(M dK) / 2 with M = P - w w' / sigma2, and dK w.
        """
        runs, by, width = len(self.points), self._transformed, self._sites.shape[1]
        weights = self.system.solution.weights
        minus, padded_weights = np.zeros((runs, width)), np.zeros(width)
        minus[:, :runs] = blas.dsyr(
            -1 / self.sigma2, weights, a=self.system.precision(True), lower=True, overwrite_a=True
        ).T
        padded_weights[:runs] = weights
        gradient, rows = np.zeros(len(self.place)), np.zeros((len(self.place), runs))
        sums, products = self._correlation.derivatives(
            self._sites, self._moves, self._shared, minus, padded_weights
        )
        gradient[:-3], rows[:-3] = -sums, products[:, :runs]
        slopes, moved = Parameters.of(gradient), Parameters.of(rows)
        if self._is_product:
            slopes.weight[:] *= (by_logit := (w := self._correlation.weights) * (1 - w))
            moved.weight[:] *= by_logit[:, None]
        slopes.log_nugget[0], moved.log_nugget[0] = (
            -self.noise * minus.trace() / 2,
            self.noise * weights,
        )
        slopes.shape[0] = (
            by.log_slopes_by_shape * (1 - 1 / runs) - weights @ by.by_shape / self.sigma2
        )
        moved.shape[0] = -math.sqrt(2) * by.by_shape
        if self._trend:
            trend = self._trend * self.data.trends[self.candidate.trend]
            each = np.triu(minus[:, :runs]) * trend
            slopes.log_trend[0] = each.trace() / 2 - each.sum()
            moved.log_trend[0] = trend @ weights
        return gradient, rows

    def information(self, rows: FloatArray) -> FloatArray:
        """The average information, which stands for the negative Hessian at a fraction of its cost
        (Gilmour, Thompson and Cullis 1995)."""
        white, along = self.system.residuals(rows.T), rows @ self.system.solution.weights
        matrix = white.T @ white - np.outer(along, along) / self.system.misfit
        return np.asarray(matrix / (2 * self.sigma2))

    def terms(self, points: FloatArray) -> FloatArray:
        return np.ones((len(points), 1))

    def responses_of(self, modelled: FloatArray) -> FloatArray:
        return self.transform.responses(modelled + self._centre, self.parameters.shape[0])

    def _correlations(self, points: FloatArray, others: FloatArray) -> FloatArray:
        ours, theirs = (self._coordinates(self.data.centred(p))[0] for p in (points, others))
        return self._correlation.between(ours, padded(theirs))[:, : len(others)]

    def covariances(self, points: FloatArray, others: FloatArray) -> FloatArray:
        """Over sigma2, and before the runs are seen."""
        found = self._correlations(points, others)
        if self._trend:
            products = self.data.regressors(points) @ self.data.regressors(others).T
            found += self._trend * _of_trend(self.candidate.trend, products)
        return found

    def variances(self, points: FloatArray) -> FloatArray:
        """The diagonal of that."""
        if not self._trend:
            return np.ones(len(points))
        squares = np.square(self.data.regressors(points)).sum(axis=1)
        return 1 + self._trend * _of_trend(self.candidate.trend, squares)

    def distances(self, points: FloatArray, others: FloatArray) -> FloatArray:
        """As its correlations see them, so that a factor without effect does not count."""
        correlations = self._correlations(points, others)
        return np.asarray(np.sqrt(-np.log(correlations.clip(1e-300, 1))))

    def _mean(self, covariances: FloatArray) -> FloatArray:
        level, weights = self.system.solution
        return np.asarray(level + covariances @ weights)

    def mean(self, points: FloatArray) -> FloatArray:
        return self._mean(self.covariances(points, self.points))

    def predict(self, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The mean, and its variance without the nugget."""
        covariances = self.covariances(points, self.points)
        variances = self.system.variance(covariances, self.terms(points), self.variances(points))
        return self._mean(covariances), self.sigma2 * variances
