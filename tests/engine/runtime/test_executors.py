"""Threads complete a store as a cluster does."""

from pathlib import Path

import pytest

from compexp_dist.engine.runtime.completion import complete
from compexp_dist.engine.runtime.executors import ThreadExecutor
from compexp_dist.engine.storage.shard_index import Status
from compexp_dist.engine.storage.store import Store
from tests.engine.scripted import Counting, Gate, calls, finish, values

WORK = [[Counting(lanes=2, steps=3)]]


@pytest.mark.parametrize("threads", [1, 2])
def test_threads_resume_and_repair_what_a_cluster_began(client, threads):
    expected = values(finish(client, *WORK))
    Path("store.zarr/case0/count/receipt/c.0.2").unlink()
    Path("store.zarr/case0/count/value/c.1.1").write_bytes(b"damage")
    calls.clear()
    reports = []
    index = complete(Store.open("store.zarr"), WORK, ThreadExecutor(reports.append, threads))
    assert values(index) == expected
    assert len(reports) == 3  # The missing shard, the damaged one, and the one after that.
    assert reports[-1].done == reports[-1].total == 6


def test_a_gate_stops_the_later_stages_in_threads():
    work = [[Gate(stop=True), Counting(lanes=2, steps=3)]]
    index = complete(Store.create("store.zarr", {}), work, ThreadExecutor())
    assert (index.count(Status.DONE), index.count(Status.SKIPPED)) == (1, 6)
