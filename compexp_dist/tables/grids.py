"""A *grid*: a table that is a map of a field, with the yield of one plot in each cell.

People label its rows and columns in many ways, often with numbers that could be yields. The labels
of the columns are the header, or else the first row. Those of the rows are the row names, or else
the first column. The *corner* is the cell in which a first row and a first column of labels meet.
"""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from compexp_dist.errors import InputError
from compexp_dist.ndarrays import FloatArray, IntArray
from compexp_dist.tables import cells, grid_checks
from compexp_dist.tables.cells import Column
from compexp_dist.tables.grid_checks import FEWEST_TELLING
from compexp_dist.tables.table import Table

MAX_PLOTS = 25_000_000
ROW_HEADINGS = ("row", "rows")
_NUMBERED_LABEL = re.compile(r"(?P<prefix>\D*?)(?P<number>\d{1,9})")
_IF_YIELDS = "; if it holds yields, give --layout grid"

Warn = Callable[[str], None]


class Grid(NamedTuple):
    yields: FloatArray  # (row, column), with NaN for a missing plot.
    has_label_column: bool = False  # Whether the table's first column labels the rows.


def read_bare_grid(table: Table) -> Grid:
    """The grid of a table whose every cell is a yield."""
    _require_columns(table)
    if table.gaps:
        raise InputError(
            f"{table.source}, line {table.gaps[0]} has only blank cells, which may be missing "
            "plots or a mere gap; write NA in them, or remove the line"
        )
    columns = range(len(table.names))
    names_in_messages = [f"the yield in column {i + 1}" for i in columns]
    return Grid(replace(table, names=names_in_messages).numbers(columns, missing=True))


def read_labelled_grid(table: Table, warn: Warn, names_rows: bool) -> Grid:
    """The grid of a table that may have labels. If `names_rows`, its first column surely does.

    Labels that are numbered put their rows or columns in position, so a gap in them is missing
    plots.
    """
    _require_columns(table)
    source = table.source
    if table.has_header and not names_rows:
        grid_checks.refuse_column_named_as_yields(table)

    has_corner = not table.has_header and _has_corner(table)
    table, column_labels = _take_column_labels(table, has_corner, warn)
    has_label_column = _has_label_column(table, is_announced=names_rows or has_corner)
    row_labels = table.row_names
    if has_label_column:
        if not names_rows and not _has_only_words(table.columns[0]):
            warn(f"{source}: the first column labels the rows, and is left out{_IF_YIELDS}")
        row_labels = _labels_in_first_column(table)
        column_labels = column_labels[1:]
        table = table.of_columns(range(1, len(table.names)))

    grid_checks.refuse_margins(source, [*row_labels, *column_labels])
    if table.has_header:
        grid_checks.refuse_column_named_as_yields(table)
        grid_checks.refuse_column_of_labels(table)
    yields = read_bare_grid(table).yields
    _warn_of_gap(table, warn)
    if not column_labels:
        grid_checks.refuse_first_row_of_labels(source, yields)
    if not row_labels:
        grid_checks.refuse_first_column_of_labels(source, yields)
    if not table.has_header:
        grid_checks.refuse_column_of_blocks(source, yields, 2 if has_label_column else 1)
    return Grid(_arrange_by_labels(yields, row_labels, column_labels, source), has_label_column)


def _require_columns(table: Table) -> None:
    if not table.names:
        raise InputError(f"{table.source} has no columns of yields")


def _warn_of_gap(table: Table, warn: Warn) -> None:
    """Warn of the first two rows that have more lines between them than others do."""
    steps = np.diff(table.lines)
    if len(steps) and steps.max() > steps.min():
        row_below = int(np.argmax(steps > steps.min())) + 1
        warn(
            f"{table.source} has a gap above {table.places([row_below])}, and the rows on both "
            "sides are taken for one field; give each trial its own file, or --layout grid if it "
            "is one"
        )


# Finding the labels


def _has_corner(table: Table) -> bool:
    """Whether the first row is a blank or a word, and then numbers that label the columns."""
    corner, *others = (column[0] for column in table.columns)
    labels = [cell for cell in others if not grid_checks.is_margin(cell)]
    if cells.is_word(corner):
        return _are_ordered(labels, fewest=2) or _are_evenly_spaced(labels)
    if corner or not _are_ordered(labels, fewest=2):
        return False
    # The blank may be a missing plot, before yields that happen to rise.
    return _are_numbering(labels) or _are_ordered(table.columns[0][1:], fewest=FEWEST_TELLING)


