import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from distributed import get_task_stream
from scipy.stats import qmc

import compexp_dist as cx
from compexp_dist.simulators.builtin import BUILTINS
from compexp_dist.surrogates.prediction import covered, rmse

NEW = np.random.default_rng(0).random((500, 5))


def latin(runs, factors, seed=1):
    return qmc.LatinHypercube(factors, rng=seed).random(runs)


def wave(x):
    return np.sin(5 * x[:, 0]) + x[:, 1] ** 2


def friedman(x):
    return BUILTINS["friedman"](list(x.T))


def coverage(model, points, truth, *arguments, **options):
    return covered(truth, np.array(model.predict_interval(points, *arguments, **options)))


def test_it_is_more_accurate_than_any_fixed_kernel_and_still_honest():
    errors, coverages = [], []
    for x in (latin(50, 5, seed) for seed in range(4)):
        fixed = [cx.Kriging(kernel=k, anisotropic=True) for k in ("gaussian", "matern52")]
        models = [model.fit(x, friedman(x)) for model in (cx.Emulator(), *fixed)]
        errors.append([rmse(friedman(NEW), model.predict(NEW)) for model in models])
        coverages.append(coverage(models[0], NEW, friedman(NEW)))
        assert models[0].summary_["trust"] == "high"
    ours, *theirs = np.mean(errors, axis=0)
    assert ours < 0.8 * min(theirs)
    assert 0.88 < np.mean(coverages) < 0.99


@pytest.mark.parametrize("sign", [1, -1])
def test_it_finds_the_logarithm_of_a_product(sign):
    def sag(x):
        return sign * (1 + 4 * x[:, 0]) * (2 + 2 * x[:, 1]) ** 3 / (1 + x[:, 2])

    model = cx.Emulator().fit(x := latin(30, 3), sag(x))
    assert model.summary_["shares"]["transform"] == {"power": 1}
    assert abs(model.summary_["power"]) < 0.01
    assert model.predict(NEW[:, :3]) == pytest.approx(sag(NEW), rel=1e-3)


@pytest.mark.parametrize(
    ("function", "factors"),
    [
        (lambda x: (x[:, 0] > 0.5) + x[:, 1] ** 2, 2),
        (lambda x: np.abs(x - 0.4).sum(axis=1), 4),
        (lambda x: 1.0 * (x.sum(axis=1) > 1), 4),
    ],
    ids=["step", "kinks", "plateau"],
)
def test_a_rough_response_is_covered_and_never_predicted_wildly(function, factors):
    new, found = NEW[:, :factors], []
    for seed in (0, 4, 5):
        x = np.random.default_rng(seed).random((10 * factors + 10, factors))
        model = cx.Emulator().fit(x, function(x))
        assert rmse(function(new), model.predict(new)) < 1.3 * function(new).std()
        found.append(coverage(model, new, function(new)))
    assert np.mean(found) > 0.82


