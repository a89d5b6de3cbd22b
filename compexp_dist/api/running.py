"""Running a job."""

import logging
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from typing import Any

from distributed import Client

from compexp_dist.api.monitoring import status
from compexp_dist.api.results import summary
from compexp_dist.engine.clusters.spec import ClusterSpec
from compexp_dist.engine.clusters.worker_pool import WorkerPool
from compexp_dist.engine.runtime import detached
from compexp_dist.engine.runtime.completion import complete
from compexp_dist.engine.runtime.execution import FailedShardsError
from compexp_dist.engine.storage import run_status as run_status
from compexp_dist.engine.storage.run_status import Progress
from compexp_dist.engine.storage.stage_store import DamageError
from compexp_dist.engine.storage.store import Store
from compexp_dist.errors import RunError, StoreError
from compexp_dist.jobs.claims import Claim
from compexp_dist.jobs.job import Job, Source, load, name_of
from compexp_dist.jobs.runs import Run

log = logging.getLogger("compexp")


def default_store(job: Source) -> str:
    return str(Path("runs", f"{name_of(job)}.zarr"))


def run(
    job: Source,
    store: str | Path | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    client: Client | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    scheduler_file: str | Path | None = None,
    cluster: str | Path | None = None,
    detach: bool = False,
    overwrite: bool = False,
    progress: Callable[[Progress], None] | None = None,
) -> dict[str, Any]:
    """Run or resume a job, and return its aggregate.

    `job` and `overrides` are as for `plan`. `store` defaults to runs/<job name>.zarr. The job runs
    on `client`, on an existing scheduler, on the cluster that the file `cluster` describes, or else
    on `workers` cores of this machine, by default all. `progress` is called twice a second.

    With `detach` the job goes on without this process, and its `status` is returned at once.
    """
    spec = ClusterSpec(client, workers, scheduler, scheduler_file, cluster)
    location = default_store(job) if store is None else store
    if not detach:
        return launch(load(job, overrides), location, spec, overwrite, progress)
    claim = Claim(load(job, overrides), location, overwrite)
    with detached.handover(spec, claim.job.work) as hand_over:
        loaded, target = _settled(claim)
        hand_over(target, loaded.work)
    return status(location) | {"store": str(location)}


def launch(
    job: Job,
    location: str | Path,
    spec: ClusterSpec,
    overwrite: bool,
    progress: Callable[[Progress], None] | None,
) -> dict[str, Any]:
    claim = Claim(job, location, overwrite)
    with ExitStack() as stack:

        @cache
        def connect() -> tuple[Client, WorkerPool]:
            connected = stack.enter_context(spec.client_for(claim.job.work))
            return connected, WorkerPool.checked(connected, claim.job.work)

        if claim.changes_store:
            connect()  # A cluster that cannot run the job must cost no store.
        loaded, target = _settled(claim)

        def finish() -> dict[str, Any]:
            shard_index = complete(target, loaded.work, connect, progress or (lambda _: None))
            stack.close()
            connect.cache_clear()
            return summary([Run(loaded, shard_index)])

        try:
            with suppress(DamageError):  # Since it was written: by the disk, or another launcher.
                return finish()
            return finish()
        except (KeyboardInterrupt, RunError, StoreError) as error:
            error.add_note(
                f"Finished shards are kept in {location}; run the same command to resume."
            )
            if isinstance(error, FailedShardsError) and any(
                s.requirement for c in loaded.work for s in c
            ):
                error.add_note(
                    "If you edit your function, it is another job, and needs --overwrite."
                )
            raise


def _settled(claim: Claim) -> tuple[Job, Store]:
    job, store = claim.settle()
    run_status.forget_cancel(store.objects)
    if any(job.cases[i].is_random for i in job.unseeded):
        log.info("seed = %d, drawn at random and kept in the store", job.seed)
    return job, store
