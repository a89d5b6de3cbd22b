"""The probability of failure from a model, against closed forms."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import compexp_dist as cx
from benchmarks.reliability_problems import TUNED
from compexp_dist.reports import summaries

NORMAL = stats.norm(0, 1)


def fitted(factors, runs, **formulas):
    design = cx.design(runs, factors, method="sobol", seed=1)
    columns = [design[name] for name in factors]
    return cx.Emulator().fit(design, {name: f(*columns) for name, f in formulas.items()})


@cache
def planes():
    """The first two outputs are independent, and each has an sd of 5."""
    formulas = {"gap": lambda a, b: 3 * a + 4 * b, "tilt": lambda a, b: 4 * a - 3 * b}
    return fitted({"a": NORMAL, "b": NORMAL}, 12, **formulas, leak=lambda a, b: 0 * a)


def holds(event, truth, within):
    """Twice the interval must hold the truth, so that no test fails by chance on another CPU."""
    mean, (low, high) = event["probability"].values()
    return 2 * low - mean <= truth <= 2 * high - mean and abs(mean / truth - 1) < within


def words(result):
    return " ".join(map(str, summaries.probability(result)))


def test_each_limit_and_any_of_them():
    result = cx.probability(planes(), {"gap": {"min": -7, "max": 6}, "tilt": {"max": 30}})
    of_gap, of_tilt = NORMAL.cdf(-1.4) + NORMAL.sf(1.2), NORMAL.sf(6)
    gap, tilt = result["outputs"].values()
    assert holds(gap, of_gap, 0.02)
    assert holds(tilt, of_tilt, 0.08)
    assert holds(result, 1 - (1 - of_gap) * (1 - of_tilt), 0.02)
    assert (gap["beyond_runs"], tilt["beyond_runs"]) == (False, True)
    assert result["warnings"] == [
        "no run breaks the limit on tilt, so any failures lie beyond all the runs, "
        "where the model extrapolates"
    ]
    assert tilt["likeliest"]["point"] == pytest.approx({"a": 4.8, "b": -3.6}, abs=0.01)
    assert tilt["drivers"]["a"]["share"] == pytest.approx(0.64, abs=0.01)
    assert gap["drivers"]["b"]["share"] == pytest.approx(0.64, abs=0.03)
    assert gap["errors"]["larger"] == "sampling"


@pytest.mark.slow
def test_the_command_gives_the_same_on_a_cluster(compexp, client):
    planes().save("model.zarr")
    options = ["--limit", "gap=:5", "--limit", "tilt=-5:", "--precision", 0.004]
    printed = compexp("probability", "model.zarr", *options, "--json", "-o", "page.html").stdout
    limits = {"gap": {"max": 5}, "tilt": {"min": -5}}
    result = cx.probability("model.zarr", limits, precision=0.004, client=client)
    assert json.loads(printed) == result
    assert holds(result, 1 - NORMAL.cdf(1) ** 2, 0.008)
    assert result["errors"]["sampling"] < 0.004 * result["probability"]["mean"]
    assert "The outputs and their limits" in Path("page.html").read_text()


def test_it_never_answers_0_and_never_more_than_1():
    far = cx.probability(planes(), {"gap": {"max": 100}})
    assert far["is_bound"]
    assert far["probability"] == {"mean": 1e-11, "ci": [0, 1e-11]}
    assert "below 1.00e-11" in words(far)
    sure = cx.probability(planes(), {"gap": {"min": 15}})
    assert holds(sure, NORMAL.cdf(3), 0.001)
    assert sure["probability"]["ci"][1] <= 1


def test_an_output_that_never_varied_is_bounded_by_the_number_of_runs():
    result = cx.probability(planes(), {"leak": {"max": 0}})
    assert result["is_bound"]
    assert stats.binom.cdf(0, 12, result["probability"]["mean"]) == pytest.approx(0.05)
    assert "has not varied in 12 runs" in result["warnings"][0]
    assert "finds no failure" in words(result)


@pytest.mark.slow
def test_a_model_that_returns_to_its_mean_does_not_rule_failures_out():
    problem = TUNED["rp35"]
    design = cx.design(30, {"a": NORMAL, "b": NORMAL}, method="latin", seed=2)
    model = cx.Emulator().fit(design, problem(np.asarray(design)))
    result = cx.probability(model, {"y": {"min": 0}})
    assert result["probability"]["ci"][1] > problem.probability
    assert (result["beyond_runs"], result["errors"]["larger"]) == (True, "model")


def test_runs_that_stop_at_the_limit_leave_the_probability_unknown():
    model = fitted({"a": NORMAL, "b": NORMAL}, 20, leak=lambda a, b: np.maximum(a + b - 1, 0))
    result = cx.probability(model, {"leak": {"max": 0}})
    assert result["probability"]["ci"] == [0, 1]
    assert "exactly at its limit" in result["warnings"][0]


def test_one_run_at_the_limit_is_a_plateau_if_no_factor_is_continuous():
    levels = {"values": [1, 2, 3]}
    model = fitted({"a": levels, "b": levels}, 9, y=lambda a, b: a + 3.5 * b)
    assert cx.probability(model, {"y": {"max": 12.5}})["probability"]["ci"] == [0, 1]
    assert holds(cx.probability(model, {"y": {"max": 13}}), 1 / 9, 0.02)


@pytest.mark.parametrize("others", [{}, {"idle": NORMAL}])
def test_a_count_that_is_at_its_limit_meets_it(others):
    dice = {"a": (1, 10, "int"), "b": (1, 10, "int")}
    model = fitted(dice | others, 16, y=lambda a, b, *_: a + b)
    assert holds(cx.probability(model, {"y": {"max": 18}}), 0.03, 0.03)


@pytest.mark.slow
def test_scatter_counts_and_the_smooth_probability_is_given_too():
    noise = np.random.default_rng(1).normal(size=200)
    result = cx.probability(fitted({"a": NORMAL}, 200, y=lambda a: a + noise), {"y": {"max": 2}})
    assert holds(result, NORMAL.sf(2 / np.sqrt(2)), 0.3)
    assert result["without_scatter"] == pytest.approx(NORMAL.sf(2), rel=0.5)
    assert "scatter about a smooth response" in result["warnings"][0]


@pytest.mark.slow
def test_every_type_of_factor_varies_as_in_a_design():
    factors = {"load": stats.lognorm(0.3), "alloy": ["steel", "brass"], "width": (1, 2)}
    model = fitted(factors, 40, y=lambda load, alloy, width: load * width + (alloy == "brass"))
    result = cx.probability(model, {"y": {"max": 4.5}})
    widths = 1 + (np.arange(1000) + 0.5) / 1000
    assert holds(result, stats.lognorm(0.3).sf(np.outer([4.5, 3.5], 1 / widths)).mean(), 0.05)
    assert result["likeliest"]["point"]["alloy"] == "brass"
    assert "alloy, width have no distribution" in words(result)


@pytest.mark.slow
def test_one_in_a_billion_among_50_factors():
    factors = {f"x{k}": NORMAL for k in range(50)}
    model = fitted(factors, 80, y=lambda *x: sum(x) / np.sqrt(50))
    assert holds(cx.probability(model, {"y": {"max": 6}}, precision=0.03), NORMAL.sf(6), 0.05)


def test_what_it_cannot_answer_is_refused():
    with pytest.raises(cx.InputError, match=r"no output gab; did you mean gap"):
        cx.probability(planes(), {"gab": {"max": 1}})
    with pytest.raises(cx.InputError, match="give a limit"):
        cx.probability(planes(), {})
    limit = [{"coefficients": [1, 1], "max": 1.5}]
    design = cx.design(10, 2, constraints=limit, method="sobol", seed=1)
    with pytest.raises(cx.InputError, match="cannot take constraints"):
        cx.probability(cx.Kriging().fit(design, design["x1"] ** 2), {"y": {"max": 1}})
