"""The one reader of every table. Where a file is ambiguous it refuses, and says what settles it.

A text file is read in *blocks*, each a table of about a megabyte of its rows, so that one of any
length can be streamed. The first block shows the delimiter and the header.
"""

import io
import itertools
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence, Sized
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from compexp_dist import files
from compexp_dist.errors import InputError, NoRowsError
from compexp_dist.ndarrays import Array
from compexp_dist.tables.arrays import table_of_data
from compexp_dist.tables.delimited import Parser
from compexp_dist.tables.dialect import Dialect, usual_decimal_mark
from compexp_dist.tables.header import TOP_ROWS, Layout, find_layout
from compexp_dist.tables.limits import Limits
from compexp_dist.tables.notation import Notation
from compexp_dist.tables.table import Table, refuse_unsaved_formulas
from compexp_dist.tables.workbook import records_of_workbook

Source = str | Path | ArrayLike | Mapping[str, Any]  # A file, an array or a data frame.
T = TypeVar("T")

_BLOCK_BYTES = 1 << 20  # A text file is read in blocks of this size.
_BLOCK_ROWS = 1 << 14  # An array is read in blocks of so many rows.
_MOST_EXTRA_PASSAGES = 4  # In the first block.

# The bytes that each binary format begins with.
_NUMPY_MAGIC = b"\x93NUMPY"
_ZIP_MAGIC = b"PK\x03\x04"
_OLD_EXCEL_MAGIC = b"\xd0\xcf\x11\xe0"
_MAGIC_BYTES = len(_NUMPY_MAGIC)
_DELIMITER_HINT = re.compile(r"sep=(.)\n")  # A first line that Excel understands.


class _Block(NamedTuple):
    """Some rows of a table, whose notation is not settled yet."""

    table: Table
    usual_mark: str | None = None  # In a text file, the decimal mark that goes with its delimiter.


def path_of(data: Source) -> Path | None:
    return Path(data) if isinstance(data, str | os.PathLike) else None


def is_text_file(path: Path) -> bool:
    with files.reading(path) as file:
        return not file.read(_MAGIC_BYTES).startswith((_NUMPY_MAGIC, _ZIP_MAGIC, _OLD_EXCEL_MAGIC))


def estimated_rows(data: Source) -> int | None:
    """About how many rows a table has, if that can be told without reading it all."""
    path = path_of(data)
    if path is None:
        column = next(iter(data.values()), ()) if isinstance(data, Mapping) else data
        is_number = getattr(column, "ndim", 1) == 0
        return len(column) if isinstance(column, Sized) and not is_number else None
    if not (path.is_file() and is_text_file(path)):
        return None
    with files.reading(path) as file:
        start = file.read(_BLOCK_BYTES)
    rows = start.count(b"\n") * path.stat().st_size / max(len(start), 1)
    return int(float(f"{rows:.3g}"))


def read_table(
    data: Source,
    dialect: Dialect | None = None,
    name: str = "the data",
    limits: Limits | None = None,
) -> Table:
    """The whole table. `name` is what messages call data that are in no file."""
    dialect = dialect or Dialect()
    limits = limits or Limits()
    blocks = []
    rows = 0
    for block in _blocks_of(data, dialect, name, limits, limits.bytes):
        rows += len(block.table.lines)
        limits.check(block.table.source, rows=rows)
        blocks.append(block)
    table = _concatenate([block.table for block in blocks])
    notation = _notation_of(table, blocks[0].usual_mark, dialect)
    return replace(table, notation=notation or Notation())


def read_blocks(data: Source, dialect: Dialect, name: str = "the data") -> Iterator[Table]:
    """A table of any length, some rows at a time.

    The first block that is sure of its decimal mark settles it for all that follow.
    """
    notation = None
    for table, usual_mark in _blocks_of(data, dialect, name, Limits(), most_bytes=None):
        if notation is None or not notation.is_sure:
            notation = _notation_of(table, usual_mark, dialect)
        table = replace(table, notation=notation or Notation())
        rows = range(len(table.lines))
        is_array = table.noun == "row"
        if is_array and len(rows) > _BLOCK_ROWS:
            for top in rows[::_BLOCK_ROWS]:
                yield table.only(rows[top : top + _BLOCK_ROWS])
        else:
            yield table


def _notation_of(table: Table, usual_mark: str | None, dialect: Dialect) -> Notation | None:
    notation = Notation.of(table.columns, usual_mark or ".", dialect.mark)
    is_text = usual_mark is not None
    if notation and notation.mark == "," and not is_text:
        # In a workbook or a frame, 1.234 may be a true number, whose point groups no thousands.
        return replace(notation, groups=False)
    return notation


