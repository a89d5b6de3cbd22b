import numpy as np
import pytest
from scipy.stats import qmc

import compexp_dist as cx
from compexp_dist.surrogates.emulator.transforms import TRANSFORMS

X = qmc.LatinHypercube(2, rng=1).random(30)
NEW = np.random.default_rng(0).random((2000, 2))
NEVER_NEGATIVE = {
    "plateau": lambda x: np.maximum(x.sum(axis=1) - 1, 0),
    "one zero": lambda x: np.abs(x - X[0]).sum(axis=1),
    "peak": lambda x: np.exp(-30 * np.square(x - 0.4).sum(axis=1)),
    "valley": lambda x: (x[:, 0] - x[:, 1]) ** 2,
}


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("name", NEVER_NEGATIVE)
def test_an_output_of_one_sign_is_predicted_with_that_sign(name, sign):
    function = NEVER_NEGATIVE[name]
    model = cx.Emulator(factors={"factors": 2}).fit(X, sign * function(X))
    means, (lows, highs) = model.predict(NEW), model.predict_interval(NEW)
    assert min((sign * values).min() for values in (means, lows, highs)) >= 0
    assert model.predict(NEW, return_std=True)[0] == pytest.approx(means, abs=1e-6)
    assert ((lows <= means + 1e-6) & (means <= highs + 1e-6) & (lows < highs)).all()
    assert np.mean((lows <= sign * function(NEW)) & (sign * function(NEW) <= highs)) > 0.8


def test_the_quantiles_of_a_plateau_at_0_are_not_negative():
    model = cx.Emulator(factors={"factors": 2}).fit(X, NEVER_NEGATIVE["plateau"](X))
    low = cx.sensitivity(model)["output"]["quantiles"]["0.05"]
    assert low["mean"] == low["ci"][0] == 0


@pytest.mark.parametrize("least", [0, 0.01])
def test_a_line_that_surely_crosses_0_beyond_its_runs_is_followed_across(least):
    x = np.linspace(0.3, 1, 8)[:, None]
    model = cx.Emulator(factors={"factors": 1}).fit(x, x[:, 0] - 0.3 + least)
    assert model.predict([[0.1]]) == pytest.approx([least - 0.2], abs=1e-3)


def test_the_zeros_of_a_factorial_are_no_floor_for_a_sure_model():
    x = np.array([(load, k) for load in range(4) for k in (1, 2, 3)])
    model = cx.Emulator(factors={"load": (-2, 3), "k": (1, 3)}).fit(x, x.prod(axis=1))
    assert model.predict([[-2, 3]]) == pytest.approx([-6], abs=0.2)


def test_a_mean_that_is_held_at_0_comes_with_a_warning(caplog):
    x = np.linspace(0, 0.8, 12)[:, None]
    y = 1 - 1.15 * x[:, 0] + np.random.default_rng(0).normal(0, 0.03, 12)
    model = cx.Emulator(factors={"factors": 1}).fit(x, y)
    model.save("model.zarr")
    assert model.predict([[0.5], [0.95]])[1] == 0
    cx.predict("model.zarr", [[0.5], [0.95]], "predictions.csv")
    assert caplog.text.count("at 1 point the model of y leans below 0") == 2


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("name", "shape"),
    [("none", 0), ("power", -0.7), ("power", 0), ("power", 0.5), ("shifted_log", 1)],
)
def test_a_response_goes_to_the_modelled_scale_and_back(name, shape, sign):
    transform = TRANSFORMS[name].of(sign * np.array([1.0, 2, 3, 20]))
    responses = sign * np.array([0.01, 1, 2.5, 20, 1e4])
    modelled = transform.modelled(responses, shape)
    assert transform.responses(modelled, shape) == pytest.approx(responses, rel=1e-7)
    assert modelled[[1, 3]] == pytest.approx(transform.at_runs(shape).values[[0, 3]])
