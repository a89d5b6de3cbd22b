"""Public objects that the release a711d62 pickled.

A pickle names the class of everything that the object held, and some of those have moved or gone.
So the module of each public class first calls the function here that makes those names good again.
"""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np

from compexp_dist.dataset import Dataset
from compexp_dist.engine.stage import Values
from compexp_dist.jobs.upgrades import models
from compexp_dist.json_values import Json
from compexp_dist.kinds import base
from compexp_dist.ndarrays import FloatArray
from compexp_dist.space import Space

# What a fitted model had cached. All of it is computed again from the model's record.
_CACHED_CLASSES = {
    "compexp_dist.surrogates.emulator.average": ("Average", "Forecast"),
    "compexp_dist.surrogates.emulator.member": ("Data", "Member"),
    "compexp_dist.surrogates.kriging.predictor": ("Solution", "System"),
    "compexp_dist.surrogates.kriging.process": ("Process",),
}


class _Discarded:
    """Takes the arguments and attributes of an object that is no longer needed."""

    def __new__(cls, *arguments: object) -> "_Discarded":
        return super().__new__(cls)


def allow_earlier_designs() -> None:
    vars(base)["Choice"] = base.ExportOptions


def allow_earlier_estimators() -> None:
    for name, classes in _CACHED_CLASSES.items():
        try:
            module = import_module(name)
        except ModuleNotFoundError:
            module = sys.modules[name] = ModuleType(name)
        vars(module).update(dict.fromkeys(classes, _Discarded))


def upgraded_estimator(state: dict[str, Any]) -> dict[str, Any]:
    """An estimator's attributes. It held the case of each model, or at first of its only one."""
    if "_fitted" not in state:
        return state
    state = dict(state)
    cases = state.pop("_fitted")
    records: list[tuple[Json, Json, Values]] = [
        (case.settings.dumped(), models.description_in(case.inputs), models.arrays_in(case.inputs))
        for case in (cases if isinstance(cases, list) else [cases])
    ]
    return state | {"_model_records": records}


def dataset_of_columns(columns: Values, space: Space, values: FloatArray) -> Dataset:
    """A simulation held its columns: the factors, then the outputs, and then the status."""
    output_names = list(columns)[len(space) : -1]
    outputs = {name: columns[name] for name in output_names}
    return Dataset.of_values(space, values, outputs, np.asarray(columns["status"], object))


def with_later_keys(result: Json) -> Json:
    """A pickled simulation's result, with the keys that its release did not have yet."""
    return {"sources": [], "unrecorded": [], "unkept": [], "left_processes": 0} | result
