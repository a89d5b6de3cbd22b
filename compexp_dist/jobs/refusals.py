"""Why a job may not use a store, and what the user can do instead."""

import itertools
import os
import re
import shlex
from pathlib import Path

from compexp_dist.engine.storage import claims, run_status
from compexp_dist.engine.storage.objects import Objects
from compexp_dist.engine.storage.shard_index import ShardIndex
from compexp_dist.engine.storage.store import Store
from compexp_dist.errors import InputError
from compexp_dist.jobs.differences import Difference, difference
from compexp_dist.jobs.job import Job
from compexp_dist.jobs.stored_job import StoredJob


def refuse_own_source(location: str | Path, job: Job) -> None:
    sources = (source for case in job.cases for source in case.source_stores)
    if any(_real_address(source) == _real_address(location) for source in sources):
        raise InputError(
            f"this job reads {location}, which would be lost; give the job a store of its own, "
            f"as with -o {shlex.quote(_next_name(location))}"
        )


def refuse_another_job(location: str | Path, job: Job, stored: Job, store: Store) -> None:
    case, change = job.cases[0], difference(job, stored)
    if change is None and store.job["revision"] != case.revision:
        change = Difference("an earlier release made it, whose numbers differ")
    if change is None:
        return
    keeping = _how_to_keep_runs(location, job, stored, store)
    if change.key in case.progress_keys:
        fact = f"{location} has gone further: {change.text}; give the job that too"
        raise InputError(f"{fact}. Or {keeping}" if keeping else fact)
    remedy = keeping or "choose another store, or replace this one with --overwrite"
    raise InputError(f"{location} belongs to another job: {change.text}; {remedy}")


def refuse_while_running(location: str | Path, job: Job, stored: Job, store: Store) -> None:
    """Two launchers that store a stage in different ways would not see each other's shards."""
    for stages, stored_stages in zip(job.work, stored.work, strict=True):
        forms = {stage.name: (stage.version, stage.records) for stage in stages}
        shared = (stage for stage in stored_stages if stage.name in forms)
        if any(forms[stage.name] != (stage.version, stage.records) for stage in shared):
            if claims.count(store.objects) or run_status.is_alive(store.objects):
                raise InputError(
                    f"{location} is being run with other outputs; wait for that to end, or stop "
                    f"it with `compexp cancel {shlex.quote(str(location))}`"
                )
            return


def _how_to_keep_runs(location: str | Path, job: Job, stored: Job, store: Store) -> str | None:
    """None if the store has no run that is worth keeping."""
    case = job.cases[0]
    line = case.start_from_line(location)
    if line is None or stored.kind != job.kind:
        return None
    opened = StoredJob(stored, ShardIndex(store, stored.work))
    results = map(opened.result, range(len(stored.cases)))
    runs = next(filter(None, (result.reusable_runs() for result in results)), 0)
    if not runs:
        return None
    steps = [f"run with -o {shlex.quote(_next_name(location))}"]
    if counts := case.counts_after(runs):
        steps.append(f"set {counts} to make only the runs that it lacks")
    steps.append(f"and add this line to the top of the job: {line}")
    return f"to keep its runs in a new store, {', '.join(steps)}"


def _real_address(location: str | Path) -> str:
    objects = Objects.at(location)
    return os.path.realpath(objects.address) if objects.is_on_disk else objects.address


def _next_name(location: str | Path) -> str:
    """A name for a study's next store, such as runs/beam-2.zarr after runs/beam.zarr."""
    stem = re.sub(r"-\d{1,3}$", "", str(location).rstrip("/").removesuffix(".zarr"))
    names = (f"{stem}-{number}.zarr" for number in itertools.count(2))
    return next(name for name in names if not Objects.at(name).names())
