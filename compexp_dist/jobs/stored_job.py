"""A stored job together with the shards that it has so far."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from compexp_dist.engine.storage.shard_index import ShardIndex, Status
from compexp_dist.engine.storage.store import Store
from compexp_dist.errors import InputError, StoreError
from compexp_dist.jobs import record
from compexp_dist.jobs.job import Job
from compexp_dist.json_values import Json
from compexp_dist.kinds.base import Result
from compexp_dist.kinds.registry import result_type
from compexp_dist.space import Space

log = logging.getLogger("compexp")


class StoredJob(NamedTuple):
    job: Job
    shards: ShardIndex

    @classmethod
    def open(
        cls, location: str | Path, partial: bool = True, for_reading: bool = False
    ) -> "StoredJob":
        """`for_reading` its rows or its page, which some kinds allow at any time."""
        store = Store.open(location)
        job = record.stored(store)
        shards = ShardIndex(store, job.work)
        if not partial and (left := shards.count(Status.LEFT)):
            done = shards.count(Status.DONE)
            if for_reading and job.cases[0].is_read_in_part:
                log.warning("%s is not finished; these are its runs so far", location)
                return cls(job, shards)
            raise StoreError(
                f"{location} is incomplete, with {done:,} of {done + left:,} shards; resume it "
                f"with `compexp run JOB -o {location}`, or add --partial for the result so far"
            )
        return cls(job, shards)

    def result(self, case: int) -> Result[Any]:
        job, states = self.job, self.shards.cases[case]
        return result_type(job.kind)(job.cases[case], job.layouts[case], states)


def heading(runs: Sequence[StoredJob]) -> Json:
    """What every document about a store begins with."""
    done, left = (sum(run.shards.count(s) for run in runs) for s in (Status.DONE, Status.LEFT))
    shards = {"done": done, "total": done + left}
    return {"kind": runs[0].job.kind, "complete": not left, "shards": shards}


def best_designs(location: str | Path, name: str, case: int | None) -> tuple[Space, list[Json]]:
    """For a job that takes its designs from a store, which it calls `name`."""
    run = StoredJob.open(location)
    if (case or 0) >= (count := len(run.job.cases)) or (case is None and count > 1):
        raise InputError(f"{name} has cases 0 to {count - 1}; choose one with the key case")
    result = run.result(case or 0)
    if any(state.count(Status.LEFT) for state in result.states.values()):
        raise InputError(f"{name} is incomplete; finish its run first")
    return result.case.space, result.best_designs()
