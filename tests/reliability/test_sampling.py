"""The samplers on functions whose probabilities are known, with no model between."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

from compexp_dist.reliability.design_points import design_points
from compexp_dist.reliability.proposal import Proposal
from compexp_dist.reliability.subsets import LEAST_PROBABILITY, subset_simulation


def plane(normals):
    return normals.sum(axis=1) / np.sqrt(normals.shape[1]) - 6


def shell(normals):
    return np.square(normals).sum(axis=1) - 60


def misleading(normals):
    """The steepest rise leads to a region at 5 sds, and past a cliff at 3.5."""
    return np.maximum(normals[:, 0] - 5, 20 * (normals[:, 1] - 3.5))


def sampled(excess, dimensions):
    random = np.random.default_rng(1)
    subset = subset_simulation(excess, 768, dimensions, random)
    points = design_points(excess, subset.normals, np.ones(dimensions, bool), random)
    proposal = Proposal.fitted(subset.normals, random).covering(points, subset.probability)
    normals = proposal.draw(1 << 16, random)
    return np.mean(proposal.weights(normals) * (excess(normals) > 0)), points[0]


@pytest.mark.parametrize(
    ("excess", "dimensions", "probability", "distance"),
    [
        (plane, 50, ndtr(-6), 6),
        (shell, 20, stats.chi2.sf(60, 20), np.sqrt(60)),
        (misleading, 6, ndtr(-3.5) + ndtr(-5), 3.5),
    ],
)
def test_importance_sampling_finds_the_probability_and_the_design_point(
    excess, dimensions, probability, distance
):
    estimate, nearest = sampled(excess, dimensions)
    assert estimate == pytest.approx(probability, rel=0.1)
    assert np.linalg.norm(nearest) == pytest.approx(distance, abs=0.01)


def test_a_proposals_weights_are_the_ratio_of_the_densities():
    random = np.random.default_rng(1)
    means, sds = random.normal(size=(2, 3)), random.uniform(1, 2, (2, 3))
    proposal, normals = Proposal(np.array([0.3, 0.7]), means, sds), random.normal(size=(5, 3))
    own = [0.3, 0.7] @ stats.norm.pdf(normals, means[:, None], sds[:, None]).prod(axis=2)
    assert proposal.weights(normals) == pytest.approx(stats.norm.pdf(normals).prod(axis=1) / own)


def test_without_a_failure_subset_simulation_gives_a_bound():
    random = np.random.default_rng(1)
    far = subset_simulation(lambda normals: normals[:, 0] - 9, 500, 2, random)
    flat = subset_simulation(lambda normals: np.minimum(normals[:, 0], 0) - 1, 500, 2, random)
    assert (far.has_failures, far.probability) == (False, LEAST_PROBABILITY)
    assert (flat.has_failures, flat.probability) == (False, 3 / 500)
