"""Whether a job may use a store: a new one, its own, a smaller one's, or one to be replaced."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from compexp_dist.blocks import counted
from compexp_dist.engine.storage import run_status
from compexp_dist.engine.storage.extension import extend
from compexp_dist.engine.storage.objects import MEMORY
from compexp_dist.engine.storage.shard_index import ShardIndex
from compexp_dist.engine.storage.store import Store
from compexp_dist.errors import InputError
from compexp_dist.jobs import record, upgrades
from compexp_dist.jobs.job import Job
from compexp_dist.json_values import Json
from compexp_dist.kinds.base import Case

log = logging.getLogger("compexp")

_FEW_SHARDS = 2000

# Given the seed of the store that it continues, if any, `JobFolder.keeps_linear`, and a schema.
Resolve = Callable[[int | None, bool, int], Job]


class Destination:
    """Every refusal comes on construction, and nothing is written before `open`."""

    def __init__(
        self, resolve: Resolve, location: str | Path, overwrite: bool, retry_failed: bool = False
    ) -> None:
        self.location, self._resolve, self._overwrite = location, resolve, overwrite
        self._retry_failed = retry_failed
        self._found = Store.find(location, even_damaged=overwrite)
        is_continued = self._found and not overwrite
        self.job, self._smaller = self._matched(self._found if is_continued else None)
        self.changes_store = not is_continued or self._smaller is not None or retry_failed

    def open(self) -> Store:
        if (store := self._found) is None:
            store = Store.create(self.location, manifest := record.recorded(self.job))
            if store.job != manifest:  # Another launcher was quicker.
                self.job, self._smaller = self._matched(store)
        elif self._overwrite:
            store = store.replaced(record.recorded(self.job))
        if self._smaller:
            if _shards(self.job) != _shards(self._smaller) or not self.job.cases[0].is_read_in_part:
                log.info("Extending %s to the larger job.", self.location)
            store = extend(store, self._smaller.work, self.job.work, record.recorded(self.job))
        if self._retry_failed:
            count = ShardIndex(store, self.job.work).withdraw_failures()
            log.info("Trying %s again.", counted(count, "failed run"))
        run_status.forget_cancel(store.objects)
        if self.job.drew_seed:
            is_kept = not str(self.location).startswith(MEMORY)
            log.info(
                "seed = %d, drawn at random%s", self.job.seed, " and kept in the store" * is_kept
            )
        return store

    def _continuing(self, stored: Job) -> Job:
        """A store that an earlier default made still answers the job that made it."""
        try:
            job = self._resolve(stored.seed, False, upgrades.SCHEMA).continuing(stored)
        except InputError:
            if older := self._in_earlier_meaning(stored):
                return older
            raise
        if record.difference(job, stored) is None:
            return job
        return self._in_earlier_meaning(stored) or job

    def _in_earlier_meaning(self, stored: Job) -> Job | None:
        """The job as an earlier release took it, if that is the stored one."""
        for keeps_linear, schema in [(True, upgrades.SCHEMA), (False, 1), (True, 1)]:
            try:
                with _unlogged():
                    older = self._resolve(stored.seed, keeps_linear, schema).continuing(stored)
            except InputError:
                continue
            if record.difference(older, stored) is not None:
                continue
            if schema < upgrades.SCHEMA:
                log.warning(
                    "%s was made when a distribution's range only truncated it, so its runs do "
                    "not span that range; for runs that do, choose another store",
                    self.location,
                )
            return older
        return None

    def _matched(self, store: Store | None) -> tuple[Job, Job | None]:
        """The job with its store's seed and layout, and the stored job if this one is larger."""
        if store is None:
            return self._resolve(None, False, upgrades.SCHEMA), None
        stored = record.stored(store)
        job = self._continuing(stored)
        reason, key = record.difference(job, stored) or (None, None)
        if reason is None and store.job["revision"] != job.cases[0].revision:
            reason = "an earlier release made it, whose numbers differ"
        if key in job.cases[0].progress_keys:
            raise InputError(f"{self.location} has gone further: {reason}; give the job that too")
        if reason:
            raise InputError(
                f"{self.location} belongs to another job: {reason}; "
                "choose another store, or replace this one with --overwrite"
            )
        if [case.settings for case in job.cases] == [case.settings for case in stored.cases]:
            return replace(job, parameters=stored.parameters, layouts=stored.layouts), None
        layouts = map(_layout, job.cases, job.layouts, stored.cases, stored.layouts)
        return replace(job, layouts=list(layouts)), stored


@contextmanager
def _unlogged() -> Iterator[None]:
    """For resolving a job again, whose warnings have been given."""

    def refuse(_: logging.LogRecord) -> bool:
        return False

    log.addFilter(refuse)
    try:
        yield
    finally:
        log.removeFilter(refuse)


def _shards(job: Job) -> int:
    return sum(stage.shards for stages in job.work for stage in stages)


def _layout(case: Case[Any], new: Json, smaller: Case[Any], old: Json) -> Json:
    """The old, unless the case has grown so much that those shards are tiny and cheap to redo."""
    kept, fresh = (sum(stage.shards for stage in case.stages(layout)) for layout in (old, new))
    return old if case.settings == smaller.settings or kept <= max(_FEW_SHARDS, 16 * fresh) else new
