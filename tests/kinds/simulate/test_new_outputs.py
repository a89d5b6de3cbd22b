"""New or mended outputs are read from what a store has kept, and no run is made again."""

import os
import shutil
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import xarray

import compexp_dist as cx
from compexp_dist.engine.storage.record_store import RecordStore
from tests.processes import wait_for
from tests.samples import damage_frame
from tests.solvers import points, solver, table

WRITES = """print("y =", x, "z =", 2 * x); print("e =", 5 * x, file=sys.stderr)
open("a.json", "w").write('{"p": %s, "q": %s}' % (x, 3 * x))
open("b.txt", "w").write(str(4 * x))"""
Y, Z = {"pattern": r"y = (\S+)"}, {"pattern": r"z = (\S+)"}
P, Q, B = {"file": "a.json", "key": "p"}, {"file": "a.json", "key": "q"}, {"file": "b.txt"}


def case_of(result):
    (case,) = result["cases"]
    return case


def test_what_was_printed_or_read_or_named_gives_new_outputs(run):
    run(job := solver(WRITES, 3, outputs={"y": Y, "p": P}, keep="*.txt"))
    errors = {"file": "compexp.stderr", "pattern": r"e = (\S+)"}
    outputs = {"z": Z, "q": Q, "b": B, "e": errors, "sum": {"formula": "z + q + x"}}
    run(job | {"outputs": outputs})
    assert table().iloc[2].tolist() == [2, 4, 6, 8, 10, 12, "ok"]
    assert points() == [0, 1, 2]
    runs = xarray.open_zarr("store.zarr", group="case0/runs", consolidated=False, chunks=None)
    assert runs["outputs"].sel(output="q", run=3).item() == 6
    assert cx.export_files("store.zarr", "kept") == 12
    assert Path("kept/run3/b.txt").read_text() == "8.0"


def test_outputs_that_only_change_places_keep_their_values(run):
    run(job := solver(WRITES, 2, outputs={"y": Y, "z": Z}))
    run(job | {"outputs": {"z": Z, "y": Y}})
    assert table().iloc[1].to_dict() == {"x": 1, "z": 2, "y": 1, "status": "ok"}


def test_a_file_that_was_not_kept_is_missing_and_fails_no_run(run, compexp):
    run(job := solver(WRITES, 3))
    job |= {"outputs": {"y": Y, "b": B}, "goal": {"minimize": "y"}, "budget": 4}
    case = case_of(run(job, retry_failed=True))
    assert (case["failed"], case["best"]["run"], len(points())) == (0, 1, 4)
    reason = "b is missing: b.txt was not kept"
    assert case["unrecorded"] == [{"cause": reason, "count": 3, "runs": [1, 2, 3]}]
    assert f"In 3 runs (run 1, 2, 3), {reason}" in compexp("aggregate", "store.zarr").stdout
    assert table().b.isna().tolist() == [True, True, True, False]
    assert cx.status("store.zarr")["runs"]["failed"] == 0


def test_a_mended_pattern_makes_the_runs_sound_and_lets_the_job_go_on(run):
    job = solver(WRITES, 9, outputs={"y": {"pattern": r"yy = (\S+)"}}, max_concurrent=1)
    with pytest.raises(cx.RunError, match="first 5 runs all failed"):
        run(job)
    assert case_of(run(job | {"outputs": {"y": Y}}, retry_failed=True))["failed"] == 0
    assert table().y.tolist() == list(range(9))
    assert points("end")[:5] == list(range(5))


def test_a_kept_folder_gives_a_file_which_the_store_then_has(run):
    run(job := solver(WRITES, 2, outputs={"p": {"file": "a.jsn", "key": "p"}}))
    Path("elsewhere").mkdir()
    for name in ("store.zarr", "store.runs"):
        shutil.move(name, "elsewhere")
    run(job | {"outputs": {"p": P}}, store := "elsewhere/store.zarr")
    shutil.rmtree("elsewhere/store.runs")
    run(job | {"outputs": {"p": P, "q": Q}}, store)
    assert (table(store).q.tolist(), points()) == ([0, 3], [0, 1])


