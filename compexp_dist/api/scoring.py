"""The criteria of a design made anywhere."""

import logging
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from compexp_dist.criteria.catalogue import CRITERIA, DEFAULT_THETA, measure
from compexp_dist.errors import InputError, suggestion
from compexp_dist.json_values import finite
from compexp_dist.space.factors import Range, ranged
from compexp_dist.tables.delimited import Dialect
from compexp_dist.tables.designs import factor_columns, in_unit_cube, space_of_columns
from compexp_dist.tables.reading import read_table, table_of_array

log = logging.getLogger("compexp")

_MAX_SECONDS = 600


def score(
    design: str | Path | ArrayLike,
    *,
    ranges: Mapping[str, Range] | None = None,
    criteria: Sequence[str] | None = None,
    theta: float = DEFAULT_THETA,
    delimiter: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> dict[str, Any]:
    """Every design criterion of a file, or of a (run, factor) array of columns x1, x2, ...

    `ranges` maps a column to (low, high) or (low, high, "log"). Other columns are used as they are
    if all lie in [0, 1], and else scaled by their extremes. A criterion that is undefined is None.
    """
    names = list(criteria or CRITERIA)
    for name in names:
        if name not in CRITERIA:
            raise InputError(f"there is no criterion {name}; {suggestion(name, CRITERIA)}")
    if not 0 < theta < math.inf:
        raise InputError(f"theta must be a positive number, not {theta}")
    if isinstance(design, str | Path):
        table = read_table(Path(design), Dialect(delimiter, decimal, sheet))
    else:
        table = table_of_array(np.asarray(design), "the design")
    columns = factor_columns(table)
    space = space_of_columns(table, columns, ranged(ranges))
    points = in_unit_cube(table, columns, space)
    if (seconds := sum(CRITERIA[name].seconds(*points.shape) for name in names)) > _MAX_SECONDS:
        raise InputError(
            f"{table.source} has {len(points):,} points, "
            f"which would take about {seconds / 60:,.0f} "
            "minutes; choose fewer with --criterion, such as mindist"
        )
    values = {name: float(value[0]) for name, value in measure(points[None], names, theta).items()}
    for name, value in values.items():
        if not math.isfinite(value):
            log.warning("%s is undefined: %s", name, CRITERIA[name].why_undefined(len(points)))
    return {
        "points": len(points),
        "factors": space.names,
        "ranges": {factor.name: [factor.low, factor.high] for factor in space},
        "theta": theta,
        "criteria": {name: finite(value) for name, value in values.items()},
    }
