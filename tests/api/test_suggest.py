import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from scipy.spatial.distance import cdist, pdist
from scipy.stats import qmc

import compexp_dist as cx
from compexp_dist.acquisition.improvement import log_excess
from compexp_dist.simulators.builtin import BUILTINS
from compexp_dist.surrogates.prediction import rmse
from tests.samples import saved

SQUARE = {"factors": 2}


def grown(function, first, batches, goal, seed=1):
    x = qmc.LatinHypercube(2, optimization="random-cd", rng=seed).random(first)
    for _ in range(batches):
        runs = {"x1": x[:, 0], "x2": x[:, 1], "y": function(x)}
        x = np.vstack([x, cx.suggest(runs, "y", goal=goal, points=4, factors=SQUARE)])
    return x


@pytest.mark.parametrize("score", [3, 0, -2, -8, -30])
def test_the_expected_improvement_is_its_integral(score):
    scaled = integrate.quad(lambda t: t * np.exp(score * t - t * t / 2), 0, np.inf)[0]
    assert log_excess(np.array([score])) == pytest.approx(np.log(scaled) + stats.norm.logpdf(score))


@pytest.mark.parametrize(("goal", "sign"), [("minimize", 1), ("maximize", -1)])
def test_an_optimum_is_found_by_batches_whose_points_differ(goal, sign):
    x = grown(lambda x: sign * BUILTINS["branin"](list(x.T)), 10, 5, goal)
    assert BUILTINS["branin"](list(x.T)).min() < 0.397887 + 0.01
    assert min(pdist(batch).min() for batch in x[10:].reshape(-1, 4, 2)) > 0.04
    assert pdist(x).min() > 1e-4


def test_once_the_optimum_is_known_the_first_point_stays_near_it():
    x = np.vstack([qmc.LatinHypercube(2, rng=1).random(15), [0.3, 0]])
    model = cx.Emulator(factors=SQUARE).fit(x, (x[:, 0] - 0.3) ** 2 + x[:, 1])
    assert cx.suggest(model, goal="minimize")[0] == pytest.approx([0.3, 0], abs=0.02)


def test_runs_for_accuracy_go_to_a_local_feature_and_beat_one_design():
    def peak(x):
        return x.sum(axis=1) + 2 * np.exp(-60 * np.square(x - [0.7, 0.3]).sum(axis=1))

    x, new = grown(peak, 20, 6, "accuracy"), np.random.default_rng(0).random((1000, 2))
    assert np.mean(cdist(x[20:], [[0.7, 0.3]]) < 0.3) > 0.4  # It is 0.28 of the square.
    designs = x, cx.optimal_design(44, 2, seed=1, starts=1).unit
    ours, one = (rmse(peak(new), cx.Emulator().fit(d, peak(d)).predict(new)) for d in designs)
    assert ours < 0.7 * one


@pytest.mark.parametrize(("goal", "most"), [("accuracy", 0.2), ("maximize", 0.5)])
def test_it_learns_where_runs_fail(goal, most):
    def failing(x):
        return np.where(x.sum(axis=1) > 1.2, np.nan, np.sin(4 * x[:, 0]) / 4 + x.sum(axis=1))

    later = failing(grown(failing, 16, 5, goal)[20:])
    assert np.isnan(later).mean() <= most
    assert goal == "accuracy" or np.nanmax(later) > 1.38


JOB = {
    "kind": "optimize",
    "points": 16,
    "seed": 1,
    "starts": 1,
    "iterations": 2000,
    "factors": {
        "wind": {"distribution": "normal", "mean": 8, "sd": 2},
        "blades": {"range": [3, 9], "type": "integer"},
        "alloy": {"values": ["steel", "brass", "tin"]},
        "sand": [0.1, 0.6],
        "clay": [0.4, 0.9],
    },
    "mixture": ["sand", "clay"],
    "constraints": [{"coefficients": {"wind": 1, "blades": 1}, "max": 15}],
}


