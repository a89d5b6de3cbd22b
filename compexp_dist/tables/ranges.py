"""The ranges of a table's factors, where the user has not given them."""

import logging
import shlex
from collections.abc import Iterable, Mapping, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

import numpy as np

from compexp_dist.errors import join_names
from compexp_dist.json_values import Json
from compexp_dist.ndarrays import FloatArray
from compexp_dist.space import Space
from compexp_dist.space.factors import Factor
from compexp_dist.tables.roles import Roles
from compexp_dist.tables.table import Table

log = logging.getLogger("compexp")

FROM_EXTREMES, WITHIN_UNIT = "range from its extremes", "it lies within [0, 1]"
_REMEDY = "give --range NAME=LOW:HIGH or --factors JOB.toml for the true ranges"
_REMEDY += " (in Python, ranges= or factors=)"


def space_of_columns(
    roles: Roles,
    table: Table,
    columns: Sequence[int],
    given: Mapping[int, Factor],
    role: str,
    scales_narrow: bool = False,
) -> Space:
    """Columns without a given range are used as they are if all lie in [0, 1], and else scaled.

    If `scales_narrow`, they are scaled too if one of them fills too little of [0, 1].
    """
    others = [column for column in columns if column not in given]
    values = dict(zip(others, table.numbers(others).T, strict=True))
    if is_scaled := not all(x.min() >= 0 and x.max() <= 1 for x in values.values()):
        which = "the columns without a range are" if given else "each column is"
        log.warning(
            "%s is not within [0, 1], so %s scaled by the least and greatest value; %s",
            *(table.source, which, _REMEDY),
        )
    elif narrow := [i for i, x in values.items() if _is_narrow(x) or _leaves_room(x)]:
        is_scaled = scales_narrow and any(_is_narrow(values[i]) for i in narrow)
        spans = (
            f"{table.names[i]} ({values[i].min():.3g} to {values[i].max():.3g})" for i in narrow
        )
        outcome = (
            "so each column without a range is scaled by its least and greatest value"
            if is_scaled
            else "yet that is taken for the range"
        )
        fact = f"only part of [0, 1] is filled by {join_names(spans)}"
        roles.warn(f"{table.source}: {fact}, {outcome}; {_REMEDY}")
    reason = FROM_EXTREMES if is_scaled else WITHIN_UNIT
    factors = []
    for column in columns:
        low, high = extremes(values[column]) if is_scaled and column in values else (0.0, 1.0)
        factors.append(given.get(column) or Factor(table.names[column], low, high))
        is_given = column in given and given[column].is_range
        why = "range given" if is_given else given[column].noun if column in given else reason
        roles.assign(column, role, why, factors[-1])
    if advice := log_ranges([table.names[i] for i in others], list(values.values())):
        roles.warn(
            f"{table.source}: most values of a column that spans several powers of ten crowd at "
            f"its low end; for a log scale, give {advice}"
        )
    return Space(tuple(factors))


def guessed_ranges(roles: Iterable[Json]) -> list[str]:
    """The columns of these listed roles whose ranges the user did not give."""
    return [role["column"] for role in roles if role["reason"] in (FROM_EXTREMES, WITHIN_UNIT)]


def extremes(values: FloatArray) -> tuple[float, float]:
    low, high = float(values.min()), float(values.max())
    margin = max(abs(low), 1.0) if low == high else 0.0  # A constant lands in the middle.
    return low - margin, high + margin


def _chance(span: float, count: int) -> float:
    """That so many uniform points span no more."""
    return count * span ** (count - 1) - (count - 1) * span**count


def _is_narrow(values: FloatArray) -> bool:
    """An array of two levels spans a half, and so may a few random points."""
    return (span := float(np.ptp(values))) < 0.49 and _chance(span, len(values)) < 0.01


def _leaves_room(values: FloatArray) -> bool:
    return (span := float(np.ptp(values))) < 0.8 and _chance(span, len(np.unique(values))) < 1e-4


def is_log_spread(values: FloatArray) -> bool:
    low, high = values.min(), values.max()
    return bool(0 < low <= high / 100 and np.median(np.unique(values)) < 0.15 * high)


def log_ranges(names: Sequence[str], columns: Sequence[FloatArray]) -> str:
    """The options that put on a log scale those columns which are spread on one."""
    found = [
        f"{name}={_rounded(x.min(), ROUND_FLOOR)}:{_rounded(x.max(), ROUND_CEILING)}:log"
        for name, x in zip(names, columns, strict=True)
        if is_log_spread(x)
    ]
    return " ".join(f"--range {shlex.quote(option)}" for option in found[:10])


def _rounded(value: float, rounding: str) -> str:
    text = f"{float(Context(3, rounding).create_decimal(f'{value:.12g}')):g}"
    digits, _, power = text.partition("e")
    return f"{digits}e{int(power)}" if power else digits
