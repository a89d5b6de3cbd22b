"""Following a run, and stopping it, through its store alone."""

import logging
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from compexp_dist.dataset import is_failure
from compexp_dist.engine.stage import CostlyStage
from compexp_dist.engine.storage import claims, run_status
from compexp_dist.engine.storage.objects import Objects
from compexp_dist.engine.storage.run_status import Progress
from compexp_dist.engine.storage.shard_index import Status
from compexp_dist.engine.storage.store import Store
from compexp_dist.jobs.stored_job import StoredJob
from compexp_dist.json_values import Json
from compexp_dist.keywords import naming_keywords

log = logging.getLogger("compexp")

_POLL_SECONDS = 0.5
_CANCEL_TIMEOUT_SECONDS = 30.0


@naming_keywords
def status(
    store: str | Path, *, verify: bool = False, watch: Callable[[Progress], None] | None = None
) -> dict[str, Any]:
    """How far a job has come.

    Parameters
    ----------
    store
        The job's store.
    verify
        Read every result, and list under "damaged" what fails its checksum.
    watch
        First wait for the run to end, and meanwhile give this function its `Progress`.

    Returns
    -------
    dict
        The `state`, the `shards` that are done, failed and left, the time left, and any
        errors. For a simulator, `runs` counts those `done`, `failed`, `running` and `left`.

    Examples
    --------
    >>> import compexp_dist as cx
    >>> job = {"kind": "oa", "levels": 3, "runs": 9, "factors": {"t": (300, 400), "p": (1, 3)}}
    >>> _ = cx.graph(job, "oven.zarr").compute()
    >>> cx.status("oven.zarr")["state"]
    'finished'
    """
    objects = Store.open(store).objects
    if watch:
        while entry := _live_run(objects):
            watch(entry.progress)
            time.sleep(_POLL_SECONDS)
    # The run's status first, so that a run which ends just now is not taken to have stopped short.
    entry = run_status.read(objects)
    stored = StoredJob.open(store)
    document = stored.heading()
    left = stored.shards.count(Status.LEFT)
    if not left or (entry and entry.state == "finished"):
        entry = None  # The shards themselves say all that there is to say.

    failed = min(entry.failed, left) if entry else 0
    document["shards"] |= {"failed": failed, "left": left - failed}
    document["seed"] = stored.job.seed
    document |= _run_state(entry, has_shards_left=left > 0)
    if runs := _simulator_runs(stored, objects, entry):
        document["runs"] = runs
    if verify:
        document["damaged"] = _damaged(stored)
        if document["damaged"]:
            document["complete"] = False
    return document


def _live_run(objects: Objects) -> run_status.Entry | None:
    """The status of the run that is submitted or running, if there is one."""
    entry = run_status.read(objects)
    return entry if entry and entry.state in run_status.ALIVE else None


def _run_state(entry: run_status.Entry | None, has_shards_left: bool) -> Json:
    """The state of the latest run, with its errors, and its pace if it is running."""
    state_without_run = "stopped" if has_shards_left else "finished"
    progress = entry.progress if entry and entry.state == "running" else None
    return {
        "state": entry.state if entry else state_without_run,
        "shards_per_second": progress.shards_per_second if progress else None,
        "seconds_left": progress.seconds_left if progress else None,
        "threads": progress.threads if progress else None,
        "compiling": bool(progress and progress.compiling),
        "error": entry.error if entry else None,
        "failures": entry.failures if entry else [],
    }


def _simulator_runs(
    stored: StoredJob, objects: Objects, entry: run_status.Entry | None
) -> dict[str, int] | None:
    """The counts of a simulator's runs, or None if the job has no simulator to run."""
    states = [state for state in stored.shards.states() if isinstance(state.stage, CostlyStage)]
    if not states:
        return None
    results = map(stored.result, range(len(stored.job.cases)))
    statuses = [status for result in results for status in result.run_statuses() or ()]
    failed = sum(map(is_failure, statuses))
    unfinished = sum(state.count(Status.LEFT) for state in states)
    # A worker that cannot see the store leaves no claim in it, so the launcher counts for it.
    relayed = entry.relayed if entry and entry.state == "running" else 0
    running = min(unfinished, max(claims.count(objects), relayed))
    return {
        "done": len(statuses) - failed,
        "failed": failed,
        "running": running,
        "left": unfinished - running,
    }


def _damaged(stored: StoredJob) -> list[str]:
    """The names of the shards that fail their checksums, and of stages with unsound metadata."""
    shards = sorted({str(damage.shard) for damage in stored.shards.damage()})
    stages = [f"{state.store.path} (metadata)" for state in stored.shards.with_unsound_metadata()]
    return shards + stages


@naming_keywords
def cancel(store: str | Path) -> dict[str, Any]:
    """Ask the run that is writing a store to stop, and wait for it. Finished shards stay.

    Parameters
    ----------
    store
        The job's store.

    Returns
    -------
    dict
        Its `status` afterwards.

    Examples
    --------
    >>> import compexp_dist as cx
    >>> job = {"kind": "oa", "levels": 3, "runs": 9, "factors": {"t": (300, 400), "p": (1, 3)}}
    >>> _ = cx.graph(job, "oven.zarr").compute()
    >>> cx.cancel("oven.zarr")["complete"]
    True
    """
    objects = Store.open(store).objects
    entry = run_status.read(objects)
    may_be_alive = entry is not None and entry.state in (*run_status.ALIVE, "silent")
    if not may_be_alive and not claims.count(objects):
        log.info("Nothing is running on %s.", store)
        return status(store)
    run_status.cancel(objects)
    deadline = time.monotonic() + _CANCEL_TIMEOUT_SECONDS
    while claims.count(objects) or _live_run(objects):
        if time.monotonic() > deadline:
            log.warning("the run has not answered; if it is alive, it will stop when it next looks")
            break
        time.sleep(_POLL_SECONDS)
    return status(store)
