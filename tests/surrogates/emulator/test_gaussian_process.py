import itertools

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, logsumexp

from compexp_dist.dataset import Dataset
from compexp_dist.space import Space
from compexp_dist.space.discrete import Category
from compexp_dist.space.factors import Factor
from compexp_dist.surrogates.emulator.candidates import CANDIDATES, Candidate, Parameters
from compexp_dist.surrogates.emulator.features import Features
from compexp_dist.surrogates.emulator.gaussian_process import GaussianProcess
from compexp_dist.surrogates.emulator.parameter_posterior import ParameterPosterior
from compexp_dist.surrogates.emulator.transforms import TRANSFORMS, suitable_transforms

RANDOM = np.random.default_rng(0)
POINTS = np.column_stack([RANDOM.random((24, 2)), np.arange(24) % 3 / 2])
RUNS, NEW = POINTS[:19], POINTS[19:]
RESPONSES = np.exp(np.sin(4 * RUNS[:, 0]) + RUNS[:, 1] * RUNS[:, 2])
SPACE = Space((Factor("a"), Factor("b"), Category.of("c", ["p", "q", "r"])))
DATASET = Dataset.of_points(SPACE, RUNS, {"y": RESPONSES})
FEATURES = Features(DATASET)
SOME_CANDIDATES = list(CANDIDATES.values())[::5]
PARAMETERS = np.array([1.0, 0.3, -1, 0.5, -0.5, 0.2, 0.8, -1.2, 0, -6, 0.3, -1])
CURVES = {
    "gaussian": lambda s: np.exp(-s),
    "matern32": lambda s: (1 + np.sqrt(3 * s)) * np.exp(-np.sqrt(3 * s)),
    "matern52": lambda s: (1 + np.sqrt(5 * s) + 5 * s / 3) * np.exp(-np.sqrt(5 * s)),
}
every_candidate = pytest.mark.parametrize("candidate", SOME_CANDIDATES, ids=str)


def obvious_covariance(candidate, a, b):
    p = Parameters.of(PARAMETERS)

    def regressors(x):
        return np.column_stack([x[:, :2], (x[:, [2]] == [0, 0.5, 1]) / np.sqrt(8)])

    def ordered(x):
        ratio = np.exp(p.warp[:2])
        return np.log(1 + (ratio - 1) * x[:, :2]) / p.warp[:2] if candidate.warped else x[:, :2]

    gaps = np.dstack([ordered(a)[:, None] - ordered(b), a[:, None, 2] != b[:, 2]])
    s, w, curve = np.exp(p.log_theta) * gaps**2, expit(p.weight), CURVES[candidate.kernel]
    values = curve(s.sum(2)) if candidate.form == "radial" else (1 - w + w * curve(s)).prod(2)
    centre = regressors(RUNS).mean(axis=0)
    t = 4 * (regressors(a) - centre) @ (regressors(b) - centre).T
    trend = {"constant": 0, "linear": t, "quadratic": t + t**2 / 2}[candidate.trend]
    return values + np.exp(p.log_trend) * trend


@every_candidate
def test_a_process_predicts_as_the_bordered_system_does(candidate):
    process = GaussianProcess(FEATURES, candidate, PARAMETERS)
    among = obvious_covariance(candidate, RUNS, RUNS) + np.exp(-6) * np.eye(19)
    bordered = np.block([[among, np.ones((19, 1))], [np.ones(19), 0]])
    towards = np.vstack([obvious_covariance(candidate, RUNS, NEW), np.ones(5)])
    weights = np.linalg.solve(bordered, towards)
    sigma2 = process.modelled @ np.linalg.inv(bordered)[:19, :19] @ process.modelled / 18
    variance = obvious_covariance(candidate, NEW, NEW).diagonal() - (weights * towards).sum(0)
    expected = [process.modelled @ weights[:19], sigma2 * variance]
    assert process.posterior.moments(NEW) == pytest.approx(np.array(expected), rel=1e-7)
    assert process.responses_of(process.modelled) == pytest.approx(RESPONSES)


