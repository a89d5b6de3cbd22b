"""A new job takes earlier runs with their results, and makes none of them again."""

import json
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray
from scipy.spatial.distance import cdist

import compexp_dist as cx
from tests.samples import saved, snapshot
from tests.solvers import points, solver, table

Y, Z = {"pattern": r"y = (\S+)"}, {"pattern": r"z = (\S+)"}
LINE = "print('y =', x, 'z =', 2 * x)"
AWK = 'BEGIN { print "y =", (({a}) - 3)^2 + (({b}) - 4)^2 + ({a}) * ({b}) / 10 }'
BOWL = {
    "kind": "simulate",
    "seed": 1,
    "factors": {"a": [0, 10], "b": [0, 10]},
    "design": {"points": 16, "method": "sobol"},
    "command": ["awk", "-v", "OFMT=%.12g", AWK],
    "outputs": {"y": Y},
}
FROM_FIRST = {"start_from": ["first.zarr"]}


def given(*values):
    return {"design": {"data": {"x": list(values)}}}


def test_the_message_names_the_key_and_its_line_keeps_the_runs(run, compexp):
    run(job := solver(LINE, 3), "runs/job.zarr")
    before = snapshot("runs")
    wider = job | {"factors": {"x": [0, 200]}} | given(0, 1, 2, 150)
    with pytest.raises(cx.InputError) as refused:
        run(wider, "runs/job.zarr")
    message = str(refused.value)
    assert "it has factors.x.range = [0.0, 100.0], not [0.0, 200.0]" in message
    assert "store='runs/job-2.zarr'" in message
    assert "overwrite" not in message
    wider |= tomllib.loads(message[message.index("start_from") :])
    for overwrite in (False, True):
        with pytest.raises(cx.InputError, match="which would be lost"):
            run(wider, "runs/job.zarr", overwrite=overwrite)
    (case,) = run(wider)["cases"]
    assert (case["runs"], case["reused"], points()) == (1, 3, [0, 1, 2, 150])
    assert table().y.tolist() == [0, 1, 2, 150]
    assert snapshot("runs") == before


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda keys: keys["command"].append("-q"), r'made without command\[4\] = "-q"'),
        (
            lambda keys: keys["command"].__setitem__(3, AWK.replace("/ 10", "/ 20")),
            r'command\[3\] = "\.\.\..* / 10 }", not "\.\.\..* / 20 }"',
        ),
        (lambda keys: keys["factors"].update(c=[0, 1]), "made without factors.c ="),
        (lambda keys: keys.update(factors={"b": [0, 10], "a": [0, 10]}), "the order of factors"),
    ],
)
def test_the_message_shows_the_part_that_differs(run, change, message):
    job = json.loads(json.dumps(BOWL | {"design": {"data": {"a": [1], "b": [2], "c": [0]}}}))
    run(job)
    change(job)
    with pytest.raises(cx.InputError, match=message):
        run(job)


@pytest.mark.parametrize("design", [{"points": 6}, {"points": 16, "method": "sobol"}, {}])
def test_the_design_fills_the_gaps(run, design):
    run(BOWL, "first.zarr")
    (case,) = run(BOWL | FROM_FIRST | {"design": design})["cases"]
    assert (case["reused"], case["runs"]) == (16, design.get("points", 4))
    unit = table()[["a", "b"]].to_numpy() / 10
    assert cdist(unit[16:], unit[:16]).min() > (0.02 if "method" in design else 0.06)


def test_few_levels_leave_no_run_to_repeat(run):
    job = solver(LINE, 3, factors={"x": {"range": [0, 4], "type": "integer"}})
    run(job, "first.zarr")
    run(job | FROM_FIRST | {"design": {"points": 4}})
    assert points() == [0, 1, 2, 3, 4]
    run(job | {"start_from": "store.zarr", "design": {}, "goal": "minimize", "budget": 3}, "b.zarr")
    assert len(points()) == 5


