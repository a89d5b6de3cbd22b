import numpy as np
import pytest
from scipy.optimize import curve_fit, minimize, minimize_scalar
from scipy.stats import multivariate_normal

from compexp_dist.settings.fields import TrialKeys
from compexp_dist.variogram import classical, definite, exponential, loops, minque
from compexp_dist.variogram.iteration import iterated
from compexp_dist.variogram.minque import GivenPrior, IdentityPrior
from tests.variogram import obvious


def holed(shape, components, **keys):
    present = np.random.default_rng(0).random(shape) > 0.2
    return TrialKeys(components=components, **keys).layout(present)


def simulated(layout, rho, count=None):
    lower = np.linalg.cholesky(layout.matrix(rho**layout.distances).toarray())
    return lower @ np.random.default_rng(1).standard_normal((layout.plots, count or 1)).squeeze()


@pytest.mark.parametrize("trend", ["constant", "linear"])
@pytest.mark.parametrize(
    ("shape", "count", "spacing"),
    [((9, 11), 7, [1, 1]), ((3, 70), 9, [2.5, 1]), ((40, 2), 6, [1, 1]), ((7, 7), 15, [1, 1])],
)
def test_both_methods_equal_the_papers_dense_formulas(shape, count, spacing, trend, monkeypatch):
    monkeypatch.setattr(loops, "seconds", lambda _: 0)
    monkeypatch.setattr(minque, "_BLOCK_VALUES", 1)
    layout, random = holed(shape, count, spacing=spacing, trend=trend), np.random.default_rng(2)
    v, y = obvious.components(layout.present, count, spacing), random.normal(9, 1, layout.plots)
    x, gamma = obvious.terms(layout.present, trend == "linear"), random.normal(size=count)
    for rho in (0.0, 0.2):
        prior = rho**layout.distances
        found, a = (
            GivenPrior(layout, prior) if rho else IdentityPrior(layout),
            obvious.forms(v, x, prior),
        )
        assert found.estimate(y) == pytest.approx(a @ y @ y, abs=1e-9)
        assert found.covariance(gamma) == pytest.approx(obvious.covariance(a, v, gamma), abs=1e-9)


def test_a_distance_that_no_pair_has_is_no_component():
    chessboard = np.indices((6, 6)).sum(axis=0) % 2 == 0
    assert TrialKeys(components=3).layout(chessboard).distances == pytest.approx([0, 2**0.5, 2])


def test_by_simulation_the_classical_estimators_have_their_stated_variances():
    layout = holed((6, 7), 4)
    fields, gamma = simulated(layout, 0.3, 4000), 0.3**layout.distances
    variograms = np.array([classical.estimates(layout, y)[1] for y in fields.T])
    assert variograms.mean(axis=0) == pytest.approx(1 - gamma, abs=0.015)
    assert variograms.var(axis=0) == pytest.approx(classical.variances(layout, gamma)[1], rel=0.08)


def test_the_iteration_ends_at_the_reml_estimate():
    layout = holed((10, 10), 3)
    y, v = simulated(layout, 0.3), obvious.components(layout.present, 3)
    contrasts = np.linalg.svd(np.ones((len(y), 1)))[0][:, 1:]

    def cost(gamma):
        covariance = contrasts.T @ np.tensordot(gamma, v, 1) @ contrasts
        if np.linalg.eigvalsh(covariance)[0] < 1e-6:
            return np.inf
        return -multivariate_normal(cov=covariance).logpdf(y @ contrasts)

    found = iterated(layout, y)
    expected = minimize(cost, [1, 0.2, 0.1], method="Nelder-Mead", options={"xatol": 1e-6}).x
    assert (found.converged, found.rounds < 30) == (True, True)
    assert found.estimator.estimate(y) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("shape", [(6, 6), (3, 50), (400, 400)])
def test_definiteness_ends_where_the_closed_form_says(shape):
    layout = TrialKeys(components=2).layout(np.ones(shape, np.bool_))
    limit = 1 / (2 * np.cos(np.pi / np.add(shape, 1)).sum())
    assert definite.is_definite(layout, np.array([1, 0.999 * limit])) is True
    assert definite.is_definite(layout, np.array([1, 1.002 * limit])) is False
    if layout.plots < 1000:
        assert definite.largest_rho(layout, 1e-9) == pytest.approx(limit)


def test_least_squares_equals_scipys_with_its_errors():
    distances, errors = 3 * np.sqrt([0, 1, 2, 4, 5]), np.array([0.3, 0.2, 0.2, 0.1, 0.1])
    gamma = np.array([4, 2.2, 1.5, 0.9, 1.0])
    values, covariance = curve_fit(
        lambda d, s, r: s * r**d, distances, gamma, [4, 0.8], errors, True
    )
    found = exponential.by_least_squares(distances, gamma, errors**-2, np.diag(errors**2))
    assert found == pytest.approx([*values, *np.sqrt(covariance.diagonal())], rel=1e-5)


def test_the_likelihood_fit_equals_a_search_of_the_normal_density():
    layout = holed((9, 9), 3, spacing=2.0)
    places = np.argwhere(layout.present) * layout.spacing
    distances = np.linalg.norm(places[:, None] - places, axis=2)
    y = 5 + np.linalg.cholesky(3 * 0.7**distances) @ np.random.default_rng(3).normal(
        size=layout.plots
    )

    def cost(p):
        return -multivariate_normal(np.full(len(y), p[2]), p[0] * p[1] ** distances).logpdf(y)

    best = minimize(cost, [3, 0.7, 5], method="Nelder-Mead", options={"xatol": 1e-6})
    steps = 1e-3 * np.eye(3)
    hessian = [
        [sum(i * j * cost(best.x + i * a + j * b) for i in (1, -1) for j in (1, -1)) for a in steps]
        for b in steps
    ]
    errors = np.sqrt(np.linalg.inv(np.array(hessian) / 4e-6).diagonal())
    fit, height = exponential.by_likelihood(layout, y)
    assert height == pytest.approx(-best.fun)
    assert fit == pytest.approx([*best.x[:2], *errors[:2]], rel=1e-3)


@pytest.mark.parametrize("known_mean", [True, False])
def test_the_shared_nodes_give_each_fields_own_maximum(known_mean):
    layout = TrialKeys(components=6).layout(np.ones((6, 6), np.bool_))
    fields, v = simulated(layout, 0.35, 25), obvious.components(layout.present, 6)
    largest = definite.largest_rho(layout, 1e-9)

    def profile(rho, y):
        inverse = np.linalg.inv(np.tensordot(rho**layout.distances, v, 1))
        y = y if known_mean else y - (inverse @ y).sum() / inverse.sum()
        return 36 * np.log(sigma2 := y @ inverse @ y / 36) - np.linalg.slogdet(inverse)[1], sigma2

    for y, *found in zip(
        fields.T, *exponential.likeliest(layout, fields, largest, known_mean), strict=True
    ):
        scan = np.linspace(0, largest - 1e-6, 150)
        start = min(scan, key=lambda rho: profile(rho, y)[0])
        around = np.clip([start - scan[1], start + scan[1]], 0, scan[-1])
        rho = minimize_scalar(
            lambda r, y=y: profile(r, y)[0], bounds=around, options={"xatol": 1e-10}
        ).x
        assert found == [pytest.approx(profile(rho, y)[1], rel=1e-3), pytest.approx(rho, abs=1e-4)]