def _take_column_labels(table: Table, has_corner: bool, warn: Warn) -> tuple[Table, Column]:
    """The table without a first row of labels, and the labels of its columns if it has any."""
    if table.has_header:
        return table, table.names
    first_row = [column[0] for column in table.columns]
    if not has_corner and not _are_numbering(first_row):
        return table, ()
    warn(f"{table.location([0])} numbers the columns, and is left out{_IF_YIELDS}")
    below = table.only(range(1, len(table.lines)))
    return replace(below, corner=first_row[0]), first_row


def _has_label_column(table: Table, is_announced: bool) -> bool:
    """Whether the first column labels the rows. A name or a corner may have announced that."""
    if table.row_names or len(table.names) == 1:
        return False
    column = table.columns[0]
    return is_announced or _has_blocks(table) or _has_only_words(column) or _are_numbering(column)


def _has_blocks(table: Table) -> bool:
    """Whether the first column has numbers such as 1, 1, 2, 2, under a heading such as rep."""
    is_named_so = grid_checks.NAME_OF_LABELS.fullmatch(cells.key(table.corner))
    return bool(is_named_so) and grid_checks.are_block_numbers(table.columns[0])


def _labels_in_first_column(table: Table) -> Column:
    """The first column, or blanks if it has blocks that recur, which give no row's position."""
    column = table.columns[0]
    recurs = len(set(column)) < len(column)
    if recurs and _has_blocks(table) and cells.key(table.corner) not in ROW_HEADINGS:
        return [""] * len(column)
    return column


def _has_only_words(column: Column) -> bool:
    return all(map(cells.is_word, column))


def _are_ordered(labels: Column, fewest: int) -> bool:
    """Whether there are at least so many labels, all whole numbers from 0, that rise or fall."""
    numbers = cells.whole_numbers(labels) if len(labels) >= fewest else None
    return numbers is not None and bool(numbers.min() >= 0) and grid_checks.is_monotonic(numbers)


def _are_evenly_spaced(labels: Column) -> bool:
    """Whether the labels are numbers with equal steps, whole or not, as distances are."""
    if len(labels) < 3 or not all(map(cells.is_number, labels)):
        return False
    steps = np.diff(cells.numbers(labels))
    return bool(np.ptp(steps) < 1e-9 * abs(steps[0]))


def _are_numbering(labels: Column) -> bool:
    """Whether the labels are whole numbers with equal steps. Just three must count from 0 or 1."""
    if not _are_ordered(labels, fewest=3):
        return False
    numbers = cells.numbers(labels)
    steps = np.diff(numbers)
    if np.ptp(steps) > 0:
        return False
    return len(labels) >= FEWEST_TELLING or bool(abs(steps[0]) == 1 and numbers.min() <= 1)


# Putting the plots where their labels say


def _arrange_by_labels(
    yields: FloatArray, row_labels: Column, column_labels: Column, source: str
) -> FloatArray:
    rows = _positions_of(row_labels, yields.shape[0], source)
    columns = _positions_of(column_labels, yields.shape[1], source)
    height, width = int(rows.max()) + 1, int(columns.max()) + 1
    if height * width > MAX_PLOTS:
        raise InputError(f"{source}: its labels span over {MAX_PLOTS:,} plots; check them")
    field = np.full((height, width), np.nan)
    field[np.ix_(rows, columns)] = yields
    return field


def _positions_of(labels: Column, count: int, source: str) -> IntArray:
    """The position of each of `count` rows or columns in the field, from 0.

    Labels such as 5, 10, 20 give 0, 1, 3, and R1, R10, R2 give 0, 9, 1. With any others, or none,
    the order is that of the file.
    """
    numbers = _numbers_in(labels)
    if len(numbers) < max(count, 2):
        return np.arange(count)
    for number, times in zip(*np.unique(numbers, return_counts=True), strict=True):
        if times > 1:
            raise InputError(f"{source} has {times} rows or columns numbered {number}")
    offsets = np.array(numbers) - min(numbers)
    return np.asarray(offsets // np.gcd.reduce(offsets))


def _numbers_in(labels: Column) -> list[int]:
    """The numbers that labels end with, or none if these follow different prefixes."""
    whole = cells.whole_numbers(labels) if labels else None
    if whole is not None:
        labels = cells.Numbers(whole)  # This spells 2.0 as 2.
    matches = [match for match in map(_NUMBERED_LABEL.fullmatch, labels) if match]
    if len({match["prefix"] for match in matches}) > 1:
        return []
    return [int(match["number"]) for match in matches]
