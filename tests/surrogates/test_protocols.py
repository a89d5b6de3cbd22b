"""Every model answers alike."""

import numpy as np
import pytest
from scipy.stats import qmc

from compexp_dist.dataset import Dataset
from compexp_dist.kinds.model.predictors import predictor_of
from compexp_dist.kinds.model.settings import ModelSettings
from compexp_dist.space import Space
from compexp_dist.surrogates.emulator.search import Search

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
    mean, variance = process.posterior.moments(NEW)
    shared = process.posterior.covariance(NEW)[0]
    new_mean, new_variance = process.posterior.given(NEW[:1]).moments(NEW)
    assert new_mean == pytest.approx(mean)
    explained = shared**2 / (variance[0] + process.nugget_variance)
    assert new_variance == pytest.approx(variance - explained, rel=1e-5)
