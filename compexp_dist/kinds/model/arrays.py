"""The arrays that hold a fitted model. They are the one shard of a stage. See docs/store.md."""

import hashlib
import json
from collections.abc import Mapping

import numpy as np

from compexp_dist.dataset import Dataset
from compexp_dist.engine.given_stage import describe_stage
from compexp_dist.engine.stage import Output, Values
from compexp_dist.json_values import Json
from compexp_dist.ndarrays import Array

Shapes = Mapping[str, tuple[int, ...]]

GRID = {"batch": 1}

_AXES = {
    "points": ("run", "factor"),
    # Only a curve has positions.
    "response": ("run", "position"),
    "axis": ("position",),
    "left_out_mean": ("run", "checked_position"),
    "left_out_sd": ("run", "checked_position"),
    "failed": ("failed_run", "factor"),
    "notes": ("batch",),
    # The state of an emulator.
    "candidate": ("member",),
    "parameters": ("member", "parameter"),
    # What the emulator of a curve has besides.
    "first_score": ("member",),
    "landmarks": ("run", "landmark"),
    "knee": ("batch",),
    "widening": ("batch",),
    "shares_kernel": ("batch",),
    # What an emulator of many runs has besides.
    "sample_fit": ("sample_figure",),
    "first_runs": ("run",),
    "inducing_runs": ("inducing",),
    "inducing_root": ("entry",),
    "inducing_weights": ("inducing",),
    "normal_root": ("entry",),
    "residuals": ("run",),
    "local_parameters": ("local_parameter",),
    "calibration": ("calibration_figure",),
    "checked_runs": ("check",),
    "checks": ("check", "moment"),
    # The state of a kriging model.
    "theta": ("factor",),
    "noise": ("batch",),
    "jitter": ("batch",),
    "sigma2": ("batch",),
}
_TEXTS = ("notes", "candidate")
_REMARKS = ("left_out_mean", "left_out_sd", "failed", "notes")


def outputs_of(shapes: Shapes) -> dict[str, Output]:
    return {
        name: Output(
            sizes=dict(zip(_AXES[name][: len(shape)], shape, strict=True)),
            chunks=shape[:1],
            dtype="string" if name in _TEXTS else "float64",
        )
        for name, shape in shapes.items()
    }


def describe_arrays(stage: str, arrays: Values) -> Json:
    """The description of a `GivenStage` that holds these arrays."""
    shapes = {name: array.shape for name, array in arrays.items()}
    return describe_stage(stage, GRID, outputs_of(shapes))


def arrays_of_runs(dataset: Dataset) -> Values:
    output = dataset.outputs[dataset.response]
    arrays = {"points": dataset.points, "response": output.values}
    return arrays | {"axis": output.axis} if output.along else arrays


def notes_array(notes: Json) -> Array:
    return np.array([json.dumps(notes)], "T")


def for_predicting(arrays: Values) -> Values:
    """The arrays that predictions depend on."""
    return {name: array for name, array in arrays.items() if name not in _REMARKS}


def digest_of(arrays: Values) -> str:
    """A digest that stands for the arrays in a manifest."""
    digest = hashlib.sha256()
    for name, array in sorted(arrays.items()):
        digest.update(f"{name} {array.shape}".encode())
        if name in _TEXTS:
            digest.update(json.dumps(array.tolist()).encode())
        else:
            digest.update(array.astype("<f8").tobytes())
    return digest.hexdigest()
