"""Fitting the covariance sigma2 rho^distance, with rho from 0 to 1.

The searches are over the correlation of nearest neighbours, so the unit of length does not matter.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import minimize_scalar

from compexp_dist.ndarrays import FloatArray
from compexp_dist.progress_log import ProgressLog
from compexp_dist.variogram.layout import Layout
from compexp_dist.variogram.whitening import Whitening

_SCAN, _HALVINGS = 65, 50
_LIKELIHOOD_SCAN = (0.0, 0.05, 0.25, 0.5, 0.75, 0.95, 1 - 1e-6)
_LIKELIHOOD_STEPS = 20
NODES = 400


class Fit(NamedTuple):
    """Standard errors are NaN where rho is on a bound."""

    sigma2: float
    rho: float
    sigma2_error: float
    rho_error: float

    def per_unit(self, nearest: float) -> "Fit":
        """From a rho at the distance `nearest`."""
        rho = self.rho ** (1 / nearest)
        slope = rho / (self.rho * nearest) if self.rho else math.nan
        return self._replace(rho=rho, rho_error=slope * self.rho_error)


def smoothed(
    distances: FloatArray, gamma: FloatArray, weights: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The paper's M + L: sigma2 and rho by weighted least squares on (field, component) gamma."""
    powers, weighted = distances / distances[1], gamma * weights

    def solved(near: FloatArray) -> tuple[FloatArray, FloatArray]:
        """sigma2, and what it takes off the sum of squares."""
        shape = near[..., None] ** powers
        along = (shape * weighted).sum(axis=-1).clip(min=0)
        return (sigma2 := along / (shape**2 @ weights)), sigma2 * along

    scan = np.linspace(0, 1, _SCAN)
    near, step = scan[solved(scan[:, None])[1].argmax(axis=0)], float(scan[1])
    for _ in range(_HALVINGS // 2):
        step /= 2
        tried = np.array([near, near - step, near + step]).clip(0, 1)
        near = np.choose(solved(tried)[1].argmax(axis=0), tried)
    return solved(near)[0], near ** (1 / distances[1])


def by_least_squares(
    distances: FloatArray, gamma: FloatArray, weights: FloatArray, covariance: FloatArray
) -> Fit:
    """For one field. Its errors follow from the `covariance` of gamma, to first order."""
    powers = distances / distances[1]
    sigma2, near = (float(found[0]) for found in smoothed(powers, gamma[None], weights))
    errors = [math.nan] * 2
    if sigma2 and 0 < near < 1:
        slopes = np.array([near**powers, powers * near ** (powers - 1)])
        gain = np.linalg.solve(slopes * weights @ slopes.T, slopes * weights)
        variances = (gain @ covariance @ gain.T).diagonal() / [1, sigma2] / [1, sigma2]
        errors = [math.sqrt(v) if v >= 0 else math.nan for v in variances]
    return Fit(sigma2, near, *errors).per_unit(distances[1])


def by_likelihood(layout: Layout, yields: FloatArray) -> tuple[Fit, float]:
    """Of the whole exponential, which is not cut off; and the log-likelihood."""
    nearest, plots = layout.distances[1], layout.plots
    whitening, note = Whitening(layout, layout.residuals(yields)), ProgressLog("Maximum likelihood")
    rows, columns = np.indices(layout.present.shape)
    powers = np.hypot(rows * layout.spacing[0], columns * layout.spacing[1]) / nearest

    @cache
    def profile(near: float) -> tuple[float, float]:
        """The log-likelihood and the logarithm of sigma2."""
        note(f"step {profile.cache_info().misses} of about {_LIKELIHOOD_STEPS}")
        # The floor changes no digit, and keeps slow subnormal numbers away.
        terms = whitening.terms(np.exp(np.maximum(powers * math.log(max(near, 1e-300)), -60.0)))
        if terms is None:
            return -math.inf, math.nan
        scale = math.log(terms[1] / plots)
        return -(plots * (math.log(2 * math.pi) + scale + 1) + terms[0]) / 2, scale

    scan = _LIKELIHOOD_SCAN
    best = int(np.argmax([profile(near)[0] for near in scan]))
    around = scan[max(best - 1, 0)], scan[min(best + 1, len(scan) - 1)]
    found = minimize_scalar(lambda r: -profile(r)[0], bounds=around, options={"xatol": 1e-7})
    near = max(scan[best], float(found.x), key=lambda r: profile(r)[0])
    (height, scale), errors = profile(near), [math.nan] * 2
    if scan[0] < near < scan[-1]:
        step = min(near, 1 - near) / 100
        (below, less), (above, more) = profile(near - step), profile(near + step)
        if (curvature := (2 * height - below - above) / step**2) > 0:
            of_scale = 2 / plots + ((more - less) / (2 * step)) ** 2 / curvature
            errors = [math.exp(scale) * math.sqrt(of_scale), curvature**-0.5]
    return Fit(math.exp(scale), near, *errors).per_unit(nearest), height


def likeliest(
    layout: Layout, fields: FloatArray, largest: float, known_mean: bool
) -> tuple[FloatArray, FloatArray]:
    """sigma2 and rho for (plot, field) yields, under the model that is cut off.

    All fields share the factorisations at fixed nodes, which crowd towards the `largest` rho that
    is positive definite. A parabola through the best three then gives rho to about 1e-4.
    """
    nearest, (plots, count) = layout.distances[1], fields.shape

    def rho_at(node: FloatArray) -> FloatArray:
        return np.asarray(largest * (1 - (1 - node / NODES) ** 3) ** (1 / nearest))

    numbers = layout.matrix(np.cumsum(np.ones(len(layout.components)))).toarray().astype(np.intp)
    heights, scales = np.empty((2, NODES, count))
    for node, rho in enumerate(rho_at(np.arange(NODES, dtype=np.float64))):
        lower = np.linalg.cholesky(np.append(0, rho**layout.distances)[numbers])
        white = solve_triangular(lower, fields, lower=True, check_finite=False)
        if not known_mean:
            trend = np.linalg.qr(solve_triangular(lower, layout.basis, lower=True))[0]
            white -= trend @ (trend.T @ white)
        scales[node] = np.log(np.einsum("ij,ij->j", white, white) / plots)
        heights[node] = -plots / 2 * scales[node] - np.log(lower.diagonal()).sum()
    best = heights.argmax(axis=0)
    middle = best.clip(1, NODES - 2)

    def parabola(values: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        before, at, after = (values[middle + i, np.arange(count)] for i in (-1, 0, 1))
        return at, (after - before) / 2, (after + before) / 2 - at

    _, slope, bend = parabola(heights)
    shift = np.divide(-slope, 2 * bend, out=(best - middle) * 1.0, where=bend < 0).clip(-1, 1)
    at, slope, bend = parabola(scales)
    return np.exp(at + shift * (slope + shift * bend)), rho_at(middle + shift)
