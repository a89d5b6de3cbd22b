"""From a table in the user's units to points of the unit cube."""

import logging
import re
from collections.abc import Sequence

import numpy as np

from compexp_dist.errors import InputError
from compexp_dist.ndarrays import FloatArray
from compexp_dist.space import Space
from compexp_dist.space.factors import Factor
from compexp_dist.tables import cells
from compexp_dist.tables.table import Table

log = logging.getLogger("compexp")

_COUNTER = re.compile(
    r"(id|run|index|row|no|point|case|sample|obs)([ _.]?(id|no|number))?|unnamed: [\d.]+|\.\.\.1"
)
_WITH_UNIT = re.compile(r"[+-]?(\d+[.,]\d+ ?[^\W\d]{1,4}|[\d.,]+ ?%|[\d.,]+ [^\s\d]{1,4})")
_SLACK = 1e-9  # A file's rounding may put a point at an end this far outside.


def _numbers_rows(table: Table, column: int) -> bool:
    """Its name says so, and its whole numbers differ. Under a vaguer name, they must count."""
    found, name = table.column(column), table.names[column]
    if _COUNTER.fullmatch(cells.key(name)):
        return all(cell.isdigit() for cell in found) and len(set(found)) == len(found)
    if column or not any(found == [str(n + i) for i in range(len(found))] for n in (0, 1)):
        return False
    if table.has_header:
        return name in ("n", "N", "X")  # The last is what R calls row names that it reads back.
    # Among other whole numbers, it may be a factor of a Latin hypercube.
    return table.noun == "line" and len(found) > 3 and not all(map(str.isdigit, table.column(-1)))


def factor_columns(table: Table, other_than: int | None = None) -> list[int]:
    """Every column, but for remarks, and for one that only numbers the rows."""
    columns = [column for column in range(len(table.names)) if column != other_than]
    for column in columns.copy():
        found, name = table.column(column), f"{table.source}: column {table.names[column]}"
        if len(columns) > 1 and _numbers_rows(table, column):
            log.warning("%s numbers the rows, and is left out", name)
            columns.remove(column)
        elif (
            len(columns) > 1
            and table.has_header
            and len(found) > 1
            and not any(map(cells.is_number, found))
        ):
            if all(_WITH_UNIT.fullmatch(cell) for cell in found if cell) and any(found):
                raise InputError(f"{name} has a unit in its cells, as in {max(found)}; remove it")
            cause = "has no numbers" if any(found) else "is blank, or has formulas never computed"
            log.warning("%s %s, and is left out", name, cause)
            columns.remove(column)
    return columns


def matching_columns(table: Table, space: Space) -> list[int]:
    """The columns that hold a job's factors: by name, or in order if either side has no names."""
    if table.has_header and (space.is_named or all(map(table.has, space.names))):
        return list(map(table.find, space.names))
    is_exact = not table.has_header and len(table.names) == len(space)
    columns = list(range(len(space))) if is_exact else factor_columns(table)
    if len(columns) != len(space):
        raise InputError(
            f"{table.source} has {len(columns)} columns, and there are {len(space)} factors"
        )
    for column, factor in zip(columns, space, strict=True):
        if (
            (key := cells.key(table.names[column])) != cells.key(factor.name)
            and table.has_header
            and key in map(cells.key, space.names)
        ):
            raise InputError(
                f"{table.source} has {table.names[column]} in the place of {factor.name}; "
                "name every factor in its header"
            )
    return columns


def in_unit_cube(table: Table, columns: Sequence[int], space: Space) -> FloatArray:
    values = table.numbers(columns)
    unit = space.to_unit(values)
    for row, column in np.argwhere(~(np.abs(unit - 0.5) <= 0.5 + _SLACK))[:1]:
        factor = space.factors[column]
        raise InputError(
            f"{table.source}, {table.places([row])}: {factor.name} = {values[row, column]:g} "
            f"is outside its range, {factor.low:g} to {factor.high:g}"
        )
    return unit.clip(0, 1)


def space_of_columns(table: Table, columns: Sequence[int], given: Sequence[Factor]) -> Space:
    """Columns without a given range are used as they are if all lie in [0, 1], and else scaled."""
    known = {table.find(factor.name): factor for factor in given}
    for column in known.keys() - set(columns):
        raise InputError(f"{table.names[column]} has a range, but is not among the factors")
    others = [column for column in columns if column not in known]
    values = table.numbers(others)
    if ((values >= 0) & (values <= 1)).all():
        known |= {column: Factor(table.names[column]) for column in others}
        return Space(tuple(known[column] for column in columns))
    for column, low, high in zip(
        others, values.min(axis=0).tolist(), values.max(axis=0).tolist(), strict=True
    ):
        margin = max(abs(low), 1.0) if low == high else 0.0  # A constant lands in the middle.
        known[column] = Factor(table.names[column], low - margin, high + margin)
    log.warning(
        "%s is not within [0, 1], so %s scaled by the least and greatest value; "
        "give --range NAME=LOW:HIGH for the true ranges",
        table.source,
        "the columns without a range are" if given else "each column is",
    )
    return Space(tuple(known[column] for column in columns))
