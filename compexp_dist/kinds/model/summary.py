"""The summary of a model: what `fit --json` prints."""

from collections.abc import Sequence

import numpy as np

from compexp_dist.engine import blas
from compexp_dist.engine.stage import Values
from compexp_dist.json_values import Json, finite
from compexp_dist.kinds.model.arrays import notes_array
from compexp_dist.kinds.model.blind_spots import blind_spot
from compexp_dist.kinds.model.fitted import FittedModel
from compexp_dist.kinds.model.verdict import verdict
from compexp_dist.ndarrays import FloatArray
from compexp_dist.surrogates.prediction import covered, rmse, variance_of


def by_response(results: Sequence[Json]) -> Json:
    """One document for the results of several responses. That of a single one is its own."""
    if len(results) == 1:
        return results[0]
    return {"outputs": {result["response"]: result for result in results}}


def summary_of(model: FittedModel) -> Json:
    """A summary takes a leave-one-out check of every run, so a stored model's notes keep it."""
    return model.notes.get("summary") or _summarise(model)


def arrays_to_store(model: FittedModel, notes: Json) -> Values:
    """The model's arrays, with its leave-one-out check, and these notes with its summary."""
    if "summary" in notes:
        return model.arrays
    summary = _summarise(model) | {"warnings": notes["warnings"]}
    notes_with_summary = {"notes": notes_array(notes | {"summary": summary})}
    return model.arrays | model.left_out_columns() | notes_with_summary


@blas.one_thread()
def _summarise(model: FittedModel) -> Json:
    space, dataset, notes = model.space, model.dataset, model.notes
    summary = {
        "response": model.response,
        "inputs": space.names,
        **space.extents,
        "runs": len(dataset),
    }
    if model.description.roles:
        summary["roles"] = model.description.roles
    summary |= model.predictor.describe(model.surrogate, space, notes)
    if model.surrogate.process_count or model.curve:  # Else its sd says nothing of the gaps.
        summary |= blind_spot(model)

    truth, left_out_mean = model.checked.responses, model.left_out.prediction.mean
    errors = {
        "rmse": finite(rmse(truth, left_out_mean)),
        "q2": finite(_q2(truth, left_out_mean, model.surrogate.responses)),
    }
    if model.predictor.has_calibrated_intervals:
        errors["coverage"] = covered(truth, model.left_out.interval(0.95))
        summary |= verdict(summary, dataset, errors)
    return summary | {"leave_one_out": errors, "warnings": notes["warnings"]}


def _q2(truth: FloatArray, left_out_mean: FloatArray, responses: FloatArray) -> float:
    """A sample of the runs may miss the few that differ, so the variance is that of them all."""
    if not np.ptp(responses, axis=0).any():
        return np.nan
    return float(1 - np.mean(np.square(truth - left_out_mean)) / variance_of(responses))
