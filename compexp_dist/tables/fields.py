"""The yields of a field trial, from a grid of them or from a long table with a line for each."""

import numpy as np

from compexp_dist.errors import InputError
from compexp_dist.ndarrays import FloatArray, IntArray
from compexp_dist.tables import cells
from compexp_dist.tables.grids import MAX_CELLS, ROW_HEADINGS, labelled, plain
from compexp_dist.tables.table import Table

_HEADINGS = {"row": ROW_HEADINGS, "column": ("col", "column", "cols", "columns")}


def yields_of(
    table: Table, value: str | None, row: str | None, column: str | None, layout: str | None
) -> tuple[FloatArray, str]:
    """(row, column), with NaN for a missing plot; and the name of the values."""
    if layout not in (None, "grid", "long"):
        raise InputError(f'layout must be "grid" or "long", not "{layout}"')
    if layout == "grid" and (value or row or column):
        raise InputError("--value, --row and --column name the columns of a long table, not a grid")
    if layout == "grid":
        return plain(table), "yield"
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
    return labelled(table), "yield"


def _looks_long(table: Table) -> bool:
    """Two of its columns are small whole numbers that recur, and seldom in the same pair."""
    count, indices = len(table.lines), []
    for i in range(len(table.names) if 2 < len(table.names) < count else 0):
        if all(cell.isdigit() for cell in table.column(i)):
            values = cells.numbers(table.column(i))
            if np.ptp(values) < 1.5 * len(np.unique(values)) <= 0.75 * count:
                indices.append(values)
    return len(indices) > 1 and 2 * np.unique(indices, axis=1).shape[1] > count


def _long(table: Table, place: list[int], value: str | None) -> tuple[FloatArray, str]:
    others = (
        [table.find(value)] if value else [i for i in range(len(table.names)) if i not in place]
    )
    if len(others) > 1:
        others = [i for i in others if any(map(cells.is_number, table.column(i)))]
    if len(others) != 1 or len({*place, *others}) < 3:
        choices = ", ".join(name for i, name in enumerate(table.names) if i not in place)
        remedy = f"choose among {choices} with --value" if choices else "it has none"
        raise InputError(f"{table.source} must have one column of yields; {remedy}")
    places = _places(table, place)
    shape = places.max(axis=0) + 1
    numbers = np.ravel_multi_index(tuple(places.T), shape)
    for twice in np.flatnonzero(np.bincount(numbers)[numbers] > 1)[:1].tolist():
        where = ", ".join(f"{table.names[i]} {table.column(i)[twice]}" for i in place)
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
