"""The ranges of a table's factors, where the user has not given them."""

import logging
import shlex
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import NamedTuple

import numpy as np

from compexp_dist.errors import Warn, join_names
from compexp_dist.json_values import Json
from compexp_dist.ndarrays import FloatArray
from compexp_dist.space import Space
from compexp_dist.space.factors import Factor
from compexp_dist.tables.roles import Roles
from compexp_dist.tables.table import Table

log = logging.getLogger("compexp")

# The reasons for a range that is guessed.
FROM_EXTREMES = "range from its extremes"
WITHIN_UNIT = "it lies within [0, 1]"

_REMEDY = "give --range NAME=LOW:HIGH or --factors JOB.toml for the true ranges"
_MOST_ADVISED = 10  # Options, in one message.


class ColumnFactor(NamedTuple):
    factor: Factor
    reason: str  # Why it has that range, for its column's role.


def space_of_columns(
    roles: Roles, table: Table, columns: Sequence[int], known: Mapping[int, Factor], role: str
) -> Space:
    """The space with a factor for each of these columns, which get this `role`."""
    unknown = [column for column in columns if column not in known]
    values = dict(zip((table.names[i] for i in unknown), table.numbers(unknown).T, strict=True))
    guessed = _guess_factors(table.source, values, bool(known), False, roles.warn)
    factors = []
    for column in columns:
        factor, reason = _given(known[column]) if column in known else guessed[table.names[column]]
        roles.assign(column, role, reason, on=factor)
        factors.append(factor)
    return Space(tuple(factors))


def input_factors(
    source: str,
    columns: Mapping[str, FloatArray],
    known: Mapping[str, Factor],
    scales_narrow: bool,
    warn: Warn,
) -> list[ColumnFactor]:
    """A factor for each of a model's inputs, with the name of its column.

    A constant column has no say in the ranges of the others, since the model leaves it out.
    """
    varied = {
        name: values for name, values in columns.items() if name not in known and np.ptp(values)
    }
    guessed = _guess_factors(source, varied, bool(known), scales_narrow, warn)
    factors = []
    for name in columns:
        if name in known:
            factors.append(_given(replace(known[name], name=name)))
        elif name in guessed:
            factors.append(guessed[name])
        else:
            value = float(columns[name][0])  # Any range that holds it will do.
            factors.append(ColumnFactor(Factor(name, min(value, 0), max(value, 1)), FROM_EXTREMES))
    return factors


def _given(factor: Factor) -> ColumnFactor:
    return ColumnFactor(factor, "range given" if factor.is_range else factor.noun)


def _guess_factors(
    source: str,
    columns: Mapping[str, FloatArray],
    others_have_ranges: bool,
    scales_narrow: bool,
    warn: Warn,
) -> dict[str, ColumnFactor]:
    """A range for each of these columns.

    It is [0, 1] if they all lie in that, and else each gets the range between its extremes. If
    `scales_narrow`, they get the latter also if one of them fills too little of [0, 1].
    """
    if all(map(_is_within_unit, columns.values())):
        is_scaled = scales_narrow and any(map(_is_narrow, columns.values()))
        _warn_of_unfilled_range(source, columns, is_scaled, warn)
    else:
        is_scaled = True
        subject = "the columns without a range are" if others_have_ranges else "each column is"
        log.warning(
            "%s is not within [0, 1], so %s scaled by the least and greatest value; %s",
            *(source, subject, _REMEDY),
        )
    if options := log_ranges(list(columns), list(columns.values())):
        warn(
            f"{source}: most values of a column that spans several powers of ten crowd at "
            f"its low end; for a log scale, give {options}"
        )
    if not is_scaled:
        return {name: ColumnFactor(Factor(name, 0.0, 1.0), WITHIN_UNIT) for name in columns}
    return {
        name: ColumnFactor(Factor(name, *extremes(values)), FROM_EXTREMES)
        for name, values in columns.items()
    }


def _warn_of_unfilled_range(
    source: str, columns: Mapping[str, FloatArray], is_scaled: bool, warn: Warn
) -> None:
    """Name the columns that fill so little of [0, 1] that it may not be their range."""
    spans = [
        f"{name} ({values.min():.3g} to {values.max():.3g})"
        for name, values in columns.items()
        if _is_narrow(values) or _leaves_room(values)
    ]
    if not spans:
        return
    if is_scaled:
        outcome = "so each column without a range is scaled by its least and greatest value"
    else:
        outcome = "yet that is taken for the range"
    fact = f"only part of [0, 1] is filled by {join_names(spans)}"
    warn(f"{source}: {fact}, {outcome}; {_REMEDY}")


def guessed_ranges(roles: Iterable[Json]) -> list[str]:
    """The names of the columns whose ranges the user did not give, from the records of roles."""
    return [role["column"] for role in roles if role["reason"] in (FROM_EXTREMES, WITHIN_UNIT)]


def extremes(values: FloatArray) -> tuple[float, float]:
    """The least and the greatest value. A constant gets a range that has it in the middle."""
    low, high = float(values.min()), float(values.max())
    margin = max(abs(low), 1.0) if low == high else 0.0
    return low - margin, high + margin


def _is_within_unit(values: FloatArray) -> bool:
    return bool(values.min() >= 0 and values.max() <= 1)


def _chance_of_span(span: float, count: int) -> float:
    """The probability that `count` uniform points in [0, 1] span no more than `span`."""
    return count * span ** (count - 1) - (count - 1) * span**count


def _is_narrow(values: FloatArray) -> bool:
    """Whether the values span under half of [0, 1], which chance would hardly explain.

    An orthogonal array of two levels spans just a half, and a few random points may span less.
    """
    span = float(np.ptp(values))
    return span < 0.49 and _chance_of_span(span, len(values)) < 0.01


def _leaves_room(values: FloatArray) -> bool:
    """Whether many distinct values leave a fifth of [0, 1] empty, far beyond chance."""
    span = float(np.ptp(values))
    return span < 0.8 and _chance_of_span(span, len(np.unique(values))) < 1e-4


def is_log_spread(values: FloatArray) -> bool:
    """Whether the values span two powers of ten or more, and most crowd at the low end."""
    low, high = values.min(), values.max()
    return bool(0 < low <= high / 100 and np.median(np.unique(values)) < 0.15 * high)


def log_ranges(names: Sequence[str], columns: Sequence[FloatArray]) -> str:
    """The options that put on a log scale those columns which are spread on one."""
    options = []
    for name, values in zip(names, columns, strict=True):
        if is_log_spread(values):
            low = _with_three_digits(values.min(), ROUND_FLOOR)
            high = _with_three_digits(values.max(), ROUND_CEILING)
            options.append("--range " + shlex.quote(f"{name}={low}:{high}:log"))
    return " ".join(options[:_MOST_ADVISED])


def _with_three_digits(value: float, rounding: str) -> str:
    """The value rounded in this direction, and spelled as a user would type it, such as 1e6."""
    without_noise = f"{value:.12g}"
    rounded = float(Context(prec=3, rounding=rounding).create_decimal(without_noise))
    digits, _, exponent = f"{rounded:g}".partition("e")
    return f"{digits}e{int(exponent)}" if exponent else digits