@pytest.mark.parametrize("repeats", [1, 3])
def test_noise_is_measured_and_smoothed(repeats):
    x, noise = np.tile(latin(90 // repeats, 2), (repeats, 1)), np.random.default_rng(1).normal
    model, new = cx.Emulator().fit(x, wave(x) + noise(0, 0.1, 90)), NEW[:, :2]
    assert model.summary_["nugget_sd"] == pytest.approx(0.1, rel=0.2)
    assert model.summary_["repeats_differ"] == (repeats > 1)
    assert rmse(wave(new), model.predict(new)) < 0.06
    for level in (0.5, 0.95):
        noisy = wave(new) + noise(0, 0.1, 500)
        assert coverage(model, new, noisy, level) == pytest.approx(level, abs=0.09)
    smooth, observed = (model.predict(new, True, observation=o)[1] for o in (False, True))
    assert np.median(smooth / observed) < 0.6 if repeats > 1 else (smooth == observed).all()


def test_a_run_that_is_repeated_exactly_changes_nothing():
    x = latin(15, 2)
    once, twice = (cx.Emulator().fit(runs, wave(runs)) for runs in (x, np.vstack([x, x[:4]])))
    assert (once.predict(NEW[:, :2]) == twice.predict(NEW[:, :2])).all()
    assert "counts once" in twice.summary_["warnings"][0]


def test_a_range_that_was_run_only_at_its_ends_is_a_doubt():
    x = np.array([[a, b] for a in np.linspace(0, 1, 8) for b in (0, 1)])
    summary = cx.Emulator().fit(x, wave(x)).summary_
    assert summary["trust"] == "moderate"
    assert summary["doubts"] == ["two values of x2 cannot show how the response bends between"]


def test_runs_beside_a_step_are_no_outliers():
    x = latin(40, 2, seed=0)
    assert cx.Emulator().fit(x, 1.0 * (x[:, 0] > 0.5)).summary_["outliers"] == []


def test_pure_noise_is_not_trusted(caplog):
    model = cx.Emulator().fit(x := latin(30, 8), np.random.default_rng(2).normal(size=30))
    model.save("model.zarr")
    cx.predict("model.zarr", x, "out.csv")
    assert "the model of y cannot be trusted" in caplog.text
    summary = model.summary_
    assert (summary["trust"], summary["outliers"]) == ("low", [])
    assert summary["leave_one_out"]["q2"] < 0.3


@pytest.mark.parametrize(("runs", "factors", "error"), [(50, 5, 4), (50, 5, -40), (20, 2, 5)])
def test_an_outlier_is_named(runs, factors, error):
    x, function = latin(runs, factors), friedman if factors == 5 else wave
    assert cx.Emulator().fit(x, function(x)).summary_["outliers"] == []
    summary = cx.Emulator().fit(x, function(x) + error * (np.arange(runs) == 11)).summary_
    ((place, _, expected),) = (outlier.values() for outlier in summary["outliers"])
    assert (place, expected) == ("row 11", pytest.approx(function(x)[11], abs=0.3))
    assert "row 11 is an outlier" in summary["warnings"][0]
    assert summary["trust"] != "high"


@pytest.mark.parametrize("scale", [1e-120, 1e120])
def test_the_unit_of_the_response_does_not_matter(scale):
    model = cx.Emulator().fit(x := latin(20, 2), scale * wave(x))
    assert model.predict(NEW[:, :2]) / scale == pytest.approx(wave(NEW), abs=2e-3)


@pytest.mark.parametrize("runs", [2, 3])
def test_very_few_runs_give_wide_intervals_and_no_trust(runs):
    model = cx.Emulator().fit(x := latin(runs, 2), wave(x))
    assert model.summary_["trust"] == "low"
    assert coverage(model, NEW[:, :2], wave(NEW)) > 0.8


@pytest.mark.slow
def test_many_runs_are_searched_by_a_sample_and_all_used():
    x = latin(1200, 2)
    model = cx.Emulator().fit(x, wave(x) + np.random.default_rng(3).normal(0, 0.1, 1200))
    assert (model.summary_["runs"], model.summary_["members"]) == (1200, 4)
    assert rmse(wave(NEW), model.predict(NEW[:, :2])) < 0.015


def test_candidates_are_shards_and_a_cluster_gives_the_same_model(client):
    x = latin(20, 2)
    y = np.column_stack([wave(x), np.exp(x.sum(axis=1))])
    with get_task_stream(client) as stream:
        there = cx.Emulator().fit(x, y, client=client)
    stages = [task["key"][0].split("-")[0] for task in stream.data]
    assert (stages.count("starts"), stages.count("chains")) == (12, 4)
    here = pickle.loads(pickle.dumps(cx.Emulator().fit(x, y)))
    assert there.summary_ == here.summary_
    assert list(here.summary_["outputs"]) == ["y1", "y2"]
    assert (there.predict(NEW[:, :2]) == here.predict(NEW[:, :2])).all()
    assert np.shape(here.predict_interval(NEW[:7, :2])) == (2, 7, 2)
    assert here.score(x, y) > 0.999


FACTORS = {
    "wind": {"distribution": "lognormal", "mean": 8, "sd": 2},
    "blades": {"range": [3, 9], "type": "integer"},
    "mesh": {"values": [0.5, 1, 2, 4]},
    "alloy": ["steel", "brass", "titanium"],
    "sand": [0.1, 0.6],
    "clay": [0.4, 0.9],
}
JOB = {"factors": FACTORS, "mixture": ["sand", "clay"]}


def typed_runs(count, seed):
    runs = cx.optimal_design(count, **JOB, seed=seed, starts=1, iterations=2000).to_pandas()
    stiffness = runs.alloy.map({"steel": 2, "brass": 1, "titanium": 1.5}).astype(float)
    return runs.assign(
        power=runs.wind**2 * runs.blades / stiffness,
        cost=runs.sand * 5 + np.sqrt(runs.mesh) - stiffness,
        count=7.0,
    )


@pytest.mark.slow
def test_several_outputs_of_every_type_of_factor_go_from_a_table_to_a_page(compexp):
    runs, new = typed_runs(40, 1), typed_runs(20, 2)
    runs.loc[2, "power"] = runs.loc[5, ["power", "cost", "count"]] = np.nan
    runs.to_csv("runs.csv", index=False)
    new.to_csv("new.csv", index=False)
    cx.graph({"kind": "optimize", "points": 9, "seed": 1, "starts": 1} | JOB, "job.zarr")
    fit = "fit", "runs.csv", "--response", "power,cost,count", "--factors", "job.zarr", "--auto"
    outputs = json.loads(compexp(*fit, "-o", "model.zarr", "--json").stdout)["outputs"]
    assert [output["runs"] for output in outputs.values()] == [38, 39, 39]
    assert "lines 4 and 7: power is missing" in outputs["power"]["warnings"][0]
    assert "count is constant" in outputs["count"]["warnings"][-1]
    said = " ".join(compexp(*fit).stdout.split())
    assert "This model of power can be trusted" in said
    assert "transform of the response the logarithm" in said

    cx.predict("model.zarr", "new.csv", "out.csv", confidence=0.8)
    out, model = pd.read_csv("out.csv"), cx.load_model("model.zarr")
    for name in outputs:
        assert out[f"{name}_mean"].tolist() == pytest.approx(new[name].tolist(), rel=1e-2, abs=0.02)
    assert (out.count_sd == 0).all()
    assert isinstance(model, cx.Emulator)
    assert model.summary_["outputs"] == outputs
    assert model.predict_interval(new, 0.8)[1][:, 1] == pytest.approx(out.cost_high.to_numpy())
    files = [Path(file).stem for file in cx.report("model.zarr", figures="plots", case=0)]
    assert files == ["case0-slices", "case0-leave-one-out", "case0-coverage"]


def test_a_grid_has_a_case_for_each_output(client):
    x = latin(12, 2)
    cx.Emulator().fit(x, {"a": x.sum(axis=1), "b": -x[:, 0]}).save("model.zarr")
    cases = cx.predict_grid("model.zarr", 3, "grid.zarr", client=client)["cases"]
    least = [case["extremes"]["least_mean"]["mean"] for case in cases]
    assert [case["response"] for case in cases] == ["a", "b"]
    assert least == pytest.approx([0, -1], abs=1e-4)


def test_a_column_with_a_comma_in_its_name_is_still_one_response():
    runs = {"x": [0, 1, 2, 3, 4], "sag, mm": [0, 1, 4, 9, 16]}
    assert cx.fit(runs, "sag, mm", theta=1.0)["response"] == "sag, mm"


@pytest.mark.parametrize(
    ("response", "options", "message"),
    [
        ("a,b", {}, "only auto=True fits several"),
        ("a,a", {"auto": True}, "a is named twice"),
        ("a,c", {"auto": True}, "has no column c"),
        ([], {"auto": True}, "name the response"),
        ("a", {"auto": True, "kernel": "matern52"}, "takes no kernel"),
        ("a", {"auto": True, "projection": "legendre"}, "takes no projection"),
        ("a,b", {"auto": True, "inputs": ["x", "b"]}, "the inputs name the response"),
    ],
)
def test_a_wrong_request_is_refused(response, options, message):
    runs = {"x": [0, 0.3, 0.5, 1], "a": [1, 2, 4, 3], "b": [5, 3, 2, 2.5]}
    with pytest.raises(cx.InputError, match=message):
        cx.fit(runs, response, **options)


def test_plain_fit_mentions_auto(compexp):
    Path("runs.csv").write_text("x,y\n0,1\n0.4,2\n0.7,2.2\n1,1.5\n")
    assert "--auto" in compexp("fit", "runs.csv", "--response", "y").stdout


def test_a_comparison_by_the_emulator_has_far_smaller_errors(run):
    job = {"kind": "compare", "seed": 1, "function": "branin", "points": 25, "replicates": 3}
    job |= {"test": "sobol", "test_points": 256, "criteria": [], "designs": {"lhs": {}}}
    ours, plain = run(job | {"vary": {"surrogate": ["emulator", "kriging"]}})["cases"]
    assert ours["designs"]["lhs"]["rmse"]["median"] < plain["designs"]["lhs"]["rmse"]["median"] / 4


def test_an_even_design_does_not_hide_a_smooth_or_an_additive_response():
    """From its first starts alone, the search ends with errors of 0.002 and 0.9 sd."""

    def branin(x):
        a, b = 15 * x[:, 0] - 5, 15 * x[:, 1]
        return (b - 5.1 / (4 * np.pi**2) * a**2 + 5 / np.pi * a - 6) ** 2 + 9.6 * np.cos(a)

    def styblinski_tang(x):
        v = 10 * x - 5
        return (v**4 - 16 * v**2 + 5 * v).sum(axis=1)

    for function, factors, limit in ((branin, 2, 5e-4), (styblinski_tang, 4, 0.2)):
        x, new = (
            cx.design(40, factors, seed=1).unit,
            np.random.default_rng(0).random((500, factors)),
        )
        predicted = cx.Emulator(factors={"factors": factors}).fit(x, function(x)).predict(new)
        assert np.sqrt(np.mean((predicted - function(new)) ** 2)) < limit * function(new).std()
