"""Picking among the models of a store, which has one for each response."""

from collections.abc import Sequence

from compexp_dist.errors import InputError, join_names, suggestion
from compexp_dist.json_values import Json
from compexp_dist.kinds.model.fitted import FittedModel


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


def chosen_models(models: list[FittedModel], response: str | None) -> list[FittedModel]:
    """The model of this response, or with None all."""
    return models if response is None else [model_of(models, response)]