def test_a_design_may_list_an_earlier_run_with_fewer_digits(run):
    run(solver(LINE) | given(4.3114710345, 1), "first.zarr")
    run(solver(LINE) | FROM_FIRST | given(4.31147, 1.000001, 4.311))
    assert points() == [1, 1.000001, 4.311, 4.3114710345]


@pytest.mark.parametrize("constraint", [{"coefficients": [1], "max": 50}, "model.py:allowed"])
def test_an_earlier_run_that_breaks_a_constraint_is_never_best(run, constraint):
    Path("model.py").write_text("def allowed(x): return x[:, 0] <= 50")
    run(solver(LINE) | given(10, 20, 30, 90), "first.zarr")
    keys = {"constraints": [constraint], "goal": "maximize", "budget": 1, "design": {"points": 0}}
    (case,) = run(solver(LINE) | FROM_FIRST | keys)["cases"]
    assert (case["best"]["value"], case["sources"][0]["outside"]) == (pytest.approx(50, abs=0.1), 1)
    assert cx.aggregate("store.zarr")["cases"][0]["best"] == case["best"]


def test_a_derived_value_may_become_a_constant_and_may_not_change_in_silence(run):
    job = solver(LINE, command=["echo", "y = {x}", "{k}"]) | given(1, 2)
    run(job | {"derived": {"k": "3 * x"}}, "first.zarr")
    run(job | FROM_FIRST | {"constants": {"k": 3}})
    assert table()[["x", "k"]].to_numpy().tolist() == [[1, 3], [2, 6], [2, 3]]
    with pytest.raises(cx.InputError, match=r"k was 3\.0 in a run of first.zarr, and its formula"):
        cx.plan(job | FROM_FIRST | {"derived": {"k": "4 * x"}})


def test_each_case_starts_from_the_one_with_its_parameters(run):
    job = solver(LINE, command=["echo", "y = {k}", "{x}"]) | given(1)
    run(job | {"vary": {"constants.k": [1, 2]}}, "first.zarr")
    cases = run(job | FROM_FIRST | {"vary": {"constants.k": [2, 1]}})["cases"]
    assert [(case["runs"], case["outputs"]["y"]["max"]) for case in cases] == [(0, 2), (0, 1)]


@pytest.mark.parametrize(
    ("text", "warning", "ys"),
    [("x,y\n1,7\n", "has other results", [7]), ("x,y\n1,1\n2,2\n", "has other runs", [1])],
)
def test_an_edit_of_a_table_is_told(run, caplog, text, warning, ys):
    Path("old.csv").write_text("x,y\n1,1\n")
    for _ in range(2):
        run(job := solver(LINE, start_from="old.csv", design={"points": 0}))
    assert "has other" not in caplog.text
    Path("old.csv").write_text(text)
    run(job)
    assert warning in caplog.text
    assert table().y.tolist() == ys


def test_runs_outside_a_narrower_range_teach_the_model_and_are_never_best(run):
    run(BOWL, "first.zarr")
    keys = {"factors": {"a": [5, 6], "b": [2, 6]}, "goal": "minimize", "budget": 1}
    (case,) = run(BOWL | FROM_FIRST | keys | {"design": {"points": 0}})["cases"]
    assert case["sources"][0]["outside"] >= 14
    assert case["best"]["run"] == 17
    assert case["best"]["point"] == pytest.approx({"a": 5, "b": 3.75}, abs=0.05)
    cx.fit("store.zarr", "y", "model.zarr", auto=True)
    assert cx.sensitivity("model.zarr")["output"]["mean"]["mean"] == pytest.approx(9.867, abs=0.05)
    for source in ("store.zarr", "model.zarr"):
        design = cx.suggest(source, points=5)
        assert ((design["a"] >= 5) & (design["a"] <= 6)).all()


