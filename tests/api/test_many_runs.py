"""Models of more runs than one matrix can hold, as a user meets them."""

import pickle

import numpy as np
import pandas as pd
import pytest

import compexp_dist as cx
from compexp_dist.surrogates.prediction import rmse

SHIFTS = {"steel": 0.0, "brass": 1.0, "tin": -0.5}
FACTORS = {"a": (0, 1), "b": (0, 1), "alloy": list(SHIFTS)}
NOISE_SD = 0.1


def frame(count, seed):
    random = np.random.default_rng(seed)
    a, b = random.random((2, count))
    return pd.DataFrame({"a": a, "b": b, "alloy": random.choice(list(SHIFTS), count)})


def smooth(runs):
    return (np.sin(2 * np.pi * runs.a) + 2 * runs.b + runs.alloy.map(SHIFTS)).to_numpy()


def noisy(runs, seed):
    return smooth(runs) + np.random.default_rng(seed).normal(0, NOISE_SD, len(runs))


def arm(points):
    """How far a jointed arm reaches. It has many interactions, and a cusp."""
    angles = np.cumsum(2 * np.pi * points[:, :3], axis=1)
    return np.abs((points[:, 3:] * np.exp(1j * angles)).sum(axis=1))


def coverage(model, points, truth, **keys):
    low, high = model.predict_interval(points, **keys)
    return np.mean((low <= truth) & (truth <= high))


NEW = frame(3000, 1)


@pytest.fixture(scope="module")
def model():
    runs = frame(8000, 0)
    return cx.Emulator(factors=FACTORS).fit(runs, noisy(runs, 2))


@pytest.mark.slow
def test_a_model_of_many_noisy_runs_with_a_category_is_right_and_lasts(model):
    assert rmse(smooth(NEW), model.predict(NEW)) < NOISE_SD / 12
    assert 0.93 < coverage(model, NEW, noisy(NEW, 3)) < 0.975
    summary = model.summary_
    assert (summary["runs"], summary["checked_runs"], summary["trust"]) == (8000, 1142, "high")
    assert summary["nugget_sd"] == pytest.approx(NOISE_SD, rel=0.08)
    assert summary["leave_one_out"]["rmse"] == pytest.approx(NOISE_SD, rel=0.08)

    model.save("model.zarr")
    for again in cx.load_model("model.zarr"), pickle.loads(pickle.dumps(model)):
        assert np.array_equal(again.predict(NEW[:50], True), model.predict(NEW[:50], True))
    cx.export_results("model.zarr", "runs.csv")
    assert pd.read_csv("runs.csv").left_out_mean.count() == 1142

    (best,) = cx.suggest("model.zarr", goal="minimize").to_pandas().itertuples()
    assert (best.a, best.b) == pytest.approx((0.75, 0), abs=0.02)
    assert best.alloy == "tin"


@pytest.mark.slow
def test_its_indices_are_those_of_the_closed_form_and_it_has_a_page(model):
    variances = {"a": 1 / 2, "b": 1 / 3, "alloy": np.var(list(SHIFTS.values()))}
    for name, index in cx.sensitivity(model)["first"].items():
        low, high = index["ci"]
        assert low < variances[name] / sum(variances.values()) < high < low + 0.03
    model.save("model.zarr")
    assert cx.report("model.zarr", "model.html")
    assert len(cx.suggest(model, points=3)) == 3


@pytest.mark.slow
@pytest.mark.parametrize("noise_sd", [0, 0.05])
def test_more_runs_are_no_worse_across_the_change_of_method(noise_sd):
    random = np.random.default_rng(0)
    points, new = random.random((20_000, 6)), random.random((4000, 6))
    responses = arm(points) + random.normal(0, noise_sd, len(points))
    errors = []
    for runs in (5000, 5001, 20_000):
        model = cx.Emulator(factors={"factors": 6}).fit(points[:runs], responses[:runs])
        errors.append(np.abs(arm(new) - model.predict(new)).mean())
        if runs > 5000:
            assert 0.92 < coverage(model, new, arm(new) + random.normal(0, noise_sd, 4000)) < 0.98
    assert errors[1] < 1.05 * errors[0]
    assert errors[2] < 0.8 * errors[1]


