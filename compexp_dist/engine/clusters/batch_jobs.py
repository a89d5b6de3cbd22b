"""What Dask leaves undone for the jobs of a batch queue, such as SLURM's."""

import logging
import math
import re
import time
from typing import Any

from distributed import SpecCluster
from distributed.core import Status
from distributed.deploy.adaptive import Adaptive

from compexp_dist.errors import RunError, describe

log = logging.getLogger("compexp")

_RESUBMIT_SECONDS = 60.0


class JobResubmitter:
    """Dask keeps a job that the queue has refused as if it were pending, and drops the reason."""

    def __init__(self, cluster: SpecCluster) -> None:
        self._cluster, self._due, self._has_warned = cluster, 0.0, False

    def check(self) -> None:
        """A refused job is submitted again, which gives the reason or else mends it."""
        jobs = list(self._cluster.workers.values())
        refused = [job for job in jobs if job.status in (Status.created, Status.failed)]
        is_hopeless = len(refused) == len(jobs)
        if not refused or (time.monotonic() < self._due and not is_hopeless):
            return
        try:
            self._cluster.sync(_submit, refused[0])
        except Exception as error:
            if is_hopeless:
                raise RunError(f"the cluster's workers did not start: {reason(error)}") from error
            if not self._has_warned:
                log.warning("some workers did not start, and are tried again: %s", reason(error))
            self._due, self._has_warned = time.monotonic() + _RESUBMIT_SECONDS, True


async def _submit(job: Any) -> None:
    await job


def reason(error: Exception) -> str:
    """In the queue's own words."""
    said = re.search(r"\nstdout:\n(.*)\nstderr:\n(.*)", str(error), re.DOTALL)
    return (said and " ".join(f"{said[2]} {said[1]}".split())) or describe(error)


def close(cluster: SpecCluster) -> None:
    """dask-jobqueue never marks a job as closed, and Dask asserts that every one is."""
    for job in list(getattr(cluster, "_created", ())):
        if hasattr(job, "job_id"):
            job.status = Status.closing
    cluster.close()


def adapt_options(cluster: Any) -> dict[str, Any]:
    """For `adapt`, so that it spares busy workers, and counts jobs that bring several."""
    if not isinstance(cluster, SpecCluster):
        return {}
    processes = getattr(getattr(cluster, "_dummy_job", None), "worker_processes", 1)
    if processes == 1:
        return {"Adaptive": _SparingBusy}
    # dask-jobqueue says so itself only if `processes` is among its arguments.
    cluster.new_spec["group"] = [f"-{i}" for i in range(processes)]
    return {"Adaptive": _ByJob, "worker_key": _job_of_worker}


def _job_of(name: object) -> str:
    return str(name).rpartition("-")[0]


def _job_of_worker(worker: Any) -> str:
    return _job_of(worker.name)


class _SparingBusy(Adaptive):
    """Dask's own closes a worker that is in the middle of a task, if it wants fewer."""

    cluster: Any

    def job_of(self, worker: object) -> str:
        return str(worker)

    async def recommendations(self, target: int) -> Any:
        advice = await super().recommendations(target)
        if advice["status"] != "down":
            return advice
        tasks = await self.scheduler.processing()
        workers = (await self.scheduler.identity(n_workers=-1))["workers"]
        busy = {self.job_of(workers[a]["name"]) for a in workers if tasks.get(a)}
        idle = [name for name in advice["workers"] if self.job_of(name) not in busy]
        return {"status": "down", "workers": idle} if idle else {"status": "same"}


class _ByJob(_SparingBusy):
    """Dask's own counts workers (dask-jobqueue 498 and 691).

    It cancels a pending job that brings more than it wants, and replaces no job that has ended.
    """

    _seen: frozenset[str] = frozenset()

    def job_of(self, worker: object) -> str:
        return _job_of(worker)

    async def safe_target(self) -> int:
        size = len(self.cluster.new_spec["group"])
        jobs = math.ceil(await super().safe_target() / size)
        return int(size * min(jobs, max(self.maximum // size, 1)))

    async def recommendations(self, target: int) -> Any:
        present = frozenset(map(_job_of, self.observed))
        ended, self._seen = (self._seen - present) & self.cluster.worker_spec.keys(), present
        if ended:
            await self.cluster.scale_down(ended)
        return await super().recommendations(target)
