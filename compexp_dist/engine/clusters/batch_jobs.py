"""What Dask leaves undone for the jobs of a batch queue, such as SLURM's.

In this module a *job* is a batch job, which brings one Dask worker or several.
"""

import logging
import math
import re
import time
from typing import Any

from distributed import SpecCluster
from distributed.core import Status
from distributed.deploy.adaptive import Adaptive

from compexp_dist.engine.clusters.client_calls import ALL_WORKERS
from compexp_dist.errors import RunError, describe

log = logging.getLogger("compexp")

_RESUBMIT_SECONDS = 60.0


class JobResubmitter:
    """Submits again the jobs that the queue has refused.

    Dask keeps such a job as if it were pending, and drops the reason. Submitting it again either
    succeeds or gives us the reason.
    """

    def __init__(self, cluster: SpecCluster) -> None:
        self._cluster = cluster
        self._next_try_at = 0.0
        self._has_warned = False

    def check(self) -> None:
        """Try one refused job again. Raises RunError if that fails, and all were refused."""
        jobs = list(self._cluster.workers.values())
        refused = [job for job in jobs if job.status in (Status.created, Status.failed)]
        if not refused:
            return
        are_all_refused = len(refused) == len(jobs)
        if time.monotonic() < self._next_try_at and not are_all_refused:
            return
        try:
            self._cluster.sync(_submit, refused[0])
        except Exception as error:
            reason = _refusal_reason(error)
            if are_all_refused:
                raise RunError(f"the cluster's workers did not start: {reason}") from error
            if not self._has_warned:
                log.warning("some workers did not start, and are tried again: %s", reason)
                self._has_warned = True
            self._next_try_at = time.monotonic() + _RESUBMIT_SECONDS


async def _submit(job: Any) -> None:
    await job  # Awaiting a job of dask-jobqueue submits it.


def _refusal_reason(error: Exception) -> str:
    """What the queue's command printed, in one line, or else the error itself."""
    if streams := re.search(r"\nstdout:\n(.*)\nstderr:\n(.*)", str(error), re.DOTALL):
        stdout, stderr = streams.groups()
        if words := stderr.split() + stdout.split():
            return " ".join(words)
    return describe(error)


def close(cluster: SpecCluster) -> None:
    """Close a cluster without tripping an assertion in Dask.

    Dask asserts that every job has been closed, and dask-jobqueue never marks one so.
    """
    for job in list(getattr(cluster, "_created", ())):
        if hasattr(job, "job_id"):
            job.status = Status.closing
    cluster.close()


def adapt_options(cluster: Any) -> dict[str, Any]:
    """The options that make `cluster.adapt` spare busy workers, and count in whole jobs."""
    if not isinstance(cluster, SpecCluster):
        return {}
    sample_job = getattr(cluster, "_dummy_job", None)
    workers_per_job = getattr(sample_job, "worker_processes", 1)
    if workers_per_job == 1:
        return {"Adaptive": _AdaptiveSparingBusy}
    # These are the suffixes of a job's workers' names. dask-jobqueue sets them itself only if
    # `processes` is among its arguments.
    cluster.new_spec["group"] = [f"-{i}" for i in range(workers_per_job)]
    return {"Adaptive": _AdaptiveByJob, "worker_key": _job_of_worker}


def _job_of_name(worker_name: object) -> str:
    """The name of a worker's job, if that brings several: the worker's name without its suffix."""
    job_name, _, _ = str(worker_name).rpartition("-")
    return job_name


def _job_of_worker(worker: Any) -> str:
    return _job_of_name(worker.name)


class _AdaptiveSparingBusy(Adaptive):
    """Adaptive scaling that closes no job while one of its workers has a task.

    When Dask's own wants fewer workers, it may close one that is in the middle of a task.
    """

    cluster: Any

    def job_of(self, worker_name: object) -> str:
        return str(worker_name)

    async def recommendations(self, target: int) -> Any:
        advice = await super().recommendations(target)
        if advice["status"] != "down":
            return advice
        tasks_by_address = await self.scheduler.processing()
        identity = await self.scheduler.identity(n_workers=ALL_WORKERS)
        busy_jobs = {
            self.job_of(worker["name"])
            for address, worker in identity["workers"].items()
            if tasks_by_address.get(address)
        }
        idle = [name for name in advice["workers"] if self.job_of(name) not in busy_jobs]
        return {"status": "down", "workers": idle} if idle else {"status": "same"}


class _AdaptiveByJob(_AdaptiveSparingBusy):
    """Adaptive scaling in whole jobs, for jobs that each bring several workers.

    Dask's own counts workers (dask-jobqueue 498 and 691). So it cancels a pending job that brings
    more than it wants, and replaces no job that has ended.
    """

    _jobs_last_seen: frozenset[str] = frozenset()

    def job_of(self, worker_name: object) -> str:
        return _job_of_name(worker_name)

    async def safe_target(self) -> int:
        """The number of workers that Dask wants, rounded up to whole jobs within the maximum."""
        workers_per_job = len(self.cluster.new_spec["group"])
        wanted_jobs = math.ceil(await super().safe_target() / workers_per_job)
        most_jobs = max(self.maximum // workers_per_job, 1)
        return int(workers_per_job * min(wanted_jobs, most_jobs))

    async def recommendations(self, target: int) -> Any:
        """Dask's advice, once it has been made to forget the jobs whose workers have all gone."""
        present_jobs = frozenset(map(_job_of_name, self.observed))
        ended_jobs = (self._jobs_last_seen - present_jobs) & self.cluster.worker_spec.keys()
        self._jobs_last_seen = present_jobs
        if ended_jobs:
            await self.cluster.scale_down(ended_jobs)
        return await super().recommendations(target)
