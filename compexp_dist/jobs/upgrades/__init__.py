"""The one place that knows what earlier releases stored.

A manifest says which *schema* its job has. As a store is opened, numbered steps rewrite the record
of each case until it says in today's terms what it meant then. Nothing is written to the store, and
no kind sees an earlier form.

    1 to 2   A distribution's `range` stretches it, and a simulator's points are rounded.
    2 to 3   A layout names the methods that its case began with, and a model's numbers are arrays.

A store without a schema has schema 1.
"""

import logging
import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

from compexp_dist.engine.stage import Values
from compexp_dist.jobs.upgrades import models
from compexp_dist.json_values import Json
from compexp_dist.kinds.base import FINGERPRINTS
from compexp_dist.settings.factors import FactorKeys
from compexp_dist.settings.schema import Settings

log = logging.getLogger("compexp")

SCHEMA = 3

S = TypeVar("S", bound=Settings)


class CaseRecord(NamedTuple):
    """One case, as a manifest holds it."""

    kind: str
    settings: Json
    inputs: Json
    layout: Json
    arrays: Values  # The arrays that an earlier schema held among the inputs.


def schema_of(job_record: Json) -> int:
    return int(job_record.get("schema", 1))


def upgraded(case: CaseRecord, schema: int) -> CaseRecord:
    """The record in today's schema."""
    for number in range(schema, SCHEMA):
        case = _STEPS[number](case)
    return case


def _from_schema_1(case: CaseRecord) -> CaseRecord:
    layout = case.layout
    if case.kind == "simulate":
        # The batches that the store had planned keep their points. Later ones are rounded.
        layout = layout | {"unrounded_batches": _planned_batches(case)}
    # The keys of a design, with its factors, are among the inputs.
    return case._replace(
        settings=_truncating(case.settings), inputs=_truncating(case.inputs), layout=layout
    )


def _from_schema_2(case: CaseRecord) -> CaseRecord:
    if case.kind == "model":
        arrays = models.arrays_in(case.inputs)
        inputs, layout = models.description_in(case.inputs), models.model_layout(arrays)
        return case._replace(inputs=inputs, layout=layout, arrays=arrays)
    if case.kind == "grid":
        inputs, arrays = models.grid_inputs_and_arrays(case.inputs)
        return case._replace(inputs=inputs, layout=case.layout | {"copies": []}, arrays=arrays)
    return case._replace(layout=_with_named_methods(case))


def _with_named_methods(case: CaseRecord) -> Json:
    """The layout, in which schema 2 marked a newer method by a key that earlier stores lack."""
    layout = dict(case.layout)
    if case.kind in ("optimize", "compare", "simulate"):
        layout["search"] = "packing" if layout.pop("packing", False) else "annealing"
    if case.kind in ("compare", "minque"):
        layout["intervals"] = "bounded" if layout.pop("bounded_intervals", False) else "plain"
    if case.kind == "strauss":
        allows_for_rare_pairs = layout.pop("rare_pairs", False)
        layout["sampler"] = "tempered" if allows_for_rare_pairs else "plain"
        layout["intervals"] = "bounded" if allows_for_rare_pairs else "plain"
    if case.kind == "simulate":
        layout["first_rounded_batch"] = layout.pop("unrounded_batches", 0)
        layout |= {"runs": "chunks", "points": _design_size(case)}
    return layout


_STEPS: dict[int, Callable[[CaseRecord], CaseRecord]] = {1: _from_schema_1, 2: _from_schema_2}


def _design_size(case: CaseRecord) -> int:
    design = case.inputs["design"]
    return len(design["points"]) if "points" in design else int(design["settings"]["points"])


def _planned_batches(case: CaseRecord) -> int:
    """How many batches a `simulate` case has, with its design as the first."""
    first = _design_size(case)
    later_runs: int = case.settings.get("budget", first) - first
    batch: int = case.settings.get("batch", 1)
    return 1 + math.ceil(later_runs / batch)


def _truncating(keys: Any) -> Any:
    """The keys that say today what these said in schema 1, where a `range` only truncated a bounded
    distribution and never stretched it."""
    if not isinstance(keys, dict):
        return keys
    rewritten = {name: _truncating(value) for name, value in keys.items()}
    if isinstance(keys.get("distribution"), str) and "range" in keys:
        factor = FactorKeys.model_validate(keys)
        if factor.stretched_parameters():
            rewritten["parameters"] = (factor.parameters or {}) | {"loc": 0.0, "scale": 1.0}
    return rewritten


def as_first_meant(settings: S, stored: Settings) -> S:
    """A job file's settings, in the meaning that they had when they made the stored ones.

    The store is upgraded and the user's file is not, yet the file must still answer to it.
    """
    keys = settings.dumped()
    truncating = _truncating(keys)
    if truncating == keys:
        return settings
    earlier = type(settings).model_validate(truncating)
    if earlier.dumped().get("factors") != stored.dumped().get("factors"):
        return settings
    log.warning(
        "the store was made when a distribution's range only truncated it, so its runs do not span "
        "that range; for runs that do, choose another store"
    )
    return earlier


def comparable_inputs(inputs: Json, stored: Json) -> Json:
    """A case's inputs, without the digests that the release which made the store did not take."""
    if FINGERPRINTS in stored:
        return inputs
    return {key: value for key, value in inputs.items() if key != FINGERPRINTS}


def unnoticed_changes(job_record: Json) -> list[str]:
    """What a simulator's function may use that the digests of this store do not cover."""
    if schema_of(job_record) == 1:
        return ["data frames, other objects, or what only a comprehension uses"]
    return []


def has_earlier_default_design(job_record: Json) -> bool:
    """Whether the store may hold what `compexp design` gave before it aimed at prediction.

    That was a maximin design, or a MaxPro one in a region.
    """
    settings = job_record["settings"]
    has_region = settings.get("constraints") or settings.get("mixture")
    criteria = ("mindist", "maxpro") if has_region else ("mindist",)
    return job_record["kind"] == "optimize" and settings.get("criterion") in criteria
