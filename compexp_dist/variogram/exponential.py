"""Fitting the covariance sigma2 rho^distance, with rho from 0 to 1.

The searches are over the correlation of nearest neighbours, so the unit of length does not matter.
Here a `correlation` is that one, and `rho` is the one at a distance of 1.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import minimize_scalar

from compexp_dist.ndarrays import FloatArray, IntArray
from compexp_dist.progress_log import ProgressLog
from compexp_dist.variogram.layout import Layout
from compexp_dist.variogram.whitening import Whitening

# Least squares scans so many correlations, and then halves its step around the best.
_SCAN_POINTS = 65
_HALVINGS = 25

_LIKELIHOOD_SCAN = (0.0, 0.05, 0.25, 0.5, 0.75, 0.95, 1 - 1e-6)
_USUAL_LIKELIHOOD_STEPS = 20
_MIN_EXPONENT = -60.0  # This floor changes no digit, and keeps slow subnormal numbers away.

NODES = 400  # The values of rho at which `likeliest` factorises the covariance.


class Fit(NamedTuple):
    """The two parameters and their standard errors, which are NaN where rho is on a bound."""

    sigma2: float
    rho: float
    sigma2_error: float
    rho_error: float

    def per_unit(self, nearest: float) -> "Fit":
        """Convert a fit whose rho is at the distance `nearest` to one at a distance of 1."""
        rho = self.rho ** (1 / nearest)
        slope = rho / (self.rho * nearest) if self.rho else math.nan
        return self._replace(rho=rho, rho_error=slope * self.rho_error)


# Least squares


def smoothed(
    distances: FloatArray, gamma: FloatArray, weights: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The paper's M + L: sigma2 and rho by weighted least squares on (field, component) gamma."""
    powers = distances / distances[1]
    weighted_gamma = gamma * weights

    def sigma2_and_gain(correlation: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The best sigma2 at each correlation, and what it takes off the sum of squares."""
        curve = correlation[..., None] ** powers
        cross_product = (curve * weighted_gamma).sum(axis=-1).clip(min=0)
        sigma2 = cross_product / (curve**2 @ weights)
        return sigma2, sigma2 * cross_product

    scan = np.linspace(0, 1, _SCAN_POINTS)
    _, gains = sigma2_and_gain(scan[:, None])
    correlation = scan[gains.argmax(axis=0)]
    step = float(scan[1])
    for _ in range(_HALVINGS):
        step /= 2
        candidates = np.array([correlation, correlation - step, correlation + step]).clip(0, 1)
        _, gains = sigma2_and_gain(candidates)
        correlation = np.choose(gains.argmax(axis=0), candidates)
    sigma2, _ = sigma2_and_gain(correlation)
    return sigma2, correlation ** (1 / distances[1])


def by_least_squares(
    distances: FloatArray, gamma: FloatArray, weights: FloatArray, covariance: FloatArray
) -> Fit:
    """The `smoothed` fit of one field, with first-order errors from the `covariance` of gamma."""
    powers = distances / distances[1]
    sigma2, correlation = (array.item() for array in smoothed(powers, gamma[None], weights))
    errors = [math.nan, math.nan]
    if sigma2 and 0 < correlation < 1:
        # The curve's derivatives by sigma2, and by the correlation but for a factor of sigma2.
        slopes = np.array([correlation**powers, powers * correlation ** (powers - 1)])
        jacobian = np.linalg.solve(slopes * weights @ slopes.T, slopes * weights)
        scales = [1, sigma2]
        variances = (jacobian @ covariance @ jacobian.T).diagonal() / scales / scales
        errors = [math.sqrt(variance) if variance >= 0 else math.nan for variance in variances]
    return Fit(sigma2, correlation, *errors).per_unit(distances[1])


# Maximum likelihood, for one field


class _Profiled(NamedTuple):
    """The best that sigma2 and the trend can do at one correlation."""

    log_likelihood: float
    log_sigma2: float


_Profile = Callable[[float], _Profiled]


def by_likelihood(layout: Layout, yields: FloatArray) -> tuple[Fit, float]:
    """The maximum likelihood fit of the whole exponential, not cut off, and its log-likelihood."""
    profile = _profile_likelihood(layout, yields)
    correlation = _maximise(profile)
    log_likelihood, log_sigma2 = profile(correlation)
    errors = _likelihood_errors(profile, correlation, layout.plots)
    fit = Fit(math.exp(log_sigma2), correlation, *errors)
    return fit.per_unit(layout.distances[1]), log_likelihood


def _profile_likelihood(layout: Layout, yields: FloatArray) -> _Profile:
    """The likelihood as a function of the correlation alone. It remembers its results."""
    plots = layout.plots
    whitening = Whitening(layout, layout.residuals(yields))
    log_progress = ProgressLog("Maximum likelihood")
    row_lags, column_lags = np.indices(layout.present.shape)
    distances = np.hypot(row_lags * layout.spacing[0], column_lags * layout.spacing[1])
    powers = distances / layout.distances[1]

    @cache
    def profile(correlation: float) -> _Profiled:
        log_progress(f"step {profile.cache_info().misses} of about {_USUAL_LIKELIHOOD_STEPS}")
        exponents = powers * math.log(max(correlation, 1e-300))
        terms = whitening.terms(np.exp(np.maximum(exponents, _MIN_EXPONENT)))
        if terms is None:
            return _Profiled(-math.inf, math.nan)
        log_determinant, sum_of_squares = terms
        log_sigma2 = math.log(sum_of_squares / plots)
        deviance = plots * (math.log(2 * math.pi) + log_sigma2 + 1) + log_determinant
        return _Profiled(-deviance / 2, log_sigma2)

    return profile


def _maximise(profile: _Profile) -> float:
    """The likeliest correlation: by a scan, and then Brent's method around the best of that."""

    def loss(correlation: float) -> float:
        return -profile(correlation).log_likelihood

    scan = _LIKELIHOOD_SCAN
    best = int(np.argmin([loss(correlation) for correlation in scan]))
    bounds = scan[max(best - 1, 0)], scan[min(best + 1, len(scan) - 1)]
    refined = minimize_scalar(loss, bounds=bounds, options={"xatol": 1e-7})
    return min(scan[best], float(refined.x), key=loss)


def _likelihood_errors(profile: _Profile, correlation: float, plots: int) -> tuple[float, float]:
    """The standard errors of sigma2 and the correlation, from the curvature at the top."""
    if not _LIKELIHOOD_SCAN[0] < correlation < _LIKELIHOOD_SCAN[-1]:
        return math.nan, math.nan
    step = min(correlation, 1 - correlation) / 100
    top = profile(correlation)
    below = profile(correlation - step)
    above = profile(correlation + step)
    curvature = (2 * top.log_likelihood - below.log_likelihood - above.log_likelihood) / step**2
    if not curvature > 0:
        return math.nan, math.nan
    # ln sigma2 has the variance 2 / plots at a known correlation, and inherits some of that one's.
    slope = (above.log_sigma2 - below.log_sigma2) / (2 * step)
    log_sigma2_variance = 2 / plots + slope**2 / curvature
    return math.exp(top.log_sigma2) * math.sqrt(log_sigma2_variance), curvature**-0.5


# Maximum likelihood, for many simulated fields


def likeliest(
    layout: Layout, fields: FloatArray, largest: float, known_mean: bool
) -> tuple[FloatArray, FloatArray]:
    """sigma2 and rho for (plot, field) yields, under the model that is cut off.

    All fields share the factorisations at fixed nodes, which crowd towards the `largest` rho that
    is positive definite. A parabola through the best three then gives rho to about 1e-4.
    """

    def rho_at(node: FloatArray) -> FloatArray:
        return np.asarray(largest * (1 - (1 - node / NODES) ** 3) ** (1 / layout.distances[1]))

    rhos = rho_at(np.arange(NODES, dtype=np.float64))
    log_likelihoods, log_sigma2s = _profiles_at(rhos, layout, fields, known_mean)
    best = log_likelihoods.argmax(axis=0)
    middle = best.clip(1, NODES - 2)

    # The shift from the middle node to the parabola's top, or to the best node if it has no top.
    _, linear, quadratic = _parabola(log_likelihoods, middle)
    to_best = (best - middle).astype(np.float64)
    shift = np.divide(-linear, 2 * quadratic, out=to_best, where=quadratic < 0).clip(-1, 1)

    constant, linear, quadratic = _parabola(log_sigma2s, middle)
    sigma2 = np.exp(constant + shift * (linear + shift * quadratic))
    return sigma2, rho_at(middle + shift)


def _profiles_at(
    rhos: FloatArray, layout: Layout, fields: FloatArray, known_mean: bool
) -> tuple[FloatArray, FloatArray]:
    """The profile log-likelihood, but for a constant, and ln sigma2. Both are (rho, field)."""
    plots, count = fields.shape
    # For each pair of plots, its component counted from 1, or 0 if it has none.
    numbers = np.arange(1.0, len(layout.components) + 1)
    component_of_pair = layout.matrix(numbers).toarray().astype(np.intp)
    log_likelihoods, log_sigma2s = np.empty((2, len(rhos), count))
    for node, rho in enumerate(rhos):
        correlations = np.append(0, rho**layout.distances)
        lower = np.linalg.cholesky(correlations[component_of_pair])
        whitened = solve_triangular(lower, fields, lower=True, check_finite=False)
        if not known_mean:
            trend, _ = np.linalg.qr(solve_triangular(lower, layout.basis, lower=True))
            whitened -= trend @ (trend.T @ whitened)
        log_sigma2s[node] = np.log(np.einsum("ij,ij->j", whitened, whitened) / plots)
        log_likelihoods[node] = -plots / 2 * log_sigma2s[node] - np.log(lower.diagonal()).sum()
    return log_likelihoods, log_sigma2s


def _parabola(values: FloatArray, middle: IntArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The coefficients of 1, s and s^2 through (node, field) values at middle + s, for |s| <= 1."""
    fields = np.arange(len(middle))
    before, at, after = (values[middle + shift, fields] for shift in (-1, 0, 1))
    return at, (after - before) / 2, (after + before) / 2 - at
