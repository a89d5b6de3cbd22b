"""The error that an emulator is expected to make from a design, under one prior.

A prior is a Gaussian process with one of the emulator's own covariances,

    K = product over the factors of (1 - w + w c(gap / length)),

where c is Matern's 5/2. With W the integral of k(z) k(z)' over the space, its mean squared error is
1 - tr(K^-1 W). The cost of a prior is the logarithm of that, plus a multiple of the squared error
of the plain mean of the runs.
"""

import math
from typing import NamedTuple

import numpy as np

from compexp_dist.compiled import cpu, lapack, simd
from compexp_dist.compiled.jit import kernel
from compexp_dist.ndarrays import FloatArray, IntArray
from compexp_dist.surrogates.emulator.correlation import Correlation, padded
from compexp_dist.surrogates.kriging.kernels import CORRELATIONS, SLOPES, decayed, polynomial

_CURVE, _SLOPE = tuple(CORRELATIONS["matern52"]), tuple(SLOPES["matern52"])
_MEAN_WEIGHT = 5.0  # It weighs the mean's squared error, over that of independent runs.
_NUGGET = 1e-6


class Quadrature(NamedTuple):
    """A quadrature rule over some factors, which are independent of all others."""

    factors: IntArray
    nodes: FloatArray  # (node, factor)
    weights: FloatArray  # They give the mean of a function.
    error_weights: FloatArray  # They favour the edges, where a simulator is hardest to predict.


class _Covariance:
    """A prior's covariance along some factors, between any points and these sites."""

    def __init__(
        self, sites: FloatArray, lengths: FloatArray, weight: float, categories: IntArray
    ) -> None:
        self._site_count = len(sites)
        self._weight = weight
        self._scales = np.maximum(categories, 1) / lengths  # Two categories are a range apart.
        caps = np.where(categories, lengths**-2, np.inf)
        self._correlation = Correlation("matern52", caps, np.full(len(lengths), weight))
        self._sites = padded(self._scaled(sites))

    def _scaled(self, points: FloatArray) -> FloatArray:
        return np.ascontiguousarray((points * self._scales).T)

    def at(self, points: FloatArray) -> FloatArray:
        """The covariances, as (point, site)."""
        return self._correlation.between(self._scaled(points), self._sites)[:, : self._site_count]

    def gradient(self, points: FloatArray, terms: FloatArray) -> FloatArray:
        """The gradient of each row's sum of terms, which are multiples of `at(points)`.

        It means nothing along a category.
        """
        out = np.empty(points.shape)
        lanes = cpu.tiling().strip
        _slopes(self._scaled(points), self._sites, padded(terms), self._weight, lanes, out)
        return np.asarray(out * self._scales)


class Prior:
    """A Gaussian process with these lengths and the `weight` w, integrated by the `rules`."""

    def __init__(
        self, rules: list[Quadrature], lengths: FloatArray, weight: float, categories: IntArray
    ) -> None:
        self._rules = rules
        self._parameters = lengths, weight, categories
        self._to_nodes = [
            _Covariance(rule.nodes, lengths[rule.factors], weight, categories[rule.factors])
            for rule in rules
        ]
        # The variance of the response's mean over the space, before any run is seen.
        self._variance_of_mean = math.prod(
            float(rule.weights @ covariance.at(rule.nodes) @ rule.weights)
            for rule, covariance in zip(rules, self._to_nodes, strict=True)
        )

    def cost(self, design: FloatArray, gradient: FloatArray | None = None) -> float:
        """The design's cost. Its gradient is written to `gradient`, if that array is given."""
        points = len(design)
        to_runs = _Covariance(design, *self._parameters)
        k = to_runs.at(design)
        inverse = _inverse(k)
        at_nodes = [
            to_nodes.at(design[:, rule.factors])
            for rule, to_nodes in zip(self._rules, self._to_nodes, strict=True)
        ]
        w = np.ones((points, points))
        with_mean = np.ones(points)  # Each run's covariance with the response's mean.
        for rule, k_z in zip(self._rules, at_nodes, strict=True):
            w *= _integrated_products(k_z, rule)
            with_mean *= k_z @ rule.weights

        explained = inverse * w  # These terms add up to tr(K^-1 W).
        error = max(1 - float(explained.sum()), 0) + _NUGGET
        error_of_mean = (
            float(k.sum() / points - 2 * with_mean.sum()) / points + self._variance_of_mean
        )
        penalty = _MEAN_WEIGHT * points / (1 - self._variance_of_mean)

        if gradient is not None:
            # A run acts through K, and through its covariances with the nodes of each rule.
            by_k = inverse @ w @ inverse / error + penalty / points**2
            gradient[...] = 2 * to_runs.gradient(design, by_k * k)
            for rule, to_nodes, k_z in zip(self._rules, self._to_nodes, at_nodes, strict=True):
                by_k_z = explained / _integrated_products(k_z, rule) @ k_z
                by_k_z *= rule.error_weights / error
                by_mean = penalty / points * with_mean / (k_z @ rule.weights)
                by_k_z += by_mean[:, None] * rule.weights
                slopes = to_nodes.gradient(design[:, rule.factors], by_k_z * k_z)
                gradient[:, rule.factors] -= 2 * slopes
        return math.log(error) + penalty * error_of_mean


def _integrated_products(at_nodes: FloatArray, rule: Quadrature) -> FloatArray:
    """The rule's part of W."""
    return np.asarray(at_nodes * rule.error_weights @ at_nodes.T)


def _inverse(covariances: FloatArray) -> FloatArray:
    """The inverse of the covariances with the nugget."""
    matrix = np.array(covariances.T, order="F")
    matrix[np.diag_indices(len(matrix))] += _NUGGET
    lapack.factor(matrix)
    inverse = lapack.inverse(matrix)
    return np.where(np.tri(len(inverse), dtype=np.bool_), inverse, inverse.T)


@kernel
def _slopes(
    points: FloatArray,
    sites: FloatArray,
    terms: FloatArray,
    weight: float,
    lanes: cpu.Constant,
    out: FloatArray,
) -> None:
    """out[i, k] is the sum over j of terms[i, j] times d ln(1 - w + w c) / d points[k, i]."""
    factors, width = sites.shape
    for i in range(len(terms)):
        for k in range(factors):
            sums = simd.splat(0.0, lanes)
            for j in range(0, width, len(lanes)):
                gap = simd.splat(points[k, i], lanes) - simd.load(sites, k * width + j, lanes)
                distance, decay = decayed(_CURVE, gap * gap)
                decay = decay * simd.like(weight, gap)
                value = simd.fma(polynomial(_CURVE, distance), decay, simd.like(1 - weight, gap))
                log_slope = polynomial(_SLOPE, distance) * decay * (gap + gap) / value
                sums = simd.fma(log_slope, simd.load(terms, i * width + j, lanes), sums)
            out[i, k] = simd.total(sums)
