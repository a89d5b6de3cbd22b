"""The criterion `prediction`: the error that an emulator is expected to make from a design.

A prior is a Gaussian process with one of the emulator's own covariances,

    K = product over the factors of (1 - w + w c(gap / length)),

where c is Matern's 5/2. With W the integral of k(z) k(z)' over the space, its mean squared error is
1 - tr(K^-1 W). The cost of a prior is the logarithm of that, plus a multiple of the squared error
of the plain mean of the runs. The criterion is the exponential of half the priors' mean cost.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import roots_sh_legendre

from compexp_dist.compiled import cpu, lapack, simd
from compexp_dist.compiled.jit import kernel
from compexp_dist.criteria.regularity import Regularity
from compexp_dist.designs.optimal.problem import Problem
from compexp_dist.designs.sequences import Sampler
from compexp_dist.ndarrays import FloatArray, IntArray
from compexp_dist.surrogates.emulator.correlation import Correlation, padded
from compexp_dist.surrogates.kriging.kernels import CORRELATIONS, SLOPES, decayed, polynomial

NAME = "prediction"
MOST_POINTS = 1500

# The length and w of each: main effects that may bend sharply, and then smooth interactions.
_PRIORS = ((0.25, 0.1), (1.0, 0.99))
_CURVE, _SLOPE = tuple(CORRELATIONS["matern52"]), tuple(SLOPES["matern52"])
_EDGE_WEIGHT = 2.0  # An error at the end of a range counts 1 + this times as much as at its middle.
_MEAN_WEIGHT = 5.0  # Of the mean's squared error, over that of independent runs.
_NUGGET = 1e-6
_FEW, _PRICE_OF_PLANES = 32, 1.1
# Runs that are closer than this shorten the lengths in proportion, which keeps K regular.
_CLOSE = 0.16
_LEAST_NODES, _NODES_PER_SPACING = 32, 4
_REGION_NODES, _REGION_NODES_PER_POINT = (1024, 2048), 8


class _Rule(NamedTuple):
    """A quadrature over some factors, which are independent of all others."""

    factors: IntArray
    nodes: FloatArray  # (node, factor)
    weights: FloatArray  # They give the mean of a function.
    error_weights: FloatArray  # They favour the edges, where a simulator is hardest to predict.


class _Covariance:
    """A prior's covariance along some factors, between any points and these sites."""

    def __init__(
        self, sites: FloatArray, lengths: FloatArray, weight: float, categories: IntArray
    ) -> None:
        self._count, self._weight = len(sites), weight
        self._scales = np.maximum(categories, 1) / lengths  # Two categories are a range apart.
        caps = np.where(categories, lengths**-2, np.inf)
        self._correlation = Correlation("matern52", caps, np.full(len(lengths), weight))
        self._sites = padded(self._scaled(sites))

    def _scaled(self, points: FloatArray) -> FloatArray:
        return np.ascontiguousarray((points * self._scales).T)

    def at(self, points: FloatArray) -> FloatArray:
        """(point, site)."""
        return self._correlation.between(self._scaled(points), self._sites)[:, : self._count]

    def gradient(self, points: FloatArray, terms: FloatArray) -> FloatArray:
        """The gradient of each row's sum of terms, which are multiples of `at(points)`.

        It means nothing along a category.
        """
        out, lanes = np.empty(points.shape), cpu.tiling().strip
        _slopes(self._scaled(points), self._sites, padded(terms), self._weight, lanes, out)
        return np.asarray(out * self._scales)


class Prior:
    def __init__(
        self, rules: list[_Rule], lengths: FloatArray, weight: float, categories: IntArray
    ) -> None:
        self._rules, self._parameters = rules, (lengths, weight, categories)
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
        """If an array of the design's shape is given, the cost's gradient is written to it."""
        points, to_runs = len(design), _Covariance(design, *self._parameters)
        k = to_runs.at(design)
        inverse = _inverse(k)
        w, means, at_nodes = np.ones((points, points)), np.ones(points), []
        for rule, to_nodes in zip(self._rules, self._to_nodes, strict=True):
            at_nodes.append(to_nodes.at(design[:, rule.factors]))
            w *= _integrated_products(at_nodes[-1], rule)
            means *= at_nodes[-1] @ rule.weights
        explained = inverse * w
        error = max(1 - float(explained.sum()), 0) + _NUGGET
        error_of_mean = float(k.sum() / points - 2 * means.sum()) / points + self._variance_of_mean
        penalty = _MEAN_WEIGHT * points / (1 - self._variance_of_mean)
        if gradient is not None:
            by_k = inverse @ w @ inverse / error + penalty / points**2
            gradient[...] = 2 * to_runs.gradient(design, by_k * k)
            for rule, to_nodes, k_z in zip(self._rules, self._to_nodes, at_nodes, strict=True):
                terms = explained / _integrated_products(k_z, rule) @ k_z
                terms *= rule.error_weights / error
                terms += (penalty / points * means / (k_z @ rule.weights))[:, None] * rule.weights
                slopes = to_nodes.gradient(design[:, rule.factors], terms * k_z)
                gradient[:, rule.factors] -= 2 * slopes
        return math.log(error) + penalty * error_of_mean


