"""A case's first design: its runs as they are given, or else the search for them."""

import logging
import math
from dataclasses import replace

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
from compexp_dist.kinds.simulate.settings import MAX_RUNS, SimulateSettings
from compexp_dist.kinds.simulate.stages.points import Rounded, rows_of_made
from compexp_dist.ndarrays import FloatArray
from compexp_dist.reliability.first_design import widened
from compexp_dist.settings.arrays import array_of
from compexp_dist.settings.constraints import REGION_KEYS
from compexp_dist.settings.folder import JobFolder
from compexp_dist.space import Space

log = logging.getLogger("compexp")

# A table may have rounded an earlier run to so many digits, and by such a share of a range.
_LEAST_DIGITS, _MOST_ROUNDING = 6, 2e-4


def resolved_design(
    settings: SimulateSettings, space: Space, folder: JobFolder, made: FloatArray, rounded: Rounded
) -> Json:
    """The design's `points`, or else the `settings` and `inputs` of the search for it.

    `made` are the points of the earlier runs that lie in the space.
    """
    design = settings.design or {"points": max(settings.default_runs(len(space)) - len(made), 0)}
    if design.keys() & {"file", "store", "data"}:
        values = _given_values(Start.model_validate(design), space, folder)
        _warn_of_broken_constraint(values, space)
        return {"points": _without_made(values, space, made, rounded).tolist()}
    if settings.start_from and isinstance(design.get("points"), int | float):
        design = design | {"points": min(design["points"], _count_new_points(space, made))}
        if design["points"] == 0:
            return {"points": []}
    if "existing" in design and settings.goal:
        log.warning(
            "design.existing only keeps the design away from those runs; to let the goal learn "
            "from their results, and repeat none, give them as start_from"
        )
    shared = {
        key: value for key, value in settings.dumped().items() if key in ("seed", *REGION_KEYS)
    }
    if settings.wanted.seeks_probability:
        wide = replace(space, factors=tuple(widened(factor, len(space)) for factor in space))
        shared["factors"] = {factor.name: factor.keys for factor in wide}
        made = space.convert(made, wide).clip(0, 1)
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


def _count_new_points(space: Space, made: FloatArray) -> float:
    """How many runs the factors allow that are not made yet."""
    if not space.levels.all():
        return math.inf
    return math.prod(space.levels.tolist()) - len(np.unique(space.snapped(made), axis=0))


def _without_made(
    values: FloatArray, space: Space, made: FloatArray, rounded: Rounded
) -> FloatArray:
    """Each earlier run stands for one listing of its point.

    That may be as it is written, as it would be run, or with fewer digits than the run has.
    """
    if not len(made):
        return values
    is_new = np.ones(len(values), np.bool_)
    counted_rows: set[int] = set()
    for matches in (
        rows_of_made(space.to_unit(values), made),
        rows_of_made(space.to_unit(rounded(values)), made),
        _rows_with_more_digits(values, space, made),
    ):
        for position in np.flatnonzero(is_new).tolist():
            row = next((row for row in matches[position] if row not in counted_rows), None)
            if row is not None:
                counted_rows.add(row)
                is_new[position] = False
    if counted_rows:
        log.info(
            "%s made already.",
            counted(len(counted_rows), "run of the design is", "runs of the design are"),
        )
    return values[is_new]


def _rows_with_more_digits(values: FloatArray, space: Space, made: FloatArray) -> list[list[int]]:
    """The earlier runs that give each of these points once they are rounded."""
    earlier = space.from_unit(made).tolist()
    near = rows_of_made(space.to_unit(values), made, _MOST_ROUNDING)
    return [
        [row for row in rows if all(map(_rounds_to, earlier[row], point))]
        for point, rows in zip(values.tolist(), near, strict=True)
    ]


def _rounds_to(value: float, listed: float) -> bool:
    return any(float(f"{value:.{digits}g}") == listed for digits in range(_LEAST_DIGITS, 18))
