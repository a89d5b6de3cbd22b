"""Many trivial shards, on a scheduler and two workers that are processes of their own."""

import json
import signal
import subprocess
import sys
import time
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil

from benchmarks.harness import Row, Usage, scratch, usage
from compexp_dist.engine.clusters.spec import ClusterSpec
from compexp_dist.engine.clusters.worker_pool import WorkerPool
from compexp_dist.engine.runtime.completion import complete
from compexp_dist.engine.stage import Index, Output, Stage, Values
from compexp_dist.engine.storage.store import Store

_PRIVATE = ("--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0")


@dataclass(frozen=True)
class Trivial(Stage):
    count: int

    name, seconds = "trivial", 1.0

    @property
    def grid(self) -> Mapping[str, int]:
        return {"shard": self.count}

    @property
    def outputs(self) -> Mapping[str, Output]:
        return {"number": Output(self.grid, (1,), "int64")}

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        return {"number": np.array(at)}


def launcher(folder: str, count: int) -> None:
    work = [[Trivial(count)]]
    with ClusterSpec(scheduler_file=Path(folder, "scheduler.json")).client_for(work) as client:
        client.wait_for_workers(2)
        pool, start, spent = (
            WorkerPool.checked(client, work),
            time.perf_counter(),
            time.process_time(),
        )
        complete(
            Store.create(Path(folder, "store"), {}), work, lambda: (client, pool), lambda _: None
        )
    Path(folder, "seconds").write_text(
        json.dumps([time.perf_counter() - start, time.process_time() - spent])
    )


def _measure(count: int) -> tuple[Usage, Usage]:
    """The launcher's and the scheduler's, with times in milliseconds for each shard."""
    with scratch() as folder:
        shared = ("--scheduler-file", folder / "scheduler.json", *_PRIVATE)
        worker = ("distributed.cli.dask_worker", "--nthreads=1", "--no-nanny", *shared)
        commands = [("distributed.cli.dask_scheduler", "--port=0", *shared), worker, worker]
        started = [
            subprocess.Popen([sys.executable, "-m", *c], stderr=subprocess.DEVNULL)
            for c in commands
        ]
        try:
            used = usage(
                "-c", f"from benchmarks.scale import launcher; launcher({str(folder)!r}, {count})"
            )
            scheduler = psutil.Process(started[0].pid)
            spent, held = sum(scheduler.cpu_times()[:2]), scheduler.memory_info().rss / 1e6
        finally:
            for process in started:
                process.send_signal(signal.SIGKILL)
                process.wait()
        wall, ours = (
            1e3 * seconds / count for seconds in json.loads((folder / "seconds").read_text())
        )
    return Usage(wall, ours, used.megabytes), Usage(wall, 1e3 * spent / count, held)


def rows() -> Iterator[Row]:
    (few, _), (many, scheduler) = _measure(10_000), _measure(100_000)
    spent = (
        f"{many.wall:.1f} ms; CPU {many.cpu:.1f} ms in the launcher, "
        f"{scheduler.cpu:.1f} ms in the scheduler"
    )
    yield Row(
        "Time a shard, of 100,000",
        spent,
        f"of 10,000, {few.wall:.1f} ms",
        many.wall / few.wall,
        at_most=1.5,
    )
    held = f"launcher {many.megabytes:.0f} MB, scheduler {scheduler.megabytes:.0f} MB"
    yield Row(
        "Memory for 100,000 shards",
        held,
        "500 MB",
        (many.megabytes + scheduler.megabytes) / 500,
        at_most=1,
    )