def _integrated_products(at_nodes: FloatArray, rule: _Rule) -> FloatArray:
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
    others: FloatArray,
    terms: FloatArray,
    weight: float,
    lanes: cpu.Constant,
    out: FloatArray,
) -> None:
    """out[i, k] is the sum over j of terms[i, j] times d ln(1 - w + w c) / d points[k, i]."""
    factors, width = others.shape
    for i in range(len(terms)):
        for k in range(factors):
            sums = simd.splat(0.0, lanes)
            for j in range(0, width, len(lanes)):
                gap = simd.splat(points[k, i], lanes) - simd.load(others, k * width + j, lanes)
                a, decay = decayed(_CURVE, gap * gap)
                decay = decay * simd.like(weight, gap)
                value = simd.fma(polynomial(_CURVE, a), decay, simd.like(1 - weight, gap))
                log_slope = polynomial(_SLOPE, a) * decay * (gap + gap) / value
                sums = simd.fma(log_slope, simd.load(terms, i * width + j, lanes), sums)
            out[i, k] = simd.total(sums)


def spacing(problem: Problem) -> float:
    """About how far apart neighbouring runs lie, as a share of the factors' widths."""
    dimensions = max(problem.factors - bool(problem.space.mixture), 1)
    return float(problem.total ** (-1 / dimensions))


def widths(problem: Problem) -> FloatArray:
    """How much of each range the constraints leave."""
    if not problem.region:
        return np.ones(problem.factors)
    spreads = (math.sqrt(12) * problem.region.places.std(axis=0)).clip(1e-6, 1)
    return np.where(problem.restricted & (problem.space.levels == 0), spreads, 1.0)


@lru_cache(maxsize=4)
def priors(problem: Problem) -> list[Prior]:
    space = problem.space
    rules = [_rule_of_factor(problem, k) for k in np.flatnonzero(~problem.restricted).tolist()]
    if problem.restricted.any():
        rules.append(_rule_of_region(problem))
    scales = np.where(space.categories, 1, widths(problem) * min(1, spacing(problem) / _CLOSE))
    return [Prior(rules, length * scales, weight, space.categories) for length, weight in _PRIORS]


def _node_count(problem: Problem) -> int:
    return max(_LEAST_NODES, math.ceil(_NODES_PER_SPACING / spacing(problem)))


def _region_node_count(problem: Problem) -> int:
    """A power of 2. The factors that the user's code heeds are not known before it is run."""
    space = problem.space
    is_restricted = np.asarray(np.reshape(space.rows, (-1, len(space))).any(axis=0))
    is_restricted[space.parts] = True
    share = is_restricted.mean() if is_restricted.any() and not space.predicates else 1
    wanted = math.ceil(_REGION_NODES_PER_POINT * problem.total**share)
    return int(np.clip(1 << (wanted - 1).bit_length(), *_REGION_NODES))


def _rule_of_factor(problem: Problem, column: int) -> _Rule:
    factor, count = problem.space.factors[column], _node_count(problem)
    if factor.levels:
        count = factor.levels if factor.levels <= 2 * count else count
        uniform, weights = (np.arange(count) + 0.5) / count, np.full(count, 1 / count)
    else:
        uniform, weights = roots_sh_legendre(count)
    return _rule(problem, np.array([column]), factor.placed(uniform)[:, None], weights)


def _rule_of_region(problem: Problem) -> _Rule:
    count, factors = _region_node_count(problem), np.flatnonzero(problem.restricted)
    sampler = Sampler("sobol", count, problem.space, problem.region, problem.existing[:0])
    nodes = sampler.draw(np.random.default_rng(0))[:, factors]
    return _rule(problem, factors, nodes, np.full(count, 1 / count))


def _rule(problem: Problem, factors: IntArray, nodes: FloatArray, weights: FloatArray) -> _Rule:
    offsets = (nodes - weights @ nodes) / widths(problem)[factors]
    nearness_to_edge = np.minimum(4 * offsets**2, 1) * (problem.space.categories[factors] == 0)
    error_weights = weights * (1 + _EDGE_WEIGHT * nearness_to_edge).prod(axis=1)
    return _Rule(factors, nodes, weights, error_weights / error_weights.sum())


def value(problem: Problem, design: FloatArray) -> float:
    """The best few runs may lie on planes, where no model can check itself. That has a price."""
    error = math.exp(np.mean([prior.cost(design) for prior in priors(problem)]) / 2)
    is_few = problem.factors > 1 and problem.total <= _FEW
    if is_few and Regularity(design, problem.space).unchecked:
        return _PRICE_OF_PLANES * error
    return error


def gradient_seconds(problem: Problem) -> float:
    """The time of one prior's gradient, and about that of a `value`."""
    points, factors = problem.total, problem.factors
    seconds = 1e-4 + points**2 * (3e-8 + 4e-9 * factors + 1.5e-10 * points)
    seconds += factors * (6e-5 + points**2 * (3e-9 + 2e-10 * _node_count(problem)))
    if problem.region:
        seconds += points * _region_node_count(problem) * (1e-8 + 4e-9 * factors + 2e-10 * points)
    return seconds


def memory(problem: Problem) -> float:
    nodes = problem.factors * _node_count(problem)
    if problem.region:
        nodes += 6 * _region_node_count(problem)
    return 8.0 * problem.total * (12 * problem.total + nodes)