@pytest.mark.slow
def test_repeated_runs_count_as_their_mean_and_show_the_noise():
    runs = pd.concat([frame(120, 0)] * 60, ignore_index=True)
    model = cx.Emulator(factors=FACTORS).fit(runs, noisy(runs, 2))
    assert model.summary_["repeats_differ"]
    assert rmse(smooth(NEW), model.predict(NEW)) < NOISE_SD / 10
    assert 0.92 < coverage(model, NEW, noisy(NEW, 3)) < 0.98
    assert coverage(model, NEW, smooth(NEW), observation=False) > 0.85
    assert model.predict(NEW, return_std=True)[1].mean() < NOISE_SD / 5


@pytest.mark.slow
def test_a_wrong_run_is_named_and_the_intervals_widen_in_a_gap():
    runs = frame(9000, 0).query("not 0.3 < a < 0.7").reset_index(drop=True)
    responses = smooth(runs) + np.sin(25 * runs.a * runs.b).to_numpy() / 5
    model = cx.Emulator(factors=FACTORS).fit(runs, responses)
    truth = smooth(NEW) + np.sin(25 * NEW.a * NEW.b).to_numpy() / 5
    in_gap = NEW.a.between(0.35, 0.65)
    assert coverage(model, NEW[in_gap], truth[in_gap]) > 0.85
    assert not model.summary_["outliers"]

    responses[1234] += 1
    (outlier,) = cx.Emulator(factors=FACTORS).fit(runs, responses).summary_["outliers"]
    assert outlier["expected"] == pytest.approx(responses[1234] - 1, abs=0.02)


@pytest.mark.slow
def test_a_constant_response_is_that_value():
    model = cx.Emulator(factors=FACTORS).fit(frame(5100, 0), np.full(5100, 2.5))
    mean, sd = model.predict(NEW[:20], return_std=True)
    assert (mean.tolist(), sd.max()) == ([2.5] * 20, pytest.approx(0, abs=1e-12))


@pytest.mark.slow
@pytest.mark.parametrize("points", [2, 5, 30])
def test_few_points_that_are_run_very_often_show_their_noise(points):
    x = np.tile(np.random.default_rng(0).random((points, 4)), (6000 // points, 1))
    y, again = np.sin(5 * x).sum(axis=1) + np.random.default_rng(1).normal(0, 0.1, (2, 6000))
    model = cx.Emulator().fit(x, y)
    assert model.summary_["nugget_sd"] == pytest.approx(0.1, rel=0.25)
    assert 0.93 < coverage(model, x, again) < 0.99


@pytest.mark.slow
@pytest.mark.parametrize("count", [4, 25])
def test_a_rare_category_is_doubted_and_yet_modelled_from_its_own_runs(count):
    def response(runs):
        of_tin = 3 * (runs.alloy == "tin") * np.cos(7 * runs.b)
        return np.sin(5 * runs.a) + runs.b + (runs.alloy == "brass") + of_tin

    runs, new = frame(6000, 0).replace({"tin": "steel"}), NEW.assign(alloy="tin")
    runs.loc[1000 : 1000 + count - 1, "alloy"] = "tin"
    model = cx.Emulator(factors=FACTORS).fit(runs, response(runs))
    assert "too few runs have alloy = tin to check it there" in model.summary_["doubts"]
    if count == 25:
        assert rmse(response(new), model.predict(new)) < 0.3


@pytest.mark.slow
@pytest.mark.parametrize("count", [4000, 7000])
def test_suggestions_keep_out_of_a_region_where_many_runs_have_failed(count):
    a, b, c = np.random.default_rng(0).random((3, count))
    runs = {"a": a, "b": b, "c": c, "y": np.where(a + b > 1.5, np.nan, a + 2 * b * c)}
    batch = cx.suggest(runs, "y", goal="maximize", points=3)
    assert (batch["a"] + batch["b"] < 1.56).all()
