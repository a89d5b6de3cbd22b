"""Outputs that are curves: how they are read, stored, exported and taken up by another job."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray

import compexp_dist as cx
from compexp_dist.dataset.curves import Curve, on_common_axis
from compexp_dist.kinds.registry import report_of

WRITES_FILES = """
import json, sys
x = float(sys.argv[1])
print(x, file=open(CALLS, "a"))
times = [3, 2, 1, 0]
print("t,level", *(f"{t},{x * t}" for t in times), sep="\\n", file=open("out.csv", "w"))
rows = [{"t": t, "level": x * t} for t in times]
json.dump({"t": times, "level": [x * t for t in times], "rows": rows}, open("out.json", "w"))
"""
LEVEL = {"level": {"along": "t"}}
DESIGN = {"x": [1.0, 2.0, 3.0]}


def program(outputs):
    Path("solver.py").write_text(WRITES_FILES.replace("CALLS", repr(f"{Path.cwd()}/calls")))
    keys = {"factors": {"x": [0, 4]}, "design": {"data": DESIGN}, "outputs": outputs}
    return {"kind": "simulate", "command": ["python3", "solver.py", "{x}"]} | keys


def ramp(x):
    x = x[0, 0]
    t = np.linspace(0, 1 if x == 3 else 2, int(10 * x))
    return {"t": t, "level": x * t, "square": x * t**2, "end": t[-1]}


def stored(name="level"):
    return xarray.open_zarr("store.zarr", group=f"case0/curve_{name}", consolidated=False)[name]


def test_a_curve_comes_from_a_column_a_list_or_a_list_of_tables(run):
    outputs = {
        "level": {"file": "out.csv", "column": "level", "along": "t"},
        "listed": {"file": "out.json", "key": "level", "along": "t"},
        "tabled": {"file": "out.json", "key": "rows.level", "along": "rows.t"},
        "area": {"file": "out.json", "key": "level", "along": "t", "at": 1.5},
    }
    (case,) = run(program(outputs))["cases"]
    assert case["outputs"]["level"]["span"] == [0, 3]
    assert case["outputs"]["area"]["max"] == 4.5
    for name in ("level", "listed", "tabled"):
        assert stored(name).to_numpy().tolist() == np.outer([1, 2, 3], [0, 1, 2, 3]).tolist()
    assert stored().sel(run=2, t=3).to_numpy() == 6


def test_a_curve_is_added_to_a_finished_store_without_a_new_run(run):
    run(program({"last": {"file": "out.csv", "column": "level"}}))
    run(program({"level": {"file": "out.csv", "column": "level", "along": "t"}}))
    assert stored().shape == (3, 4)
    assert len(Path("calls").read_text().split()) == 3


def test_runs_with_axes_of_their_own_are_interpolated_and_not_extended(client):
    runs = cx.simulate(ramp, DESIGN, outputs=LEVEL, store="store.zarr", client=client)
    t = runs.axis()
    expected = np.outer([1, 2, 3], t)
    expected[2, t > 1 + 1e-9] = np.nan
    assert runs["level"] == pytest.approx(expected, nan_ok=True)
    assert "In 1 run (run 3), level covers less of t" in str(
        report_of("simulate").present(runs.result)
    )

    cx.export_curves("store.zarr", "long.csv")
    long = pd.read_csv("long.csv")
    assert list(long) == ["run", "x", "t", "level"]
    assert long.groupby("run").size().tolist() == [10, 20, 30]


def test_a_function_keeps_its_other_curves_for_a_later_job(client):
    cx.simulate(ramp, DESIGN, outputs="end", store="store.zarr", client=client)
    runs = cx.simulate(
        ramp, DESIGN, outputs={"square": {"along": "t"}}, store="store.zarr", client=client
    )
    assert runs["square"][1] == pytest.approx(2 * runs.axis() ** 2, abs=2e-3)


@pytest.mark.parametrize("source", ["first.zarr", "wide.csv", "long.csv"])
def test_another_job_starts_from_curves_and_repeats_no_run(source, client):
    keys = {"factors": {"x": (0, 4)}, "outputs": LEVEL, "client": client}
    cx.simulate(ramp, {"x": [1.0, 2.0]}, store="first.zarr", **keys)
    cx.export("first.zarr", "wide.csv")
    cx.export_curves("first.zarr", "long.csv")
    runs = cx.simulate(ramp, {"x": [2.0, 4.0]}, start_from=source, store="store.zarr", **keys)
    assert (runs.result["reused"], runs.result["runs"]) == (2, 1)
    assert runs["level"] == pytest.approx(np.outer([1, 2, 4], runs.axis()))
    assert stored().to_numpy() == pytest.approx(runs["level"])


def test_an_axis_may_gain_a_unit_and_is_never_mixed_with_one_in_another(run):
    level = {"file": "out.csv", "column": "level", "along": "t"}
    run(program({"level": level}))
    (case,) = run(program({"level": level | {"along_unit": "s"}}))["cases"]
    assert case["units"] == {"t": "s"}
    assert len(Path("calls").read_text().split()) == 3

    other = program({"level": level | {"along_unit": "ms"}})
    with pytest.raises(cx.InputError, match="has t in s, and not in ms"):
        run(other | {"start_from": "store.zarr"}, "other.zarr")
    run(other, "other.zarr")
    with pytest.raises(cx.InputError, match="has t in s, and not in ms"):
        cx.fit(["store.zarr", "other.zarr"], "level", "model.zarr", auto=True)


def test_a_damaged_array_of_curves_is_made_again_from_the_runs(client):
    keys = {"outputs": LEVEL, "store": "store.zarr", "client": client}
    first = cx.simulate(ramp, DESIGN, **keys)["level"]
    Path("store.zarr/case0/curve_level/level/zarr.json").write_text("{}")
    assert cx.status("store.zarr", verify=True)["damaged"] == ["case0/curve_level/0"]
    assert np.array_equal(cx.simulate(ramp, DESIGN, **keys)["level"], first, equal_nan=True)
    assert np.array_equal(stored(), first, equal_nan=True)


def test_an_unsound_curve_fails_its_run_with_the_cause(client):
    returns = [
        {"t": [0, 1, 2], "level": [0, np.nan, 1]},
        {"t": [0, 2, 1], "level": [0, 1, 2]},
        {"t": [0, 1, 2], "level": [0, 1]},
        {"level": [0, 1]},
        {"t": [0, 1], "level": [1j, 2]},
        [0, 1, 2],
    ]
    runs = cx.simulate(
        lambda x: returns[int(x[0, 0])], {"x": range(6)}, outputs=LEVEL, stop_after=0, client=client
    )
    assert runs.status == [
        "level is NaN at t = 1",
        "level is no curve, since t both rises and falls, as after a restart or in a loop",
        "level has 2 values, and t has 3",
        "level is missing: t was not returned",
        "level is missing: level was no row of real numbers",
        'it returned [0, 1, 2], and not {"t": ..., "level": ...}',
    ]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"goal": {"minimize": "level"}, "budget": 9}, "level is a curve, and a goal"),
        ({"outputs": {"level": {"along": "t"}}}, "along goes with column, or with key"),
        ({"outputs": {"level": {"column": "level", "along": "x"}}}, "has the name of a factor"),
        (
            {"outputs": {"level": {"column": "level", "along": "t"}, "t": {"column": "t"}}},
            "or of another column",
        ),
        ({"outputs": {"level": {"column": "level", "along_unit": "s"}}}, "this output is a number"),
        (
            {"outputs": {u: {"column": "level", "along": "t", "along_unit": u} for u in "sh"}},
            "its axis t is in s, and that of another curve in h",
        ),
    ],
)
def test_a_job_that_misuses_a_curve_is_refused(keys, message):
    with pytest.raises(cx.InputError, match=message):
        cx.plan(program({"level": {"column": "level", "along": "t"}}) | keys)


def test_a_common_axis_keeps_shared_points_and_jumps():
    whole = np.arange(5.0)
    curves = [Curve(whole, whole**2), Curve(whole[:3], whole[:3]), None]
    axis, values = on_common_axis(curves)
    assert axis.tolist() == whole.tolist()
    assert np.isnan(values).sum(axis=1).tolist() == [0, 2, 5]
    jump = Curve(np.array([0.0, 2, 2, 4]), np.array([0.0, 0, 1, 1]))
    assert jump.at(np.array([1.9, 2.1])).tolist() == [0, 1]


def two_axes(x):
    x = x[0, 0]
    return {"t": [0, 1], "v": [x, 2 * x], "g": [5, 6, 7], "v_out": [x, 0, -x], "top": 9 * x}


@pytest.mark.parametrize("write", [cx.export, cx.export_curves])
def test_curves_along_two_axes_and_a_number_come_back_from_a_table(write, client):
    outputs = {"v": {"along": "t"}, "v_out": {"along": "g"}, "top": {}}
    keys = {"factors": {"x": (0, 4)}, "client": client}
    first = cx.simulate(two_axes, DESIGN, outputs=outputs, store="store.zarr", **keys)
    write("store.zarr", "runs.csv")
    more = outputs | {"other": {"along": "t"}}
    again = cx.simulate(two_axes, 0, outputs=more, start_from="runs.csv", **keys)
    assert all(np.array_equal(again[name], first[name]) for name in outputs)
    assert np.isnan(again["other"]).all()
