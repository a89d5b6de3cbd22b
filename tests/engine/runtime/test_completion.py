import shutil
from pathlib import Path

import numpy as np
import pytest

from compexp_dist import RunError, StoreError
from compexp_dist.engine.clusters.local import local_client
from compexp_dist.engine.runtime import execution
from compexp_dist.engine.runtime.collection import collection
from compexp_dist.engine.storage import run_status
from compexp_dist.engine.storage.objects import Objects
from compexp_dist.engine.storage.shard_index import ShardIndex, Status
from compexp_dist.engine.storage.store import Store
from tests.engine.scripted import Counting, Gate, calls, failures, finish, values
from tests.processes import wait_for
from tests.samples import receipts

EXPECTED = {(lane, step): 100 * lane + step for lane in range(3) for step in range(4)}


@pytest.fixture(autouse=True)
def _no_script():
    failures.clear()


def test_each_shard_runs_once_and_after_what_it_needs(client):
    assert values(finish(client, [Counting(3, 4)])) == EXPECTED
    assert set(calls.values()) == {1}
    finish(client, [Counting(3, 4)])
    assert not calls


def test_a_passing_failure_is_retried(client):
    failures[1, 2] = 2
    assert values(finish(client, [Counting(3, 4)])) == EXPECTED
    assert calls["count", 1, 2] == 3


def test_a_lasting_failure_costs_only_the_shards_that_need_it(client):
    failures[1, 1] = 99
    with pytest.raises(RunError, match=r"case0/count/1\.1 failed 3 times: ZeroDivisionError: as"):
        finish(client, [Counting(3, 4)])
    assert (calls["count", 1, 1], len(receipts())) == (3, 9)
    assert run_status.read(Objects.at("store.zarr")).failures[0]["shard"] == "case0/count/1.1"
    failures.clear()
    assert values(finish(client, [Counting(3, 4)])) == EXPECTED
    assert set(calls) == {("count", 1, step) for step in (1, 2, 3)}


def test_a_run_whose_shards_all_fail_gives_up_early(client):
    failures.update({(lane, 0): 99 for lane in range(500)})
    with pytest.raises(RunError):
        finish(client, [Counting(500, 1)])
    assert len(calls) < 80


@pytest.mark.parametrize("array", ["value", "receipt"])
@pytest.mark.parametrize("unfinished", [False, True])
def test_damage_costs_the_shard_and_what_depends_on_it(client, array, unfinished):
    finish(client, [Counting(3, 4)])
    Path(f"store.zarr/case0/count/{array}/c.2.2").write_bytes(b"")
    if unfinished:
        Path("store.zarr/case0/count/receipt/c.2.3").unlink()
    assert values(finish(client, [Counting(3, 4)])) == EXPECTED
    assert set(calls) == {("count", 2, 2), ("count", 2, 3)}


def test_a_sound_chunk_in_the_wrong_place_is_damage(client):
    index = finish(client, [Counting(3, 4)])
    for array in ("value", "receipt"):
        shutil.copy(
            f"store.zarr/case0/count/{array}/c.0.3", f"store.zarr/case0/count/{array}/c.1.3"
        )
    assert [str(damage.shard) for damage in index.damage()] == ["case0/count/1.3"]


def test_outputs_without_a_receipt_do_not_count(client):
    finish(client, [Counting(3, 4)])
    Path("store.zarr/case0/count/receipt/c.0.1").unlink()
    assert ShardIndex(Store.open("store.zarr"), [[Counting(3, 4)]]).count(Status.LEFT) == 3


def test_a_gate_stops_its_own_case_only(client):
    def case(stop):
        return [Gate(False, "open"), Counting(2, 2), Gate(stop), Counting(2, 2, "later")]

    seen = []
    for _ in range(2):
        index = finish(client, case(True), case(False), watcher=seen.append)
        assert (seen[-1].done, seen[-1].total, seen[-1].fraction) == (16, 16, 1)
        assert [len(values(index, "later", i)) for i in (0, 1)] == [0, 4]
        assert (index.count(Status.LEFT), index.count(Status.SKIPPED)) == (0, 4)


@pytest.mark.parametrize("shape", [(300, 1), (2, 150)], ids=["independent", "chains"])
def test_the_scheduler_holds_a_bounded_window(client, monkeypatch, shape):
    monkeypatch.setattr(execution, "WINDOW", 32)
    held, scheduler = [], client.cluster.scheduler
    wait_for(lambda: not scheduler.tasks)
    index = finish(client, [Counting(*shape)], watcher=lambda _: held.append(len(scheduler.tasks)))
    assert 0 < max(held) <= 2 * 32
    assert values(index) == {at: 100 * at[0] + at[1] for at in np.ndindex(shape)}
    assert set(calls.values()) == {1}


def test_a_failed_chain_does_not_hold_up_the_window(client, monkeypatch):
    monkeypatch.setattr(execution, "WINDOW", 32)
    failures[0, 3] = 99
    with pytest.raises(RunError, match=r"shard case0/count/0\.3 failed"):
        finish(client, [Counting(2, 60)])
    assert len(receipts()) == 3 + 60


def test_a_chain_goes_on_while_the_launcher_is_busy(client):
    def stall(_):
        if calls:
            wait_for(lambda: len(receipts()) == 400, 60)

    finish(client, [Counting(2, 200)], watcher=stall)
    assert set(calls.values()) == {1}


@pytest.mark.parametrize("burn_in", [0, 1, 2])
def test_chains_advance_together_so_that_none_is_left_to_run_alone(client, burn_in):
    before = [Counting(5, burn_in, "burn_in")] * bool(burn_in)
    finish(client, [*before, Counting(5, 20, after=("burn_in", burn_in - 1) if before else None)])
    order = [step for _, _, step in calls]
    assert order.index(19) > 80


def test_chains_that_were_submitted_before_any_worker_came_still_run():
    with local_client(2, []) as client:
        client.cluster.scale(0)
        wait_for(lambda: not client.nthreads())
        graph = collection(Store.create("store.zarr", {}), [[Counting(3, 4)]], len)
        future = client.compute(graph)
        wait_for(lambda: len(client.cluster.scheduler.tasks) == 13)
        client.cluster.scale(1)
        future.result(timeout=30)
    assert len(receipts()) == 12


def test_a_run_never_writes_into_a_store_that_replaced_its_own(client):
    def replace_once(progress):
        if not (store := Store.open("store.zarr")).job:
            store.replaced({"another": "job"})

    with pytest.raises(StoreError, match="removed or replaced"):
        finish(client, [Counting(3, 4)], watcher=replace_once)
    assert not receipts()
