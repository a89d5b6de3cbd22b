"""Opening the models of a store."""

from pathlib import Path

from compexp_dist.engine.storage.objects import Objects
from compexp_dist.engine.storage.shard_index import Status
from compexp_dist.engine.storage.stage_store import DamageError
from compexp_dist.errors import CompexpError, InputError, StoreError
from compexp_dist.jobs.stored_job import StoredJob
from compexp_dist.kinds.model.fitted import FittedModel
from compexp_dist.kinds.model.result import ModelResult
from compexp_dist.kinds.model.stages import ModelCase

# The folder, within a model's store, of the model that is to replace it. That one is finished
# before the old one is touched, so one of the two is whole at every moment.
SUCCESSOR = "next"


def open_models(location: str | Path) -> list[FittedModel]:
    """The model of each response."""
    stored = StoredJob.open(location)
    if stored.job.kind != ModelCase.kind:
        raise InputError(
            f"{location} holds a job of kind {stored.job.kind}; make a model with `fit`"
        )
    successor = open_successor(location)
    if successor and not successor.shards.count(Status.LEFT):
        stored = successor
    try:
        return models_in(stored)
    except DamageError as damage:
        raise StoreError(
            f"{location} is damaged at {damage.shard}; give the same `fit` again to mend it"
        ) from damage


def successor_of(location: str | Path) -> str:
    return f"{Objects.at(location).address}/{SUCCESSOR}"


def open_successor(location: str | Path) -> StoredJob | None:
    """None if there is none, or if its folder holds something else."""
    if SUCCESSOR not in Objects.at(location).names():
        return None
    try:
        stored = StoredJob.open(successor_of(location))
    except CompexpError:
        return None
    return stored if stored.job.kind == ModelCase.kind else None


def models_in(stored: StoredJob) -> list[FittedModel]:
    results = [stored.result(case) for case in range(len(stored.job.cases))]
    return [result.model for result in results if isinstance(result, ModelResult)]