def _concatenate(tables: list[Table]) -> Table:
    if len(tables) == 1:
        return tables[0]
    parts_by_column = zip(*(table.columns for table in tables), strict=True)
    return replace(
        tables[0],
        lines=_flatten(table.lines for table in tables),
        columns=[_flatten(parts) for parts in parts_by_column],
        row_names=_flatten(table.row_names for table in tables),
        blank_lines=_flatten(table.blank_lines for table in tables),
    )


def _flatten(parts: Iterable[Iterable[T]]) -> list[T]:
    return list(itertools.chain.from_iterable(parts))


def _blocks_of(
    data: Source, dialect: Dialect, name: str, limits: Limits, most_bytes: int | None
) -> Iterator[_Block]:
    """The blocks of a text file, or any other table as one block. Its content tells the format."""
    path = path_of(data)
    if path is None:
        yield _Block(_read_array(data, name, limits))
        return
    source = str(path)
    with files.reading(path, most_bytes) as file:
        magic = file.peek(_MAGIC_BYTES)
        if magic.startswith(_OLD_EXCEL_MAGIC):
            raise InputError(f"{source} is an old or locked Excel file; save it as .xlsx or CSV")
        if magic.startswith(_ZIP_MAGIC):
            yield _Block(_read_workbook(file.read(), source, dialect, limits))
        elif dialect.sheet:
            raise InputError(f"{source} is no workbook, so it has no sheets")
        elif magic.startswith(_NUMPY_MAGIC):
            yield _Block(_read_array(_load_npy(file, path), source, limits))
        else:
            passages = files.passages(file, source, _BLOCK_BYTES, most_bytes)
            yield from _read_text(passages, source, dialect, limits)


def _read_array(data: Any, source: str, limits: Limits) -> Table:
    shape: Sequence[int] = getattr(data, "shape", ())
    if len(shape) == 2:
        limits.check(source, rows=shape[0], columns=shape[1])
    table = table_of_data(data, source)
    limits.check(source, columns=len(table.names))
    return table


def _load_npy(file: io.BufferedReader, path: Path) -> Array:
    """The array in a .npy file, which is mapped into memory unless it comes through a pipe."""
    try:
        if path.is_file():
            return np.asarray(np.load(path, mmap_mode="r"))
        return np.asarray(np.load(io.BytesIO(file.read())))
    except (ValueError, EOFError, MemoryError) as error:
        raise InputError(f"{path} is not a readable array of numbers: {error}") from error


def _read_workbook(content: bytes, source: str, dialect: Dialect, limits: Limits) -> Table:
    records = records_of_workbook(content, source, dialect, limits)
    layout, data = find_layout(records, source, dialect.only_words)
    # Rows of formulas without values look like titles, though they may be data.
    above_data = records.rows[: -len(data.rows)]
    refuse_unsaved_formulas(source, _flatten(row.cells for row in above_data))
    return layout.table_of_records(data)


def _read_text(
    passages: Iterator[str], source: str, dialect: Dialect, limits: Limits
) -> Iterator[_Block]:
    opening = _opening_of(passages)
    first_line = 1
    if hint := _DELIMITER_HINT.match(opening):
        dialect = replace(dialect, delimiter=dialect.delimiter or hint[1])
        opening = opening[hint.end() :]
        first_line = 2
    delimiter = dialect.delimiter_of(opening, source)
    usual_mark = usual_decimal_mark(delimiter)
    parser = Parser(source, delimiter, passages, first_line)

    records = parser.records(opening)
    while not records.rows and (passage := next(passages, "")):
        records = parser.records(passage)
    if not records.rows:
        raise NoRowsError(f"{source} {'has only comments' if records.comments else 'is empty'}")
    limits.check(source, columns=len(records.rows[-1].cells))
    layout, data = find_layout(records, source, dialect.only_words)
    yield _Block(layout.table_of_records(data), usual_mark)

    for passage in passages:
        if table := _table_of_passage(passage, parser, layout):
            yield _Block(table, usual_mark)


def _opening_of(passages: Iterator[str]) -> str:
    """The first passage, with a few more if its lines are too long to show a header and rows."""
    opening = next(passages, "")
    for _ in range(_MOST_EXTRA_PASSAGES):
        if opening.count("\n") < TOP_ROWS:
            opening += next(passages, "")
    return opening


def _table_of_passage(passage: str, parser: Parser, layout: Layout) -> Table | None:
    """The rows in a later passage, if it has any. They are cut the quick way where that works."""
    first_line = parser.next_line
    if layout.span.start == 0 and (columns := parser.columns(passage, layout.width)):
        return layout.table_of_columns(range(first_line, parser.next_line), columns)
    records = parser.records(passage)
    return layout.table_of_records(records) if records.rows else None
