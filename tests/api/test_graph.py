"""`graph`, as a Dask user would take it."""

import pickle
import re
import shutil
from collections import Counter
from pathlib import Path

import dask
import pytest
from dask.core import get_deps
from dask.utils import key_split

import compexp_dist
from compexp_dist import InputError, RunError, StoreError
from compexp_dist.engine.runtime import collection
from compexp_dist.kinds.registry import KINDS
from tests.samples import receipts, small

PILOTED = small("strauss", radius="auto", chains=2, pilot={"chains": 1, "sweeps": 20})
PRECISE = small("strauss", sweeps=4000, checkpoint=500, precision={"half_width": 0.01})


def dependencies(graph):
    """Of each task, as its stage and its shard's index."""

    def named(key):
        return (key_split(key), *key[2:]) if isinstance(key, tuple) else key_split(key)

    needs, _ = get_deps(dict(graph.dask))
    return {named(key): set(map(named, found)) for key, found in needs.items()}


def files(store):
    """The name of a pack has a random part, which is left out."""
    paths = (str(path.relative_to(store)) for path in Path(store).glob("case*/**/*"))
    return {re.sub(r"-[0-9a-f]{8}-", "-", path) for path in paths}


@pytest.fixture(params=["threads", "client"])
def scheduler(request, client):
    return client if request.param == "client" else request.param


@pytest.mark.slow
@pytest.mark.parametrize("job", [*map(small, KINDS), PRECISE], ids=[*KINDS, "precision"])
def test_any_scheduler_fills_the_store_and_gives_what_run_gives(run, client, job):
    expected = run(job)
    for store, scheduler in {"threads.zarr": "threads", "client.zarr": client}.items():
        graph = compexp_dist.graph(job, store)
        assert dask.is_dask_collection(graph)
        assert not receipts(store)
        assert dask.compute(graph, scheduler=scheduler) == (expected,)
        assert files(store) == files("store.zarr")
        assert compexp_dist.status(store, verify=True)["complete"]


def test_the_edges_are_the_needs_of_the_shards():
    needs = dependencies(compexp_dist.graph(PILOTED, "store.zarr"))
    assert len(needs) == compexp_dist.plan(PILOTED)["shards"]["total"] + 1
    assert needs["pilots", 3, 0] == set()
    assert needs["fine_pilots", 0, 0] == {("pilots", trial, 0) for trial in range(10)}
    assert len(needs["choice", 0]) == 16
    assert needs["burn_in", 0, 0] == {("choice", 0)}
    assert needs["sample", 0, 0] == {("choice", 0), ("burn_in", 0, 0)}
    assert needs["sample", 0, 2] == {("choice", 0), ("sample", 0, 1)}
    assert ("sample", 0, 2) in needs["aggregate"]


def test_finished_shards_are_left_out(run, scheduler):
    expected = run(small("strauss"))
    assert dependencies(compexp_dist.graph(small("strauss"), "store.zarr")) == {"aggregate": set()}
    Path("store.zarr/case0/sample/receipt/c.1.1").unlink()
    graph = compexp_dist.graph(small("strauss"), "store.zarr")
    assert dependencies(graph) == {
        ("sample", 1, 1): set(),
        ("sample", 1, 2): {("sample", 1, 1)},
        "aggregate": {("sample", 1, 2)},
    }
    assert graph.compute(scheduler=scheduler) == expected
    times = [path.stat().st_mtime_ns for path in receipts()]
    assert graph.compute(scheduler=scheduler) == expected
    assert [path.stat().st_mtime_ns for path in receipts()] == times


def test_a_check_stops_its_case_within_the_graph():
    graph = compexp_dist.graph(PRECISE, "store.zarr")
    assert ("check0", 0) in dependencies(graph)["sample1", 0, 0]
    result = graph.compute()
    assert result["cases"][0]["precision"]["reached"]
    assert len(receipts()) == result["shards"]["total"] < len(graph.dask) / 2


def test_the_last_task_submits_what_did_not_fit(run, scheduler, monkeypatch):
    monkeypatch.setattr(collection, "MAX_TASKS", 5)
    graph = compexp_dist.graph(small("strauss"), "large.zarr")
    assert len(graph.dask) == 6
    assert graph.compute(scheduler=scheduler) == run(small("strauss"))


@pytest.mark.parametrize("chunk", ["design/c.1.1.0.0", "mindist/c.0.0"], ids=["input", "result"])
def test_damage_is_repaired(run, scheduler, chunk):
    expected = run(small("strauss"))
    Path("store.zarr/case0/sample/receipt/c.1.2").unlink()
    assert Path("store.zarr/case0/sample", chunk).read_bytes()
    Path("store.zarr/case0/sample", chunk).write_bytes(b"junk")
    graph = compexp_dist.graph(small("strauss"), "store.zarr")
    assert graph.compute(scheduler=scheduler) == expected
    assert compexp_dist.status("store.zarr", verify=True)["damaged"] == []


def test_a_failing_shard_is_named(scheduler):
    Path("model.py").write_text("def f(x): raise KeyError('mesh')")
    designs = [{"levels": 3, "runs": 3}]
    job = {"kind": "eise", "function": "model.py:f", "factors": 1, "designs": designs}
    with pytest.raises(RunError, match=r"shard case0/\w+/0 failed: model.py:f raised KeyError"):
        compexp_dist.graph(job, "store.zarr").compute(scheduler=scheduler)


def test_graphs_of_two_stores_share_no_task(run, client):
    graphs = [compexp_dist.graph(small("oa"), f"{i}.zarr") for i in range(2)]
    assert dask.compute(*graphs, scheduler=client) == (run(small("oa")),) * 2
    assert len(receipts("0.zarr")) == len(receipts("1.zarr")) == len(receipts())


def test_another_jobs_store_is_refused_or_replaced_and_an_old_graph_leaves_it_alone(scheduler):
    old = compexp_dist.graph(small("oa"), "store.zarr")
    with pytest.raises(InputError, match="belongs to another job"):
        compexp_dist.graph(small("oa"), "store.zarr", overrides={"keep": 2})
    compexp_dist.graph(small("oa"), "store.zarr", overrides={"keep": 2}, overwrite=True)
    with pytest.raises(StoreError, match="removed or replaced"):
        old.compute(scheduler=scheduler)
    assert not receipts()
    shutil.rmtree("store.zarr")
    with pytest.raises(StoreError, match="removed or replaced"):
        old.compute(scheduler=scheduler)
    assert not Path("store.zarr").exists()


def test_a_scheduler_can_unpack_the_graph_without_our_code():
    modules = Counter()

    class Observed(pickle.Unpickler):
        def find_class(self, module, name):
            modules[module.partition(".")[0]] += 1
            return super().find_class(module, name)

    Path("graph").write_bytes(pickle.dumps(compexp_dist.graph(PILOTED, "store.zarr").dask))
    with Path("graph").open("rb") as file:
        Observed(file).load()
    assert "dask" in modules
    assert "compexp_dist" not in modules
