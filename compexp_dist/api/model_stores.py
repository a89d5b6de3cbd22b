"""Making the store of a model: by fitting it there, or by saving one that is fitted."""

import logging
from collections.abc import Sequence
from pathlib import Path

from compexp_dist.api.models import case_parameters
from compexp_dist.dataset import Dataset
from compexp_dist.engine.clusters.spec import ClusterSpec
from compexp_dist.engine.runtime.completion import complete
from compexp_dist.engine.runtime.executors import ThreadExecutor
from compexp_dist.engine.storage.objects import Objects, memory_location
from compexp_dist.engine.storage.shard_index import Status
from compexp_dist.engine.storage.store import Store
from compexp_dist.errors import InputError
from compexp_dist.jobs import record
from compexp_dist.jobs.destination import Destination
from compexp_dist.jobs.job import Job
from compexp_dist.jobs.launching import executor_for, fill, progress_watcher
from compexp_dist.jobs.stored_job import StoredJob
from compexp_dist.jobs.stored_models import SUCCESSOR, models_in, open_successor, successor_of
from compexp_dist.json_values import Json
from compexp_dist.kinds.model.description import KEYS_OF_FACTS, Description
from compexp_dist.kinds.model.fitted import FittedModel
from compexp_dist.kinds.model.preparation import PreparedRuns
from compexp_dist.kinds.model.settings import ModelSettings
from compexp_dist.kinds.model.stages import ModelCase
from compexp_dist.surrogates.protocols import Surrogate

log = logging.getLogger("compexp")


def check_replaceable(location: str | Path) -> None:
    """A model may replace another, as a file does. Nothing else is touched."""
    store = Store.find(location)
    if store and store.job["kind"] != ModelCase.kind:
        raise InputError(f"{location} holds a job of kind {store.job['kind']}; choose another name")


def fit_models(
    cases: Sequence[ModelCase], spec: ClusterSpec, location: str | Path | None
) -> list[FittedModel]:
    """Fit the cases in this store, or else in memory. A fit that was cut short resumes."""
    job = _job_of(cases)
    if location is None:
        with memory_location() as in_memory:
            return _fit_in(in_memory, job, spec)
    check_replaceable(location)
    if not _holds_other_model(location, job):
        models = _fit_in(location, job, spec)
        _remove_successor(location)
        return models
    models = _fit_in(successor_of(location), job, spec)
    _write(models, location)
    _remove_successor(location)
    return models


def fit_surrogate(dataset: Dataset, seed: int) -> Surrogate:
    """An emulator of runs that are prepared already, from a fit in memory on this machine."""
    runs = PreparedRuns(dataset, dataset.space.names, {}, {}, [], [])
    description = Description.of(runs, dataset.response, [], [])
    case = ModelCase.to_fit(ModelSettings(auto=True, seed=seed), description, dataset)
    return fit_models([case], ClusterSpec(), None)[0].surrogate


def save_models(models: Sequence[FittedModel], location: str | Path) -> None:
    check_replaceable(location)
    if Store.find(location):
        _write(models, successor_of(location))
    _write(models, location)
    _remove_successor(location)


def _write(models: Sequence[FittedModel], location: str | Path) -> None:
    job = _job_of([ModelCase.to_save(model) for model in models])
    store = Destination(lambda stored: job, location, overwrite=True).open()
    complete(store, job.work, ThreadExecutor())


def _remove_successor(location: str | Path) -> None:
    if open_successor(location):
        Objects.at(location).delete_folder(SUCCESSOR)


def _job_of(cases: Sequence[ModelCase]) -> Job:
    parameters = case_parameters([case.description.response for case in cases])
    return Job(cases[0].seed, list(cases), parameters, [case.lay_out(0) for case in cases])


def _holds_job(location: str | Path, job: Job) -> bool:
    """A job that differs only in what is shown, such as a limit, is the same fit."""
    store = Store.find(location)
    return store is not None and _without_facts(store.job) == _without_facts(record.recorded(job))


def _without_facts(manifest: Json) -> Json:
    def in_section(section: Json) -> Json:
        inputs = {
            key: value for key, value in section["inputs"].items() if key not in KEYS_OF_FACTS
        }
        return section | {"inputs": inputs}

    return in_section(manifest) | {"cases": list(map(in_section, manifest["cases"]))}


def _holds_other_model(location: str | Path, job: Job) -> bool:
    if Store.find(location) is None or _holds_job(location, job):
        return False
    return not StoredJob.open(location).shards.count(Status.LEFT)


def _fit_in(location: str | Path, job: Job, spec: ClusterSpec) -> list[FittedModel]:
    is_continued = _holds_job(location, job)
    if is_continued and (store := Store.open(location)).job != record.recorded(job):
        store.amended(record.recorded(job), job.work)  # Only what is shown has changed.
    destination = Destination(lambda stored: job, location, not is_continued)
    with progress_watcher("Fitting", job.work) as watcher:
        models = fill(destination, executor_for(job.work, spec, location, watcher), models_in)
    for model in models:
        logged = model.description.warnings + model.description.guesses
        for warning in model.notes["warnings"]:
            if warning not in logged:
                log.warning("%s", warning)
    return models
