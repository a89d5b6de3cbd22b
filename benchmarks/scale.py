"""Many trivial shards, on a scheduler and two workers that are processes of their own."""

import json
import subprocess
import sys
import time
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil

from benchmarks.harness import RELEASE, ROOT, Row, earlier_release, scratch, usage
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
    """The earlier release has this function too, with the same shards."""
    work = [[Trivial(count)]]
    with ClusterSpec(scheduler_file=Path(folder, "scheduler.json")).client_for(work) as client:
        client.wait_for_workers(2)
        pool = WorkerPool.checked(client, work)
        start, spent = time.perf_counter(), time.process_time()
        complete(Store.create(Path(folder, "store"), {}), work, lambda: pool)
    seconds = [time.perf_counter() - start, time.process_time() - spent]
    Path(folder, "seconds").write_text(json.dumps(seconds))


class Cost(NamedTuple):
    """Milliseconds for each shard, and the memory of all four processes."""

    wall: float
    launcher: float
    scheduler: float
    megabytes: float

    def __str__(self) -> str:
        return (
            f"{self.wall:.1f} ms; CPU {self.launcher:.1f} ms in the launcher, "
            f"{self.scheduler:.1f} ms in the scheduler"
        )


def _measure(count: int, tree: Path = ROOT) -> Cost:
    with scratch() as folder:
        shared = ("--scheduler-file", folder / "scheduler.json", *_PRIVATE)
        worker = ("distributed.cli.dask_worker", "--nthreads=1", "--no-nanny", *shared)
        commands = [("distributed.cli.dask_scheduler", "--port=0", *shared), worker, worker]
        started = [
            psutil.Popen([sys.executable, "-m", *command], stderr=subprocess.DEVNULL, cwd=tree)
            for command in commands
        ]
        try:
            call = f"from benchmarks.scale import launcher; launcher({str(folder)!r}, {count})"
            held = usage("-c", call, tree=tree).megabytes
            held += sum(process.memory_info().rss for process in started) / 1e6
            scheduler = sum(started[0].cpu_times()[:2])
        finally:
            for process in started:
                process.kill()
                process.wait()
        seconds = [*json.loads((folder / "seconds").read_text()), scheduler]
    return Cost(*(1e3 * spent / count for spent in seconds), held)


def rows() -> Iterator[Row]:
    few, many = _measure(10_000), _measure(100_000)
    time_row, memory_row = "Wall time for each of 100,000 shards", "Memory for 100,000 shards"
    held = f"{many.megabytes:.0f} MB"
    yield Row(time_row, str(many), f"of 10,000, {few.wall:.1f} ms", many.wall / few.wall, 0, 1.5)
    with earlier_release() as tree:
        if tree:
            was, name = _measure(100_000, tree), f"commit {RELEASE}"
            yield Row(time_row, f"{many.wall:.1f} ms", f"{name}, {was}", many.wall / was.wall, 0, 1)
            against = f"{name}, {was.megabytes:.0f} MB"
            yield Row(memory_row, held, against, many.megabytes / was.megabytes, at_most=1)
