"""A case's first design: its runs as they are given, or else the search for them."""

import logging

import numpy as np

from compexp_dist.blocks import counted
from compexp_dist.designs.domain import Domain
from compexp_dist.designs.orthogonal.sampling import sampled
from compexp_dist.designs.region import Region
from compexp_dist.errors import InputError
from compexp_dist.json_values import Json
from compexp_dist.kinds.optimize.settings import (
    FittingDesignSettings,
    Start,
    with_default_criterion,
)
from compexp_dist.kinds.optimize.stages import OptimizeCase
from compexp_dist.kinds.simulate.settings import MAX_RUNS, RUNS_PER_FACTOR, SimulateSettings
from compexp_dist.kinds.simulate.stages.points import Rounded, rows_of_made
from compexp_dist.ndarrays import FloatArray
from compexp_dist.settings.arrays import array_of
from compexp_dist.settings.folder import JobFolder
from compexp_dist.space import Space

log = logging.getLogger("compexp")


def resolved_design(
    settings: SimulateSettings, space: Space, folder: JobFolder, made: FloatArray, rounded: Rounded
) -> Json:
    """The design's `points`, or else the `settings` and `inputs` of the search for it.

    `made` are the points of the earlier runs that lie in the space.
    """
    design = settings.design or {"points": max(RUNS_PER_FACTOR * len(space) - len(made), 0)}
    if design.keys() & {"file", "store", "data"}:
        values = _given_values(Start.model_validate(design), space, folder)
        _warn_of_broken_constraint(values, space)
        return {"points": _without_made(values, space, made, rounded).tolist()}
    if design.get("points") == 0 and settings.start_from:
        return {"points": []}
    if "existing" in design and settings.goal:
        log.warning(
            "design.existing only keeps the design away from those runs; to let the goal learn "
            "from their results, and repeat none, give them as start_from"
        )
    shared = {
        key: value
        for key, value in settings.dumped().items()
        if key in ("seed", "factors", "mixture", "constraints")
    }
    keys = FittingDesignSettings.model_validate(with_default_criterion(shared | design))
    if keys.points > MAX_RUNS:
        raise InputError(f"points = {keys.points} is above the {MAX_RUNS:,} runs of one job")
    search = OptimizeCase.resolve(keys, folder, made.tolist())
    return {"settings": search.settings.dumped(), "inputs": search.inputs}


def _given_values(keys: Start, space: Space, folder: JobFolder) -> FloatArray:
    if keys.store is None:
        return keys.values_in(folder, space, MAX_RUNS)
    best = keys.designs(folder, space)[0]
    if "points" in best:
        return space.from_unit(np.array(best["points"]))
    array = array_of(best, len(space))
    return space.from_unit(sampled(array.runs(0), array.spec.levels, "ends", False, 0, space))


def _warn_of_broken_constraint(values: FloatArray, space: Space) -> None:
    if not space.is_constrained:
        return
    is_allowed = Region(Domain(space)).allowed(space.to_unit(values))
    if not is_allowed.all():
        run = is_allowed.argmin() + 1
        log.warning("run %d of the design breaks a constraint, and is run all the same", run)


def _without_made(
    values: FloatArray, space: Space, made: FloatArray, rounded: Rounded
) -> FloatArray:
    """Each earlier run stands for one listing of its point, as written or as it would be run."""
    if not len(made):
        return values
    as_written = rows_of_made(space.to_unit(values), made)
    as_run = rows_of_made(space.to_unit(rounded(values)), made)
    is_new = np.ones(len(values), np.bool_)
    counted_rows: set[int] = set()
    for position, (some, others) in enumerate(zip(as_written, as_run, strict=True)):
        row = next((row for row in (*some, *others) if row not in counted_rows), None)
        if row is not None:
            counted_rows.add(row)
            is_new[position] = False
    if counted_rows:
        log.info(
            "The design lists %s, which are not made again.",
            counted(len(counted_rows), "earlier run"),
        )
    return values[is_new]
