"""The emulator of a curve, against the simulator itself, and the tables that it comes from."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import compexp_dist as cx
from compexp_dist.kinds.registry import report_of

T = np.linspace(0, 1, 120)
FACTORS = {"a": (0, 1), "b": (0, 1)}
NEW = np.random.default_rng(0).random((200, 2))


def peak(a, b, t=T):
    return (1 + b) * np.exp(-np.square((t - 0.25 - 0.5 * a) / 0.03))


def front(a, b, t=T):
    return (1 + b) * np.tanh((t - 0.3 - 0.4 * a * (1 + b) / 2) / 0.01)


def ringing(a, b, t=T):
    return np.exp(-(1 + 3 * b) * t) * np.sin((12 + 25 * a) * t)


def linear(a, b, t=T):
    return 3 * a * t + b * (1 - t)


def curves_of(formula, points, t=T):
    return formula(*np.asarray(points).T[:, :, None], t)


@cache
def design(runs=20):
    return cx.design(runs, FACTORS, seed=1)


@cache
def model_of(formula):
    return cx.Emulator().fit(design(), curves_of(formula, design()), along={"t": T})


def long_table(axes, formula=linear):
    rows = [
        pd.DataFrame({"a": a, "b": b, "t": t, "z": formula(a, b, t)})
        for (a, b), t in zip(design(len(axes)).tolist(), axes, strict=True)
    ]
    return pd.concat(rows, ignore_index=True)


def assert_is_linear(store="model.zarr"):
    model = cx.load_model(store)
    assert model.predict(NEW) == pytest.approx(curves_of(linear, NEW, model.axis()), abs=0.01)
    return model


@pytest.mark.parametrize("formula", [peak, front, ringing])
def test_features_that_move_are_predicted_within_honest_bands(formula):
    model, truth = model_of(formula), curves_of(formula, NEW)
    assert model.summary_["alignment"] != "none"
    assert model.score(NEW, truth) > 0.997
    low, high = model.predict_interval(NEW)
    assert 0.85 < np.mean((low <= truth) & (truth <= high)) < 0.995


def test_a_curve_that_is_never_negative_is_not_predicted_to_be():
    assert model_of(peak).predict_interval(NEW)[0].min() >= 0


def test_a_stored_model_predicts_between_its_coordinates_and_refuses_beyond():
    model_of(peak).save("model.zarr")
    model, between = cx.load_model("model.zarr"), (T[1:] + T[:-1]) / 2
    assert np.array_equal(model.predict(NEW), model_of(peak).predict(NEW))
    assert model.predict(NEW, along=between) == pytest.approx(
        curves_of(peak, NEW, between), abs=0.03
    )
    with pytest.raises(
        cx.InputError, match=r"t = 1\.5 is beyond the model of y, which spans 0 to 1"
    ):
        model.predict(NEW, along=[0.5, 1.5])


def test_predict_writes_a_row_for_each_coordinate_or_for_each_given_one():
    model_of(linear).save("model.zarr")
    cx.predict("model.zarr", {"a": [0.2, 0.6], "b": [0.5, 0.1]}, "whole.csv")
    cx.predict("model.zarr", {"a": [0.2, 0.6], "b": [0.5, 0.1], "t": [0.3, 0.77]}, "some.csv")
    for name, rows in (("whole.csv", 2 * len(T)), ("some.csv", 2)):
        table = pd.read_csv(name)
        assert (len(table), list(table)[:4]) == (rows, ["a", "b", "t", "mean"])
        assert table["mean"].to_numpy() == pytest.approx(
            linear(table.a, table.b, table.t), abs=1e-3
        )


@pytest.mark.slow
def test_the_verdict_says_where_the_model_is_weak():
    curves = curves_of(linear, design())
    curves[:, 60:84] += np.random.default_rng(0).normal(size=(20, 24))
    summary = cx.Emulator().fit(design(), curves, along={"t": T}).summary_
    (weak,) = summary["weak"]
    assert [weak["from"], weak["to"]] == pytest.approx([0.5, 0.7], abs=0.02)
    assert "it is weak for t = 0.5" in report_of("model").answer(summary)


def test_sensitivity_has_the_closed_form_along_the_curve_and_as_a_whole():
    result = cx.sensitivity(model_of(linear), report="page.html")
    of_a, of_b = np.square(3 * T), np.square(1 - T)
    for key in ("first", "total"):
        assert result["along"][key]["a"]["mean"] == pytest.approx(of_a / (of_a + of_b), abs=0.005)
        assert result[key]["a"]["mean"] == pytest.approx(
            of_a.sum() / (of_a + of_b).sum(), abs=0.005
        )
    assert result["along"]["sd"]["mean"] == pytest.approx(np.sqrt((of_a + of_b) / 12), rel=0.01)


@pytest.mark.parametrize(
    ("heading", "along"),
    [("z(t={})", None), ("z_{}", None), ("z@{}", "t"), ("t={}", "t"), ("{}", "t")],
)
def test_a_wide_table_gives_a_curve(heading, along):
    axis = [0.0, 0.25, 0.5, 1.0]
    table = design(8).to_pandas()
    table[[heading.format(t) for t in axis]] = curves_of(linear, design(8), np.array(axis))
    table.to_csv("runs.csv", index=False)
    cx.fit("runs.csv", "z", "model.zarr", auto=True, along=along)
    assert assert_is_linear().axis().tolist() == axis


def test_a_long_table_may_be_in_any_order_with_axes_of_its_own():
    random = np.random.default_rng(0)
    table = long_table([np.sort([0, 1, *random.random(20 + run)]) for run in range(8)])
    table["other"] = random.random(len(table))
    summary = cx.fit(
        table.sort_values("t"), "z", "model.zarr", auto=True, along="t", factors=FACTORS
    )
    assert (summary["runs"], summary["span"]) == (8, [0, 1])
    assert_is_linear()


def test_a_run_that_ends_early_is_left_out_and_named(caplog):
    summary = cx.fit(long_table([T[:50], *[T] * 9]), "z", auto=True, along="t")
    assert (summary["runs"], summary["span"]) == (9, [0, 1])
    assert "row 1: z does not cover t = 0 to 1, and is not extended" in caplog.text


def test_runs_that_all_end_apart_are_modelled_where_they_overlap(caplog):
    summary = cx.fit(
        long_table([T[: 100 + 2 * run] for run in range(10)]), "z", auto=True, along="t"
    )
    assert (summary["runs"], summary["span"]) == (10, [0, T[99]])
    assert "z is modelled only for t = 0 to 0.83" in caplog.text


def test_constant_curves_are_their_own_model():
    model = cx.Emulator().fit(design(8), np.tile(T, (8, 1)), along=T)
    mean, sd = model.predict(NEW, return_std=True)
    assert mean == pytest.approx(np.tile(T, (200, 1)))
    assert sd.max() < 1e-9


def test_what_cannot_take_a_curve_says_so():
    table = long_table([T[::20]] * 6)
    with pytest.raises(cx.InputError, match="z is a curve, which only an emulator models"):
        cx.fit(table, "z", along="t")
    with pytest.raises(cx.InputError, match="has no column time for z to lie along"):
        cx.fit(table, "z", auto=True, along="time")
    with pytest.raises(cx.InputError, match="the same inputs have the same t several times"):
        cx.fit(pd.concat([table, table]).sort_values("t"), "z", auto=True, along="t")
    with pytest.raises(cx.InputError, match="y is a curve, and a goal takes numbers"):
        cx.suggest(model_of(linear))
    model_of(linear).save("model.zarr")
    with pytest.raises(cx.InputError, match="which a grid cannot hold"):
        cx.predict_grid("model.zarr", 3, "grid.zarr")


def test_a_state_that_changes_along_a_run_does_not_split_it():
    table = long_table([T[::10]] * 8)
    table["valve"] = 1 * (table["t"] > 0.4)
    summary = cx.fit(table, "z", auto=True, along="t")
    assert (summary["runs"], summary["inputs"], summary["length"]) == (8, ["a", "b"], 12)


def test_the_band_holds_the_truth_between_the_coordinates_of_a_coarse_axis():
    def rise(a, b, t):
        return (1 + a) * (1 - np.exp(-(0.2 + 2.8 * b) * t))

    t, between = np.arange(11.0), np.array([0.25, 0.5, 1.5, 8.5])
    model = cx.Emulator().fit(design(), curves_of(rise, design(), t), along=t)
    low, high = model.predict_interval(NEW, along=between)
    truth = curves_of(rise, NEW, between)
    assert ((low <= truth) & (truth <= high)).mean(axis=0).min() > 0.9
    assert np.median(high - low, axis=0)[-1] < 0.01


@pytest.mark.parametrize("order", [1, -1])
def test_a_jump_is_within_the_band_and_does_not_ring(order):
    def jump(a, b, t, is_after):
        return (1 + a) * np.exp(-b * t) + is_after

    t = np.r_[np.linspace(0, 2, 21), np.linspace(2, 4, 21)]
    runs = [
        pd.DataFrame({"a": a, "b": b, "t": t, "y": jump(a, b, t, np.arange(42) > 20)})
        for a, b in np.asarray(design(14))
    ]
    cx.fit(pd.concat(runs)[::order], "y", "jump.zarr", auto=True, along="t")
    model, at = cx.load_model("jump.zarr"), np.array([1.85, 1.9, 2.05, 2.1, 1.95, 1.99])
    truth = jump(0.5, 0.5, at, at > 2)
    assert model.predict([[0.5, 0.5]], along=at[:4])[0] == pytest.approx(truth[:4], abs=0.02)
    low, high = model.predict_interval([[0.5, 0.5]], along=at)
    assert ((low <= truth) & (truth <= high))[0, 4:].all()


def test_a_slip_in_an_input_of_a_long_table_is_named(caplog):
    rows = [{"a": a, "t": t, "y": a * t} for a in (1.0, 2.0, 3.0, 4.0) for t in range(4)]
    rows[1]["a"] = 1.1
    cx.fit(pd.DataFrame(rows), "y", auto=True, along="t")
    assert "row 2: these inputs have y at one t alone" in caplog.text
