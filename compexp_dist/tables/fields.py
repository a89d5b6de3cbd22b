"""The yields of a field trial, from a grid of them or from a long table with a line for each."""

import itertools
import shlex
from typing import NamedTuple

import numpy as np

from compexp_dist.errors import InputError, join_names
from compexp_dist.json_values import Json
from compexp_dist.ndarrays import FloatArray, IntArray
from compexp_dist.tables import cells
from compexp_dist.tables.grids import MAX_CELLS, ROW_HEADINGS, labelled, plain
from compexp_dist.tables.labels import COUNTS, counts
from compexp_dist.tables.roles import Roles
from compexp_dist.tables.selection import Selection, likely_codes
from compexp_dist.tables.table import Table

_HEADINGS = {"row": ROW_HEADINGS, "column": ("col", "column", "cols", "columns")}
_MOST_NAMED = 10
_SEARCHED, _NARROW = 12, 7  # columns


class FieldColumns(NamedTuple):
    """What the user has said. The rest is inferred."""

    value: str | None
    row: str | None
    column: str | None
    layout: str | None


class Yields(NamedTuple):
    grid: FloatArray  # (row, column), with NaN for a missing plot
    name: str
    roles: list[Json]
    corner: tuple[int, int] = (1, 1)  # The numbers of the first row and column.


def yields_of(roles: Roles, given: FieldColumns, selection: Selection) -> Yields:
    found = _arranged(roles, selection.rows(roles), given)
    found.grid[selection.is_code(found.grid)] = np.nan
    for code in likely_codes(found.grid, has_long_tails=False):
        places = np.argwhere(found.grid == code) + found.corner
        named = "; ".join(f"row {row}, column {column}" for row, column in places[:_MOST_NAMED])
        named += f"; and {len(places) - _MOST_NAMED:,} more" * (len(places) > _MOST_NAMED)
        roles.warn(
            f"{roles.table.source}: {found.name} is {code:.7g} at {named}. That is far from the "
            f"other plots; if it stands for a missing plot, give --missing {code:.15g}"
        )
    return found


def _arranged(roles: Roles, table: Table, given: FieldColumns) -> Yields:
    value, row, column, layout = given
    if layout not in (None, "grid", "long"):
        raise InputError(f'layout must be "grid" or "long", not "{layout}"')
    if layout == "grid" and (value or row or column):
        raise InputError("--value, --row and --column name the columns of a long table, not a grid")
    others = [i for i in range(len(table.names)) if i not in roles]
    if layout == "grid":
        return _of_grid(roles, others, plain(table.of_columns(others)), False)
    down = row or next(filter(table.has, _HEADINGS["row"]), None)
    across = column or next(filter(table.has, _HEADINGS["column"]), None)
    if down and across:
        return _long(roles, table, table.find_each([down, across]), value)
    if layout == "long" and len(others) > 2:
        first, named = others[:2], [table.find(name) for name in (down, across) if name]
        if set(named) <= set(first):
            is_turned = named == (first[1:] if down else first[:1])
            return _long(roles, table, first[::-1] if is_turned else first, value)
    if layout or value or across or (row and table.find(row) != others[0]) or _looks_long(table):
        raise InputError(
            f"{table.source} may be a long table, but has no columns named row and col; name them "
            "with --row and --column, give --layout long if they are the first two, "
            "or --layout grid if every cell is a yield"
        )
    return _of_grid(roles, others, *labelled(table.of_columns(others), roles.warn, bool(down)))


def _of_grid(roles: Roles, columns: list[int], grid: FloatArray, has_labels: bool) -> Yields:
    if has_labels:
        roles.assign(columns[0], "row", "it labels the rows")
    first, last = (roles.table.names[columns[i]] for i in (has_labels, -1))
    plots = {"column": f"{first} to {last}", "role": "yields", "reason": "the table is a grid"}
    named = [role | {"role": role["role"] if role["column"] else "row"} for role in roles.listed()]
    return Yields(grid, "yield", [*named, plots])


