"""`make soak`: 200 kills at random moments, over every kind. Too long for CI."""

import random
import time
from collections import Counter

import pytest

import compexp_dist
from compexp_dist.kinds.registry import KINDS
from tests.processes import kill, result, wait_for
from tests.samples import long, receipts, saved

KILLS = 200


class Run:
    """A job on a scheduler with two workers. Whatever is killed is started again."""

    def __init__(self, processes, kind, store):
        self.processes, self.job, self.store = processes, saved(long(kind)), store
        self.start()

    def start(self):
        self.scheduler = self.processes.scheduler()
        self.workers = [self.processes.worker(wait=False) for _ in range(2)]
        self.launcher = self.processes.launcher(job=self.job, store=self.store)

    def kill_a_worker(self):
        kill(self.workers.pop(0))
        self.workers.append(self.processes.worker(wait=False))

    def kill_the_launcher(self):
        kill(self.launcher)
        self.launcher = self.processes.launcher(job=self.job, store=self.store)

    def kill_the_scheduler(self):
        kill(self.scheduler)
        assert self.launcher.wait(120) in (0, 1), self.launcher.errors()
        assert "Traceback" not in self.launcher.errors()
        self.processes.close()
        self.start()

    def reaches(self, shards):
        wait_for(lambda: len(receipts(self.store)) >= shards or self.launcher.poll() is not None)


@pytest.mark.timeout(0)
def test_no_kill_changes_a_result_or_loses_a_shard(processes, undisturbed, monkeypatch):
    monkeypatch.setenv("DASK_COMPEXP__RECONNECT_TIMEOUT", "3s")
    draw, kills, runs = random.Random(0), Counter(), Counter()
    while kills.total() < KILLS:
        kind = list(KINDS)[runs.total() % len(KINDS)]
        expected = undisturbed(kind)
        run, total = Run(processes, kind, f"{runs.total()}.zarr"), expected["shards"]["total"]
        while kills.total() < KILLS:
            # With no new shard to wait for, the kill falls on a start or a resume.
            run.reaches(min(total, len(receipts(run.store)) + draw.randint(0, total // 5)))
            time.sleep(draw.uniform(0, 0.3))
            if len(finished := receipts(run.store)) >= total or run.launcher.poll() is not None:
                break
            fault = draw.choice([run.kill_a_worker, run.kill_the_launcher, run.kill_the_scheduler])
            fault()
            kills[fault.__name__] += 1
            assert set(finished) <= set(receipts(run.store))
        assert result(run.launcher) == expected
        assert compexp_dist.status(run.store, verify=True)["damaged"] == []
        processes.close()
        runs[kind] += 1
        print(dict(kills), dict(runs), flush=True)