def test_a_factor_may_become_a_constant_and_a_factor_again(run):
    run(BOWL, "first.zarr")
    held = {"factors": {"a": [0, 10]}, "constants": {"b": 8}, "goal": "minimize", "budget": 1}
    (case,) = run(BOWL | FROM_FIRST | held | {"design": {"points": 0}})["cases"]
    assert case["best"]["point"] == pytest.approx({"a": 2.6}, abs=0.05)
    assert table().b.tolist() == [*table("first.zarr").b, 8]
    cx.fit("store.zarr", "y", "model.zarr", auto=True)
    assert cx.sensitivity("model.zarr")["total"]["b"]["mean"] == pytest.approx(0, abs=1e-3)
    assert cx.suggest("model.zarr")["b"].tolist() == [8]
    run(BOWL | {"start_from": "store.zarr", "design": {"points": 0}}, "third.zarr")
    pd.testing.assert_frame_equal(table("third.zarr"), table())


def test_a_formula_has_each_earlier_runs_own_constants(run):
    outputs = {"y": Y, "share": {"formula": "y / k"}}
    job = solver(LINE, command=["echo", "y = {x}", "{k}"], outputs=outputs) | given(8)
    run(job | {"constants": {"k": 2}}, "first.zarr")
    run(job | FROM_FIRST | {"constants": {"k": 4}})
    assert table()[["k", "share"]].to_numpy().tolist() == [[2, 4], [4, 2]]


def test_categories_are_matched_by_their_labels(run):
    job = BOWL | {"command": ["sh", "-c", "echo y = $(printf {alloy} | wc -c)"]}
    first = {
        "factors": {"alloy": ["tin", "steel"]},
        "design": {"data": {"alloy": ["tin", "steel"]}},
    }
    run(job | first, "first.zarr")
    keys = {"factors": {"alloy": ["steel", "copper"]}, "goal": "minimize", "budget": 2}
    (case,) = run(job | FROM_FIRST | keys | {"design": {"points": 0}})["cases"]
    assert table()[["alloy", "y"]].to_numpy().tolist() == [["tin", 3], ["steel", 5], ["copper", 6]]
    assert case["best"]["point"] == {"alloy": "steel"}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"factors": {"x": [0, 9], "w": [0, 1]}}, r"what w was .* constants = \{ w = 1 \}"),
        ({"factors": {"w": [0, 1]}}, "x varies in the runs of first.zarr, and is no factor now"),
        ({"outputs": {"y": Y | {"unit": "mm"}}}, "has y in m, and not in mm"),
        ({"start_from": "absent.zarr"}, "there is no store at"),
        ({"start_from": {"store": "first.zarr", "constants": {"x": 1}}}, "x must be a factor or"),
        ({"start_from": {"data": {"x": [1], "w": [2]}}}, "has none of the outputs y"),
        ({"goal": "minimize", "budget": 5000}, "a goal can learn from 5,000 runs"),
    ],
)
def test_runs_that_would_mislead_are_refused(run, keys, message):
    run(job := solver(LINE, 2, outputs={"y": Y | {"unit": "m"}}), "first.zarr")
    with pytest.raises(cx.InputError, match=message):
        cx.plan(job | FROM_FIRST | {"design": {"points": 2}} | keys)


def test_sources_are_traced_counted_once_and_not_needed_again(run):
    run(job := solver(LINE, 2), "first.zarr")
    run(job | FROM_FIRST | given(5), "second.zarr")
    Path("old.csv").write_text("x;y\n1;1\n7,5;7,5\n8;\n")
    job |= {"start_from": ["first.zarr", "second.zarr", "old.csv"]} | given(7.5, 8, 9)
    run(job)
    cx.export_results("store.zarr", "results.csv")
    rows = pd.read_csv("results.csv").fillna("")[["x", "run", "source", "source_run"]]
    assert rows.to_numpy().tolist() == [
        [0, 1, "first.zarr", 1],
        [1, 2, "first.zarr", 2],
        [5, 3, "second.zarr", 3],
        [7.5, 4, "old.csv", 3],
        [8, 5, "old.csv", 4],
        [9, 6, "", ""],
    ]
    earlier = xarray.open_zarr("store.zarr", group="case0/earlier", consolidated=False, chunks=None)
    assert earlier["source"].sel(run=3).item() == "second.zarr"

    shutil.rmtree("second.zarr")
    job |= {"outputs": {"z": Z, "y": Y}}
    run(job)
    np.testing.assert_equal(table().z.tolist(), [0, 2, np.nan, np.nan, np.nan, 18])
    shutil.rmtree("first.zarr")
    Path("old.csv").unlink()
    run(job)
    np.testing.assert_equal(table().y.tolist(), [0, 1, 5, 7.5, np.nan, 9])
    assert points() == [0, 1, 5, 9]


