"""Opening the models of a store."""

from collections.abc import Sequence
from pathlib import Path

from compexp_dist.errors import InputError, join_names, suggestion
from compexp_dist.jobs.stored_job import StoredJob
from compexp_dist.json_values import Json
from compexp_dist.kinds.model.fitted import FittedModel
from compexp_dist.kinds.model.result import ModelResult
from compexp_dist.kinds.model.stages import ModelCase


def open_models(location: str | Path) -> list[FittedModel]:
    """The model of each response."""
    stored = StoredJob.open(location)
    if stored.job.kind != ModelCase.kind:
        raise InputError(
            f"{location} holds a job of kind {stored.job.kind}; make a model with `fit`"
        )
    return models_in(stored)


def models_in(stored: StoredJob) -> list[FittedModel]:
    results = [stored.result(case) for case in range(len(stored.job.cases))]
    return [result.model for result in results if isinstance(result, ModelResult)]


def case_parameters(responses: Sequence[str]) -> list[Json]:
    """What sets each case apart in a store that has one for each response."""
    if len(responses) == 1:
        return [{}]
    return [{"response": response} for response in responses]


def only_response(names: Sequence[str]) -> str:
    """The response, where the user has named none."""
    if len(names) != 1:
        raise InputError(f"say which is the response, with --response: {join_names(names)}")
    return names[0]


def model_of(models: Sequence[FittedModel], response: str | None) -> FittedModel:
    names = [model.response for model in models]
    if response is None:
        response = only_response(names)
    if response not in names:
        raise InputError(f"the model has no output {response}; {suggestion(response, names)}")
    return models[names.index(response)]
