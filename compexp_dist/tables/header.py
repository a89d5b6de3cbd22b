"""Telling a table's titles, header and data apart."""

import logging
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from compexp_dist.blocks import counted
from compexp_dist.errors import InputError
from compexp_dist.tables import cells
from compexp_dist.tables.delimited import Row
from compexp_dist.tables.table import Table

log = logging.getLogger("compexp")

_TOP = 1000  # The rows among which the data must begin.
_ROW_NAMES = ("", "unnamed: 0")  # As R and pandas head the column of row names.


class Outline(NamedTuple):
    source: str
    names: list[str] | None
    margin: slice  # The cells within it are those of the table,
    width: int  # of which there are so many,
    has_row_names: bool  # counting these.

    def table(self, rows: list[Row]) -> Table:
        start, stop = self.margin.start, self.margin.stop
        for line, texts in rows:
            if len(texts[self.margin]) != self.width or any(texts[:start]) or any(texts[stop:]):
                raise InputError(
                    f"{self.source}, line {line} has {counted(len(texts[start:]), 'cell')}, "
                    f"and other rows have {self.width}; mend it, or start it with #"
                )
        columns = [[row.cells[i] for row in rows] for i in range(start, start + self.width)]
        return self.of_columns([row.line for row in rows], columns)

    def of_columns(self, lines: Sequence[int], columns: list[list[str]]) -> Table:
        """Those within the margin."""
        labels, own = columns[0] if self.has_row_names else (), columns[self.has_row_names :]
        names = self.names or [f"x{i + 1}" for i in range(self.width)]
        return Table(self.source, names, self.names is not None, lines, own, row_names=labels)


def outlined(rows: list[Row], source: str) -> tuple[Outline, list[Row]]:
    """And the rows of data."""
    margin = _margin(rows)
    top = [Row(line, texts[margin]) for line, texts in rows[:_TOP] + rows[_TOP:][-1:]]
    if (start := _first_of_data(top)) == len(top):
        raise InputError(f"{source} has no rows of numbers")
    width = Counter(len(row.cells) for row in top[start:]).most_common(1)[0][0]
    header = _header(top[start - 1], width, source) if start else None
    if header is None:
        return Outline(source, None, margin, width, False), rows[start:]
    for row in top[: start - 1] if width > 1 else ():
        if len(row.cells) == width and all(row.cells[1:]):
            raise InputError(
                f"{source}: line {row.line} and line {top[start - 1].line} could each be the "
                "header; start the other with #, or mend it if it should hold numbers"
            )
    if all(name.isdigit() for name in header):
        log.warning(
            "%s, line %d numbers the columns, and is taken for the header",
            source,
            top[start - 1].line,
        )
    has_row_names = width > 1 and cells.key(header[0]) in _ROW_NAMES
    for name, count in Counter(map(cells.key, header[has_row_names:])).items():
        if count > 1 or not name:
            fault = f"names {count} columns {name}" if name else "leaves a column without a name"
            raise InputError(f"{source}, line {top[start - 1].line}: the header {fault}")
    names = list(map(cells.from_text, header[has_row_names:]))
    return Outline(source, names, margin, width, has_row_names), rows[start:]


def _margin(rows: list[Row]) -> slice:
    """Spreadsheets save empty columns beside a table, and some programs end rows with a comma."""

    def is_filled(i: int) -> bool:
        return any(i < len(row.cells) and row.cells[i] for row in rows)

    columns = range(max(len(row.cells) for row in rows))
    return slice(next(filter(is_filled, columns), 0), next(filter(is_filled, columns[::-1]), 0) + 1)


def _first_of_data(rows: list[Row]) -> int:
    """The rows before it are titles, and perhaps a header."""
    width = len(rows[-1].cells)
    for start, row in enumerate(rows):
        numbers = sum(map(cells.is_number, row.cells))
        words = sum(not cells.is_number(c) and not cells.is_missing(c) for c in row.cells)
        after_header = (
            start > 0 and len(rows[start - 1].cells) == width and all(rows[start - 1].cells[1:])
        )
        if (
            words
            and not after_header
            and any(_is_words(r, width) for r in rows[start + 1 : start + 3])
        ):
            continue  # A title with a number in it, above the header.
        if numbers and (not words or len(row.cells) == width or after_header):
            return start + (not after_header and _is_default_header(row, rows[start + 1 :]))
        if not words and len(row.cells) == width and (after_header or all(row.cells[1:])):
            return start
    return len(rows)


def _is_words(row: Row, width: int) -> bool:
    named = [cell for cell in row.cells if not (cells.is_number(cell) or cells.is_missing(cell))]
    return (
        len(row.cells) == width
        and len(named) >= max(2, width - 1)
        and not any(map(cells.is_number, row.cells))
    )


def _is_default_header(row: Row, below: list[Row]) -> bool:
    """pandas names the columns of a bare array 0, 1, 2 and so on, and people count from 1."""
    named = row.cells[1:] if row.cells[0] == "" else row.cells
    first = int(named[:1] == ["1"] and len(named) > 2)
    if len(named) < 2 or named != [str(first + i) for i in range(len(named))]:
        return False
    if first:
        return all(not cell.isdigit() for other in below for cell in other.cells[-len(named) :])
    return named != row.cells or all(not cell.isdigit() for other in below for cell in other.cells)


def _header(row: Row, width: int, source: str) -> list[str] | None:
    """None if the row is a title."""
    names = row.cells
    if width > 1 and not any(names[1:]):
        return None
    if len(names) == width - 1:  # R's write.table leaves the row names without a heading.
        return ["", *names]
    if len(names) != width:
        raise InputError(
            f"{source}, line {row.line} has {len(names)} names, and the rows have {width} cells; "
            "start it with # if it is a title, or give --delimiter"
        )
    return names
