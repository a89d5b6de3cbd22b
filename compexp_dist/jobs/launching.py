"""Filling a job's store, and telling the user how to go on if that stops short."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

from compexp_dist.engine.clusters.spec import ClusterSpec
from compexp_dist.engine.runtime.completion import complete
from compexp_dist.engine.runtime.execution import AbortedError, FailedShardsError
from compexp_dist.engine.runtime.executors import (
    ClusterExecutor,
    Executor,
    ThreadExecutor,
    Watcher,
    is_short,
    suits_threads,
)
from compexp_dist.engine.stage import CostlyStage, Work
from compexp_dist.engine.storage.objects import MEMORY, Objects
from compexp_dist.engine.storage.run_status import Progress
from compexp_dist.engine.storage.stage_store import DamageError
from compexp_dist.errors import RunError, StoreError
from compexp_dist.jobs.destination import Destination
from compexp_dist.jobs.stored_job import StoredJob
from compexp_dist.progress_log import COMPILING, ProgressLog

T = TypeVar("T")


def executor_for(
    work: Work, spec: ClusterSpec, location: str | Path | None, watcher: Watcher
) -> Executor:
    """Threads where they are as quick, unless the work is long and in a store that others see.

    Only a cluster answers `status` and `cancel`. A `location` of None is memory.
    """
    is_private = location is None or str(location).startswith(MEMORY)
    if suits_threads(work, spec) and (is_private or is_short(work)):
        return ThreadExecutor(watcher, spec.local_workers)
    return ClusterExecutor.of(spec, work, watcher)


@contextmanager
def progress_watcher(subject: str, work: Work, watcher: Watcher | None = None) -> Iterator[Watcher]:
    """The user's watcher if there is one, or else one that shows long work in a `ProgressLog`."""
    if watcher:
        yield watcher
        return
    stages = [stage for case in work for stage in case]
    is_known = not any(isinstance(stage, CostlyStage) for stage in stages)
    planned_seconds = sum(stage.seconds for stage in stages) if is_known else None
    with ProgressLog(subject, planned_seconds) as note:
        last_done = 0

        def watch(progress: Progress) -> None:
            """The pace seems to fall during a long shard, so only its end gives an estimate."""
            nonlocal last_done
            seconds_left = progress.seconds_left if progress.done > last_done else None
            last_done = progress.done
            state = f"{progress.done:,} of {progress.total:,} shards done"
            note(COMPILING if progress.compiling else state, seconds_left=seconds_left)

        yield watch


def planning_progress(watcher: Watcher | None = None) -> ProgressLog:
    """The context of checking a job and laying it out, which may compile kernels or try samples.

    A user's watcher may have a bar of its own, so beside one nothing is redrawn.
    """
    return ProgressLog("Planning", redraws=watcher is None)


def fill(destination: Destination, executor: Executor, read: Callable[[StoredJob], T]) -> T:
    """Complete the job's store, close the executor, and `read` the result."""
    with executor:
        if destination.changes_store:
            executor.start()  # A cluster that cannot run the job must cost no store.
        store, job = destination.open(), destination.job

        def complete_and_read() -> T:
            with executor:
                shards = complete(store, job.work, executor)
            return read(StoredJob(job, shards))

        try:
            # A shard may be damaged since it was written: by the disk, or by another launcher.
            with suppress(DamageError):
                return complete_and_read()
            return complete_and_read()
        except (KeyboardInterrupt, RunError, StoreError) as error:
            for advice in _advice(error, destination):
                error.add_note(advice)
            raise


def _advice(error: BaseException, destination: Destination) -> list[str]:
    location = str(destination.location)
    if location.startswith(MEMORY):
        return []
    if isinstance(error, AbortedError):
        return [
            "After you mend the outputs, just run the job again. After you mend the rest of it or "
            "its files, add --overwrite, and after anything else, --retry-failed. If these runs "
            "are just bad ones, set stop_after = 0."
        ]
    if not Objects.at(location).is_present():
        return ["Finished shards are kept in it; to resume, give its path with -o."]
    advice = [f"Finished shards are kept in {location}; run the same command to resume."]
    if isinstance(error, FailedShardsError) and destination.job.cases[0].functions:
        advice.append("If you edit your function, it is another job, and needs --overwrite.")
    return advice
