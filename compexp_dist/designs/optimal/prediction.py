"""The criterion `prediction`: the error that an emulator is expected to make from a design.

It is the exponential of half the mean cost of two priors, as `prior` defines that cost. This module
suits their lengths and their quadrature to a problem.
"""

import math
from functools import lru_cache

import numpy as np
from scipy.special import roots_sh_legendre

from compexp_dist.criteria.regularity import Regularity
from compexp_dist.designs.optimal.prior import Prior, Quadrature
from compexp_dist.designs.optimal.problem import Problem
from compexp_dist.designs.region import linearly_restricted
from compexp_dist.designs.sequences import Sampler
from compexp_dist.ndarrays import FloatArray, IntArray

NAME = "prediction"
MOST_POINTS = 1500

# The length and w of each: main effects that may bend sharply, and then smooth interactions.
_PRIORS = ((0.25, 0.1), (1.0, 0.99))
_EDGE_WEIGHT = 2.0  # An error at the end of a range counts 1 + this times as much as at its middle.
_FEW_POINTS = 32
_PRICE_OF_PLANES = 1.1
# Runs that are closer than this shorten the lengths in proportion, which keeps K regular.
_CLOSE_SPACING = 0.16
_LEAST_NODES = 32
_NODES_PER_SPACING = 4
_REGION_NODE_LIMITS = (1024, 2048)
_REGION_NODES_PER_POINT = 8


def value(problem: Problem, design: FloatArray) -> float:
    """The criterion's value for a design.

    The best few runs may lie on planes, where no model can check itself. That has a price.
    """
    error = math.exp(np.mean([prior.cost(design) for prior in priors(problem)]) / 2)
    is_few = problem.factors > 1 and problem.total <= _FEW_POINTS
    if is_few and Regularity(design, problem.space).unchecked:
        return _PRICE_OF_PLANES * error
    return error


def spacing(problem: Problem) -> float:
    """About how far apart neighbouring runs lie, as a share of the factors' widths."""
    dimensions = problem.factors - 1 if problem.space.mixture else problem.factors
    return float(problem.total ** (-1 / max(dimensions, 1)))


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
    shortening = min(1, spacing(problem) / _CLOSE_SPACING)
    scales = np.where(space.categories, 1, widths(problem) * shortening)
    return [Prior(rules, length * scales, weight, space.categories) for length, weight in _PRIORS]


def _node_count(problem: Problem) -> int:
    return max(_LEAST_NODES, math.ceil(_NODES_PER_SPACING / spacing(problem)))


def _region_node_count(problem: Problem) -> int:
    """The number of nodes for the restricted factors, which is a power of 2."""
    is_restricted = linearly_restricted(problem.space)
    # The factors that the user's code heeds are not known before it is run.
    is_known = is_restricted.any() and not problem.space.predicates
    share = is_restricted.mean() if is_known else 1
    wanted = math.ceil(_REGION_NODES_PER_POINT * problem.total**share)
    power_of_two = 1 << (wanted - 1).bit_length()
    return int(np.clip(power_of_two, *_REGION_NODE_LIMITS))


def _rule_of_factor(problem: Problem, column: int) -> Quadrature:
    """The midpoint rule for a discrete factor, and Gauss-Legendre for a continuous one."""
    factor = problem.space.factors[column]
    count = _node_count(problem)
    if factor.levels:
        if factor.levels <= 2 * count:
            count = factor.levels
        uniform = (np.arange(count) + 0.5) / count
        weights = np.full(count, 1 / count)
    else:
        uniform, weights = roots_sh_legendre(count)
    return _rule(problem, np.array([column]), factor.placed(uniform)[:, None], weights)


def _rule_of_region(problem: Problem) -> Quadrature:
    """Sobol points of the region, for all the restricted factors together."""
    count = _region_node_count(problem)
    factors = np.flatnonzero(problem.restricted)
    sampler = Sampler("sobol", count, problem.space, problem.region, problem.existing[:0])
    nodes = sampler.draw(np.random.default_rng(0))[:, factors]
    return _rule(problem, factors, nodes, np.full(count, 1 / count))


def _rule(
    problem: Problem, factors: IntArray, nodes: FloatArray, weights: FloatArray
) -> Quadrature:
    offsets = (nodes - weights @ nodes) / widths(problem)[factors]
    is_ordered = problem.space.categories[factors] == 0
    nearness_to_edge = np.minimum(4 * offsets**2, 1) * is_ordered
    error_weights = weights * (1 + _EDGE_WEIGHT * nearness_to_edge).prod(axis=1)
    return Quadrature(factors, nodes, weights, error_weights / error_weights.sum())


def gradient_seconds(problem: Problem) -> float:
    """The time of one prior's gradient, and about that of a `value`."""
    points, factors = problem.total, problem.factors
    seconds = 1e-4 + points**2 * (3e-8 + 4e-9 * factors + 1.5e-10 * points)
    seconds += factors * (6e-5 + points**2 * (3e-9 + 2e-10 * _node_count(problem)))
    if problem.region:
        seconds += points * _region_node_count(problem) * (1e-8 + 4e-9 * factors + 2e-10 * points)
    return seconds


def memory(problem: Problem) -> float:
    """The modelled bytes that one start needs."""
    nodes = problem.factors * _node_count(problem)
    if problem.region:
        nodes += 6 * _region_node_count(problem)
    return 8.0 * problem.total * (12 * problem.total + nodes)
