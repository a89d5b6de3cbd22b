"""A regular design does not fool a model's verdict."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import qmc

import compexp_dist as cx
from tests.criteria.test_regularity import grid, lattice, star

CUBE = {"factors": 3}
POINTS = qmc.Sobol(3, rng=0).random(1024)
LATTICE = lattice(61, [1, 9, 21])


def smooth(x):
    return np.exp(x[:, 0]) + x[:, 1] ** 2 - x[:, 2]


def hidden_from_lattice(x):
    return smooth(x) + np.cos(2 * np.pi * x @ [1, 2, 2])  # 1 + 2 * 9 + 2 * 21 is 61.


def hidden_from_grid(x):
    return smooth(x) + 2 * np.sin(3 * np.pi * x[:, 1]) ** 2


def hidden_from_star(x):
    return smooth(x) + 12 * (x[:, 0] - 0.5) * (x[:, 1] - 0.5)


TRAPS = {
    "lattice": (LATTICE, hidden_from_lattice),
    "grid": (grid(*[np.linspace(0, 1, 4)] * 3), hidden_from_grid),
    "star": (star(3, 14), hidden_from_star),
}


def fitted(x, function):
    return cx.Emulator(factors=CUBE).fit(x, function(x))


def with_check_runs(x, model):
    return np.vstack([x, pd.DataFrame(model.summary_["check_runs"])])


@pytest.mark.slow
@pytest.mark.parametrize("name", TRAPS)
def test_a_fooled_model_has_the_doubt_and_its_check_runs_do_not_clear_it_wrongly(name):
    x, function = TRAPS[name]
    model = fitted(x, function)
    assert model.summary_["leave_one_out"]["q2"] > 0.999
    assert model.score(POINTS, function(POINTS)) < 0.7
    assert model.summary_["trust"] == "moderate"
    assert model.summary_["doubts"] == [model.summary_["blind_spot"]]
    again = fitted(with_check_runs(x, model), function)
    assert again.summary_["trust"] != "high" or again.score(POINTS, function(POINTS)) > 0.95


@pytest.mark.slow
@pytest.mark.parametrize("name", TRAPS)
def test_the_check_runs_clear_a_good_model(name):
    x, _ = TRAPS[name]
    again = fitted(with_check_runs(x, fitted(x, smooth)), smooth).summary_
    assert (again["trust"], again["blind_spot"], again["check_runs"]) == ("high", None, [])


@pytest.mark.slow
def test_ishigamis_function_on_a_maximin_design_and_on_the_default():
    def ishigami(unit):
        a, b, c = (np.pi * (2 * unit - 1)).T
        return np.sin(a) * (1 + 0.1 * c**4) + 7 * np.sin(b) ** 2

    maximin = fitted(cx.optimal_design(60, 3, seed=3, starts=4).unit, ishigami)
    assert maximin.summary_["trust"] != "high" or maximin.score(POINTS, ishigami(POINTS)) > 0.8
    default = fitted(cx.design(100, 3, seed=3).unit, ishigami)
    assert default.summary_["trust"] == "high"
    assert default.score(POINTS, ishigami(POINTS)) > 0.95


def test_close_pairs_cannot_check_what_lies_between_them():
    first = qmc.LatinHypercube(3, rng=1).random(12)
    x = np.vstack([first, first + 0.002]).clip(0, 1)
    summary = fitted(x, hidden_from_lattice).summary_
    assert summary["leave_one_out"]["q2"] > 0.95
    assert "wide gaps" in summary["blind_spot"]
    assert fitted(x, smooth).summary_["blind_spot"] is None


@pytest.mark.slow
def test_fit_sensitivity_and_predict_say_it_and_name_the_runs(compexp):
    table = pd.DataFrame(LATTICE * [4, 1, 1], columns=list("abc")).assign(mesh=2, y=smooth(LATTICE))
    table.to_csv("runs.csv", index=False)
    commands = (
        ("fit", "runs.csv", "--response", "y", "--auto", "-o", "model.zarr"),
        ("fit", "runs.csv", "--response", "y", "--kernel", "matern52"),
        ("sensitivity", "model.zarr"),
    )
    for command in commands:
        text = " ".join(compexp(*command).stdout.split())
        assert "the runs lie on parallel planes" in text
        assert "make these too, and fit the model again: a b c mesh" in text
    result = cx.sensitivity("model.zarr")
    assert any("parallel planes" in warning for warning in result["warnings"])
    assert result["check_runs"] == cx.load_model("model.zarr").summary_["check_runs"]
    assert "may be far off" in compexp("predict", "model.zarr", "runs.csv", "-o", "y.csv").stderr


def test_check_runs_have_the_factors_own_values_and_meet_their_constraints():
    factors = {"a": [0, 1], "b": [0, 1], "blades": {"range": [3, 5], "type": "integer"}}
    job = {"factors": factors, "constraints": [{"coefficients": {"a": 1, "b": 1}, "max": 1}]}
    x = grid(np.linspace(0, 1, 5), np.linspace(0, 1, 5), [3, 4, 5])
    x = pd.DataFrame(x[x[:, 0] + x[:, 1] <= 1], columns=list(factors))
    model = cx.Emulator(factors=job).fit(x, smooth(x.to_numpy()))
    runs = pd.DataFrame(model.summary_["check_runs"])
    assert "levels of a, b," in model.summary_["blind_spot"]
    assert (runs["a"] + runs["b"] <= 1).all()
    assert set(runs["blades"]) <= {3, 4, 5}


def test_a_mixture_that_was_not_declared_is_not_doubted():
    x = np.random.default_rng(0).dirichlet([1, 1, 1], 30)
    assert cx.Emulator().fit(x, smooth(x)).summary_["trust"] == "high"


def test_check_runs_keep_to_a_convex_region_that_is_a_function():
    Path("rules.py").write_text("def ok(x):\n    return x[:, 0] + x[:, 1] <= 1.01\n")
    x = grid(*[np.linspace(0, 1, 4)] * 3)
    x = x[x[:, 0] + x[:, 1] <= 1.01]
    model = cx.Emulator(factors=CUBE | {"constraints": ["rules.py:ok"]}).fit(x, smooth(x))
    runs = pd.DataFrame(model.summary_["check_runs"])
    assert len(runs) >= 3
    assert (runs["x1"] + runs["x2"] <= 1.01).all()
