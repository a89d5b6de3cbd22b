import math
import os
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest

import compexp_dist as cx
from tests.processes import are_gone
from tests.samples import receipts, saved, withdraw
from tests.solvers import calls, points, solver, table

SQUARE = "print('y =', x * x)"


def test_a_program_gets_its_own_folder_its_files_and_no_shell(run):
    Path("data").mkdir()
    Path("data/mesh").write_text("7")
    Path("helper.py").write_text("ONE = 1")
    Path("deck.in").write_bytes(b"\xe9 { x={x} }\r\n")
    Path("out.txt").write_text("99")  # Left by a run by hand.
    body = """import helper
assert open("sub/deck", "rb").read() == b"\\xe9 { x=%r }\\r\\n" % x
assert sys.argv[2] == "$(touch hacked); *" and os.environ["COMPEXP_RUN"] == str(int(x) + 1)
if x: open(sys.argv[3], "w").write(str(x + helper.ONE + int(open("data/mesh").read())))"""
    job = solver(body, 3, templates={"sub/deck": "deck.in"}, files="data")
    job["command"] += ["$(touch hacked); *", "out.txt"]
    run(job | {"outputs": {"y": {"file": "out.txt"}}})
    found = table()
    assert found.status.tolist() == ["y is missing: there is no file out.txt", "ok", "ok"]
    assert found.y.tolist()[1:] == [9, 10]
    assert [path.name for path in Path("store.runs/case0").iterdir()] == ["run1"]


def test_each_kind_of_failure_is_that_runs_result(run):
    body = """print("so far so good")
if x == 1: sys.exit("no convergence")
if x == 2: os.kill(os.getpid(), 11)
if x == 3:
    child = subprocess.Popen(["sleep", "600"], start_new_session=True)
    open(HOME + "/child", "w").write(str(child.pid))
    time.sleep(600)
if x != 4: print("y =", "NaN" if x == 5 else x)"""
    (case,) = run(solver(body, 7, timeout=1.5))["cases"]
    assert (case["runs"], case["failed"]) == (7, 5)
    assert table().status.tolist() == [
        *("ok", "exit code 1", "killed by SIGSEGV", "timeout after 1.5 s"),
        *("y is missing: its pattern is not in standard output", "y is NaN", "ok"),
    ]
    assert not psutil.pid_exists(int(Path("child").read_text()))
    first = case["failures"][0]
    assert (first["runs"], first["log"]) == ([2], "so far so good\nno convergence")
    assert Path(first["folder"], "solver.py").exists()
    assert cx.status("store.zarr")["runs"] == {"done": 2, "failed": 5, "running": 0, "left": 0}


def test_what_a_program_leaves_running_ends_with_it(run):
    body = "open(HOME + '/child', 'w').write(str(subprocess.Popen(['sleep', '600']).pid))"
    run(solver(f"{body}; {SQUARE}", 1))
    pid = int(Path("child").read_text())
    assert not psutil.pid_exists(pid) or are_gone([psutil.Process(pid)])


def test_if_the_first_runs_fail_alike_the_job_stops_and_says_why(run):
    job = solver(
        f"time.sleep(0.05); assert os.path.exists(HOME + '/go'), 'no licence'; {SQUARE}", 40
    )
    for _ in range(2):
        with pytest.raises(cx.RunError, match=r"(?s)first 5 runs all failed.*no licence"):
            run(job)
    assert len(calls()) < 15
    Path("go").touch()
    (case,) = run(job, retry_failed=True)["cases"]
    assert (case["runs"], case["failed"]) == (40, 0)


def test_only_failed_runs_are_tried_again_and_only_on_request(run):
    job = solver(f"assert x != 2 or os.path.exists(HOME + '/go'); {SQUARE}", 4)
    run(job | {"retries": 1})
    Path("go").touch()
    assert run(job | {"timeout": 50})["cases"][0]["failed"] == 1
    assert points() == [0, 1, 2, 2, 3]
    assert run(job, retry_failed=True)["cases"][0]["failed"] == 0
    assert points() == [0, 1, 2, 2, 2, 3]
    assert not Path("store.runs").exists()


def test_a_larger_budget_repeats_no_run_and_equals_a_fresh_job(run):
    job = solver("print('y =', (x - 40) ** 2 + x % 7)", design={"points": 5, "starts": 1})
    run(job)
    job |= {"goal": {"minimize": "y"}, "batch": 3}
    for budget in (7, 11):
        grown = run(job | {"budget": budget})
    assert len(set(points())) == len(points()) == 11
    with pytest.raises(cx.InputError, match="has gone further: it has budget = 11, not 7"):
        run(job | {"budget": 7})
    assert grown == cx.run(job | {"budget": 11}, "fresh.zarr", workers=1)
    assert table().equals(table("fresh.zarr"))


def test_trying_an_early_run_again_costs_no_later_one(run):
    job = solver(f"assert x != 2 or os.path.exists(HOME + '/go'); {SQUARE}", 4)
    job |= {"goal": "maximize", "budget": 6, "batch": 1}
    run(job)
    Path("go").touch()
    receipts()[0].unlink()  # Of the design.
    assert run(job, retry_failed=True)["cases"][0]["failed"] == 0
    assert len(calls()) == 7


