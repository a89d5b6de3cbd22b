"""Calibration as a user does it: from a model and a table to a posterior, in figures and words."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray
from arviz_stats.base import array_stats
from scipy import stats

import compexp_dist as cx
from compexp_dist.calibration.tempering import tempered
from compexp_dist.engine.runtime.executors import ThreadExecutor
from compexp_dist.kinds.registry import report_of
from tests.samples import load

X = np.linspace(0, 1, 8)
TIMES = np.linspace(0, 4, 60)
QUICK = {"seed": 1, "chains": 16, "draws": 250}


@pytest.fixture(autouse=True)
def _in_threads(monkeypatch):
    """A cluster of processes would take longer to start than most of these take to run."""
    monkeypatch.setattr("compexp_dist.api.calibrating.executor_for", lambda *_: ThreadExecutor())


def fitted(formula, factors, runs=40):
    design = cx.design(runs, factors, method="sobol", seed=1)
    return cx.Emulator().fit(design, formula(*(design[name] for name in factors)))


@cache
def line_model():
    factors = {"a": stats.norm(1, 1), "b": stats.norm(0, 2), "x": (0, 1)}
    design = cx.design(30, factors, method="sobol", seed=1)
    return cx.Kriging(trend="quadratic", theta=1).fit(
        design, design["a"] + design["b"] * design["x"]
    )


def decay(rate, height, gain=1.0):
    return np.c_[np.multiply(height, gain)] * np.exp(-np.c_[rate] * TIMES)


@cache
def decay_model(runs=24):
    design = cx.design(
        runs, {"rate": (0.3, 2), "height": (1, 3), "gain": (1, 2)}, method="sobol", seed=1
    )
    curves = decay(design["rate"], design["height"], design["gain"])
    return cx.Emulator().fit(design, curves, along={"t": TIMES})


def decay_data(sd=0.03, gains=(1.2,), seed=0, rate=0.9):
    clean = np.concatenate([decay([rate], [2.2], gain)[0] for gain in gains])
    noisy = clean + sd * np.random.default_rng(seed).normal(size=len(clean))
    return pd.DataFrame({"gain": np.repeat(gains, 60), "t": np.tile(TIMES, len(gains)), "y": noisy})


def answer(case):
    return report_of("calibrate").answer(case)


def holds(case, name, truth, sds=3):
    unknown = case["posterior"][name]
    return abs(unknown["mean"] - truth) < sds * unknown["sd"]


def line_posterior(y, sd):
    terms = np.column_stack([np.ones(len(X)), X])
    covariance = np.linalg.inv(np.diag([1, 1 / 4]) + terms.T @ terms / sd**2)
    return covariance @ ([1, 0] + terms.T @ y / sd**2), np.sqrt(covariance.diagonal())


def test_a_linear_model_has_the_closed_form_posterior():
    y = 0.5 + 1.5 * X + 0.3 * np.random.default_rng(0).normal(size=len(X))
    case = cx.calibrate(line_model(), {"x": X, "y": y}, noise={"y": 0.3}, seed=1)
    assert (case["converged"], case["fits"], case["precision"]["reached"]) == (True, True, True)
    for unknown, mean, sd in zip(case["posterior"].values(), *line_posterior(y, 0.3), strict=True):
        assert abs(unknown["mean"] - mean) < 4 * unknown["mcse"] < 0.1 * sd
        assert unknown["sd"] == pytest.approx(sd, rel=0.04)
        assert unknown["ci"] == pytest.approx([mean - 1.96 * sd, mean + 1.96 * sd], abs=0.15 * sd)


def test_a_column_of_sds_and_gaps_weigh_the_measurements():
    measured = {"x": [0, 0, 1, 1], "y": [1.0, 9.0, 2.0, np.nan], "error": [0.01, 100, 0.01, np.nan]}
    case = cx.calibrate(line_model(), measured, noise={"y": "error"}, **QUICK)
    assert case["outputs"]["y"]["measurements"] == 3
    assert case["posterior"]["a"]["mean"] == pytest.approx(1, abs=0.002)
    assert case["posterior"]["b"]["sd"] == pytest.approx(0.01 * np.sqrt(2), rel=0.06)


@pytest.mark.slow
def test_curves_at_two_settings_give_the_unknowns_and_the_noise():
    case = cx.calibrate(
        decay_model(), decay_data(gains=(1.2, 1.8)).drop(index=range(20, 35)), **QUICK
    )
    assert answer(case) == "The model fits the measurements. They pin down rate, height."
    assert holds(case, "rate", 0.9)
    assert holds(case, "height", 2.2)
    low, high = case["outputs"]["y"]["noise"]["ci"]
    assert 0.02 < low < 0.03 < high < 0.04


@pytest.mark.slow
def test_many_measurements_of_a_curve_are_all_used():
    times = np.linspace(0, 4, 3000)
    y = 2.2 * 1.2 * np.exp(-0.9 * times) + np.random.default_rng(0).normal(size=3000)
    case = cx.calibrate(
        decay_model(), {"t": times, "y": y}, noise={"y": 1}, fix={"gain": 1.2}, **QUICK
    )
    slopes = 1.2 * np.exp(-0.9 * times) * np.array([-2.2 * times, np.ones(3000)])
    sds = np.sqrt(np.linalg.inv(slopes @ slopes.T).diagonal())
    assert [one["sd"] for one in case["posterior"].values()] == pytest.approx(sds, rel=0.12)
    assert case["fits"]


def test_the_words_name_what_is_tied_and_what_is_unchanged():
    model = fitted(lambda a, b, c: a * b + 0 * c, {"a": (1, 3), "b": (1, 3), "c": (0, 1)})
    case = cx.calibrate(model, {"y": [3.0, 3.02]}, noise={"y": 0.02}, **QUICK)
    assert answer(case).endswith("They leave c as it was. a and b are only known together.")


def test_two_modes_are_kept_in_their_shares():
    model = fitted(lambda a: a**2 * np.exp(a / 2), {"a": (-2, 2)}, runs=24)
    case = cx.calibrate(model, {"y": [0.6]}, noise={"y": 0.02}, **QUICK)
    a = np.linspace(-2, 2, 40_001)
    weights = stats.norm(0.6, 0.02).pdf(a**2 * np.exp(a / 2))
    shares = [mode["share"] for mode in case["posterior"]["a"]["modes"]]
    assert shares == pytest.approx(np.bincount(a > 0, weights) / weights.sum(), abs=0.025)
    assert "a has 2 modes" in answer(case)


@pytest.mark.parametrize("noise", [{"y": 0.03}, {}])
@pytest.mark.slow
def test_a_misfit_is_named_until_a_discrepancy_allows_for_it(noise, caplog):
    measured = decay_data()
    measured["y"] += 0.15 * np.sin(3 * TIMES)
    case = cx.calibrate(decay_model(), measured, noise=noise, **QUICK)
    assert not case["fits"]
    assert "NO setting of the unknowns fits the measurements of y" in caplog.text

    case = cx.calibrate(decay_model(), measured, noise=noise, discrepancy=True, **QUICK)
    assert case["fits"]
    assert holds(case, "rate", 0.9)
    assert holds(case, "height", 2.2)


@pytest.mark.slow
def test_a_posterior_that_presses_on_an_end_is_named(caplog):
    case = cx.calibrate(decay_model(), decay_data(sd=0.2, rate=0.27), noise={"y": 0.2}, **QUICK)
    assert [one["presses"] for one in case["posterior"].values()] == ["low", None]
    assert "rate presses on the low end" in caplog.text


@cache
def two_lines():
    return fitted(lambda a: {"y": a, "z": 2 * a + 1}, {"a": (0, 1)}, runs=8)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("measured", "fits"),
    [
        ({"y": [1.5]}, False),
        ({"y": [5, 5.01, 4.99, 5.02, 4.98]}, False),
        ({"y": [0.2], "z": [2.6]}, False),
        ({"y": [0.3, 0.3, 0.3], "z": [1.6, 1.6, 1.6]}, True),
    ],
)
def test_a_misfit_does_not_pass_for_noise_that_is_estimated(measured, fits):
    assert cx.calibrate(two_lines(), measured, seed=1, chains=4, draws=60)["fits"] == fits


def test_a_prior_s_own_shape_is_not_taken_for_learning():
    constraints = [{"coefficients": [1, 1], "max": 0.6}]
    design = cx.design(12, {"p": (0, 1), "q": (0, 1)}, constraints=constraints, seed=1)
    model = cx.Emulator().fit(design, design["p"] - design["q"])
    case = cx.calibrate(model, {"y": [0]}, noise={"y": 1000}, **QUICK)
    assert {(one["learned"], one["presses"]) for one in case["posterior"].values()} == {
        ("unchanged", None)
    }
    assert case["posterior"]["p"]["mean"] == pytest.approx(0.2, abs=0.01)

    prior = {"a": {"distribution": "normal", "mean": 0.5, "sd": 0.05}}
    case = cx.calibrate(two_lines(), {"y": [0.75]}, noise={"y": 0.05}, factors=prior, **QUICK)
    assert case["posterior"]["a"]["width"] == pytest.approx(np.sqrt(0.5), abs=0.04)


def test_the_model_s_own_store_is_not_overwritten():
    two_lines().save("model.zarr")
    with pytest.raises(cx.InputError, match="would be lost"):
        cx.calibrate("model.zarr", {"y": [0.5]}, store="model.zarr", overwrite=True)
    assert cx.load_model("model.zarr").predict([[0.5]]).shape == (1, 2)


def test_a_category_and_an_integer_may_be_unknown():
    factors = {"alloy": ["steel", "brass", "tin"], "n": (1, 6, "int"), "x": (0, 1)}
    model = fitted(lambda alloy, n, x: (alloy == "brass") * 3 * x + n * (1 + x) / 2, factors, 60)
    case = cx.calibrate(model, {"x": X, "y": 3 * X + 2 * (1 + X)}, noise={"y": 0.05}, **QUICK)
    assert case["converged"]
    assert [one["shares"] for one in case["posterior"].values()] == [{"brass": 1}, {"4": 1}]


@pytest.mark.slow
def test_waves_of_suggested_runs_narrow_the_posterior_of_a_rough_model():
    def bumpy(a, b, x):
        return np.sin(3 * a + 2 * x) * np.exp(b) + b * x

    factors = {"a": (0, 1), "b": (0, 1), "x": (0, 1)}
    runs, measured = (
        cx.design(10, factors, seed=1).to_pandas(),
        {"x": X[::2], "y": bumpy(0.4, 0.7, X[::2])},
    )
    widths = []
    for wave in range(2):
        model = cx.Emulator(factors=factors).fit(runs, bumpy(**runs).to_numpy())
        case = cx.calibrate(model, measured, noise={"y": 0.005}, store=f"{wave}.zarr", **QUICK)
        assert holds(case, "a", 0.4)
        assert holds(case, "b", 0.7)
        widths.append(case["posterior"]["b"]["sd"])
        batch = cx.suggest(f"{wave}.zarr", points=12).to_pandas()
        assert np.isclose(batch["x"].to_numpy()[:, None], X[::2]).any(axis=1).all()
        runs = pd.concat([runs, batch])
    assert widths[1] < widths[0] / 4


def test_a_job_exports_draws_that_open_in_arviz(run, compexp):
    line_model().save("model.zarr")
    pd.DataFrame({"x": X, "y": X + np.sin(50 * X) / 10}).to_csv("measured.csv", index=False)
    job = {"kind": "calibrate", "model": "model.zarr", "measurements": "measured.csv"} | QUICK
    (case,) = run(job)["cases"]

    Path("model.zarr").rename("gone")
    assert cx.aggregate("store.zarr")["cases"] == [case]
    cx.export("store.zarr", "draws.zarr")
    posterior = xarray.open_datatree("draws.zarr", engine="zarr", consolidated=False)["posterior"]
    assert dict(posterior.sizes) == {"chain": 16, "draw": 250}
    rhat = array_stats.rhat(posterior["a"].to_numpy())
    assert rhat == pytest.approx(case["posterior"]["a"]["rhat"])

    cx.export("store.zarr", "draws.csv")
    table = pd.read_csv("draws.csv")
    assert list(table) == ["chain", "draw", "a", "b", "error_scale_y", "noise_y"]
    assert table["b"].mean() == pytest.approx(case["posterior"]["b"]["mean"])
    with pytest.raises(cx.InputError, match="holds no earlier draws"):
        cx.export("store.zarr", "store.zarr")


def test_more_draws_and_chains_extend_a_store_to_what_a_new_one_has():
    line_model().save("model.zarr")
    keys = {"measurements": {"x": X, "y": X}, "noise": {"y": 0.3}, "seed": 1, "checkpoint": 20}
    cx.calibrate("model.zarr", store="grown.zarr", chains=4, draws=40, **keys)
    grown = cx.calibrate("model.zarr", store="grown.zarr", chains=20, draws=60, **keys)
    assert grown == cx.calibrate("model.zarr", chains=20, draws=60, **keys)
    with pytest.raises(cx.InputError, match="what measurements refers to has changed"):
        cx.calibrate(
            "model.zarr",
            store="grown.zarr",
            chains=20,
            draws=60,
            **keys | {"measurements": {"x": X, "y": 2 * X}},
        )


@pytest.mark.slow
def test_a_number_that_a_long_table_repeats_counts_once(caplog):
    design = cx.design(16, {"rate": (0.3, 2)}, seed=1)
    runs = {"rate": design["rate"], "top": 1 / design["rate"]}
    runs |= {f"y(t={t})": np.exp(-t * design["rate"]) for t in TIMES[::6]}
    cx.fit(runs, ["y", "top"], "model.zarr", auto=True)
    measured = {"t": TIMES[:30], "y": np.exp(-TIMES[:30]), "top": np.ones(30)}
    case = cx.calibrate("model.zarr", measured, noise={"y": 0.1, "top": 0.1}, **QUICK)
    assert [one["measurements"] for one in case["outputs"].values()] == [30, 1]
    assert "counts as 1 measurement" in caplog.text


@pytest.mark.parametrize(
    ("changes", "keys", "message"),
    [
        ({"t": TIMES + 1}, {}, r"row 46: t = 4.05\d* is beyond the model of y, which spans 0 to 4"),
        ({"gain": 5}, {}, "row 1: gain = 5.* lies beyond the runs of y"),
        ({"y": np.nan}, {}, "has no measurement of y"),
        ({}, {"noise": {"z": 1}}, "noise: z is not measured"),
        ({}, {"noise": {"y": 0}}, "must be an sd above 0"),
        ({}, {"noise": {"y": "sd"}}, "no column of"),
        ({}, {"unknowns": ["rate"]}, "height is neither unknown nor set"),
        ({}, {"unknowns": ["rate", "hight"]}, "did you mean height"),
        ({}, {"unknowns": ["rate", "height", "gain"]}, "gain is known"),
        ({}, {"fix": {"gain": 1.5}}, "gain is fixed, and has a column"),
        ({}, {"fix": {"rate": 7}}, "rate cannot be fixed at 7"),
        ({}, {"factors": {"rate": ["a", "b"]}}, "values that the model does not know"),
        ({}, {"precision": {"half_width": 0.1}}, "name that as criterion"),
        ({"rate": 1, "height": 2}, {}, "none is unknown"),
    ],
)
def test_bad_input_is_refused_with_its_cause(changes, keys, message):
    with pytest.raises(cx.InputError, match=message):
        cx.calibrate(decay_model(), decay_data().assign(**changes), **keys)


@pytest.mark.slow
def test_the_command_prints_the_case_and_writes_the_page(compexp):
    decay_model().save("model.zarr")
    decay_data().to_csv("measured.csv", index=False, sep=";", decimal=",")
    arguments = "model.zarr measured.csv --noise y=0.03 --factor rate=0.5:1.5 --draws 100 --seed 1"
    case = json.loads(
        compexp("calibrate", *arguments.split(), "--report", "page.html", "--json").stdout
    )
    assert case["posterior"]["rate"]["prior"]["range"] == [0.5, 1.5]
    assert holds(case, "rate", 0.9)
    assert "Each pair of unknowns" in Path("page.html").read_text()


@pytest.mark.slow
def test_intervals_cover_simulated_truths_though_the_model_is_rough():
    """One population stands for the chains, whose law has tests of its own."""

    def simulator(a, b, x):
        return np.exp(a * x) + np.sin(2 * b + 3 * x) * (1 + a)

    fitted(simulator, {"a": (0, 1), "b": (0, 1), "x": (0, 1)}, runs=24).save("model.zarr")
    random, is_covered = np.random.default_rng(0), []
    for truth in random.random((200, 2)):
        y = simulator(*truth, X[::2]) + 0.02 * random.normal(size=4)
        keys = {"model": "model.zarr", "measurements": {"x": X[::2], "y": y}, "noise": {"y": 0.02}}
        problem = load({"kind": "calibrate"} | keys).cases[0].problem
        normal, _ = tempered(problem.likelihood, problem.coordinates, random)
        low, high = np.quantile(problem.prior.values(normal), [0.025, 0.975], axis=0)
        is_covered.append((low <= truth) & (truth <= high))
    assert 0.90 <= np.mean(is_covered) <= 0.98


@pytest.mark.slow
def test_a_miss_that_only_extrapolation_excuses_is_no_fit():
    measured = decay_data(sd=0.003)
    case = cx.calibrate(
        decay_model(), measured, noise={"y": 0.003}, factors={"rate": (5, 9)}, **QUICK
    )
    assert case["extrapolated"]
    assert case["outputs"]["y"]["rests_on_extrapolation"]
    assert answer(case).startswith("NO setting of the unknowns within the runs fits")
