"""Following a run, and stopping it, through its store alone."""

import logging
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

from compexp_dist.engine.stage import CostlyStage
from compexp_dist.engine.storage import claims, run_status
from compexp_dist.engine.storage.run_status import Progress
from compexp_dist.engine.storage.shard_index import Status
from compexp_dist.engine.storage.store import Store
from compexp_dist.jobs.stored_job import StoredJob, heading

log = logging.getLogger("compexp")

_POLL_SECONDS, _CANCEL_SECONDS = 0.5, 30.0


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
    while watch and (entry := run_status.read(objects)) and entry.state in run_status.ALIVE:
        watch(entry.progress)
        time.sleep(_POLL_SECONDS)
    # The run's status first, so that a run which ends just now is not taken to have stopped short.
    entry, run = run_status.read(objects), StoredJob.open(store)
    found, left = heading([run]), run.shards.count(Status.LEFT)
    news = entry if left and entry and entry.state != "finished" else None
    pace = news.progress if news and news.state == "running" else None
    failed = min(news.failed, left) if news else 0
    found["shards"] |= {"failed": failed, "left": left - failed}
    found |= {
        "seed": run.job.seed,
        "state": news.state if news else "stopped" if left else "finished",
        "shards_per_second": pace and pace.shards_per_second,
        "seconds_left": pace and pace.seconds_left,
        "threads": pace and pace.threads,
        "compiling": bool(pace and pace.compiling),
        "error": news and news.error,
        "failures": news.failures if news else [],
    }
    if costly := [state for state in run.shards.states() if isinstance(state.stage, CostlyStage)]:
        outcomes = Counter(status for _, status in run.shards.outcomes() if status)
        done, to_do = outcomes[CostlyStage.OK], sum(state.count(Status.LEFT) for state in costly)
        running = min(to_do, max(claims.count(objects), news.relayed if news and pace else 0))
        failed = outcomes.total() - done
        found["runs"] = {
            "done": done,
            "failed": failed,
            "running": running,
            "left": to_do - running,
        }
    if verify:
        found["damaged"] = sorted({str(damage.shard) for damage in run.shards.damage()})
        found["damaged"] += [
            f"{a.store.path} (metadata)" for a in run.shards.with_unsound_metadata()
        ]
        found["complete"] &= not found["damaged"]
    return found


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
    is_alive = entry is not None and entry.state in (*run_status.ALIVE, "silent")
    if not is_alive and not claims.count(objects):
        log.info("Nothing is running on %s.", store)
        return status(store)
    run_status.cancel(objects)
    deadline = time.monotonic() + _CANCEL_SECONDS
    while claims.count(objects) or (
        (entry := run_status.read(objects)) and entry.state in run_status.ALIVE
    ):
        if time.monotonic() > deadline:
            log.warning("the run has not answered; if it is alive, it will stop when it next looks")
            break
        time.sleep(_POLL_SECONDS)
    return status(store)
