"""A scheduler and workers in processes of their own: many trivial shards, and many threads."""

import json
import os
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

from benchmarks.harness import ROOT, Job, Row, load, python_usage, scratch_folder
from compexp_dist.engine.clusters.spec import ClusterSpec
from compexp_dist.engine.clusters.worker_pool import WorkerPool
from compexp_dist.engine.runtime.completion import complete
from compexp_dist.engine.runtime.executors import ClusterExecutor
from compexp_dist.engine.stage import Index, Output, Stage, Values
from compexp_dist.engine.storage.store import Store
from compexp_dist.jobs.destination import Destination

_ON_LOOPBACK = ("--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0")

_THREADS, _WORKERS = 1024, 8
# Each is some minutes of work for all the threads.
_WIDE_JOBS: dict[str, Job] = {
    "1,500 chains": {
        "kind": "strauss",
        "seed": 1,
        "points": 110,
        "factors": 10,
        "radius": 0.8,
        "chains": 1500,
        "sweeps": 11_000_000,
        "thin": 1000,
    },
    "a search of 169 runs": {"kind": "oa", "levels": 13, "runs": 169, "factors": 10},
    "8,000 runs of a simulator": {
        "kind": "simulate",
        "seed": 1,
        "factors": 3,
        "design": {"points": 8000, "method": "sobol"},
        "command": ["echo", "{x1}", "{x2}", "{x3}"],
        "outputs": {"y": {}},
    },
}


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

    It is called by name in a new process.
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
def _cluster(folder: Path, workers: int, *worker_options: str) -> Iterator[list[psutil.Popen]]:
    """The processes of a scheduler and then the workers, which meet by a file in `folder`."""
    options = ["--scheduler-file", folder / "scheduler.json", *_ON_LOOPBACK]
    scheduler = ["distributed.cli.dask_scheduler", "--port=0", *options]
    worker = ["distributed.cli.dask_worker", "--no-nanny", *worker_options, *options]
    # Dask's profiler samples every busy thread. For a thousand, that alone would fill two cores.
    env = os.environ | {
        "SLEEP_LOG": str(folder / "sleeps"),
        "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
    }
    processes = [
        psutil.Popen([sys.executable, "-m", *command], stderr=subprocess.DEVNULL, cwd=ROOT, env=env)
        for command in (scheduler, *[worker] * workers)
    ]
    try:
        yield processes
    finally:
        for process in processes:
            process.kill()
            process.wait()


def _measure(shards: int) -> Cost:
    with scratch_folder() as folder, _cluster(folder, 2, "--nthreads=1") as processes:
        code = f"from benchmarks.scale import launcher; launcher({str(folder)!r}, {shards})"
        launcher_megabytes = python_usage("-c", code).megabytes
        cluster_megabytes = sum(process.memory_info().rss for process in processes) / 1e6
        scheduler_times = processes[0].cpu_times()
        wall_seconds, launcher_seconds = json.loads((folder / "seconds").read_text())
    return Cost(
        wall=1e3 * wall_seconds / shards,
        launcher_cpu=1e3 * launcher_seconds / shards,
        scheduler_cpu=1e3 * (scheduler_times.user + scheduler_times.system) / shards,
        megabytes=launcher_megabytes + cluster_megabytes,
    )


def _cpu_seconds(process: psutil.Process) -> float:
    times = process.cpu_times()
    return times.user + times.system


def busy_threads(name: str) -> Row:
    """The share of the threads' time that goes into shards, from launch to the last receipt."""
    options = (f"--nthreads={_THREADS // _WORKERS}", "--preload=benchmarks.sleeping_shards")
    with scratch_folder() as folder, _cluster(folder, _WORKERS, *options) as processes:
        job = load(_WIDE_JOBS[name])
        spec = ClusterSpec(scheduler_file=folder / "scheduler.json")
        with spec.client_for(job.work) as client:
            client.wait_for_workers(_WORKERS)
            pool = WorkerPool.checked(client, job.work)
            watched = psutil.Process(), processes[0]
            cpu_before, start = list(map(_cpu_seconds, watched)), time.time()
            store = Destination(lambda stored: job, folder / "store", False).open()
            complete(store, job.work, ClusterExecutor(lambda: nullcontext(pool)))
            wall = time.time() - start
            launcher_cpu, scheduler_cpu = np.subtract(list(map(_cpu_seconds, watched)), cpu_before)
        sleeps = np.loadtxt(folder / "sleeps")
    return Row(
        work=f"Busy share of {_THREADS:,} threads, {name}",
        ours=f"{job.shards:,} shards in {wall:.0f} s",
        against=f"CPU: launcher {launcher_cpu / wall:.0%}, scheduler {scheduler_cpu / wall:.0%}",
        ratio=sleeps.sum() / (_THREADS * wall),
        at_least=0.9,
    )


def rows() -> Iterator[Row]:
    yield from map(busy_threads, _WIDE_JOBS)
    few = _measure(10_000)
    many = _measure(100_000)
    yield Row(
        work="Wall time for each of 100,000 trivial shards",
        ours=str(many),
        against=f"of 10,000, {few.wall:.1f} ms",
        ratio=many.wall / few.wall,
        at_most=1.5,
    )
    yield Row(
        work="Memory of all four processes for those",
        ours=f"{many.megabytes:.0f} MB",
        against="1 GB",
        ratio=many.megabytes / 1000,
        at_most=1,
        has_rival=False,
    )
