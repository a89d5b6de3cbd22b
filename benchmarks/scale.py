"""Many trivial shards, on a scheduler and two workers that are processes of their own."""

import json
import subprocess
import sys
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil

from benchmarks.harness import FIRST_RELEASE, ROOT, Row, first_release, python_usage, scratch_folder
from compexp_dist.engine.clusters.spec import ClusterSpec
from compexp_dist.engine.clusters.worker_pool import WorkerPool
from compexp_dist.engine.runtime.completion import complete
from compexp_dist.engine.runtime.executors import ClusterExecutor
from compexp_dist.engine.stage import Index, Output, Stage, Values
from compexp_dist.engine.storage.store import Store

_ON_LOOPBACK = ("--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0")


@dataclass(frozen=True)
class Trivial(Stage):
    """Shards that each store their own number, so that all their cost is the engine's."""

    count: int

    name = "trivial"
    seconds = 1.0

    @property
    def grid(self) -> Mapping[str, int]:
        return {"shard": self.count}

    @property
    def outputs(self) -> Mapping[str, Output]:
        return {"number": Output(self.grid, chunks=(1,), dtype="int64")}

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        return {"number": np.array(at)}


def launcher(folder: str, count: int) -> None:
    """Run so many shards, and write the wall and CPU seconds that they took to a file.

    It is called by name in a new process. The first release has it too, with the same shards.
    """
    work = [[Trivial(count)]]
    with ClusterSpec(scheduler_file=Path(folder, "scheduler.json")).client_for(work) as client:
        client.wait_for_workers(2)
        pool = WorkerPool.checked(client, work)
        wall_start = time.perf_counter()
        cpu_start = time.process_time()
        complete(
            Store.create(Path(folder, "store"), {}),
            work,
            ClusterExecutor(lambda: nullcontext(pool)),
        )
    seconds = [time.perf_counter() - wall_start, time.process_time() - cpu_start]
    Path(folder, "seconds").write_text(json.dumps(seconds))


class Cost(NamedTuple):
    """The milliseconds for each shard, and the memory of all four processes."""

    wall: float
    launcher_cpu: float
    scheduler_cpu: float
    megabytes: float

    def __str__(self) -> str:
        return (
            f"{self.wall:.1f} ms; CPU {self.launcher_cpu:.1f} ms in the launcher, "
            f"{self.scheduler_cpu:.1f} ms in the scheduler"
        )


@contextmanager
def _cluster(folder: Path, tree: Path) -> Iterator[list[psutil.Popen]]:
    """The processes of a scheduler and then two workers, which meet by a file in `folder`."""
    options = ["--scheduler-file", folder / "scheduler.json", *_ON_LOOPBACK]
    scheduler = ["distributed.cli.dask_scheduler", "--port=0", *options]
    worker = ["distributed.cli.dask_worker", "--nthreads=1", "--no-nanny", *options]
    processes = [
        psutil.Popen([sys.executable, "-m", *command], stderr=subprocess.DEVNULL, cwd=tree)
        for command in (scheduler, worker, worker)
    ]
    try:
        yield processes
    finally:
        for process in processes:
            process.kill()
            process.wait()


def _measure(shards: int, tree: Path = ROOT) -> Cost:
    with scratch_folder() as folder, _cluster(folder, tree) as processes:
        code = f"from benchmarks.scale import launcher; launcher({str(folder)!r}, {shards})"
        launcher_megabytes = python_usage("-c", code, tree=tree).megabytes
        cluster_megabytes = sum(process.memory_info().rss for process in processes) / 1e6
        scheduler_times = processes[0].cpu_times()
        wall_seconds, launcher_seconds = json.loads((folder / "seconds").read_text())
    return Cost(
        wall=1e3 * wall_seconds / shards,
        launcher_cpu=1e3 * launcher_seconds / shards,
        scheduler_cpu=1e3 * (scheduler_times.user + scheduler_times.system) / shards,
        megabytes=launcher_megabytes + cluster_megabytes,
    )


def rows() -> Iterator[Row]:
    few = _measure(10_000)
    many = _measure(100_000)
    yield Row(
        work="Wall time for each of 100,000 shards",
        ours=str(many),
        against=f"of 10,000, {few.wall:.1f} ms",
        ratio=many.wall / few.wall,
        at_most=1.5,
    )

    with first_release() as tree:
        if not tree:
            return
        released = _measure(100_000, tree)
    yield Row(
        work="Wall time for each of 100,000 shards",
        ours=f"{many.wall:.1f} ms",
        against=f"commit {FIRST_RELEASE}, {released}",
        ratio=many.wall / released.wall,
        at_most=1,
    )
    yield Row(
        work="Memory for 100,000 shards",
        ours=f"{many.megabytes:.0f} MB",
        against=f"commit {FIRST_RELEASE}, {released.megabytes:.0f} MB",
        ratio=many.megabytes / released.megabytes,
        at_most=1,
    )
