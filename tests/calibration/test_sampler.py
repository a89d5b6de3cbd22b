"""The chains have the posterior's law, on likelihoods whose posterior has a closed form."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp, ndtr

from compexp_dist.calibration import findings
from compexp_dist.calibration.chains import advance
from compexp_dist.calibration.mixture import Mixture
from compexp_dist.calibration.moves import Moves, Particles
from compexp_dist.calibration.tempering import Tuning, tempered, tuned
from compexp_dist.compiled.random import stream
from compexp_dist.stats.diagnostics import effective_size, rhat

CHAINS = 16
STREAMS = np.array([stream(1, chain) for chain in range(CHAINS)])
MATRIX, MEASURED = np.array([[3.0, 2.0], [0.0, 1.0]]), np.array([2.0, -1.0])
COVARIANCE = np.linalg.inv(np.eye(2) + MATRIX.T @ MATRIX)
MEAN = COVARIANCE @ MATRIX.T @ MEASURED
OFF_TARGET = Mixture(
    np.array([0.3, 0.7]), np.array([[0.5, 0], [1.5, -1]]), np.array([np.eye(2)] * 2)
)


def linear(normal):
    return -np.square(normal @ MATRIX.T - MEASURED).sum(axis=1) / 2


def sampled(log_likelihood, coordinates, count=400):
    random = np.random.default_rng(0)
    populations = [tempered(log_likelihood, coordinates, random) for _ in range(4)]
    pooled = Particles(*map(np.concatenate, zip(*populations, strict=True)))
    mixture, tuning = tuned(log_likelihood, pooled, random)
    starts = random.permutation(pooled.normal)[:CHAINS]
    return advance(Moves(log_likelihood, mixture), tuning, starts, STREAMS, range(count)).draws[
        :, 20:
    ]


def least_p_value(moves, tuning):
    """Of the hypothesis that thinned draws are from the linear model's posterior."""
    draws = advance(moves, tuning, np.zeros((CHAINS, 2)), STREAMS, range(1300)).draws[:, 100::30]
    white = np.linalg.solve(np.linalg.cholesky(COVARIANCE), (np.concatenate(draws) - MEAN).T)
    of_lengths = stats.kstest(np.square(white).sum(axis=0), stats.chi2(2).cdf).pvalue
    return min(of_lengths, *(stats.kstest(row, "norm").pvalue for row in white))


class WithoutProposalDensity(Moves):
    """The mistake of taking the proposals for symmetric."""

    def log_weights(self, particles):
        return super().log_weights(particles) + self.mixture.log_density(particles.normal)


@pytest.mark.parametrize("tuning", [Tuning(2, 0, 0.5), Tuning(1, 2, 0.5)])
def test_the_chains_have_the_exact_law_and_a_wrong_sampler_has_not(tuning):
    assert least_p_value(Moves(linear, OFF_TARGET), tuning) > 0.003
    assert least_p_value(WithoutProposalDensity(linear, OFF_TARGET), tuning) < 1e-4


def test_steps_alone_keep_the_exact_law():
    moves, random = Moves(linear, OFF_TARGET), np.random.default_rng(2)
    particles = moves.evaluated(random.multivariate_normal(MEAN, COVARIANCE, 40_000))
    for _ in range(8):
        uniform = random.random((40_000, 5))
        particles, _ = moves.decided(particles, moves.steps(particles, 0.6, uniform), uniform)
    assert particles.normal.mean(axis=0) == pytest.approx(MEAN, abs=0.012)
    assert np.cov(particles.normal.T) == pytest.approx(COVARIANCE, abs=0.01)


def test_draws_depend_neither_on_the_cuts_nor_on_the_other_chains():
    moves, tuning, starts = Moves(linear, OFF_TARGET), Tuning(2, 1, 0.5, 3), np.zeros((CHAINS, 2))
    whole = advance(moves, tuning, starts, STREAMS, range(70)).draws
    first = advance(moves, tuning, starts[3:5], STREAMS[3:5], range(11))
    rest = advance(moves, tuning, first.draws[:, -1], first.streams, range(11, 70))
    assert np.array_equal(np.hstack([first.draws, rest.draws]), whole[3:5])


def test_two_narrow_modes_keep_their_shares():
    centres, sds, heights = np.array([[-1, 0.5, 0], [1.2, -0.3, 1]]), np.array([0.02, 0.05]), [3, 1]

    def log_likelihood(normal):
        laws = [stats.norm(centre, sd) for centre, sd in zip(centres, sds, strict=True)]
        return logsumexp([law.logpdf(normal).sum(axis=1) for law in laws], 0, np.c_[heights])

    masses = heights * stats.norm(0, np.hypot(1, sds)[:, None]).pdf(centres).prod(axis=1)
    draws = sampled(log_likelihood, 3)
    assert np.mean(draws[..., 0] < 0) == pytest.approx(masses[0] / masses.sum(), abs=0.02)
    assert rhat(draws[..., 0]) < 1.01


def test_a_thin_curved_ridge_is_followed_to_its_ends():
    def log_likelihood(normal):
        return -np.square((normal[:, 1] - normal[:, 0] ** 2 + 1) / 0.01) / 2

    x = np.linspace(-4, 4, 4001)
    weights = np.exp(-(x**2 + (x**2 - 1) ** 2) / 2)
    draws = sampled(log_likelihood, 3)
    assert np.mean(draws[..., 0] ** 2) == pytest.approx(np.average(x**2, weights=weights), rel=0.05)
    assert effective_size(draws[..., 0]) > 1000


@pytest.mark.slow
def test_twenty_correlated_unknowns_converge():
    matrix = 10 * np.random.default_rng(1).normal(size=(25, 20))
    draws = sampled(lambda normal: -np.square(normal @ matrix.T).sum(axis=1) / 2, 20)
    sds = np.sqrt(np.linalg.inv(np.eye(20) + matrix.T @ matrix).diagonal())
    assert draws.std(axis=(0, 1)) == pytest.approx(sds, rel=0.06)
    assert max(map(rhat, np.moveaxis(draws, 2, 0))) < 1.01


def test_the_findings_name_what_the_draws_show():
    random = np.random.default_rng(0)
    free, other, normal = random.random(4000), random.random(4000), random.normal(size=4000)
    assert findings.learned(free) == "unchanged"
    assert findings.learned(ndtr(normal / 2)) == "narrowed"
    assert findings.learned(0.3 + normal / 100) == "pinned"

    assert findings.pressed_end(1 - np.abs(normal) / 50, is_flat=True) == "high"
    assert findings.pressed_end(0.01 + normal / 500, is_flat=True) is None
    assert findings.pressed_end(free, is_flat=True) is None
    assert findings.pressed_end(ndtr(normal / 4 - 4), is_flat=False) == "low"

    two = np.where(free < 0.2, 0.1, 0.7) + normal / 100
    assert [round(mask.mean(), 1) for mask in findings.modes(two)] == [0.2, 0.8]
    assert len(findings.modes(free)) == len(findings.modes(ndtr(normal / 9))) == 1

    ring = 0.5 + 0.3 * np.array([np.cos(7 * free), np.sin(7 * free)])
    assert findings.tied_groups(np.column_stack([ring[0], other, ring[1]])) == [[0, 2]]
    third = (free + other) / 2 + normal / 100
    assert findings.tied_groups(np.column_stack([free, random.random(4000), other, third])) == [
        [0, 2, 3]
    ]
