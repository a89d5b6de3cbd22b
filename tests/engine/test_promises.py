"""The engine's six promises, for every kind of job."""

import json
import pickle
import shutil
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import xarray
from zarr.storage import LocalStore

import compexp_dist
from compexp_dist import InputError, StoreError
from compexp_dist.engine.graph.task import StoringTask
from compexp_dist.engine.storage.shard_index import Status
from compexp_dist.jobs.stored_job import StoredJob
from compexp_dist.kinds.registry import KINDS
from tests.samples import is_coordinate, load, long, receipts, small, snapshot

every_kind = pytest.mark.parametrize("kind", KINDS)


@every_kind
def test_the_job_alone_fixes_the_result(run, kind):
    expected = run(small(kind))
    for workers in (1, 3):
        assert compexp_dist.run(small(kind), f"{workers}.zarr", workers=workers) == expected
    for receipt in receipts()[::3]:
        receipt.unlink()
    assert run(small(kind)) == expected == compexp_dist.aggregate("store.zarr")
    json.dumps(expected, allow_nan=False)


@every_kind
def test_a_shard_is_a_pure_function(run, kind):
    run(small(kind))
    before, states = snapshot("store.zarr"), StoredJob.open("store.zarr").shards.cases[0]
    stage_stores = {name: state.store for name, state in states.items()}
    for state, with_code in zip(states.values(), load(small(kind)).work[0], strict=True):
        for at, stored in state.read_done(list(state.store.outputs)):
            stage = pickle.loads(pickle.dumps(with_code))
            again = stage.compute(at, StoringTask(stage, stage_stores).read_inputs(at))
            timed = {"seconds": stored["seconds"]} if "seconds" in stored else {}
            np.testing.assert_equal(stage.conform(at, again | timed), stored)
    assert snapshot("store.zarr") == before


@every_kind
def test_each_object_has_one_writer_and_receipts_come_last(run, kind, monkeypatch):
    written, write = [], LocalStore.set_sync

    def observed(store, key, value):
        write(store, key, value)
        written.append(key)

    monkeypatch.setattr(LocalStore, "set_sync", observed)
    run(small(kind))
    results = [key for key in written if key.startswith("case") and not key.endswith(".json")]
    assert set(Counter(results).values()) == {1}
    chunks = [k for k in results if "/c." in k and not is_coordinate(Path("store.zarr", k).parent)]
    for key in chunks:
        case, stage, _, name = key.split("/")
        assert written.index(f"{case}/{stage}/zarr.json") < written.index(key)
        (receipt,) = (k for k in chunks if f"{case}/{stage}/receipt/{name}.".startswith(f"{k}."))
        assert written.index(key) <= written.index(receipt)


@every_kind
def test_nothing_finished_is_lost_and_nothing_unfinished_counts(run, kind):
    expected = run(small(kind))
    last = load(small(kind)).work[0][-1].name
    sorted(Path(f"store.zarr/case0/{last}/receipt").glob("c.*"))[-1].unlink()
    kept = {
        path: found
        for path, found in snapshot("store.zarr").items()
        if path.parent.name == "receipt"
    }
    assert not compexp_dist.status("store.zarr")["complete"]
    with pytest.raises(StoreError, match="resume it with `compexp run"):
        compexp_dist.aggregate("store.zarr")
    assert not compexp_dist.aggregate("store.zarr", partial=True)["complete"]
    assert run(small(kind)) == expected
    unchanged = kept.items() & snapshot("store.zarr").items()
    assert len(unchanged) >= len(kept) - StoredJob.open("store.zarr").shards.count(Status.DONE) // 2


@every_kind
def test_a_store_with_no_shard_yet_has_a_partial_result(run, kind):
    run(small(kind))
    shutil.rmtree("store.zarr/case0")
    assert compexp_dist.aggregate("store.zarr", partial=True)["shards"]["done"] == 0
    with pytest.raises(compexp_dist.CompexpError):
        compexp_dist.export("store.zarr", partial=True)


def test_another_jobs_store_is_left_untouched(run):
    run(small("strauss"))
    before = snapshot("store.zarr")
    for job, reason in [
        (small("oa"), "its kind is strauss"),
        (small("strauss", gamma=0.2), "gamma = 0.1, not 0.2"),
    ]:
        with pytest.raises(InputError, match=reason):
            run(job)
    assert snapshot("store.zarr") == before
    assert run(small("oa"), overwrite=True)["kind"] == "oa"


@pytest.mark.parametrize("name", ["store.zarr/thesis.tex", "store.zarr/zarr.json", "store.zarr"])
def test_what_is_no_store_is_left_untouched_even_by_overwrite(run, name):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text("{}")
    before = snapshot(".")
    with pytest.raises(InputError, match="not a compexp store"):
        run(small("oa"), overwrite=True)
    assert snapshot(".") == before


@every_kind
def test_a_store_explains_itself_and_opens_in_xarray(run, kind):
    run(small(kind))
    tree = xarray.open_datatree("store.zarr", engine="zarr", consolidated=False).load()
    manifest = tree.attrs["compexp"]
    assert manifest["format"] == (2 if kind == "simulate" else 1)
    assert (manifest["job"]["kind"], manifest["job"]["seed"]) == (kind, 7)
    assert manifest["versions"]["numpy"] == np.__version__
    for name, state in StoredJob.open("store.zarr").shards.cases[0].items():
        if state.stage.records:
            continue
        for at, stored in state.read_done(list(state.store.outputs)):
            for output, values in stored.items():
                region = state.store.outputs[output].region(at)
                np.testing.assert_equal(
                    tree[f"case0/{name}"][output].values[region].tolist(), values.tolist()
                )


def test_a_store_needs_none_of_the_jobs_files_and_runs_none_of_its_code(run, compexp):
    Path("model.py").write_text("open('ran', 'w').close()\ndef f(x): return x[:, 0] ** 2")
    Path("mine.csv").write_text("x\n0.1\n0.5\n0.8\n")
    expected = run({"kind": "eise", "function": "model.py:f", "designs": [{"file": "mine.csv"}]})
    Path("ran").unlink()
    Path("mine.csv").unlink()
    assert json.loads(compexp("aggregate", "store.zarr", "--json").stdout) == expected
    compexp("export", "store.zarr", "-o", "copy.csv")
    assert Path("copy.csv").read_text() == "x1\n0.1\n0.5\n0.8\n"
    assert not Path("ran").exists()


@every_kind
def test_cost_follows_the_work(kind):
    larger = {
        "strauss": {"sweeps": 10**8, "checkpoint": None},
        "oa": {"factors": 10},
        "eise": {"grid": 4000},
        "optimize": {"starts": 5000},
        "compare": {"replicates": 100_000},
        "minque": {"rows": 40, "replicates": 10**6},
        "simulate": {"budget": 2000, "batch": 50, "factors": 2},
        "calibrate": {"chains": 200, "draws": 10**5, "checkpoint": None},
    }
    assert sum(stage.shards for stage in load(small(kind)).work[0]) >= 4
    short, large = compexp_dist.plan(long(kind)), compexp_dist.plan(long(kind, **larger[kind]))
    assert large["cpu_seconds"] > 20 * short["cpu_seconds"]
    least_seconds = 0.1 if kind == "simulate" else 1  # The simulator's own time is left out.
    assert least_seconds <= large["cpu_seconds"] / large["shards"]["total"] < 60
    assert large["memory_bytes"] < 600e6
