"""Saving a model, and opening it again."""

from pathlib import Path

from compexp_dist.engine.stage import in_memory
from compexp_dist.engine.storage.store import Store
from compexp_dist.errors import InputError
from compexp_dist.jobs import record
from compexp_dist.jobs.job import Job
from compexp_dist.kinds.model.stages import ModelCase


def replaceable(location: str | Path) -> Store | None:
    """A model may replace another, as a file does. Nothing else is touched."""
    found = Store.find(location)
    if found and found.job["kind"] != ModelCase.kind:
        raise InputError(f"{location} holds a job of kind {found.job['kind']}; choose another name")
    return found


def save(model: ModelCase, location: str | Path) -> None:
    job, found = Job(model.seed, [model], [{}], [{}]), replaceable(location)
    manifest, ((stage,),) = record.recorded(job), job.work
    store = found.replaced(manifest) if found else Store.create(location, manifest)
    (arrays := store.stage_store(0, stage)).prepare(stage)
    arrays.commit((0,), *in_memory([stage]).values())


def opened(location: str | Path) -> ModelCase:
    (case, *_) = record.stored(Store.open(location)).cases
    if not isinstance(case, ModelCase):
        raise InputError(f"{location} holds a job of kind {case.kind}; make a model with `fit`")
    return case
