"""The criteria of a design made anywhere."""

import logging
import math
from bisect import bisect
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from compexp_dist.api.inputs import JobOrStore, Range, inputs_of
from compexp_dist.criteria.catalogue import (
    CRITERIA,
    DEFAULT_THETA,
    MAX_MATRIX_POINTS,
    NEED_ORDER,
    Batch,
)
from compexp_dist.criteria.regularity import Regularity
from compexp_dist.engine import blas
from compexp_dist.errors import InputError, suggestion
from compexp_dist.json_values import finite
from compexp_dist.ndarrays import FloatArray
from compexp_dist.progress_log import ProgressLog
from compexp_dist.space import Space
from compexp_dist.tables.designs import in_unit_cube
from compexp_dist.tables.dialect import Dialect
from compexp_dist.tables.limits import Limits
from compexp_dist.tables.ranges import guessed_ranges, space_of_columns
from compexp_dist.tables.reading import Source, read_table
from compexp_dist.tables.roles import Roles
from compexp_dist.tables.summary_rows import leave_out_summary_rows

log = logging.getLogger("compexp")

_MAX_SECONDS = 600
_MOST_PROBED_FACTORS = 2000  # Their probes take 400 MB.
_FEWER = "choose fewer criteria with --criterion, such as mindist"


def score(
    design: Source,
    *,
    inputs: Sequence[str] | None = None,
    factors: JobOrStore | None = None,
    ranges: Mapping[str, Range] | None = None,
    criteria: Sequence[str] | None = None,
    theta: float = DEFAULT_THETA,
    delimiter: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> dict[str, Any]:
    """Measure how well a design from any source fills its space.

    Parameters
    ----------
    design
        A file, a data frame, a `Design`, or an array whose columns are x1, x2 and so on.
    inputs
        The columns that are factors. By default all but counters and remarks.
    factors
        A job, a store, a `Design` or a mapping of factors, which gives their names, types and
        ranges.
    ranges
        For some columns: (low, high), (low, high, "log"), a list of words, or the keys of a
        factor. A column with no range is used as it is if all lie in [0, 1], and is else
        scaled by its extremes.
    criteria
        The names of those to measure. By default all.
    theta
        How fast the correlation falls with distance, for entropy and imse.
    delimiter, decimal, sheet
        Only for a file that could be read in two ways: its delimiter, its decimal mark
        ("point" or "comma"), and the sheet of a workbook.

    Returns
    -------
    dict
        `criteria` has each value, or None if it is undefined. `regularity` has a `value` from 0
        to 1, and the `pattern` of the runs if a model could not check what lies between them.
        `roles` says what each column was taken for.

    Examples
    --------
    >>> import compexp_dist as cx
    >>> cx.score([[0, 0], [1, 1], [0, 1]], criteria=["mindist"])["criteria"]
    {'mindist': 1.0}
    """
    names = list(criteria or CRITERIA)
    for name in names:
        if name not in CRITERIA:
            raise InputError(f"there is no criterion {name}; {suggestion(name, CRITERIA)}")
    if not 0 < theta < math.inf:
        raise InputError(f"theta must be a positive number, not {theta}")
    given = inputs_of(design, inputs, ranges, factors)
    limits = Limits(_most_points(names), f"that would take over 10 minutes; {_FEWER}")
    dialect = Dialect(delimiter, decimal, sheet).for_space(
        given.space or Space(tuple(given.ranges))
    )
    roles = Roles(read_table(design, dialect, "the design", limits))
    leave_out_summary_rows(roles)
    table = roles.table
    columns, known = given.columns(roles, table)
    if len(set(columns)) < len(columns):
        raise InputError("the inputs name one column twice")
    if len(columns) > _MOST_PROBED_FACTORS and "minimax" in names:
        raise InputError(
            f"{table.source} has {len(columns):,} factors, and the limit for minimax is "
            f"{_MOST_PROBED_FACTORS:,}; {_FEWER}"
        )
    space = given.with_mixture(space_of_columns(roles, table, columns, known, "factor"))
    points = in_unit_cube(table, columns, space)
    return {
        "points": len(points),
        "factors": space.names,
        **space.extents,
        "theta": theta,
        "criteria": _measured(points, space, names, theta, table.source),
        "regularity": Regularity(points, space, guessed_ranges(roles.listed())).summary,
        "roles": roles.listed(),
        "warnings": roles.warnings,
    }


def _most_points(names: list[str]) -> int:
    """With more, even one factor takes too long, so the rest of the table need not be read."""

    def seconds(points: int) -> int:
        return math.ceil(sum(CRITERIA[name].seconds(points, 1) for name in set(names)))

    return bisect(range(1 << 40), _MAX_SECONDS, lo=MAX_MATRIX_POINTS + 1, key=seconds)


def _measured(
    points: FloatArray, space: Space, names: list[str], theta: float, source: str
) -> dict[str, float | None]:
    seconds = {name: CRITERIA[name].seconds(*points.shape) for name in names}
    if (total := sum(seconds.values())) > _MAX_SECONDS:
        raise InputError(
            f"{source} has {len(points):,} points, which would take about {total / 60:,.0f} "
            f"minutes; {_FEWER}"
        )
    batch, note = Batch(points[None], theta, space=space), ProgressLog("Scoring")
    values: dict[str, float | None] = dict.fromkeys(seconds)

    def measure(of_matrix: bool) -> None:
        for name in (name for name in values if CRITERIA[name].needs_matrix == of_matrix):
            note(name, seconds[name])
            values[name] = finite(float(batch.values(name)[0]))

    with blas.one_thread(), ThreadPoolExecutor(1) as pool:
        beside = pool.submit(measure, True)  # They share one factorisation, and take seconds.
        measure(False)
        beside.result()
    unordered = [name for name in NEED_ORDER if name in values and space.categories.any()]
    if unordered:
        log.info("%s cannot be measured between categories.", " and ".join(unordered))
    for name in (name for name in values if values[name] is None and name not in unordered):
        log.warning("%s is undefined: %s", name, CRITERIA[name].why_undefined(len(points)))
    return values
