"""A stored job together with the shards that it has so far."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from compexp_dist.engine.storage.objects import Json
from compexp_dist.engine.storage.shard_index import ShardIndex, State
from compexp_dist.engine.storage.store import Store
from compexp_dist.errors import StoreError
from compexp_dist.jobs import record
from compexp_dist.jobs.job import Job


class Run(NamedTuple):
    job: Job
    shard_index: ShardIndex

    @classmethod
    def open(cls, location: str | Path) -> "Run":
        store = Store.open(location)
        job = record.stored(store)
        return cls(job, ShardIndex(store, job.work))

    @classmethod
    def finished(cls, location: str | Path) -> "Run":
        run = cls.open(location)
        if left := run.shard_index.count(State.LEFT):
            done = run.shard_index.count(State.DONE)
            raise StoreError(
                f"{location} is incomplete, with {done:,} of {done + left:,} shards; "
                "resume it with "
                f"`compexp run JOB -o {location}`, or add --partial for the result so far"
            )
        return run


def heading(runs: Sequence[Run]) -> Json:
    """What every document about a store begins with."""
    done, left = (
        sum(run.shard_index.count(state) for run in runs) for state in (State.DONE, State.LEFT)
    )
    return {
        "kind": runs[0].job.kind,
        "complete": not left,
        "shards": {"done": done, "total": done + left},
    }
