"""Saving a model, and opening it again."""

from pathlib import Path

from compexp_dist.engine import blas
from compexp_dist.engine.storage.store import Store
from compexp_dist.errors import InputError
from compexp_dist.jobs import record
from compexp_dist.jobs.job import Job
from compexp_dist.kinds.model.case import ModelCase, RunArrays
from compexp_dist.kinds.model.model import Model


def replaceable(location: str | Path) -> Store | None:
    """A model may replace another, as a file does. Nothing else is touched."""
    found = Store.find(location)
    if found and found.job["kind"] != ModelCase.kind:
        raise InputError(f"{location} holds a job of kind {found.job['kind']}; choose another name")
    return found


def save(model: Model, location: str | Path) -> None:
    case = ModelCase(model.settings, model.record, {})
    manifest = record.recorded(Job(case.kind, case.seed, [case], [{}]))
    found = replaceable(location)
    store = found.replaced(manifest) if found else Store.create(location, manifest)
    stage_store = store.stage_store(0, stage := RunArrays(model))
    stage_store.prepare(stage)
    with blas.one_thread():
        stage_store.commit((0,), stage_store.conform((0,), stage.compute((0,), ())))


def opened(location: str | Path) -> Model:
    (case, *_) = record.stored(Store.open(location)).cases
    if not isinstance(case, ModelCase):
        raise InputError(f"{location} holds a job of kind {case.kind}; make a model with `fit`")
    return case.model
