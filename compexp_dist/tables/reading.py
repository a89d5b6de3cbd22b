"""The one reader of every table. Where a file is ambiguous it refuses, and says what settles it."""

import io
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from compexp_dist.errors import InputError, suggestion
from compexp_dist.ndarrays import Array, FloatArray
from compexp_dist.tables import cells
from compexp_dist.tables.delimited import Dialect, Row, rows_of
from compexp_dist.tables.text import decode, read_bytes

MAX_BYTES = 100_000_000
_ROW_NAMES = ("", "unnamed: 0")  # As R and pandas head the column of row names.


@dataclass(frozen=True)
class Table:
    source: str
    names: list[str]  # x1, x2, ... where the file has no header
    has_header: bool
    rows: list[Row]

    def find(self, name: str) -> int:
        keys = [cells.key(known) for known in self.names]
        if cells.key(name) not in keys:
            raise InputError(f"{self.source} has no column {name}; {suggestion(name, self.names)}")
        return keys.index(cells.key(name))

    def numbers(self, columns: Sequence[int]) -> FloatArray:
        """(row, column)."""
        values = np.empty((len(self.rows), len(columns)))
        for row, out in zip(self.rows, values, strict=True):
            for i, column in enumerate(columns):
                value = cells.number(row.cells[column])
                if value is None or math.isnan(value):
                    fault = (
                        "is missing"
                        if value
                        else f"is {row.cells[column][:40]!r}, not a finite number"
                    )
                    raise InputError(
                        f"{self.source}, line {row.line}: {self.names[column]} {fault}"
                    )
                out[i] = value
        return values


def read_table(path: Path, dialect: Dialect | None = None) -> Table:
    content, source = read_bytes(path, MAX_BYTES), str(path)
    if content.startswith(b"\x93NUMPY"):
        try:
            array = np.load(io.BytesIO(content), allow_pickle=False)
        except (ValueError, EOFError, MemoryError) as error:
            raise InputError(f"{source} is not a readable array of numbers: {error}") from error
        return table_of_array(array, source)
    return _table(rows_of(decode(content, source), source, dialect or Dialect()), source)


def table_of_array(array: Array, source: str) -> Table:
    if array.ndim not in (1, 2) or not array.size or array.dtype.kind not in "iuf":
        raise InputError(
            f"{source} holds {array.dtype} of shape {array.shape}, not a table of numbers"
        )
    table = array.reshape(len(array), -1).tolist()
    return _unnamed(source, [Row(line, list(map(repr, row))) for line, row in enumerate(table, 1)])


def _unnamed(source: str, rows: list[Row]) -> Table:
    return Table(source, [f"x{i + 1}" for i in range(len(rows[0].cells))], False, rows)


def _table(rows: list[Row], source: str) -> Table:
    rows = _without_empty_margin(rows)
    start = _first_of_data(rows)
    if start == len(rows):
        raise InputError(f"{source} has no rows of numbers")
    data = rows[start:]
    width = Counter(len(row.cells) for row in data).most_common(1)[0][0]
    header = _header(rows[start - 1], width, source) if start else None
    for row in rows[: start - 1] if header and width > 1 else ():
        if len(row.cells) == width and all(row.cells[1:]):
            raise InputError(
                f"{source}: line {row.line} and line {rows[start - 1].line} could each be the "
                "header; start the other with #, or mend it if it should hold numbers"
            )
    for row in data:
        if len(row.cells) != width:
            raise InputError(
                f"{source}, line {row.line} has {len(row.cells)} cells, and other rows have {width}"
            )
    if header is None:
        return _unnamed(source, data)
    if width > 1 and cells.key(header[0]) in _ROW_NAMES:
        header, data = header[1:], [Row(line, values[1:]) for line, values in data]
    for name, count in Counter(map(cells.key, header)).items():
        if count > 1 or not name:
            fault = f"names {count} columns {name}" if name else "leaves a column without a name"
            raise InputError(f"{source}, line {rows[start - 1].line}: the header {fault}")
    return Table(source, list(map(cells.from_text, header)), True, data)


def _without_empty_margin(rows: list[Row]) -> list[Row]:
    """Spreadsheets save empty columns beside a table, and some programs end rows with a comma."""
    filled = {i for row in rows for i, cell in enumerate(row.cells) if cell}
    kept = slice(min(filled, default=0), max(filled, default=0) + 1)
    return [Row(line, values[kept]) for line, values in rows]


def _first_of_data(rows: list[Row]) -> int:
    """The rows before it are titles, and perhaps a header."""
    width = len(rows[-1].cells)
    for start, row in enumerate(rows):
        numbers = sum(map(cells.is_number, row.cells))
        words = sum(not cells.is_number(c) and not cells.is_missing(c) for c in row.cells)
        after_header = (
            start > 0 and len(rows[start - 1].cells) == width and all(rows[start - 1].cells[1:])
        )
        if numbers and (not words or len(row.cells) == width or after_header):
            return start + (not after_header and _is_default_header(row, rows[start + 1 :]))
        if after_header and not words and len(row.cells) == width:
            return start
    return len(rows)


def _is_default_header(row: Row, below: list[Row]) -> bool:
    """pandas names the columns of a bare array 0, 1, 2 and so on."""
    named = row.cells[1:] if row.cells[0] == "" else row.cells
    if len(named) < 2 or named != [str(i) for i in range(len(named))]:
        return False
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