@pytest.mark.parametrize("goal", ["accuracy", "maximize"])
@pytest.mark.slow
def test_every_type_of_factor_and_constraint_holds_from_a_table_or_a_model(run, compexp, goal):
    run(saved(JOB))
    cx.export("store.zarr", "runs.csv")
    runs = pd.read_csv("runs.csv")
    runs.assign(y=runs.wind + 2 * runs.blades + runs.sand + (runs.alloy == "tin")).to_csv(
        "runs.csv", index=False
    )
    cx.fit("runs.csv", "y", "model.zarr", factors="job.toml", auto=True)
    options = "--response", "y", "--goal", goal, "--points", 3, "--factors", "job.toml"
    said = json.loads(compexp("suggest", "runs.csv", *options, "-o", "new.csv", "--json").stdout)
    assert (said["runs"], len(said["rows"])) == (16, 3)
    for new in (pd.read_csv("new.csv"), cx.suggest("model.zarr", goal=goal, points=3).to_pandas()):
        assert new.blades.dtype == np.int64
        assert (new.wind + new.blades <= 15 + 1e-9).all()
        assert (new.sand + new.clay).tolist() == pytest.approx([1] * 3)
        if goal == "maximize":
            assert new.iloc[0, :4].tolist() == [
                pytest.approx(6, abs=0.1),
                9,
                "tin",
                pytest.approx(0.6, abs=0.05),
            ]


def test_a_constraint_that_is_a_function_needs_the_job_file():
    Path("rule.py").write_text("def allowed(x):\n    return x[:, 0] < 0.5\n")
    job = saved({"kind": "optimize", "points": 5, "factors": 1, "constraints": ["rule.py:allowed"]})
    cx.fit({"x1": [0, 0.1, 0.2, 0.3], "y": [0, 1, 2.1, 3]}, "y", "model.zarr", factors=job)
    with pytest.raises(cx.InputError, match="give the job file with factors="):
        cx.suggest("model.zarr")
    assert 0.45 < cx.suggest("model.zarr", goal="maximize", factors=job)[0, 0] < 0.5


def test_a_model_remembers_its_failed_runs_and_its_constant_inputs():
    x = np.linspace(0, 1, 11)
    frame = pd.DataFrame({"x": x, "g": 9.81})
    model = cx.Emulator(ranges={"x": (0, 1)}).fit(frame, np.where(x > 0.65, np.nan, x + x**2))
    ((best, g),) = cx.suggest(model, goal="maximize").tolist()
    assert 0.6 < best < 0.7
    assert g == 9.81


def test_with_nothing_to_model_it_fills_gaps_until_no_run_is_left():
    factors, runs = {"n": (1, 5, "int")}, {"n": [1, 2], "y": [np.nan, 3]}
    assert sorted(cx.suggest(runs, "y", points=9, factors=factors)["n"]) == [3, 4, 5]
    with pytest.raises(cx.InputError, match="every run that the factors allow has been made"):
        cx.suggest({"n": [1, 2, 3, 4, 5], "y": [1, 3, 2, 5, 4]}, "y", factors=factors)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"response": None}, "say which is the response"),
        ({"goal": "best"}, "goal = .best. must be"),
        ({"points": 0}, "points = 0 must be at least 1"),
        ({"output": "runs.csv"}, "would be lost"),
    ],
)
def test_a_wrong_request_is_refused(options, message):
    Path("runs.csv").write_text("x,y\n0,1\n0.5,3\n1,2\n")
    with pytest.raises(cx.InputError, match=message):
        cx.suggest("runs.csv", **{"response": "y"} | options)


@pytest.mark.parametrize("seed", range(5))
def test_runs_coded_with_a_penalty_are_named_and_crash_nothing(caplog, seed):
    a = np.append((np.array([4, 1, 5, 7, 9, 3, 6, 8, 10, 2, 11, 0]) + 0.5) / 12, [0, 0, 0.542, 1])
    b = np.append((np.array([11, 9, 3, 0, 10, 6, 8, 5, 2, 1, 7, 4]) + 0.5) / 12, [0, 1, 0.484, 0])
    cost = np.where(a + b > 1.5, 1e30, 1 + (a - 0.3) ** 2 + (b - 0.6) ** 2)
    keys = {"goal": "minimize", "factors": {"a": [0, 1], "b": [0, 1]}, "points": 4, "seed": seed}
    assert cx.suggest({"a": a, "b": b, "cost": cost}, "cost", **keys).shape == (4, 2)
    assert "cost is 1e+30, far from its other values" in caplog.text
