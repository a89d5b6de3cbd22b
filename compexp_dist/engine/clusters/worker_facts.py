"""The functions that run on a worker to describe it, or to retire it.

Dask passes the worker itself to any function that has a parameter named `dask_worker`.
"""

import os
import time
from dataclasses import dataclass
from typing import Any

import psutil

from compexp_dist.compile_clock import seconds_compiling

COMPILE_METRIC = "compexp_seconds_compiling"  # The name of a metric in a worker's heartbeats.
_BATCH_JOB_VARIABLES = ("SLURM_JOB_ID", "PBS_JOBID", "LSB_JOBID", "JOB_ID", "OAR_JOB_ID")


@dataclass(frozen=True)
class WorkerFacts:
    lifetime: float | None  # The seconds from its start until it retires, if it is going to.
    age: float  # The seconds since its start.
    batch_job: str  # The id of the batch job that it runs in, or else empty.


def introduce(dask_worker: Any) -> WorkerFacts:
    """Describe the worker, and add its time of compiling to its heartbeats, which no log shows."""
    dask_worker.metrics[COMPILE_METRIC] = lambda _: seconds_compiling()
    return WorkerFacts(
        lifetime=dask_worker.lifetime or None,
        age=time.time() - _start_time(dask_worker),
        batch_job=_batch_job_id(),
    )


def _start_time(worker: Any) -> float:
    """When a worker started, which Dask does not record.

    The first sample of its monitor shows it, until that is dropped after an hour. From then on, the
    start of its process stands for it.
    """
    sample_times = worker.monitor.quantities["time"]
    if len(sample_times) < sample_times.maxlen:
        return float(sample_times[0])
    return float(psutil.Process().create_time())


def _batch_job_id() -> str:
    for variable in _BATCH_JOB_VARIABLES:
        if job_id := os.environ.get(variable):
            return job_id
    return ""


def retire(dask_worker: Any) -> None:
    """Make the worker leave as it would at the end of its lifetime."""
    dask_worker.loop.add_callback(dask_worker.close_gracefully, reason="worker-lifetime-reached")
