"""What a worker says of itself once, and what it may be told. These functions run on it."""

import os
import time
from dataclasses import dataclass
from typing import Any

import psutil

from compexp_dist.compile_clock import seconds_compiling

COMPILE_METRIC = "compexp_seconds_compiling"  # A metric of its heartbeats.
_BATCH_JOB_VARIABLES = ("SLURM_JOB_ID", "PBS_JOBID", "LSB_JOBID", "JOB_ID", "OAR_JOB_ID")


@dataclass(frozen=True)
class WorkerFacts:
    lifetime: float | None  # The seconds from its start until it retires.
    age: float
    batch_job: str


def introduce(dask_worker: Any) -> WorkerFacts:
    """Describe the worker, and add its time of compiling to its heartbeats, which no log shows."""
    dask_worker.metrics[COMPILE_METRIC] = lambda _: seconds_compiling()
    batch_job = next(filter(None, map(os.environ.get, _BATCH_JOB_VARIABLES)), "")
    return WorkerFacts(dask_worker.lifetime or None, time.time() - _birth(dask_worker), batch_job)


def _birth(worker: Any) -> float:
    """Dask keeps no time of a worker's start, but its monitor has it for the first hour."""
    times = worker.monitor.quantities["time"]
    return float(times[0] if len(times) < times.maxlen else psutil.Process().create_time())


def retire(dask_worker: Any) -> None:
    dask_worker.loop.add_callback(dask_worker.close_gracefully, reason="worker-lifetime-reached")
