"""The one reader of every table. Where a file is ambiguous it refuses, and says what settles it."""

import io
import itertools
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from compexp_dist import files
from compexp_dist.errors import InputError
from compexp_dist.ndarrays import Array
from compexp_dist.tables import cells
from compexp_dist.tables.arrays import table_of_data
from compexp_dist.tables.delimited import Parser
from compexp_dist.tables.dialect import Dialect
from compexp_dist.tables.header import TOP, outlined
from compexp_dist.tables.limits import Limits
from compexp_dist.tables.notation import Notation
from compexp_dist.tables.table import Table, unsaved_formulas
from compexp_dist.tables.workbook import records_of_workbook

Source = str | Path | ArrayLike | Mapping[str, Any]  # A file, an array or a data frame.

MAX_BYTES = 100_000_000
_NUMPY, _ZIP, _OLD_EXCEL = b"\x93NUMPY", b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_BLOCK_BYTES, _BLOCK_ROWS, _FIRST_BLOCKS = 1 << 20, 1 << 14, 4
_EXCEL_HINT = re.compile(r"sep=(.)\n")


def path_of(data: Source) -> Path | None:
    return Path(data) if isinstance(data, str | os.PathLike) else None


def is_text_file(path: Path) -> bool:
    with files.reading(path) as file:
        return not file.read(len(_NUMPY)).startswith((_NUMPY, _ZIP, _OLD_EXCEL))


def read_table(
    data: Source,
    dialect: Dialect | None = None,
    name: str = "the data",
    limits: Limits | None = None,
) -> Table:
    """`name` is for data that are in no file."""
    dialect, limits = dialect or Dialect(), limits or Limits()
    found = _blocks(data, dialect, name, limits, MAX_BYTES)
    table, usual = next(found)
    blocks, rows = [], 0
    for block in itertools.chain([table], (block for block, _ in found)):
        limits.check(block.source, rows=(rows := rows + len(block.lines)))
        blocks.append(block)
    table = _joined(blocks) if blocks[1:] else table
    return replace(table, notation=_notation(table, usual, dialect) or Notation())


def read_blocks(data: Source, dialect: Dialect, name: str = "the data") -> Iterator[Table]:
    """A table of any length, some rows at a time. The first that can settle how it is read, do."""
    notation = None
    for block, usual in _blocks(data, dialect, name, Limits(), None):
        if not (notation and notation.is_sure):
            notation = _notation(block, usual, dialect)
        block = replace(block, notation=notation or Notation())
        if block.noun == "line" or len(block.lines) <= _BLOCK_ROWS:
            yield block
            continue
        for top in range(0, len(block.lines), _BLOCK_ROWS):
            yield block.only(range(len(block.lines))[top : top + _BLOCK_ROWS])


def _notation(table: Table, usual: str | None, dialect: Dialect) -> Notation | None:
    """Only a text file has a `usual` mark. Elsewhere, 1.234 may be a number that is no text."""
    found = Notation.of(table.columns, usual or ".", dialect.mark)
    return found and replace(found, groups=found.groups and (bool(usual) or found.mark == "."))


def _joined(blocks: list[Table]) -> Table:
    def chained(parts: Iterable[Iterable[Any]]) -> list[Any]:
        return list(itertools.chain.from_iterable(parts))

    return replace(
        blocks[0],
        lines=chained(block.lines for block in blocks),
        columns=list(map(chained, zip(*(block.columns for block in blocks), strict=True))),
        row_names=chained(block.row_names for block in blocks),
        blank_lines=chained(block.blank_lines for block in blocks),
    )


def _blocks(
    data: Source, dialect: Dialect, name: str, limits: Limits, most_bytes: int | None
) -> Iterator[tuple[Table, str | None]]:
    """Each comes with the decimal mark that is usual beside its delimiter, if it has one."""
    if (path := path_of(data)) is None:
        yield _of_data(data, name, limits), None
        return
    with files.reading(path, most_bytes) as file:
        source, start = str(path), file.peek(len(_NUMPY))
        if start.startswith(_OLD_EXCEL):
            raise InputError(f"{source} is an old or locked Excel file; save it as .xlsx or CSV")
        if start.startswith(_ZIP):
            yield _of_workbook(file.read(), source, dialect, limits), None
        elif dialect.sheet:
            raise InputError(f"{source} is no workbook, so it has no sheets")
        elif start.startswith(_NUMPY):
            yield _of_data(_load(file, path), source, limits), None
        else:
            passages = files.passages(file, source, _BLOCK_BYTES, most_bytes)
            yield from _of_text(passages, source, dialect, limits)


def _of_data(data: Any, source: str, limits: Limits) -> Table:
    if len(shape := getattr(data, "shape", ())) == 2:
        limits.check(source, *shape)
    table = table_of_data(data, source)
    limits.check(source, columns=len(table.names))
    return table


def _of_workbook(content: bytes, source: str, dialect: Dialect, limits: Limits) -> Table:
    records = records_of_workbook(content, source, dialect, limits)
    outline, data = outlined(records, source, dialect.only_words)
    above = (cell for row in records.rows[: -len(data.rows)] for cell in row.cells)
    if unsaved := [cell for cell in above if isinstance(cell, cells.Unsaved)]:
        raise unsaved_formulas(source, unsaved)  # They may be rows of data.
    return outline.table(data)


def _of_text(
    passages: Iterator[str], source: str, dialect: Dialect, limits: Limits
) -> Iterator[tuple[Table, str]]:
    text = next(passages, "")
    for _ in range(_FIRST_BLOCKS):  # Long lines, of which the header and some rows must be seen.
        text += next(passages, "") if text.count("\n") < TOP else ""
    if hint := _EXCEL_HINT.match(text):
        dialect, text = replace(dialect, delimiter=dialect.delimiter or hint[1]), text[hint.end() :]
    delimiter = dialect.delimiter_of(text, source)
    parser, usual = Parser(source, delimiter, passages, 1 + bool(hint)), ".,"[delimiter == ";"]
    records = parser.records(text)
    while not records.rows and (text := next(passages, "")):
        records = parser.records(text)
    if not records.rows:
        raise InputError(f"{source} {'has only comments' if records.comments else 'is empty'}")
    limits.check(source, columns=len(records.rows[-1].cells))
    outline, data = outlined(records, source, dialect.only_words)
    yield outline.table(data), usual
    for text in passages:
        first = parser.line
        if not outline.margin.start and (found := parser.columns(text, outline.width)):
            yield outline.of_columns(range(first, parser.line), found), usual
        elif (records := parser.records(text)).rows:
            yield outline.table(records), usual


def _load(file: io.BufferedReader, path: Path) -> Array:
    try:
        found = np.load(path, "r") if path.is_file() else np.load(io.BytesIO(file.read()))
    except (ValueError, EOFError, MemoryError) as error:
        raise InputError(f"{path} is not a readable array of numbers: {error}") from error
    return np.asarray(found)
