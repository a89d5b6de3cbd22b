"""A table that is a map of a field. People label its rows and columns, in many ways."""

import logging
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from compexp_dist.errors import InputError
from compexp_dist.ndarrays import FloatArray, IntArray
from compexp_dist.tables import cells
from compexp_dist.tables.table import Table

log = logging.getLogger("compexp")

MAX_CELLS = 25_000_000
ROW_HEADINGS = ("row", "rows")
_NUMBERED = re.compile(r"(\D*?)(\d{1,9})")
_MARGINS = {"all", "average", "mean", "sum", "total", "totals", "grand total"}
_TELLING = 4  # So many yields are seldom evenly spaced by chance.


def plain(table: Table) -> FloatArray:
    """Every cell is a yield."""
    if not table.lines:
        raise InputError(f"{table.source} has no rows of yields")
    for line in table.gaps:
        raise InputError(
            f"{table.source}, line {line} has only blank cells, which may be missing plots or a "
            "mere gap; write NA in them, or remove the line"
        )
    names = [f"the yield in column {i + 1}" for i in range(len(table.names))]
    return replace(table, names=names).numbers(range(len(names)), missing=True)


def labelled(table: Table) -> FloatArray:
    """Labels that are numbered place their rows or columns, so a gap in them is missing plots."""
    across = table.names if table.has_header else None
    first = [column[0] for column in table.columns]
    is_blank_or_text = not first[0] or not (cells.is_number(first[0]) or cells.is_missing(first[0]))
    numbers = [cell for cell in first[1:] if cells.key(cell) not in _MARGINS]
    has_corner = is_blank_or_text and _is_ordered(numbers, 2)
    if not first[0]:  # It may be a missing plot, before yields that happen to rise.
        has_corner &= _is_numbering(numbers) or _is_ordered(table.column(0)[1:], _TELLING)
    if across is None and (has_corner or _is_numbering(first)):
        log.warning("%s, %s numbers the columns, and is left out", table.source, table.places([0]))
        across, table = first, table.only(range(1, len(table.lines)))
    down, column = table.row_names or None, table.column(0)
    is_text = not any(cells.is_number(cell) or cells.is_missing(cell) for cell in column)
    is_headed = (across is first and has_corner) or cells.key(table.names[0]) in ROW_HEADINGS
    if not down and len(table.names) > 1 and (is_headed or is_text or _is_numbering(column)):
        log.warning("%s: the first column labels the rows, and is left out", table.source)
        table = replace(table, names=table.names[1:], columns=table.columns[1:])
        down, across = column, across and across[1:]
    for label in [*(down or ()), *(across or ())]:
        if cells.key(label) in _MARGINS:
            raise InputError(f"{table.source}: {label} heads no plots; remove its row or column")
    grid = plain(table)
    for name, labels, values in (("row", across, grid), ("column", down, grid.T)):
        if not labels and _stands_out(values):
            raise InputError(
                f"{table.source}: the first {name} looks more like labels than yields; "
                "remove it, or give --layout grid if it is yields"
            )
    places = _places(down, len(grid), table.source), _places(across, grid.shape[1], table.source)
    if (shape := [int(along.max()) + 1 for along in places])[0] * shape[1] > MAX_CELLS:
        raise InputError(f"{table.source}: its labels span over {MAX_CELLS:,} plots; check them")
    placed = np.full(shape, np.nan)
    placed[np.ix_(*places)] = grid
    return placed


def _steps(labels: Sequence[str]) -> FloatArray:
    return np.diff(cells.numbers(labels))


def _is_ordered(labels: Sequence[str], least: int) -> bool:
    if len(labels) < least or not all(label.isdecimal() for label in labels):
        return False
    return bool(((steps := _steps(labels)) > 0).all() or (steps < 0).all())


def _is_numbering(labels: Sequence[str]) -> bool:
    """Evenly spaced. A few are so only if they count from 0 or 1."""
    if not _is_ordered(labels, 3) or np.ptp(steps := _steps(labels)):
        return False
    return len(labels) >= _TELLING or (abs(steps[0]) == 1 and min(map(int, labels)) <= 1)


def _stands_out(grid: FloatArray) -> bool:
    """Whether the first row is in order, and mostly outside the range of the others."""
    first, others = grid[0], grid[1:][np.isfinite(grid[1:])]
    if len(first) < _TELLING or len(others) < 2 * len(first):
        return False
    is_ordered = (np.diff(first) > 0).all() or (np.diff(first) < 0).all()
    return bool(is_ordered and np.mean((first < others.min()) | (first > others.max())) > 0.5)


def _places(labels: Sequence[str] | None, count: int, source: str) -> IntArray:
    """From labels such as 5, 10, 20 or R1, R10, R2. Any others are in the order of the file."""
    found = [match for label in labels or () if (match := _NUMBERED.fullmatch(label))]
    if len(found) < max(count, 2) or len({match[1] for match in found}) > 1:
        return np.arange(count)
    numbers = np.array([int(match[2]) for match in found])
    for number, times in zip(*np.unique(numbers, return_counts=True), strict=True):
        if times > 1:
            raise InputError(f"{source} has {times} rows or columns numbered {number}")
    numbers -= numbers.min()
    return np.asarray(numbers // np.gcd.reduce(numbers))
