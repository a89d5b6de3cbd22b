"""The yields of a field trial, from a grid of them or from a long table with a line for each."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from compexp_dist.errors import InputError
from compexp_dist.ndarrays import FloatArray, IntArray
from compexp_dist.tables import cells
from compexp_dist.tables.table import Table

log = logging.getLogger("compexp")

MAX_CELLS = 25_000_000
_HEADINGS = {"row": ("row", "rows"), "column": ("col", "column", "cols", "columns")}


def yields_of(
    table: Table, value: str | None, row: str | None, column: str | None, layout: str | None
) -> tuple[FloatArray, str]:
    """(row, column), with NaN for a missing plot; and the name of the values."""
    if layout not in (None, "grid", "long"):
        raise InputError(f'layout must be "grid" or "long", not "{layout}"')
    if layout == "grid" and (value or row or column):
        raise InputError("--value, --row and --column name the columns of a long table, not a grid")
    if layout == "grid":
        return _grid(table), "yield"
    row = row or next(filter(table.has, _HEADINGS["row"]), None)
    column = column or next(filter(table.has, _HEADINGS["column"]), None)
    if row and column:
        return _long(table, [table.find(row), table.find(column)], value)
    if layout == "long" and len(table.names) > 2 and not (row or column):
        return _long(table, [0, 1], value)
    if layout or value or column or _looks_long(table):
        raise InputError(
            f"{table.source} may be a long table, but has no columns named row and col; name them "
            "with --row and --column, give --layout long if they are the first two, "
            "or --layout grid if every cell is a yield"
        )
    return _grid(_without_labels(table)), "yield"


def _looks_long(table: Table) -> bool:
    """Two of its columns are small whole numbers that recur, and seldom in the same pair."""
    count, indices = len(table.rows), []
    for i in range(len(table.names) if 2 < len(table.names) < count else 0):
        if all(cell.isdigit() for cell in table.column(i)):
            values = np.array(cells.numbers(table.column(i)))
            if np.ptp(values) < 1.5 * len(np.unique(values)) <= 0.75 * count:
                indices.append(values)
    return len(indices) > 1 and 2 * np.unique(indices, axis=1).shape[1] > count


def _is_numbering(labels: Sequence[str]) -> bool:
    rising = [[str(n + i) for i in range(len(labels))] for n in (0, 1)]
    return len(labels) > 2 and (list(labels) in rising or list(labels)[::-1] in rising)


def _without_labels(table: Table) -> Table:
    """People number the rows and columns of a map."""
    first = table.rows[0].cells
    has_corner = not cells.is_number(first[0]) or first[0] == "0"
    if not table.has_header and (_is_numbering(first) or (has_corner and _is_numbering(first[1:]))):
        log.warning("%s, %s numbers the columns, and is left out", table.source, table.places([0]))
        table = table.only(range(1, len(table.rows)))
    labels = table.column(0)
    is_text = not any(cells.is_number(cell) or cells.is_missing(cell) for cell in labels)
    if len(table.names) > 1 and (is_text or _is_numbering(labels)):
        log.warning("%s: the first column labels the rows, and is left out", table.source)
        rows = [row._replace(cells=row.cells[1:]) for row in table.rows]
        table = replace(table, names=table.names[1:], rows=rows)
    return table


def _grid(table: Table) -> FloatArray:
    if not table.rows:
        raise InputError(f"{table.source} has no rows of yields")
    for line in (n for n in table.blank_lines if table.rows[0].line < n < table.rows[-1].line):
        raise InputError(
            f"{table.source}, line {line} has only blank cells, which may be missing plots or a "
            "mere gap; write NA in them, or remove the line"
        )
    names = [f"the yield in column {i + 1}" for i in range(len(table.names))]
    return replace(table, names=names).numbers(range(len(names)), missing=True)


def _long(table: Table, place: list[int], value: str | None) -> tuple[FloatArray, str]:
    others = (
        [table.find(value)] if value else [i for i in range(len(table.names)) if i not in place]
    )
    if len(others) > 1:
        others = [i for i in others if any(map(cells.is_number, table.column(i)))]
    if len(others) != 1 or len({*place, *others}) < 3:
        choices = ", ".join(name for i, name in enumerate(table.names) if i not in place)
        remedy = f"choose among {choices} with --value" if choices else "add them"
        raise InputError(f"{table.source} must have one column of yields; {remedy}")
    places = _places(table, place)
    shape = places.max(axis=0) + 1
    numbers = np.ravel_multi_index(tuple(places.T), shape)
    for twice in np.flatnonzero(np.bincount(numbers)[numbers] > 1)[:1].tolist():
        where = ", ".join(f"{table.names[i]} {table.rows[twice].cells[i]}" for i in place)
        lines = table.places(np.flatnonzero(numbers == numbers[twice]))
        raise InputError(f"{table.source}, {lines}: the plot at {where} is listed more than once")
    grid = np.full(shape, np.nan)
    grid.flat[numbers] = table.numbers(others, missing=True)[:, 0]
    return grid, table.names[others[0]]


def _places(table: Table, place: list[int]) -> IntArray:
    """From 0."""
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
    return np.asarray((places - places.min(axis=0)).astype(np.intp))