@pytest.mark.parametrize("file", ["solver.py", "deck.in", "data.txt", "helper.py"])
def test_a_changed_file_is_noticed(run, file):
    for name in ("deck.in", "data.txt", "helper.py"):
        Path(name).write_text("")
    job = solver(f"import helper; {SQUARE}", 1, templates={"deck": "deck.in"}, files=["data.txt"])
    run(job)
    Path(file).write_text(Path(file).read_text() + "# changed")
    with pytest.raises(
        cx.InputError, match=rf"another job: the .* {file.removesuffix('.in')} has changed"
    ):
        run(job)


@pytest.mark.slow
@pytest.mark.parametrize(("keys", "most"), [({}, 4), ({"max_concurrent": 1}, 1), ({"cores": 2}, 2)])
def test_no_more_run_at_once_than_the_job_allows(keys, most):
    body = "time.sleep(0.3); print('y =', os.environ['COMPEXP_CORES'])"
    cx.run(solver(body, 4, **keys), "store.zarr", workers=4)
    events = sorted([(t, 1) for *_, t in calls()] + [(t, -1) for *_, t in calls("end")])
    assert np.cumsum([step for _, step in events]).max() == most
    assert set(table().y) == {keys.get("cores", 1)}


def test_plan_shows_the_first_run_and_nothing_that_reads_runs_any(run, compexp):
    Path("deck.in").write_text("load {x:.3f}\n")
    job = solver(SQUARE, design={"points": 6, "starts": 1}, templates={"deck": "deck.in"})
    first = cx.plan(job)["cases"][0]["first_run"]
    assert f"  load {first['point']['x']:.3f}" in compexp("plan", saved(job)).stdout
    assert calls() == []
    run(job)
    assert first["command"][-1] == repr(cx.export("store.zarr")[0, 0].item())
    withdraw("runs0", 5)
    shutil.move("calls.log", "earlier.log")
    assert len(table()) == 5
    assert "from 5 runs" in compexp("fit", "store.zarr", "--auto").stdout
    cx.report("store.zarr", "page.html")
    assert "Runs: 5 done, 0 failed, 0 under way, 1 left." in compexp("status", "store.zarr").stdout
    assert calls() == []


def test_the_values_of_a_table_reach_the_program_as_they_are_written(run):
    Path("design.csv").write_text("x\n1.1\n33.3\n0.07\n")
    run(solver(SQUARE, design="design.csv", factors={"x": {"range": [0.03, 70], "scale": "log"}}))
    assert points() == [0.07, 1.1, 33.3]


def test_a_design_may_come_from_another_store(run):
    factors = {"a": [1, 3], "b": [0, 10]}
    run({"kind": "oa", "array": "L9", "factors": factors}, "array.zarr")
    run({"kind": "simulate", "factors": factors, "function": "branin", "design": "array.zarr"})
    assert (table()[["a", "b"]].to_numpy() == cx.export("array.zarr", sampling="ends")).all()


def test_the_design_is_no_construction_unless_the_job_asks_for_one(run):
    keys, factors = {"points": 60, "starts": 1, "iterations": 20_000}, {"a": [0, 1], "b": [0, 1]}
    job = {"kind": "simulate", "seed": 1, "factors": factors, "function": "branin"}
    for store, asked in {"plain.zarr": {}, "regular.zarr": {"constructions": True}}.items():
        run(job | {"design": keys | asked}, store)
        choose = cx.optimal_design if asked else cx.design
        expected = choose(factors=factors, seed=1, **keys)
        assert table(store)[["a", "b"]].to_numpy() == pytest.approx(expected.unit)
        assert Path(store, "case0", "constructions").exists() == bool(asked)


def beam(load, alloy):
    if load > 4.6:
        os._exit(3)
    if load < 1.4:
        raise ValueError("too light")
    return {"sag": load**2, "mass": len(alloy)}


def test_a_function_of_keywords_may_raise_or_crash(client):
    design = cx.optimal_design(10, {"load": (1, 5), "alloy": ["steel", "tin"]}, seed=1, starts=1)
    runs = cx.simulate(beam, design, outputs=["sag", "mass"], client=client)
    assert sorted(runs.status) == ["ValueError: too light", "exit code 3", *["ok"] * 8]
    is_ok = np.equal(runs.status, "ok")
    assert (runs["sag"][is_ok] == design["load"][is_ok] ** 2).all()
    assert np.isnan(runs.y[~is_ok]).all()
    assert runs.to_pandas().columns.tolist() == ["load", "alloy", "sag", "mass", "status"]
    assert cx.fit(runs, "sag", auto=True)["categories"] == {"alloy": ["steel", "tin"]}
    assert os.listdir() == []  # noqa: PTH208


