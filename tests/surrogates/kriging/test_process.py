from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.stats import multivariate_normal
from sklearn.gaussian_process.kernels import RBF, Matern

from compexp_dist.compiled.cpu import TILINGS
from compexp_dist.surrogates.kriging.kernels import CORRELATIONS, Sites
from compexp_dist.surrogates.kriging.process import KrigingProcess
from compexp_dist.surrogates.trend import Trend
from tests.surrogates.kriging import obvious

THETA = np.array([2.0, 9.0, 30.0])
THEIRS = {
    "gaussian": RBF((2 * THETA) ** -0.5),
    "matern32": Matern(THETA**-0.5, nu=1.5),
    "matern52": Matern(THETA**-0.5, nu=2.5),
}
every_kernel = pytest.mark.parametrize("kernel", CORRELATIONS)


def process(kernel="gaussian", runs=30, **changes):
    x = np.random.default_rng(1).random((runs, 3))
    return KrigingProcess(x, obvious.jourdan(x), Trend.named("linear", 3), kernel, THETA, **changes)


@every_kernel
@pytest.mark.parametrize("runs", [1, 32, 70])
def test_kernels_equal_those_of_scikit_learn(kernel, runs):
    x, new = process(runs=runs).points, 3 * np.random.default_rng(2).random((9, 3))
    sites, curve, expected = Sites(x, THETA), CORRELATIONS[kernel], THEIRS[kernel](new, x)
    assert sites.matrix(new, curve) == pytest.approx(expected, rel=1e-12, abs=1e-34)
    assert sites.weighted_sums(new, curve, x[:, 0]) == pytest.approx(expected @ x[:, 0], abs=1e-14)
    assert sites.matrix(x, curve, triangle=True) == pytest.approx(np.triu(THEIRS[kernel](x)))


@every_kernel
def test_the_likelihoods_are_normal_densities_of_the_runs_and_of_their_contrasts(kernel):
    found = process(kernel, noise=0.1)
    x, y, terms = found.points, found.responses, obvious.terms(found.points, "linear")
    shape = THEIRS[kernel](x) + 0.1 * np.eye(len(x))
    density = multivariate_normal(terms @ found.coefficients, found.sigma2 * shape)
    assert found.log_likelihood == pytest.approx(density.logpdf(y))
    found, contrasts = replace(found, restricted=True), np.linalg.svd(terms)[0][:, 4:]
    density = multivariate_normal(cov=found.sigma2 * contrasts.T @ shape @ contrasts)
    assert found.log_likelihood == pytest.approx(density.logpdf(y @ contrasts))
    for other in (0.99, 1.01):
        assert (
            replace(found, given_sigma2=other * found.sigma2).log_likelihood < found.log_likelihood
        )


@every_kernel
@pytest.mark.parametrize("changes", [{}, {"restricted": True}, {"given_sigma2": 0.3}])
def test_the_gradient_equals_finite_differences(kernel, changes):
    found = process(kernel, runs=210, noise=0.01, **changes)

    def height(step):
        moved = replace(found, theta=THETA * np.exp(step[:3]), noise=0.01 * np.exp(step[3]))
        return moved.log_likelihood

    expected = [(height(step) - height(-step)) / 2e-5 for step in 1e-5 * np.eye(4)]
    assert np.append(*found.gradient()) == pytest.approx(expected, rel=1e-5)


@every_kernel
@pytest.mark.parametrize("noise", [0.0, 0.2])
def test_leave_one_out_equals_refitting(kernel, noise):
    whole = process(kernel, noise=noise, given_sigma2=2.0)
    for i, expected in enumerate(np.transpose(whole.left_out())):
        x, y = np.delete(whole.points, i, axis=0), np.delete(whole.responses, i)
        refitted = replace(whole, points=x, responses=y).predict(whole.points[[i]])
        assert np.ravel(refitted) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("noise", [0.0, 0.25])
def test_intervals_cover_draws_of_the_true_process_at_their_rate(noise):
    random, given = np.random.default_rng(4), process(noise=noise, given_sigma2=3.0)
    x = np.vstack([given.points, random.random((1, 3))])
    covariance = 3 * np.exp(-cdist(x, x, "sqeuclidean", w=THETA))
    smooth = random.multivariate_normal(5 + x @ [1, -2, 4], covariance, 3000)
    observed = smooth + random.normal(0, np.sqrt(3 * noise), smooth.shape)
    found = np.array([replace(given, responses=y[:-1]).predict(x[-1:]) for y in observed])[..., 0]
    for truth, sd in ((smooth, found[:, 1]), (observed, found[:, 2])):
        errors = np.abs(truth[:, -1] - found[:, 0]) / sd
        assert np.mean(errors < 1.96) == pytest.approx(0.95, abs=0.012)
        assert np.mean(errors < 0.6745) == pytest.approx(0.5, abs=0.028)


@pytest.mark.parametrize("tiling", TILINGS.values(), ids=TILINGS)
def test_every_tiling_gives_the_correlations(tiling):
    x, weights = np.random.default_rng(0).random((37, 3)), np.linspace(-1, 2, 37)
    sites, curve = Sites(x, np.full(3, 4.0), tiling), CORRELATIONS["matern52"]
    expected = Matern(0.5, nu=2.5)(x)
    assert sites.matrix(x, curve, triangle=True) == pytest.approx(np.triu(expected), rel=1e-13)
    assert sites.weighted_sums(x, curve, weights) == pytest.approx(expected @ weights, abs=1e-13)
