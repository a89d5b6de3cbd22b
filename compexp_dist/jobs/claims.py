"""Whether a job may use a store: a new one, its own, or one that it was told to replace."""

from dataclasses import replace
from pathlib import Path

from compexp_dist.engine.store import Store
from compexp_dist.errors import InputError
from compexp_dist.jobs import record
from compexp_dist.jobs.job import Job


class Claim:
    """Every refusal comes on construction, and nothing is written before `settle`."""

    def __init__(self, job: Job, location: str | Path, overwrite: bool) -> None:
        self._location, self._overwrite = location, overwrite
        self._found = Store.find(location, even_damaged=overwrite)
        self.changes_store = self._found is None or overwrite
        self.job = job if self._found is None or overwrite else self._resumed(job, self._found)

    def settle(self) -> tuple[Job, Store]:
        if self._found is None:
            store = Store.create(self._location, record.recorded(self.job))
            return self._resumed(self.job, store), store
        if self._overwrite:
            return self.job, self._found.replaced(record.recorded(self.job))
        return self.job, self._found

    def _resumed(self, job: Job, store: Store) -> Job:
        """The job with the seed and the layout that its store has."""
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
        cases = [
            replace(new, layout=old.layout)
            for new, old in zip(job.cases, stored.cases, strict=True)
        ]
        return replace(job, cases=cases, parameters=stored.parameters)
