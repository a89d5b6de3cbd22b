"""The yields of a field trial, from a grid of them or from a long table with a line for each.

This module decides which of the two a table is. `grids` and `long_tables` read them.
"""

from typing import NamedTuple

import numpy as np

from compexp_dist.errors import InputError
from compexp_dist.json_values import Json
from compexp_dist.ndarrays import FloatArray, IntArray
from compexp_dist.space.discrete import Category
from compexp_dist.tables import cells
from compexp_dist.tables.categories import category_in, values_of
from compexp_dist.tables.grids import ROW_HEADINGS, Grid, read_bare_grid, read_labelled_grid
from compexp_dist.tables.labels import has_words
from compexp_dist.tables.long_tables import arrange_plots, choose_yield_column, looks_long
from compexp_dist.tables.roles import Roles
from compexp_dist.tables.selection import Selection, likely_codes
from compexp_dist.tables.table import Table

_COLUMN_HEADINGS = ("col", "column", "cols", "columns")
_MOST_NAMED_PLOTS = 10


class FieldColumns(NamedTuple):
    """The options --value, --row, --column, --layout and --treatment. The rest is inferred."""

    value: str | None
    row: str | None
    column: str | None
    layout: str | None
    treatment: str | None = None


class Yields(NamedTuple):
    grid: FloatArray  # (row, column), with NaN for a missing plot.
    name: str
    roles: list[Json]
    origin: tuple[int, int] = (1, 1)  # The numbers of the first row and column.
    treatments: Category | None = None
    treatment_grid: IntArray | None = None  # The level of each plot that is listed.


def yields_of(roles: Roles, options: FieldColumns, selection: Selection) -> Yields:
    """The yields in the selected rows of `roles.table`, with NaN for a missing plot's code."""
    yields = _read_field(roles, selection.rows(roles), options)
    yields.grid[selection.is_code(yields.grid)] = np.nan
    for code in likely_codes(yields.grid, has_long_tails=False):
        _warn_of_code(roles, yields, code)
    return yields


def _warn_of_code(roles: Roles, yields: Yields, code: float) -> None:
    plots = np.argwhere(yields.grid == code) + yields.origin
    locations = [f"row {row}, column {column}" for row, column in plots[:_MOST_NAMED_PLOTS]]
    if len(plots) > _MOST_NAMED_PLOTS:
        locations.append(f"and {len(plots) - _MOST_NAMED_PLOTS:,} more")
    roles.warn(
        f"{roles.table.source}: {yields.name} is {code:.7g} at {'; '.join(locations)}. That is far "
        f"from the other plots; if it stands for a missing plot, give --missing {code:.15g}"
    )


def _read_field(roles: Roles, table: Table, options: FieldColumns) -> Yields:
    """The yields in whichever layout the table has. One that may have either is refused."""
    if options.layout not in (None, "grid", "long"):
        raise InputError(f'layout must be "grid" or "long", not "{options.layout}"')
    columns = roles.unassigned()
    if not columns:
        raise InputError(f"{table.source} has no column besides those that --where picks rows by")
    if options.layout == "grid":
        if options.value or options.row or options.column or options.treatment:
            raise InputError(
                "--treatment, --value, --row and --column name the columns of a long table, "
                "not a grid"
            )
        return _yields_of_grid(roles, columns, read_bare_grid(table.of_columns(columns)))

    row_name = options.row or next(filter(table.has, ROW_HEADINGS), None)
    column_name = options.column or next(filter(table.has, _COLUMN_HEADINGS), None)
    axes = None
    if row_name and column_name:
        axes = table.find_each([row_name, column_name])
    elif options.layout == "long" and len(columns) > 2:
        axes = _first_two_as_axes(table, columns, row_name, column_name)
    if axes:
        return _yields_of_long_table(roles, table, axes, options)

    # A grid may have a column of rows too, if that is its first.
    is_said_long = (
        options.layout == "long"
        or options.value
        or options.treatment
        or column_name
        or (options.row and table.find(options.row) != columns[0])
    )
    if is_said_long or looks_long(table):
        raise InputError(
            f"{table.source} may be a long table, but has no columns named row and col; name them "
            "with --row and --column, give --layout long if they are the first two, "
            "or --layout grid if every cell is a yield"
        )
    grid = read_labelled_grid(table.of_columns(columns), roles.warn, names_rows=bool(row_name))
    return _yields_of_grid(roles, columns, grid)


def _first_two_as_axes(
    table: Table, columns: list[int], row_name: str | None, column_name: str | None
) -> list[int] | None:
    """The first two columns as [row, column], in the order that suits the one name that is known.

    The result is None if that name belongs to neither of them.
    """
    first, second = columns[:2]
    for row, column in ((first, second), (second, first)):
        suits_row = not row_name or table.find(row_name) == row
        suits_column = not column_name or table.find(column_name) == column
        if suits_row and suits_column:
            return [row, column]
    return None


def _yields_of_grid(roles: Roles, columns: list[int], grid: Grid) -> Yields:
    """The yields of the grid in these columns, with one record in the roles for all its plots."""
    if grid.has_label_column:
        label_column, *columns = columns
        roles.assign(label_column, "row", "it labels the rows")
    # The record with no name is that of the row names, which in a grid label the rows too.
    records = [
        record if record["column"] else record | {"role": "row"} for record in roles.listed()
    ]
    names = roles.table.names
    span = f"{names[columns[0]]} to {names[columns[-1]]}"
    records.append({"column": span, "role": "yields", "reason": "the table is a grid"})
    return Yields(grid.yields, "yield", records)


def _yields_of_long_table(
    roles: Roles, table: Table, axes: list[int], options: FieldColumns
) -> Yields:
    roles.assign(axes[0], "row")
    roles.assign(axes[1], "column")
    treatment = table.find(options.treatment) if options.treatment else None
    if treatment is not None:
        if treatment in roles or (options.value and treatment == table.find(options.value)):
            raise InputError(f"{options.treatment} has another role, and cannot be the treatment")
        roles.assign(treatment, "treatment")
    candidates = roles.unassigned()
    yield_column = choose_yield_column(roles, table, axes, options.value)
    roles.assign(yield_column, "yields")
    roles.leave_out_others("it is not --value" if options.value else "it has no numbers")
    other_columns = [column for column in candidates if column != yield_column]
    grid, origin, plots = arrange_plots(table, axes, yield_column, other_columns)
    yields = Yields(grid, table.names[yield_column], roles.listed(), origin)
    if treatment is None:
        return yields

    # A plot that has no yield needs no treatment.
    harvested = np.flatnonzero(~np.isnan(grid.flat[plots]))
    table = table.only(harvested.tolist())
    category = _treatments_in(table, treatment)
    levels = np.zeros(grid.shape, np.int64)
    levels.flat[plots[harvested]] = values_of(table, [treatment], [category])[:, 0]
    return yields._replace(treatments=category, treatment_grid=levels)


def _treatments_in(table: Table, column: int) -> Category:
    """The treatments may be words, numbers or both."""
    if not all(map(cells.is_number, table.columns[column])) or has_words(table, column):
        return category_in(table, column)
    numbers = np.unique(table.numbers([column])).tolist()
    return Category.seen(table.names[column], [int(x) if x.is_integer() else x for x in numbers])
