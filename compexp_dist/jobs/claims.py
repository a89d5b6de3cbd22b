"""Whether a job may use a store: a new one, its own, a smaller one's, or one to be replaced."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

from compexp_dist.engine.storage.extension import extend
from compexp_dist.engine.storage.store import Store
from compexp_dist.errors import InputError
from compexp_dist.jobs import record
from compexp_dist.jobs.job import Job
from compexp_dist.kinds.base import Case

log = logging.getLogger("compexp")

_FEW_SHARDS = 2000


class Claim:
    """Every refusal comes on construction, and nothing is written before `settle`."""

    def __init__(self, job: Job, location: str | Path, overwrite: bool) -> None:
        self._location, self._overwrite = location, overwrite
        self._found = Store.find(location, even_damaged=overwrite)
        self.job, self._smaller = job, None
        if self._found and not overwrite:
            self.job, self._smaller = self._continued(job, self._found)
        self.changes_store = self._found is None or overwrite or self._smaller is not None

    def settle(self) -> tuple[Job, Store]:
        job, smaller, store = self.job, self._smaller, self._found
        if store is None:
            store = Store.create(self._location, record.recorded(job))
            job, smaller = self._continued(job, store)
        elif self._overwrite:
            store = store.replaced(record.recorded(job))
        if smaller:
            log.info("Extending %s to the larger job.", self._location)
            store = extend(store, smaller.work, job.work, record.recorded(job))
        return job, store

    def _continued(self, job: Job, store: Store) -> tuple[Job, Job | None]:
        """The job with its store's seed and layout, and the stored job if this one is larger."""
        stored = record.stored(store)
        job = job.reseeded(stored.seed)
        reason = record.difference(job, stored)
        if reason is None and store.job["revision"] != job.cases[0].revision:
            reason = "an earlier release made it, whose numbers differ"
        if reason:
            raise InputError(
                f"{self._location} belongs to another job: {reason}; "
                "choose another store with -o, or replace this one with --overwrite"
            )
        pairs = list(zip(job.cases, stored.cases, strict=True))
        job = replace(job, cases=[_with_layout_of(old, new) for new, old in pairs])
        if any(new.settings != old.settings for new, old in pairs):
            return job, stored
        return replace(job, parameters=stored.parameters), None


def _with_layout_of(old: Case[Any], new: Case[Any]) -> Case[Any]:
    """Unless the case has grown so much that the old shards would be crumbs, cheap to redo."""

    def shards(case: Case[Any]) -> int:
        return sum(stage.shards for stage in case.stages())

    kept = replace(new, layout=old.layout)
    if new.settings == old.settings or shards(kept) <= max(_FEW_SHARDS, 16 * shards(new)):
        return kept
    return new
