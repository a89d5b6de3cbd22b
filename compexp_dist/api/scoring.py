"""The criteria of a design made anywhere."""

import logging
import math
from bisect import bisect
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from compexp_dist.api.inputs import JobOrStore, Range, inputs_of, space_of_design
from compexp_dist.criteria.catalogue import (
    CRITERIA,
    DEFAULT_THETA,
    MAX_MATRIX_POINTS,
    NEED_ORDER,
    Batch,
)
from compexp_dist.criteria.regularity import Regularity
from compexp_dist.designs.orthogonal import confounding
from compexp_dist.designs.orthogonal.field import MAX_LEVELS
from compexp_dist.engine import blas
from compexp_dist.errors import InputError, suggestion
from compexp_dist.json_values import Json, finite
from compexp_dist.keywords import naming_keywords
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
_MAX_MINIMAX_FACTORS = 2000  # Their probes take 400 MB.
_FEWER_CRITERIA = "choose fewer criteria with --criterion, such as mindist"


@naming_keywords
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
        If each factor has a few levels, `array` has the `strength`, the `resolution`, the
        `word_length_pattern`, the `d_efficiency` and the `aliases`. `roles` says what each column
        was taken for.

    Examples
    --------
    >>> import compexp_dist as cx
    >>> cx.score([[0, 0], [1, 1], [0, 1]], criteria=["mindist"])["criteria"]
    {'mindist': 1.0}
    """
    names = list(dict.fromkeys(criteria or CRITERIA))  # Each once, in the order given.
    for name in names:
        if name not in CRITERIA:
            raise InputError(f"there is no criterion {name}; {suggestion(name, CRITERIA)}")
    if not 0 < theta < math.inf:
        raise InputError(f"theta must be a positive number, not {theta}")
    declared = inputs_of(inputs, ranges, factors, default_space=_factors_of(design))

    limits = Limits(_max_points(names), f"that would take over 10 minutes; {_FEWER_CRITERIA}")
    declared_space = declared.space or Space(tuple(declared.ranges))
    dialect = Dialect(delimiter, decimal, sheet).for_space(declared_space)
    roles = Roles(read_table(design, dialect, "the design", limits))
    leave_out_summary_rows(roles)
    table = roles.table

    columns, known_factors = declared.columns(roles, table)
    _check_columns(columns, names, table.source)
    space = declared.with_dependence(
        space_of_columns(roles, table, columns, known_factors, "factor")
    )
    points = in_unit_cube(table, columns, space)

    _check_time(points, names, table.source)
    scores = _measure_criteria(points, space, names, theta)
    _explain_missing_scores(scores, space, len(points))
    return {
        "points": len(points),
        "factors": space.names,
        **space.extents,
        "theta": theta,
        "criteria": scores,
        "regularity": Regularity(points, space, guessed_ranges(roles.listed())).summary,
        "array": _as_array(points, space),
        "roles": roles.listed(),
        "warnings": roles.warnings,
    }


def _factors_of(design: object) -> Space | None:
    """A `Design` knows its factors, of which a column of blocks is none."""
    return getattr(design, "_factor_space", None) or space_of_design(design)


def _as_array(points: FloatArray, space: Space) -> Json | None:
    """What the runs confound, if each factor has a few values that come more than once."""
    columns = [np.unique(column, return_inverse=True)[1] for column in points.T]
    levels = [int(column.max()) + 1 for column in columns]
    has_few_levels = min(levels) > 1 and max(levels) <= min(len(points) / 2, MAX_LEVELS)
    if not (has_few_levels and confounding.can_describe(len(points), levels)):
        return None
    with blas.one_thread():
        return confounding.described(np.array(columns, np.uint8), levels, space.names)


def _seconds(names: list[str], points: int, factors: int) -> float:
    return sum(CRITERIA[name].seconds(points, factors) for name in names)


def _max_points(names: list[str]) -> int:
    """The size beyond which even one factor takes too long, so that no more rows need be read."""
    return bisect(
        range(1 << 40),
        _MAX_SECONDS,
        lo=MAX_MATRIX_POINTS + 1,
        key=lambda points: math.ceil(_seconds(names, points, factors=1)),
    )


def _check_columns(columns: list[int], names: list[str], source: str) -> None:
    if len(set(columns)) < len(columns):
        raise InputError("the inputs name one column twice")
    if len(columns) > _MAX_MINIMAX_FACTORS and "minimax" in names:
        raise InputError(
            f"{source} has {len(columns):,} factors, and the limit for minimax is "
            f"{_MAX_MINIMAX_FACTORS:,}; {_FEWER_CRITERIA}"
        )


def _check_time(points: FloatArray, names: list[str], source: str) -> None:
    seconds = _seconds(names, *points.shape)
    if seconds > _MAX_SECONDS:
        raise InputError(
            f"{source} has {len(points):,} points, which would take about {seconds / 60:,.0f} "
            f"minutes; {_FEWER_CRITERIA}"
        )


def _measure_criteria(
    points: FloatArray, space: Space, names: list[str], theta: float
) -> dict[str, float | None]:
    """Measure the named criteria, with None for any that is undefined.

    Those that need the correlation matrix share one factorisation, which takes seconds. So they
    run in a thread of their own, beside the others.
    """
    batch = Batch(points[None], theta, space=space)
    progress = ProgressLog("Scoring")
    scores: dict[str, float | None] = dict.fromkeys(names)

    def measure(group: list[str]) -> None:
        for name in group:
            progress(name, CRITERIA[name].seconds(*points.shape))
            scores[name] = finite(float(batch.values(name)[0]))

    with_matrix = [name for name in names if CRITERIA[name].needs_matrix]
    without_matrix = [name for name in names if name not in with_matrix]
    with blas.one_thread(), ThreadPoolExecutor(1) as pool:
        future = pool.submit(measure, with_matrix)
        measure(without_matrix)
        future.result()
    return scores


def _explain_missing_scores(scores: dict[str, float | None], space: Space, points: int) -> None:
    inapplicable = []
    if space.categories.any():
        inapplicable = [name for name in NEED_ORDER if name in scores]
    if inapplicable:
        log.info("%s cannot be measured between categories.", " and ".join(inapplicable))
    for name, value in scores.items():
        if value is None and name not in inapplicable:
            log.warning("%s is undefined: %s", name, CRITERIA[name].why_undefined(points))
