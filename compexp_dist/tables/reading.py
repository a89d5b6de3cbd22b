"""The one reader of every table. Where a file is ambiguous it refuses, and says what settles it."""

import io
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured
from numpy.typing import ArrayLike

from compexp_dist import files
from compexp_dist.errors import InputError
from compexp_dist.ndarrays import Array, FloatArray
from compexp_dist.tables.delimited import Dialect, blank_lines, columns_of, decimal_mark, rows_of
from compexp_dist.tables.header import outlined
from compexp_dist.tables.table import Table
from compexp_dist.tables.workbook import rows_of_workbook

MAX_BYTES = 100_000_000
_NUMPY, _ZIP, _OLD_EXCEL = b"\x93NUMPY", b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_BLOCK_BYTES = 1 << 20


def read_table(path: Path, dialect: Dialect | None = None) -> Table:
    with files.reading(path, MAX_BYTES) as file:
        blocks = _blocks(file, path, dialect or Dialect(), MAX_BYTES)
        table = next(blocks)
        if next(blocks, None):
            raise files.too_large(path, MAX_BYTES)
        return table


def read_blocks(path: Path, dialect: Dialect) -> Iterator[Table]:
    """A file of any length, some rows at a time. The first block settles how it is read."""
    with files.reading(path) as file:
        yield from _blocks(file, path, dialect, _BLOCK_BYTES)


def _blocks(file: io.BufferedReader, path: Path, dialect: Dialect, size: int) -> Iterator[Table]:
    source, start = str(path), file.peek(len(_NUMPY))
    if start.startswith(_OLD_EXCEL):
        raise InputError(f"{source} is an old or locked Excel file; save it as .xlsx or CSV")
    if start.startswith(_ZIP):
        rows = rows_of_workbook(file.read(), source, dialect.sheet)
        decimal_mark(rows, source, ",", dialect.mark)  # Of numbers that were typed as text.
        outline, data = outlined(rows, source)
        blank = set(range(data[-1].line)) - {row.line for row in data}
        yield replace(outline.table(data), blank_lines=sorted(blank))
    elif dialect.sheet:
        raise InputError(f"{source} is no workbook, so it has no sheets")
    elif start.startswith(_NUMPY):
        names = (array := _load(file, path)).dtype.names
        array = _checked(structured_to_unstructured(array) if names else array, source)
        height = max(1, size // array[:1].nbytes)
        for top in range(0, len(array), height):
            table = table_of_array(array[top : top + height], source, top + 1)
            yield replace(table, names=list(names), has_header=True) if names else table
    else:
        yield from _text_blocks(files.passages(file, source, size), source, dialect)


def _text_blocks(passages: Iterator[str], source: str, dialect: Dialect) -> Iterator[Table]:
    outline, line = None, 1
    for text in passages:
        if (
            outline
            and not outline.margin.start
            and (found := columns_of(text, dialect, outline.width))
        ):
            yield outline.of_columns(range(line, line := line + len(found[0])), found)
            continue
        rows, dialect = rows_of(text, source, dialect, line)
        blank, line = blank_lines(text, dialect.delimiter, line), line + text.count("\n")
        if rows:
            outline, rows = (outline, rows) if outline else outlined(rows, source)
            yield replace(outline.table(rows), blank_lines=blank)
    if outline is None:
        raise InputError(f"{source} is empty")


def _load(file: io.BufferedReader, path: Path) -> Array:
    try:
        found = np.load(path, "r") if path.is_file() else np.load(io.BytesIO(file.read()))
    except (ValueError, EOFError, MemoryError) as error:
        raise InputError(f"{path} is not a readable array of numbers: {error}") from error
    return np.asarray(found)


def _checked(array: Array, source: str) -> Array:
    if array.ndim not in (1, 2) or not array.size or array.dtype.kind not in "iuf":
        raise InputError(
            f"{source} holds {array.dtype} of shape {array.shape}, not a table of numbers"
        )
    return array.reshape(len(array), -1)


def table_of_array(array: Array, source: str, first: int = 1) -> Table:
    columns = [list(map(repr, column)) for column in _checked(array, source).T.tolist()]
    names = [f"x{i + 1}" for i in range(len(columns))]
    return Table(source, names, False, range(first, first + len(array)), columns, "row")


def floats(values: ArrayLike, name: str) -> FloatArray:
    """A caller's array, with NaN for what is masked."""
    try:
        return np.asarray(np.ma.asarray(values, np.float64).filled(np.nan))
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not an array of numbers: {error}") from error
