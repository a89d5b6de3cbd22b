"""From a table in the user's units to points of the unit cube."""

import logging
import re
from collections.abc import Sequence

import numpy as np

from compexp_dist.errors import InputError
from compexp_dist.ndarrays import FloatArray
from compexp_dist.tables import cells
from compexp_dist.tables.table import Table
from compexp_dist.tables.units import Factor, to_unit

log = logging.getLogger("compexp")

_COUNTER = re.compile(r"(id|run|index|row|no|point|case|sample|obs)([ _.]?(id|no|number))?")
_SLACK = 1e-9  # A file's rounding may put a point at an end this far outside.


def _numbers_rows(table: Table, column: int) -> bool:
    """Its name says so, and its whole numbers differ. They may have gaps, and any order."""
    if not _COUNTER.fullmatch(name := cells.key(table.names[column])) and (name, column) != (
        "n",
        0,
    ):
        return False
    found = table.column(column)
    if name == "n":  # It may be a true count of something.
        return any(found == [str(n + i) for i in range(len(found))] for n in (0, 1))
    return all(cell.isdigit() for cell in found) and len(set(found)) == len(found)


def factor_columns(table: Table, other_than: int | None = None) -> list[int]:
    """Every column, but for remarks, and for one that only numbers the rows."""
    columns = [column for column in range(len(table.names)) if column != other_than]
    for column in [c for c in columns if _numbers_rows(table, c)][: len(columns) - 1]:
        log.warning(
            "%s: column %s numbers the rows, and is left out", table.source, table.names[column]
        )
        columns.remove(column)
    for column in [
        c for c in columns if not any(cells.is_number(row.cells[c]) for row in table.rows)
    ]:
        if len(columns) > 1 and table.has_header and len(table.rows) > 1:
            log.warning(
                "%s: column %s has no numbers, and is left out", table.source, table.names[column]
            )
            columns.remove(column)
    return columns


def matching_columns(table: Table, factors: Sequence[Factor], by_name: bool) -> list[int]:
    """The columns that hold a job's factors: by name, or in order if either side has no names."""
    if table.has_header and (by_name or all(table.has(factor.name) for factor in factors)):
        return [table.find(factor.name) for factor in factors]
    columns = factor_columns(table)
    if len(columns) != len(factors):
        raise InputError(
            f"{table.source} has {len(columns)} columns, and there are {len(factors)} factors"
        )
    for column, factor in zip(columns, factors, strict=True):
        if (
            (key := cells.key(table.names[column])) != cells.key(factor.name)
            and table.has_header
            and key in {cells.key(f.name) for f in factors}
        ):
            raise InputError(
                f"{table.source} has {table.names[column]} in the place of {factor.name}; "
                "name every factor in its header"
            )
    return columns


def in_unit_cube(table: Table, columns: Sequence[int], factors: Sequence[Factor]) -> FloatArray:
    values = table.numbers(columns)
    unit = to_unit(values, factors)
    for row, column in np.argwhere(~(np.abs(unit - 0.5) <= 0.5 + _SLACK))[:1]:
        factor = factors[column]
        raise InputError(
            f"{table.source}, {table.places([row])}: {factor.name} = {values[row, column]:g} "
            f"is outside its range, {factor.low:g} to {factor.high:g}"
        )
    return unit.clip(0, 1)


def ranges_for(table: Table, columns: Sequence[int], given: Sequence[Factor]) -> list[Factor]:
    """Columns without a given range are used as they are if all lie in [0, 1], and else scaled."""
    known = {table.find(factor.name): factor for factor in given}
    for column in known.keys() - set(columns):
        raise InputError(f"{table.names[column]} has a range, but is not among the factors")
    others = [column for column in columns if column not in known]
    values = table.numbers(others)
    if ((values >= 0) & (values <= 1)).all():
        known |= {column: Factor(table.names[column]) for column in others}
        return [known[column] for column in columns]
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
    return [known[column] for column in columns]
