"""A stored job together with the shards that it has so far."""

import logging
import os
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

log = logging.getLogger("compexp")

Stores = str | Path | Sequence[str | Path]


class StoredJob(NamedTuple):
    job: Job
    shards: ShardIndex
    pooled: tuple["StoredJob", ...] = ()  # Other stores, whose results are pooled with its own.
    names: tuple[str, ...] = ()  # Of all the stores, if there are several.

    @classmethod
    def open(
        cls, location: str | Path, partial: bool = True, for_reading: bool = False
    ) -> "StoredJob":
        """Unless `partial`, an unfinished store is refused.

        `for_reading` its rows or its page only warns, for the kinds that allow that at any time.
        """
        store = Store.open(location)
        job = record.stored(store)
        shards = ShardIndex(store, job.work)
        done, left = shards.count(Status.DONE), shards.count(Status.LEFT)
        if left and not partial:
            if not (for_reading and job.cases[0].is_read_in_part):
                remedy = job.cases[0].resume_advice.format(store=location)
                raise StoreError(
                    f"{location} is incomplete, with {done:,} of {done + left:,} shards; {remedy}"
                )
            log.warning("%s is not finished; these are its runs so far", location)
        return cls(job, shards)

    @classmethod
    def open_all(cls, stores: Stores, partial: bool, for_reading: bool = False) -> "StoredJob":
        """One store, or several as one."""
        locations = list(stores) if isinstance(stores, list | tuple) else [stores]
        if not locations or not all(isinstance(one, str | os.PathLike) for one in locations):
            raise InputError("give one or more stores, each as an argument of its own")
        names = tuple(map(str, locations))
        first, *others = (cls.open(name, partial, for_reading) for name in names)
        for name, other in zip(names[1:], others, strict=True):
            if other.job.kind != first.job.kind or len(other.job.cases) != len(first.job.cases):
                raise InputError(
                    f"{name} and {names[0]} differ in kind or in their number of cases"
                )
        return first._replace(pooled=tuple(others), names=names) if others else first

    def result(self, case: int) -> Result[Any]:
        job = self.job
        result = result_type(job.kind)(job.cases[case], job.layouts[case], self.shards.cases[case])
        if not self.pooled:
            return result
        return result.pooled_with([other.result(case) for other in self.pooled], self.names)

    def heading(self) -> Json:
        """What every document about it begins with."""
        done = sum(stored.shards.count(Status.DONE) for stored in (self, *self.pooled))
        left = sum(stored.shards.count(Status.LEFT) for stored in (self, *self.pooled))
        shards = {"done": done, "total": done + left}
        return {"kind": self.job.kind, "complete": not left, "shards": shards}


def open_case(parameters: Json, location: str | Path, name: str, case: int | None) -> Result[Any]:
    """One case of a store, for a job that takes something from it and calls it `name`.

    By default it is the only case, or the one that has the same `parameters` as the taker.
    """
    stored = StoredJob.open(location)
    count = len(stored.job.cases)
    if case is None and stored.job.parameters.count(parameters) == 1:
        case = stored.job.parameters.index(parameters)
    if (case or 0) >= count or (case is None and count > 1):
        raise InputError(f"{name} has cases 0 to {count - 1}; choose one with the key case")
    return stored.result(case or 0)