def test_a_folder_that_was_edited_or_is_another_runs_is_not_believed(run):
    run(job := solver(WRITES, 3, keep_folders=True))
    edited = Path("store.runs/case0/run1/b.txt")
    edited.write_text("99")
    os.utime(edited, (time.time() + 60,) * 2)
    shutil.copytree("store.runs/case0/run3", "store.runs/case0/run2", dirs_exist_ok=True)
    run(job | {"outputs": {"b": B}})
    assert table().status.tolist() == [
        "incomplete: b is missing: b.txt has changed in the kept folder since the run",
        "incomplete: b is missing: b.txt was not kept",
        "ok",
    ]


def test_a_file_beyond_the_limit_is_named_and_its_outputs_stand(run):
    body = WRITES + "\nopen('big', 'wb').write(os.urandom(30_000))"
    case = case_of(run(solver(body, 2, keep=["big", "absent"], keep_megabytes=0.02)))
    assert case["unkept"][0]["cause"] == (
        "big was not kept, since it would not fit in keep_megabytes = 0.02"
    )
    assert (case["failed"], case["unkept"][0]["runs"]) == (0, [1, 2])


def test_a_function_gives_all_that_it_returned(client):
    def simulator(a, b):
        return {"sum": a + b, "product": a * b, "remark": "fine", "mesh": np.eye(3)}

    keys = {"store": "store.zarr", "client": client, "seed": 1}
    design = {"a": [1.0, 2.0], "b": [3.0, 4.0]}
    cx.simulate(simulator, design, outputs="sum", **keys)
    seconds = xarray.open_zarr(
        "store.zarr", group="case0/runs", consolidated=False, chunks=None
    ).seconds.load()
    outputs = {"product": {}, "twice": {"formula": "2 * product"}}
    assert cx.simulate(simulator, design, outputs=outputs, **keys)["twice"].tolist() == [6, 16]
    again = xarray.open_zarr("store.zarr", group="case0/runs", consolidated=False, chunks=None)
    assert again.seconds.equals(seconds)


def test_a_ctrl_c_while_outputs_are_read_shows_nothing_stale_and_resumes(run, monkeypatch):
    run(job := solver(WRITES, 3))
    job |= {"outputs": {"y": Z}}
    commit = RecordStore.commit

    def commit_or_stop(self, at, values):
        if at == (1,):
            raise KeyboardInterrupt
        commit(self, at, values)

    with monkeypatch.context() as patch:
        patch.setattr(RecordStore, "commit", commit_or_stop)
        with pytest.raises(KeyboardInterrupt):
            run(job)
    assert table().y.isna().tolist() == [False, True, True]
    run(job)
    assert (table().y.tolist(), points()) == ([0, 2, 4], [0, 1, 2])


def test_outputs_do_not_change_under_a_launcher_that_is_running(run):
    job = solver("hold()\n" + WRITES, 1)
    with ThreadPoolExecutor(1) as pool:
        first = pool.submit(run, job)
        try:
            wait_for(points)
            with pytest.raises(cx.InputError, match="is being run with other outputs"):
                run(job | {"outputs": {"z": Z}})
        finally:
            Path("go").touch()
    assert first.result()["complete"]


def test_damage_to_one_record_costs_only_that_run(run):
    run(job := solver(WRITES, 3))
    damage_frame(1, "result")
    run(job)
    assert (table().y.tolist(), points()) == ([0, 1, 2], [0, 1, 1, 2])


def test_a_finished_store_has_few_files_and_plan_knows_its_size(run):
    design = {"points": 300, "method": "sobol"}
    run(job := {"kind": "simulate", "function": "branin", "factors": 2, "design": design})
    sizes = [path.stat().st_size for path in Path("store.zarr").rglob("*") if path.is_file()]
    assert len(sizes) < 50
    assert 0.4 < sum(sizes) / cx.plan(job)["store_bytes"] < 1.5
