"""Whether a job may use a store: a new one, its own, a smaller one's, or one to be replaced."""

import itertools
import json
import logging
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from compexp_dist.blocks import counted
from compexp_dist.engine.stage import CostlyStage, Stage
from compexp_dist.engine.storage import run_status
from compexp_dist.engine.storage.extension import extend
from compexp_dist.engine.storage.objects import MEMORY
from compexp_dist.engine.storage.revision import revise
from compexp_dist.engine.storage.shard_index import ShardIndex
from compexp_dist.engine.storage.store import Store
from compexp_dist.jobs import record
from compexp_dist.jobs.job import Job
from compexp_dist.jobs.refusals import refuse_another_job, refuse_own_source, refuse_while_running
from compexp_dist.json_values import Json
from compexp_dist.kinds.base import Case
from compexp_dist.progress_log import ProgressLog

log = logging.getLogger("compexp")

# An extended case keeps its layout unless that gives it more shards than both of these allow.
_FEW_SHARDS = 2000
_MOST_TIMES_FRESH_SHARDS = 16

# Makes the job, given the job of the store that it continues, if any.
Resolve = Callable[[Job | None], Job]


class Destination:
    """A job and the location of its store.

    Every refusal comes on construction, and nothing is written before `open`.
    """

    def __init__(
        self, resolve: Resolve, location: str | Path, overwrite: bool, retry_failed: bool = False
    ) -> None:
        self.location = location
        self._resolve = resolve
        self._overwrite = overwrite
        self._retry_failed = retry_failed
        self._existing = Store.find(location, even_damaged=overwrite)
        continued = None if overwrite else self._existing
        self.job, self._smaller_job = self._match(continued)
        refuse_own_source(location, self.job)
        self.changes_store = continued is None or self._smaller_job is not None or retry_failed

    def open(self) -> Store:
        """Create, replace or extend the store, as the job needs."""
        store = self._existing
        if store is None:
            manifest = record.recorded(self.job)
            store = Store.create(self.location, manifest, self.job.work)
            if store.job != manifest:  # Another launcher was quicker.
                self.job, self._smaller_job = self._match(store)
        elif self._overwrite:
            store = store.replaced(record.recorded(self.job), self.job.work)
        elif self._smaller_job and (current := Store.open(self.location)) != store:
            store = current  # Another launcher has extended it meanwhile.
            self.job, self._smaller_job = self._match(store)
        if self._smaller_job:
            store = self._extend(store, self._smaller_job)
        if self._existing and not self._overwrite:
            self._revise(store)
        if self._retry_failed:
            count = ShardIndex(store, self.job.work).withdraw_failures()
            log.info("Trying %s again.", counted(count, "failed run"))
        run_status.forget_cancel(store.objects)
        if self.job.drew_seed:
            kept = "" if str(self.location).startswith(MEMORY) else " and kept in the store"
            log.info("seed = %d, drawn at random%s", self.job.seed, kept)
        return store

    def _extend(self, store: Store, smaller: Job) -> Store:
        pairs = zip(self.job.cases, smaller.cases, strict=True)
        if any(case.identity() != stored.identity() for case, stored in pairs):
            log.info("Extending %s to the larger job.", self.location)
        return extend(store, smaller.work, self.job.work, record.recorded(self.job))

    def _revise(self, store: Store) -> None:
        stages = itertools.chain.from_iterable(self.job.work)
        if not any(isinstance(stage, CostlyStage) and stage.may_be_outdated for stage in stages):
            return
        note = ProgressLog("Reading the new outputs")
        count = revise(ShardIndex(store, self.job.work), lambda done: note(counted(done, "run")))
        if count:
            log.info("Read the new outputs of %s.", counted(count, "run"))

    def _match(self, store: Store | None) -> tuple[Job, Job | None]:
        """The job with its store's seed and layout, and the stored job if this one extends it."""
        if store is None:
            return self._resolve(None), None
        stored = record.stored(store)
        job = self._resolve(stored)
        refuse_own_source(self.location, job)
        refuse_another_job(self.location, job, stored, store)
        if list(map(_changeable_parts, job.cases)) == list(map(_changeable_parts, stored.cases)):
            return replace(job, parameters=stored.parameters, layouts=stored.layouts), None
        layouts = map(_extended_layout, job.cases, job.layouts, stored.cases, stored.layouts)
        job = replace(job, layouts=list(layouts))
        refuse_while_running(self.location, job, stored, store)
        return job, stored


def _changeable_parts(case: Case[Any]) -> tuple[object, ...]:
    """The keys as text, since the order of a job's outputs counts too."""
    return json.dumps(case.settings.dumped()), *map(case.inputs.get, case.free_inputs)


def _extended_layout(case: Case[Any], fresh: Json, smaller: Case[Any], stored: Json) -> Json:
    """The stored layout, unless the case has grown so much that those shards are tiny, and so
    cheap to compute again."""
    if case.identity() == smaller.identity():
        return case.extended_layout(smaller, stored)
    most_shards = max(_FEW_SHARDS, _MOST_TIMES_FRESH_SHARDS * _count_shards(case.stages(fresh)))
    if _count_shards(case.stages(stored)) > most_shards:
        return fresh
    return case.extended_layout(smaller, stored)


def _count_shards(stages: list[Stage]) -> int:
    return sum(stage.shards for stage in stages)
