"""Real processes are struck at seeded moments, and the aggregate must not change."""

import json
import random
import signal
import time
from pathlib import Path

import pytest

import compexp_dist
from compexp_dist.kinds.registry import KINDS
from tests.processes import kill, result, wait_for, wait_for_shards
from tests.samples import count_done, long, saved

pytestmark = [pytest.mark.slow, pytest.mark.parametrize("kind", KINDS)]


@pytest.fixture
def expected(kind, undisturbed):
    saved(long(kind))
    return undisturbed(kind)


@pytest.fixture
def midway(expected, request):
    """Wait for a seeded moment a little further into the run."""
    draw = random.Random(request.node.name)

    def midway():
        wait_for_shards(count_done() + draw.randint(1, expected["shards"]["total"] // 6))
        time.sleep(draw.uniform(0, 0.05))
        assert count_done() < expected["shards"]["total"], "the run ended before the fault"

    return midway


def test_workers_are_killed_and_join_and_leave(processes, expected, midway):
    processes.scheduler()
    first, launcher = processes.worker(), processes.launcher()
    midway()
    kill(first)
    second = processes.worker()
    midway()
    second.send_signal(signal.SIGTERM)
    processes.worker()
    assert result(launcher) == expected


def test_the_scheduler_is_killed(processes, expected, midway, monkeypatch):
    monkeypatch.setenv("DASK_COMPEXP__RECONNECT_TIMEOUT", "3s")
    scheduler = processes.scheduler()
    processes.worker()
    launcher = processes.launcher()
    midway()
    kill(scheduler)
    assert launcher.wait(90) == 1
    assert "connection to the scheduler was lost" in launcher.errors()
    assert "Traceback" not in launcher.errors()
    processes.scheduler()
    processes.worker()
    assert result(processes.launcher()) == expected


def test_the_launcher_is_killed_while_creating_the_store_and_later(processes, expected, midway):
    for moment in ("store.zarr", "store.zarr/case0", None, None):
        launcher = processes.launcher()
        wait_for(Path(moment).exists) if moment else midway()
        kill(launcher)
    assert result(processes.launcher()) == expected


def test_a_resume_overlaps_the_last_tasks_of_a_killed_launcher(processes, expected, midway):
    processes.scheduler()
    old, launcher = processes.worker(), processes.launcher()
    midway()
    old.send_signal(signal.SIGSTOP)  # It wakes with its task half done.
    kill(launcher)
    processes.worker()
    resumed = processes.launcher()
    midway()
    old.send_signal(signal.SIGCONT)
    assert "does not answer" in resumed.errors()
    assert result(resumed) == expected
    assert compexp_dist.status("store.zarr", verify=True)["damaged"] == []


def test_two_launchers_share_one_store(processes, expected):
    launchers = [processes.launcher("--workers=1") for _ in range(2)]
    assert list(map(result, launchers)) == [expected, expected]
    assert compexp_dist.status("store.zarr", verify=True)["damaged"] == []


def test_a_detached_run_outlives_its_launcher_and_all_its_workers(
    processes, expected, midway, compexp
):
    processes.scheduler()
    worker = processes.worker()
    assert not result(processes.launcher("--detach"))["complete"]
    for _ in range(4):
        wait_for_shards(count_done() + 1)
        kill(worker)
        worker = processes.worker()
    assert json.loads(compexp("status", "store.zarr", "--watch", "--json").stdout)["complete"]
    assert compexp_dist.aggregate("store.zarr") == expected