def test_likelihoods_differ_as_the_densities_of_the_contrasts_do():
    contrasts = np.linalg.svd(np.ones((1, 19)))[2][1:]
    ours, theirs = [], []
    for candidate in SOME_CANDIDATES:
        process = GaussianProcess(FEATURES, candidate, PARAMETERS)
        among = obvious_covariance(candidate, RUNS, RUNS) + np.exp(-6) * np.eye(19)
        law = stats.multivariate_normal(cov=process.sigma2 * contrasts @ among @ contrasts.T)
        up, down = (process.responses_of(process.modelled + step) for step in (1e-6, -1e-6))
        jacobian = -np.log(np.abs(up - down) / 2e-6).mean() * 18
        theirs.append(law.logpdf(contrasts @ process.modelled) + jacobian)
        ours.append(process.log_likelihood)
    assert np.ptp(ours) > 5
    assert np.ptp(np.subtract(ours, theirs)) < 1e-6


@every_candidate
def test_the_gradient_is_the_slope_of_the_log_density(candidate):
    posterior = ParameterPosterior(FEATURES, candidate)
    steps = 1e-5 * np.eye(len(PARAMETERS))[free := posterior.prior.free]
    slopes = [
        (posterior.log_density(PARAMETERS + h) - posterior.log_density(PARAMETERS - h)) / 2e-5
        for h in steps
    ]
    assert posterior.value_and_gradient(PARAMETERS)[1][free] == pytest.approx(slopes, abs=1e-5)


def test_runs_that_are_left_out_are_predicted_as_by_a_model_without_them():
    candidate, group = Candidate("matern52", "product", "none"), np.array([3, 7])
    process = GaussianProcess(FEATURES, candidate, PARAMETERS)
    others = GaussianProcess(
        Features(DATASET.only(np.delete(np.arange(19), group))), candidate, PARAMETERS
    )
    errors = process.solver.left_out([group])[0][group]
    expected = others.responses_of(others.posterior.mean(RUNS[group]))
    assert process.responses_of(process.modelled[group] - errors) == pytest.approx(expected)


@pytest.mark.parametrize(("name", "shape"), list(itertools.product(TRANSFORMS, [-1.5, 0, 2])))
@pytest.mark.parametrize("sign", [1, -1])
def test_a_transform_is_monotone_and_finite_far_beyond_the_runs(name, shape, sign):
    transform = TRANSFORMS[name].of(sign * RESPONSES)
    values = transform.responses(np.linspace(-50, 50, 1001), shape)
    assert np.isfinite(values).all()
    assert (np.diff(values) * transform.unit >= 0).all()
    assert transform.responses(transform.at_runs(shape).values, shape) == pytest.approx(
        sign * RESPONSES
    )


@pytest.mark.parametrize(
    ("responses", "other"),
    [
        ([1, 2, 9], ["power"]),
        ([-1, -2, -9], ["power"]),
        ([101, 102, 109], ["shifted_log"]),
        ([-1, 2, 9], ["shifted_log"]),
        ([0, 0, 0, 1, 9], []),
    ],
)
def test_only_transforms_that_can_help_are_tried(responses, other):
    assert suitable_transforms(np.array(responses, float)) == ["none", *other]


def test_the_draws_and_the_evidence_are_those_of_the_posterior():
    x = np.linspace(0, 1, 14)[:, None]
    y = np.sin(7 * x[:, 0]) + 0.2 * np.random.default_rng(1).normal(size=14)
    posterior = ParameterPosterior(
        Features(Dataset.of_points(Space.cube(1), x, {"y": y})),
        Candidate("gaussian", "radial", "none"),
    )
    grid = np.array(list(itertools.product(np.arange(-3, 7, 0.25), np.arange(-9, 3, 0.25))))
    log_densities = np.array([posterior.log_density(np.array([t, 0, 0, g, 0, 0])) for t, g in grid])
    weights = np.exp(log_densities - logsumexp(log_densities))
    mode = posterior.mode(np.array([2.0, 0, 0, -3, 0, 0]))
    volume = 2 * np.pi * np.linalg.det(posterior.prior.covariance_root[[0, 3]])
    assert mode.log_evidence == pytest.approx(
        logsumexp(log_densities) + np.log(0.25**2 / volume), abs=0.5
    )
    draws = np.array(posterior.draws(mode, 400, np.random.default_rng(2)))[:, [0, 3]]
    mean = weights @ grid
    assert draws.mean(axis=0) == pytest.approx(mean, abs=0.2)
    assert draws.std(axis=0) == pytest.approx(np.sqrt(weights @ (grid - mean) ** 2), rel=0.2)