def test_a_source_that_was_away_is_read_when_it_is_back(run):
    run(job := solver(LINE, 2), "first.zarr")
    run(job := job | FROM_FIRST | given(5))
    shutil.move("first.zarr", "away.zarr")
    run(job := job | {"outputs": {"z": Z}})
    shutil.move("away.zarr", "first.zarr")
    run(job)
    assert table().z.tolist() == [0, 2, 10]


def test_the_advice_counts_the_runs_that_the_store_has(run):
    run(BOWL)
    with pytest.raises(cx.InputError, match=r"set design\.points = 4 and budget = 14 to make only"):
        run(BOWL | {"design": {"points": 20, "method": "sobol"}, "goal": "minimize", "budget": 30})


def test_a_factor_that_only_a_formula_uses_may_become_a_constant(run):
    job = solver(LINE, outputs={"y": Y, "cost": {"formula": "y * price"}})
    design = {"data": {"x": [1, 2], "price": [3, 4]}}
    run(job | {"factors": {"x": [0, 100], "price": [1, 5]}, "design": design}, "first.zarr")
    for _ in range(2):
        run(job | FROM_FIRST | given(5) | {"constants": {"price": 2}})
    assert table().cost.tolist() == [3, 8, 10]


def test_mending_the_order_of_a_functions_outputs_mends_its_earlier_runs(run):
    Path("model.py").write_text("def f(x): return x, 100 * x")
    job = {"kind": "simulate", "factors": {"x": [0, 9]}, "function": "model.py:f"}
    run(job | given(1) | {"outputs": ["big", "small"]}, "first.zarr")
    for outputs in (["big", "small"], ["small", "big"]):
        run(job | FROM_FIRST | given(3) | {"outputs": outputs})
    assert table().big.tolist() == [100, 300]


def test_a_source_that_was_replaced_lends_nothing_to_the_runs_that_it_had(run):
    run(job := solver(LINE, 2), "first.zarr")
    run(later := job | FROM_FIRST | given(5))
    run(job | {"command": ["echo", "y = 1 z = 99 {x}"]}, "first.zarr", overwrite=True)
    run(later | {"outputs": {"z": Z}})
    np.testing.assert_equal(table().z.tolist(), [np.nan, np.nan, 10])


def test_failed_runs_are_made_again_only_on_request(run):
    run(solver("assert x; " + LINE, 2), "first.zarr")
    mended = solver(LINE, 2)
    assert run(mended | FROM_FIRST)["cases"][0]["runs"] == 0
    run(mended | {"start_from": {"store": "first.zarr", "failed": False}}, "again.zarr")
    assert table("again.zarr").y.tolist() == [1, 0]


def test_an_output_that_a_new_script_prints_elsewhere_is_taken_by_name(run, caplog):
    run(solver(LINE, 2), "first.zarr")
    outputs = {"y": {"pattern": r"result: (\S+)"}, "w": {"pattern": r"w: (\S+)"}}
    job = solver("print('result:', x, 'w:', 1)", 3, outputs=outputs)
    (case,) = run(job | FROM_FIRST)["cases"]
    assert (table().y.tolist(), case["sources"][0]["failed"]) == ([0, 1, 2], 0)
    assert "read y in another way" in caplog.text


