"""The criterion `prediction`, against the textbook's formulas on a dense sample."""

import numpy as np
import pytest
from scipy.stats import qmc

from compexp_dist.designs.domain import Domain
from compexp_dist.designs.optimal import prediction
from compexp_dist.designs.optimal.problem import Problem
from compexp_dist.designs.region import Region
from compexp_dist.settings.constraints import Constraint, constrained
from compexp_dist.space import Space
from tests.spaces import MIXTURE, PARTS, some, space

TRIANGLE = constrained(Space.cube(3), [Constraint(coefficients=[1.0, 1.0, 0.0], max=1.0)], {})
SPACES = {
    "ranges": Space.cube(3),
    "typed": space(some("load", "blades", "alloy")),
    "constrained": TRIANGLE,
    "mixture": space(PARTS | some("load"), MIXTURE),
}


def problem_and_sample(name, points=12):
    factors = SPACES[name]
    region = Region(Domain(factors)) if factors.limits or factors.mixture else None
    problem = Problem("prediction", points, np.empty((0, len(factors))), True, 5.0, factors, region)
    sample = factors.placed(qmc.Sobol(len(factors), rng=1).random_base2(13))
    return problem, sample[region.allowed(sample)] if region else sample


def covariances(a, b, lengths, weight, categories):
    gaps = np.abs(a[:, None] - b)
    r = np.sqrt(5) * np.where(categories, gaps > 0, gaps) / lengths
    return (1 - weight + weight * (1 + r + r**2 / 3) * np.exp(-r)).prod(axis=2)


@pytest.mark.parametrize("name", SPACES)
def test_a_cost_is_that_of_kriging_on_a_dense_sample(name):
    problem, sample = problem_and_sample(name)
    design, categories = sample[-12:], problem.space.categories
    widths = prediction.widths(problem)
    nearness = np.minimum(4 * ((sample - sample.mean(axis=0)) / widths) ** 2, 1) * (categories == 0)
    weights = (1 + 2 * nearness).prod(axis=1)
    for prior, (length, weight) in zip(
        prediction.priors(problem), [(0.25, 0.1), (1.0, 0.99)], strict=True
    ):
        law = length * widths, weight, categories
        among, towards = covariances(design, design, *law), covariances(design, sample, *law)
        explained = towards * np.linalg.solve(among + 1e-6 * np.eye(12), towards)
        error = np.average(1 - explained.sum(axis=0), weights=weights)
        whole = covariances(sample[:1024], sample[1024:2048], *law).mean()
        of_mean = among.mean() - 2 * towards.mean() + whole
        assert prior.cost(design) == pytest.approx(
            np.log(error) + 5 * 12 * of_mean / (1 - whole), abs=0.15
        )


@pytest.mark.parametrize("name", SPACES)
def test_the_gradient_is_that_of_the_cost(name):
    problem, sample = problem_and_sample(name)
    design, gradient = sample[:12], np.empty((12, problem.factors))
    direction = np.random.default_rng(0).normal(size=design.shape) * (problem.space.categories == 0)
    for prior in prediction.priors(problem):
        prior.cost(design, gradient)
        change = prior.cost(design + 1e-6 * direction) - prior.cost(design - 1e-6 * direction)
        assert np.vdot(gradient, direction) == pytest.approx(change / 2e-6, rel=1e-4)
