"""A *long table* of a field trial, which has a line for each plot: its row, column and yield."""

import itertools
import shlex

import numpy as np

from compexp_dist.errors import InputError, join_names
from compexp_dist.ndarrays import FloatArray, IntArray
from compexp_dist.tables import cells
from compexp_dist.tables.grids import MAX_PLOTS
from compexp_dist.tables.labels import NUMBERS_THE_ROWS, is_counter
from compexp_dist.tables.roles import Roles
from compexp_dist.tables.table import Table

_SEARCHED_FOR_AXES = 12  # Columns, from the first.
_SEARCHED_FOR_TRIALS = 100  # Columns.
_WIDEST_NARROW_TABLE = 7  # Columns.
_FEWEST_PLOTS_IN_TRIAL = 4


def looks_long(table: Table) -> bool:
    """Whether two of the columns have values that recur, and together tell the rows apart."""
    height, width = len(table.lines), len(table.names)
    if not 2 < width < height:
        return False
    levels = []  # For each column whose values recur, the index of each row's value among them.
    numberings = []  # The same, for each column that has whole numbers with few gaps.
    for column in table.columns[:_SEARCHED_FOR_AXES]:
        values = cells.numbers(column)
        distinct, indices = np.unique(values, return_inverse=True)
        if not np.isfinite(distinct).all() or len(distinct) > height / 2:
            continue
        if len(distinct) > 1:
            levels.append(indices)
        if (distinct % 1 == 0).all() and np.ptp(distinct) < 1.5 * len(distinct):
            numberings.append(values)
    if any(_are_crossed(*pair) for pair in itertools.combinations(levels, 2)):
        return True
    # Plots may be missing or repeated. In a wider table, such columns are more likely scores.
    if width > _WIDEST_NARROW_TABLE or len(numberings) < 2:
        return False
    return _count_combinations(numberings) > height / 2


def _are_crossed(rows: IntArray, columns: IntArray) -> bool:
    """Whether at least half of the possible pairs of levels occur, each equally often."""
    width = columns.max() + 1
    possible_pairs = (rows.max() + 1) * width
    _, counts = np.unique(rows * width + columns, return_counts=True)
    return bool(np.ptp(counts) == 0 and len(counts) >= possible_pairs / 2)


def _count_combinations(columns: list[IntArray] | list[FloatArray]) -> int:
    """The number of distinct rows that these columns make."""
    return int(np.unique(columns, axis=1).shape[1])


def choose_yield_column(roles: Roles, table: Table, axes: list[int], name: str | None) -> int:
    """The column of this name, or else the only one without a role that may hold yields.

    `axes` are the columns that have each plot's row and column. Counters are left out in `roles`.
    """
    unassigned = roles.unassigned()
    candidates = [table.find(name)] if name else unassigned
    if len(candidates) > 1:
        candidates = [i for i in candidates if any(map(_may_be_yield, table.columns[i]))]
    if len(candidates) > 1:
        counters = [i for i in candidates if is_counter(table.columns[i])]
        roles.leave_out(counters, f"it {NUMBERS_THE_ROWS}")
        candidates = [i for i in candidates if i not in counters]
    if len(candidates) != 1 or len({*axes, *candidates}) != 3:
        choices = join_names(table.names[i] for i in unassigned)
        remedy = f"choose among {choices} with --value" if choices else "it has none"
        raise InputError(f"{table.source} must have one column of yields; {remedy}")
    return candidates[0]


def _may_be_yield(cell: str) -> bool:
    return cells.is_number(cell) or isinstance(cell, cells.Unsaved)


def arrange_plots(
    table: Table, axes: list[int], yield_column: int, other_columns: list[int]
) -> tuple[FloatArray, tuple[int, int], IntArray]:
    """The yields as (row, column), the numbers of the field's first row and column, and the flat
    index of each line's plot.

    A plot that is not listed is NaN. One that is listed twice is refused, and the `other_columns`
    are searched for the cause.
    """
    coordinates = _coordinates_of(table, axes)
    origin = coordinates.min(axis=0)
    positions = (coordinates - origin).astype(np.intp)
    shape = positions.max(axis=0) + 1
    plots = np.ravel_multi_index(tuple(positions.T), shape)
    _refuse_repeated_plot(table, plots, axes, other_columns)
    field = np.full(shape, np.nan)
    field.flat[plots] = table.numbers([yield_column], missing=True)[:, 0]
    return field, (int(origin[0]), int(origin[1])), plots


def _coordinates_of(table: Table, axes: list[int]) -> FloatArray:
    """The row and column of each plot, which must be whole numbers that span no vast field."""
    coordinates = table.numbers(axes)
    is_fraction = coordinates != coordinates.round()
    if is_fraction.any():
        row, axis = np.argwhere(is_fraction)[0].tolist()
        raise InputError(
            f"{table.location([row])}: {table.names[axes[axis]]} = {coordinates[row, axis]:g} is "
            "not a whole number; number the plots, and give their distance with --spacing"
        )
    height, width = np.ptp(coordinates, axis=0) + 1
    if height * width > MAX_PLOTS:
        distances = np.abs(coordinates - np.median(coordinates, axis=0)).max(axis=1)
        raise InputError(
            f"{table.source} spans {height:,.0f} rows and {width:,.0f} columns, and the limit "
            f"is {MAX_PLOTS:,} plots; the farthest is at {table.places([int(distances.argmax())])}"
        )
    return coordinates


def _refuse_repeated_plot(
    table: Table, plots: IntArray, axes: list[int], other_columns: list[int]
) -> None:
    """Refuse the first plot that is listed twice. `plots` has the flat index of each row's plot."""
    is_repeated = np.bincount(plots)[plots] > 1
    if not is_repeated.any():
        return
    first = int(is_repeated.argmax())
    rows = np.flatnonzero(plots == plots[first])
    position = ", ".join(f"{table.names[i]} {table.columns[i][first]}" for i in axes)
    message = f"{table.location(rows)}: the plot at {position} is listed more than once"
    if trial_columns := _columns_of_trials(table, plots, other_columns):
        names = " and ".join(table.names[i] for i in trial_columns)
        conditions = (f"{table.names[i]}={table.columns[i][0]}" for i in trial_columns)
        options = " ".join(f"--where {shlex.quote(condition)}" for condition in conditions)
        message += (
            f", because the table holds a trial for each {names}; pick one, as with {options}"
        )
    raise InputError(message)


def _columns_of_trials(table: Table, plots: IntArray, candidates: list[int]) -> list[int]:
    """The columns, such as year and site, that tell apart the rows of each plot, if any do.

    From all the candidates that have few values, each is dropped that the rest can do without.
    Those with the most values go first, so that the ones with the fewest remain.
    """
    levels = {
        i: np.unique(list(table.columns[i]), return_inverse=True)[1]
        for i in candidates[:_SEARCHED_FOR_TRIALS]
    }

    def tell_rows_apart(columns: list[int]) -> bool:
        return _count_combinations([plots, *(levels[i] for i in columns)]) == len(plots)

    most_trials = len(plots) / _FEWEST_PLOTS_IN_TRIAL
    few_valued = [i for i in levels if 0 < levels[i].max() < most_trials]
    few_valued.sort(key=lambda i: -levels[i].max())
    if not tell_rows_apart(few_valued):
        return []
    needed = few_valued
    for column in few_valued:
        rest = [i for i in needed if i != column]
        if tell_rows_apart(rest):
            needed = rest
    return needed
