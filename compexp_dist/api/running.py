"""Running a job, or giving its graph to Dask."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from dask.delayed import Delayed
from distributed import Client

from compexp_dist.api.monitoring import status
from compexp_dist.api.results import aggregate, result_dict
from compexp_dist.engine.clusters.spec import ClusterSpec
from compexp_dist.engine.runtime import detached
from compexp_dist.engine.runtime.collection import collection
from compexp_dist.engine.runtime.executors import ClusterExecutor
from compexp_dist.engine.storage.run_status import Progress
from compexp_dist.jobs.destination import Destination
from compexp_dist.jobs.job_file import JobFile, Source
from compexp_dist.jobs.launching import fill, planning_progress, progress_watcher
from compexp_dist.keywords import naming_keywords


def store_of(job: Source, store: str | Path | None) -> str | Path:
    name = "job" if isinstance(job, Mapping) else Path(job).stem
    return Path("runs", f"{name}.zarr") if store is None else store


@naming_keywords
def graph(
    job: Source,
    store: str | Path | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    overwrite: bool = False,
) -> Delayed:
    """Prepare a job's store, and return what is left to do as a Dask collection.

    Parameters
    ----------
    job, store, overrides, overwrite
        As for `run`.

    Returns
    -------
    dask.delayed.Delayed
        Computing it, on any scheduler whose workers see the store, fills the store and gives the
        aggregate that `run` gives.

    Examples
    --------
    >>> import compexp_dist as cx
    >>> job = {"kind": "oa", "levels": 5, "runs": 25, "factors": 4}
    >>> cx.graph(job, "runs/arrays.zarr").compute()["complete"]
    True
    """
    destination = Destination(JobFile.read(job, overrides).resolve, store_of(job, store), overwrite)
    return collection(destination.open(), destination.job.work, aggregate)


@naming_keywords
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
    retry_failed: bool = False,
    progress: Callable[[Progress], None] | None = None,
) -> dict[str, Any]:
    """Run a job, or resume it.

    Parameters
    ----------
    job
        The path of a job file, or a mapping of the same keys.
    store
        The folder or s3:// address for its results. By default runs/<job name>.zarr.
    overrides
        Keys that replace the job's. A key within a table has dots, as in "margins.gamma".
    client
        A Dask client to run on, which is left open.
    workers
        So many cores of this machine. With none of these five, the job uses them all.
    scheduler, scheduler_file
        The address of a Dask scheduler to run on, or the file that it wrote.
    cluster
        A file that describes a cluster to start, such as one on SLURM.
    detach
        Let the job go on without this process, and return its `status` at once.
    overwrite
        Discard what the store holds, and start again.
    retry_failed
        Run a simulator again where it has failed.
    progress
        It is given a `Progress` twice a second.

    Returns
    -------
    dict
        What `aggregate` gives.

    Examples
    --------
    >>> import compexp_dist as cx
    >>> job = {"kind": "oa", "levels": 3, "runs": 9, "factors": {"t": (300, 400), "p": (1, 3)}}
    >>> cx.run(job, "oven.zarr")["cases"][0]["strength"]
    2
    """
    spec = ClusterSpec(client, workers, scheduler, scheduler_file, cluster)
    resolve = JobFile.read(job, overrides).resolve
    with planning_progress(progress):
        destination = Destination(resolve, store_of(job, store), overwrite, retry_failed)
    if not detach:
        return launch(destination, spec, progress)
    with detached.handover(spec, destination.job.work) as hand_over:
        hand_over(destination.open(), destination.job.work)
    return status(destination.location) | {"store": str(destination.location)}


def launch(
    destination: Destination, spec: ClusterSpec, progress: Callable[[Progress], None] | None
) -> dict[str, Any]:
    """Run a job on a cluster, and give its aggregate."""
    work = destination.job.work
    with progress_watcher("Running", work, progress) as watcher:
        executor = ClusterExecutor.of(spec, work, watcher)
        return fill(destination, executor, lambda stored: result_dict(stored, destination.location))