def test_a_closure_resumes_its_store_unless_it_has_changed(client):
    def made(scale):
        return lambda x: scale * x.sum(axis=1) + np.random.default_rng().random()

    x, keys = [[0.1, 5], [0.7, 6], [0.3, 9]], {"client": client, "store": "store.zarr"}
    first = cx.simulate(made(100), x, **keys)
    assert first.y == pytest.approx([510.5, 670.5, 930.5], abs=0.5)
    assert (cx.simulate(made(100), x, **keys).y == first.y).all()
    with pytest.raises(cx.InputError, match="function refers to has changed"):
        cx.simulate(made(2), x, **keys)


def test_an_edit_of_a_module_that_a_function_uses_is_noticed(client, monkeypatch):
    Path("gain.py").write_text("SCALE = 2")
    monkeypatch.syspath_prepend(Path.cwd())
    gain, keys = __import__("gain"), {"client": client, "store": "store.zarr"}

    def scaled(x):
        return gain.SCALE * x

    assert cx.simulate(scaled, [[1.0], [2.0]], **keys).y.tolist() == [2, 4]
    Path("gain.py").write_text("SCALE = 30")
    with pytest.raises(cx.InputError, match="has changed"):
        cx.simulate(scaled, [[1.0], [2.0]], **keys)


def test_the_columns_of_a_frame_keep_their_types(client):
    frame = pd.DataFrame({"a": [1.0, 2.0], "n": [1, 5], "on": [True, False], "k": ["u", "v"]})
    runs = cx.simulate(lambda a, n, on, k: len(k * n) + 10 * (on is True), frame, client=client)
    assert runs.y.tolist() == [11, 5]


@pytest.mark.slow
def test_a_slow_import_does_not_count_against_the_timeout(client):
    Path("slow.py").write_text("import time\ntime.sleep(1)\ndef f(x): return x")
    assert cx.simulate("slow.py:f", [[0.5], [1]], timeout=0.8, client=client).status == ["ok"] * 2


@pytest.mark.slow
def test_a_function_that_hangs_is_stopped(client):
    def hanging(x):
        return x[:, 0] if x[0, 0] < 1 else math.factorial(10**9)

    runs = cx.simulate(hanging, [[0.5], [1], [0]], timeout=3, client=client)
    assert runs.status == ["ok", "timeout after 3 s", "ok"]


@pytest.mark.parametrize("batch", [1, 4])
def test_the_stated_limit_of_the_budget_is_allowed(batch):
    job = solver(SQUARE, goal="minimize", budget=5000, batch=batch)
    assert cx.plan(job)["cases"][0]["size"]["runs"] == 5000


def test_a_search_ends_when_every_run_has_been_made(run):
    factors = {"a": {"values": [1, 2, 3]}, "b": {"values": [0, 5]}}
    job = {"kind": "simulate", "function": "branin", "factors": factors, "goal": "minimize"}
    result = run(job | {"design": {"points": 3, "starts": 1}, "budget": 11, "seed": 1})
    assert (result["complete"], result["cases"][0]["runs"]) == (True, 6)
    assert len(table().drop_duplicates(["a", "b"])) == 6


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"command": "./solver {x}"}, "command must be a list"),
        ({"command": ["./absent"]}, "there is no file"),
        ({"command": ["./solver.py"]}, "is not executable"),
        ({"command": [sys.executable, "{x:d}"]}, r"\{x:d\} cannot write"),
        ({"function": "branin"}, "either a function or a command"),
        ({"templates": {"../deck": "solver.py"}}, "must be a path within the run's folder"),
        ({"templates": {"deck": "absent"}}, "templates: cannot read"),
        ({"files": ["absent"]}, "files: cannot read"),
        ({"outputs": ["y"]}, "say where a command's are"),
        ({"outputs": {"x": {}}}, "cannot head a column"),
        ({"outputs": {"y": {"pattern": "("}}}, "is no regular expression"),
        ({"outputs": {"y": {"pattern": "a", "key": "b"}}}, "only one of pattern, key and column"),
        ({"goal": {"minimize": "z"}, "budget": 9}, "there is no output z"),
        ({"goal": {"minimise": "y"}, "budget": 9}, "did you mean minimize"),
        ({"goal": "minimize"}, "a goal needs a budget"),
        ({"goal": "minimize", "budget": 3}, "less than the design's 6 runs"),
        ({"budget": 9}, "add a goal"),
        ({"design": {"point": 5}}, "design: unknown key point"),
        ({"design": {"data": [[101]]}}, "outside its range"),
    ],
)
def test_a_wrong_job_is_refused_before_any_run(keys, message):
    with pytest.raises(cx.InputError, match=message):
        cx.run(solver(SQUARE, **keys), "store.zarr")
    assert not Path("store.zarr").exists()


@pytest.mark.slow
def test_the_shipped_example_fails_only_in_its_corner(run):
    result = run(Path(__file__).parents[2] / "jobs/fin/fin.toml")
    failed = (runs := table())[runs.status != "ok"]
    assert 1 <= len(failed) == result["cases"][0]["failed"] <= 8
    assert failed.base.min() > 700
    assert result["cases"][0]["failures"][0]["log"] == "the iteration has diverged"