def test_a_new_function_may_return_its_outputs_in_another_order(client):
    keys = {"factors": {"a": (0, 9)}, "client": client, "vectorized": False}
    first = cx.simulate(lambda a: (a, -a), {"a": [1]}, outputs=["u", "v"], store="a.zarr", **keys)
    for source in ("a.zarr", first, first.to_pandas()):
        runs = cx.simulate(
            lambda a: (-a, a), {"a": [1, 2]}, outputs=["v", "u"], start_from=source, **keys
        )
        assert (runs["u"].tolist(), runs.result["runs"]) == ([1, 2], 1)


def test_a_copied_file_never_passes_for_a_runs_output(run):
    Path("case").mkdir()
    Path("case/out").write_text("99")
    body = LINE + "\nif x: open('case/out', 'w').write('7')"
    run(job := solver(body, 2, files="case", keep="case"), "first.zarr")
    run(job | FROM_FIRST | {"outputs": {"w": {"file": "case/out"}}})
    np.testing.assert_equal(table().w.tolist(), [np.nan, 7])


def test_fit_and_suggest_take_several_stores_and_tables(run, compexp):
    run(BOWL, "first.zarr")
    runs = table("first.zarr")
    runs[:9].to_csv("one.csv", index=False)
    runs[9:][["y", "b", "a"]].to_csv("two.csv", index=False, sep=";", decimal=",")
    expected = cx.fit("first.zarr", "y", auto=True)["leave_one_out"]["rmse"]
    for sources in (["one.csv", "first.zarr", "two.csv"], ["one.csv", "two.csv"]):
        options = ["--response=y", "--range=a=0:10", "--range=b=0:10", "--json"]
        summary = json.loads(compexp("fit", *sources, "--auto", *options).stdout)
        assert summary["runs"] == 16
        assert summary["leave_one_out"]["rmse"] == pytest.approx(expected, rel=0.1, abs=1e-3)
        batch = json.loads(compexp("suggest", *sources, "--goal=minimize", *options).stdout)
        assert batch["rows"][0] == pytest.approx([2.807, 3.860], abs=0.05)
    Path("two.csv").write_text("a,b,y\n1,2,3\nx,2,3\n")
    with pytest.raises(cx.InputError, match=r"two\.csv, line 3: a is 'x'"):
        cx.fit(["one.csv", "two.csv"], "y", inputs=["a", "b"])


@pytest.mark.slow
@pytest.mark.parametrize("source", ["runs.csv", "first.zarr", "model.zarr"])
@pytest.mark.parametrize("with_job", [False, True])
def test_suggest_learns_from_runs_outside_the_ranges_that_it_is_given(run, source, with_job):
    run(BOWL, "first.zarr")
    cx.export("first.zarr", "runs.csv")
    cx.fit("first.zarr", "y", "model.zarr", auto=True)
    ranges = {"a": (2, 5), "b": (3, 6)}
    keys = {"factors": ranges} if with_job else {"ranges": ranges}
    design = cx.suggest(source, "y", goal="minimize", points=3, **keys)
    assert design.result["runs"] == 16
    assert design[0].tolist() == pytest.approx([2.807, 3.860], abs=0.05)
    assert ((np.asarray(design) >= [2, 3]) & (np.asarray(design) <= [5, 6])).all()


@pytest.mark.parametrize("source", ["runs.csv", "first.zarr"])
def test_suggest_holds_a_factor_that_the_job_has_made_a_constant(run, source, caplog):
    run(BOWL, "first.zarr")
    cx.export("first.zarr", "runs.csv")
    job = saved(BOWL | {"factors": {"a": [0, 10]}, "constants": {"b": 8}})
    design = cx.suggest(source, "y", goal="minimize", factors=job)
    assert (design["a"][0], design["b"][0]) == (pytest.approx(2.6, abs=0.05), 8)
    cx.fit("runs.csv", "y", factors=job, auto=True)
    assert "b varies, and is left out" in caplog.text
