"""Every model answers alike, and any solver may do a Gaussian process's linear algebra."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import qmc

from compexp_dist.dataset import Dataset
from compexp_dist.kinds.model.predictors import predictor_of
from compexp_dist.kinds.model.settings import ModelSettings
from compexp_dist.space import Space
from compexp_dist.surrogates.emulator.candidates import Parameters
from compexp_dist.surrogates.emulator.ensemble import Ensemble, draws_of_state
from compexp_dist.surrogates.emulator.search import Search
from compexp_dist.surrogates.posterior import PendingPosterior, posterior_moments
from compexp_dist.surrogates.solver import Solution

POINTS = qmc.LatinHypercube(2, rng=1).random(25)
NOISE = 0.05 * np.random.default_rng(1).normal(size=25)
RUNS = Dataset.of_points(
    Space.cube(2), POINTS, {"y": np.sin(4 * POINTS[:, 0]) + POINTS[:, 1] + NOISE}
)
NEW = np.random.default_rng(2).random((7, 2))
SETTINGS = {
    "emulator": ModelSettings(auto=True),
    "kriging": ModelSettings(trend="linear", kernel="matern52", theta=[3.0], eta2=100.0),
    "projection": ModelSettings(projection="legendre"),
}


@pytest.fixture(scope="module")
def models():
    return {
        "emulator": Search(RUNS).fit(),
        "kriging": SETTINGS["kriging"].likelihood_search(RUNS).base,
        "projection": SETTINGS["projection"].projection_of(RUNS),
    }


@pytest.mark.parametrize("name", SETTINGS)
def test_a_models_ways_to_predict_agree_and_its_state_makes_it_again(models, name):
    model = models[name]
    prediction, forecast = model.predict(NEW), model.forecast(NEW)
    assert model.mean(NEW) == pytest.approx(prediction.mean)
    assert np.array(forecast.prediction) == pytest.approx(np.array(prediction))
    low, high = forecast.interval(0.9)
    assert ((low < prediction.mean) & (prediction.mean < high)).all()
    again = predictor_of(SETTINGS[name]).surrogate(RUNS, model.state())
    assert np.array_equal(again.predict(NEW), prediction)
    assert np.array_equal(again.left_out().prediction, model.left_out().prediction)


@pytest.mark.parametrize("name", ["emulator", "kriging"])
def test_a_pending_point_leaves_the_mean_and_takes_off_the_variance_that_it_shares(models, name):
    process = models[name].process(0)
    mean, variance = posterior_moments(process, NEW)
    shared = PendingPosterior(process, NEW[:0]).covariance(NEW)[0]
    new_mean, new_sd = PendingPosterior(process, NEW[:1]).predict(NEW)
    assert new_mean == pytest.approx(mean)
    explained = shared**2 / (variance[0] + process.sigma2 * process.nugget)
    assert new_sd**2 == pytest.approx(variance - explained, rel=1e-5)


class BorderedSolver:
    """The textbook's solver, which inverts [[K, F], [F', 0]]. It has only what predictions need."""

    def __init__(self, equations):
        points = equations.points
        runs, terms = len(points), equations.terms(points)
        among = equations.covariances(points, points) + equations.nugget * np.eye(runs)
        corner = np.zeros((terms.shape[1],) * 2)
        self._inverse = np.linalg.inv(np.block([[among, terms], [terms.T, corner]]))
        solved = self._inverse[:, :runs] @ equations.modelled
        self.solution = Solution(coefficients=solved[runs:], weights=solved[:runs])
        self.misfit = equations.modelled @ solved[:runs]

    def variance(self, covariances, terms, prior=1.0):
        rows = np.hstack([covariances, terms])
        return prior - np.sum(rows @ self._inverse * rows, axis=1)


def test_another_solver_gives_the_same_predictions(models):
    draws = draws_of_state(models["emulator"].state())
    for draw in draws:  # A plain inverse needs a matrix that is well conditioned.
        Parameters.of(draw.parameters).log_nugget[:] = -6
    kriging = models["kriging"]
    pairs = [
        (Ensemble(RUNS, draws), Ensemble(RUNS, draws, BorderedSolver)),
        (kriging, replace(kriging, make_solver=BorderedSolver)),
    ]
    for dense, bordered in pairs:
        assert isinstance(bordered.process(0).solver, BorderedSolver)
        expected = np.array(dense.predict(NEW))
        assert np.array(bordered.predict(NEW)) == pytest.approx(expected, rel=1e-6)
