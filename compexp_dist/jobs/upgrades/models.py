"""Models as schemas 1 and 2 held them: whole, in the `inputs` of the manifest."""

import json

import numpy as np

from compexp_dist.engine.stage import Values
from compexp_dist.json_values import Json
from compexp_dist.kinds.model.arrays import describe_arrays, digest_of, for_predicting

_NOTES = ("warnings", "outliers", "estimated")
_NUMBERS = ("points", "responses", "failed", "members", "parameters")
_MEMBER_PARAMETERS = ("log_theta", "weight", "warp", "log_nugget", "shape", "log_trend")
_KEYS_FOR_PREDICTING = ("response", "inputs", "factors", "constants", "mixture", "distributions")


def description_in(inputs: Json) -> Json:
    return {key: value for key, value in inputs.items() if key not in _NOTES + _NUMBERS}


def arrays_in(inputs: Json) -> Values:
    notes = {key: inputs[key] for key in _NOTES if key in inputs}
    arrays = {
        "points": np.array(inputs["points"], np.float64),
        "response": np.array(inputs["responses"], np.float64),
        "notes": np.array([json.dumps(notes)], "T"),
    }
    if "failed" in inputs:
        arrays["failed"] = np.array(inputs["failed"], np.float64)
    if members := inputs.get("members"):
        arrays["candidate"] = np.array(list(map(_candidate_label, members)), "T")
        arrays["parameters"] = np.array(
            [np.concatenate([member[key] for key in _MEMBER_PARAMETERS]) for member in members]
        )
    for name, value in inputs.get("parameters", {}).items():
        arrays[name] = np.array(value, np.float64, ndmin=1)
    return arrays


def _candidate_label(member: Json) -> str:
    warp = "warped" if member["warped"] else "unwarped"
    return " ".join([member["kernel"], member["form"], member["transform"], member["trend"], warp])


def model_layout(arrays: Values) -> Json:
    """The store had one stage, with a copy of the runs for other programs to read."""
    copies = {"points": arrays["points"]}
    copies |= dict.fromkeys(("response", "left_out_mean", "left_out_sd"), arrays["response"])
    return {"stages": [describe_arrays("runs", copies)]}


def grid_inputs_and_arrays(inputs: Json) -> tuple[Json, Values]:
    """A grid's manifest had a copy of its model's."""
    record = inputs["model"]["record"]
    arrays = for_predicting(arrays_in(record))
    model = {
        "settings": inputs["model"]["settings"],
        "description": {key: record[key] for key in _KEYS_FOR_PREDICTING if key in record},
        "digest": digest_of(arrays),
    }
    return {"model": model}, arrays