def _looks_long(table: Table) -> bool:
    """Two of its columns have values that recur, and together they tell the rows apart."""
    count, width = len(table.lines), len(table.names)
    levels, small = [], []
    for column in table.columns[:_SEARCHED] if 2 < width < count else ():
        distinct, which = np.unique(values := cells.numbers(column), return_inverse=True)
        if np.isfinite(distinct).all() and 2 * len(distinct) <= count:
            levels += [which] * (len(distinct) > 1)
            if (distinct % 1 == 0).all() and np.ptp(distinct) < 1.5 * len(distinct):
                small.append(values)
    for rows, columns in itertools.combinations(levels, 2):
        times = np.unique(rows * count + columns, return_counts=True)[1]
        if not np.ptp(times) and 2 * len(times) >= (rows.max() + 1) * (columns.max() + 1):
            return True
    # With plots missing or repeated. In a wider table, such columns are more likely scores.
    is_narrow = width <= _NARROW and len(small) > 1
    return is_narrow and 2 * np.unique(small, axis=1).shape[1] > count


def _long(roles: Roles, table: Table, place: list[int], value: str | None) -> Yields:
    for column, role in zip(place, _HEADINGS, strict=True):
        roles.assign(column, role)
    spare = [i for i in range(len(table.names)) if i not in roles]
    others = [table.find(value)] if value else spare
    if len(others) > 1:
        others = [i for i in others if any(map(_may_be_yield, table.columns[i]))]
        counters = [i for i in others if counts(table.columns[i])] if others[1:] else []
        roles.leave_out(counters, f"it {COUNTS}")
        others = [i for i in others if i not in counters]
    if len(others) != 1 or len({*place, *others}) < 3:
        choices = join_names(table.names[i] for i in spare)
        remedy = f"choose among {choices} with --value" if choices else "it has none"
        raise InputError(f"{table.source} must have one column of yields; {remedy}")
    roles.assign(others[0], "yields")
    roles.leave_out_others("it is not --value" if value else "it has no numbers")
    places, corner = _places(table, place)
    shape = places.max(axis=0) + 1
    plots = np.ravel_multi_index(tuple(places.T), shape)
    for twice in np.flatnonzero(np.bincount(plots)[plots] > 1)[:1].tolist():
        where = ", ".join(f"{table.names[i]} {table.columns[i][twice]}" for i in place)
        cause = _why_repeated(table, plots, [i for i in spare if i not in others])
        raise InputError(
            f"{table.source}, {table.places(np.flatnonzero(plots == plots[twice]))}: "
            f"the plot at {where} is listed more than once{cause}"
        )
    grid = np.full(shape, np.nan)
    grid.flat[plots] = table.numbers(others, missing=True)[:, 0]
    return Yields(grid, table.names[others[0]], roles.listed(), corner)


def _may_be_yield(cell: str) -> bool:
    return cells.is_number(cell) or isinstance(cell, cells.Unsaved)


def _why_repeated(table: Table, plots: IntArray, columns: list[int]) -> str:
    """The columns that tell trials apart. They have fewer values than any others that would do."""
    levels = {i: np.unique(list(table.columns[i]), return_inverse=True)[1] for i in columns[:100]}

    def distinct(some: list[int]) -> int:
        return int(np.unique([plots, *map(levels.__getitem__, some)], axis=1).shape[1])

    few = [i for i in levels if 0 < levels[i].max() < len(plots) / 4]
    causes = sorted(few, key=lambda i: -levels[i].max())
    if not causes or distinct(causes) < len(plots):
        return ""
    for column in causes.copy():
        if distinct(others := [i for i in causes if i != column]) == len(plots):
            causes = others
    options = (shlex.quote(f"{table.names[i]}={table.columns[i][0]}") for i in causes)
    return (
        f", because the table holds a trial for each {' and '.join(table.names[i] for i in causes)}"
        f"; pick one, as with --where {' --where '.join(options)}"
    )


def _places(table: Table, place: list[int]) -> tuple[IntArray, tuple[int, int]]:
    """From 0; and the numbers of the first row and column."""
    places = table.numbers(place)
    for at, i in np.argwhere(places != places.round())[:1].tolist():
        raise InputError(
            f"{table.source}, {table.places([at])}: {table.names[place[i]]} = {places[at, i]:g} is "
            "not a whole number; number the plots, and give their distance with --spacing"
        )
    if (sides := np.ptp(places, axis=0) + 1).prod() > MAX_CELLS:
        farthest = np.abs(places - np.median(places, axis=0)).max(axis=1).argmax()
        raise InputError(
            f"{table.source} spans {sides[0]:,.0f} rows and {sides[1]:,.0f} columns, and the limit "
            f"is {MAX_CELLS:,} plots; the farthest is at {table.places([int(farthest)])}"
        )
    first = places.min(axis=0)
    return np.asarray((places - first).astype(np.intp)), (int(first[0]), int(first[1]))
