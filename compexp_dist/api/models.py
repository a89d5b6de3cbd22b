"""Saving a model, and opening it again."""

from collections.abc import Sequence
from pathlib import Path

from compexp_dist.engine.stage import in_memory
from compexp_dist.engine.storage.store import Store
from compexp_dist.errors import InputError, join_names, suggestion
from compexp_dist.jobs import record
from compexp_dist.jobs.job import Job
from compexp_dist.json_values import Json
from compexp_dist.kinds.model.stages import ModelCase


def replaceable(location: str | Path) -> Store | None:
    """A model may replace another, as a file does. Nothing else is touched."""
    found = Store.find(location)
    if found and found.job["kind"] != ModelCase.kind:
        raise InputError(f"{location} holds a job of kind {found.job['kind']}; choose another name")
    return found


def parameters_of(models: Sequence[ModelCase]) -> list[Json]:
    """Each response is a case."""
    return [{"response": model.inputs["response"]} if models[1:] else {} for model in models]


def save(models: Sequence[ModelCase], location: str | Path) -> None:
    job = Job(models[0].seed, list(models), parameters_of(models), [{}] * len(models))
    manifest, found = record.recorded(job), replaceable(location)
    store = found.replaced(manifest) if found else Store.create(location, manifest)
    for case, (stage,) in enumerate(job.work):
        (arrays := store.stage_store(case, stage)).prepare(stage)
        arrays.commit((0,), *in_memory([stage]).values())


def only(names: Sequence[str]) -> str:
    """The response, where none was named."""
    if len(names) != 1:
        raise InputError(f"say which is the response, with --response: {join_names(names)}")
    return names[0]


def chosen(models: Sequence[ModelCase], response: str | None) -> ModelCase:
    names = [model.inputs["response"] for model in models]
    if (response := only(names) if response is None else response) not in names:
        raise InputError(f"the model has no output {response}; {suggestion(response, names)}")
    return models[names.index(response)]


def opened(location: str | Path) -> list[ModelCase]:
    job = record.stored(Store.open(location))
    if not (models := [case for case in job.cases if isinstance(case, ModelCase)]):
        raise InputError(f"{location} holds a job of kind {job.kind}; make a model with `fit`")
    return models
