"""One number from a *history*: a table as a solver writes it, with a row for each iteration.

A history may be of any length, stand among other text, and have several headers. A row is read
under the header that stands above it, and is never passed over for being unsound, since an earlier
iterate would then pass for the result. The file is streamed, and only the last rows are kept.
"""

import itertools
import re
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from compexp_dist import files
from compexp_dist.blocks import counted
from compexp_dist.errors import InputError
from compexp_dist.tables import cells
from compexp_dist.tables.delimited import Parser, Row
from compexp_dist.tables.dialect import Dialect, usual_decimal_mark
from compexp_dist.tables.history_lines import HeadedRow, RowScanner, align, is_word
from compexp_dist.tables.notation import Notation
from compexp_dist.tables.reading import is_text_file, read_table
from compexp_dist.tables.table import Table

_PASSAGE_BYTES = 1 << 20
_CONTEXT_ROWS = 200  # So many rows above the wanted one are kept, to show its decimal mark.
_TERMINAL_COLOUR = re.compile(r"\x1b\[[\d;]*[a-zA-Z]")


class _Excerpt(NamedTuple):
    rows: list[HeadedRow]  # The wanted row is the last.
    delimiter: str


def read_number(path: Path, column: str, row: int | None, dialect: Dialect) -> float:
    """The number in this column and row of a file, or NaN if its cell is blank.

    `row` counts from 1, or from -1 at the end. By default it is the last, which then must not look
    like a summary or a remark.
    """
    excerpt = _excerpt_of(path, column, row or -1, dialect) if is_text_file(path) else None
    if excerpt is None:
        return _number_in_whole_table(read_table(path, dialect), column, row or -1)
    table = _table_of(excerpt.rows, str(path))
    if row is None and _ends_with_remark(table, is_spaced=excerpt.delimiter == " "):
        raise InputError(
            f"{path}, line {table.lines[-1]} may be a row or a remark; settle that with the key row"
        )
    notation = Notation.of(table.columns, usual_decimal_mark(excerpt.delimiter), dialect.mark)
    table = replace(table, notation=notation or Notation())
    if table.names.count(column) > 1:
        raise InputError(f"{path} has several columns {column}; read one of them by a pattern")
    return _number_at(table, len(table.lines) - 1, column)


def _excerpt_of(path: Path, column: str, row: int, dialect: Dialect) -> _Excerpt | None:
    """The wanted row and some above it, or None if no header of words has the column."""
    source = str(path)
    with files.reading(path) as file:
        passages = files.passages(file, source, _PASSAGE_BYTES)
        opening, first_line = _skip_to_mention(passages, column)
        if opening is None:
            return None
        opening += next(passages, "")
        delimiter = dialect.delimiter_of(opening, source)
        parser = Parser(source, delimiter, passages, first_line)
        scanner = RowScanner(source, column, is_spaced=delimiter == " ")
        from_opening = itertools.chain([opening], passages)
        if row > 0:
            rows = _rows_up_to(row, from_opening, parser, scanner)
        else:
            rows = _rows_up_to_from_end(row, from_opening, parser, scanner)
    return _Excerpt(rows, delimiter) if rows else None


def _skip_to_mention(passages: Iterator[str], column: str) -> tuple[str | None, int]:
    """The first passage that may name the column, and the number of its first line."""
    first_word = cells.key(column).partition(" ")[0]
    first_line = 1
    for passage in passages:
        if first_word in passage.casefold():
            return passage, first_line
        first_line += passage.count("\n")
    return None, first_line


def _rows_up_to(
    row: int, passages: Iterator[str], parser: Parser, scanner: RowScanner
) -> list[HeadedRow]:
    """The rows that end with this one, counted from 1. The rest of the file is not read."""
    kept = deque[HeadedRow](maxlen=_CONTEXT_ROWS)
    lines = itertools.chain.from_iterable(_lines_of(passage, parser) for passage in passages)
    for count, headed_row in enumerate(scanner.rows(lines), 1):
        kept.append(headed_row)
        if count == row:
            return list(kept)
    if kept:
        raise InputError(f"{scanner.source} has no row {row}")
    return []


def _rows_up_to_from_end(
    row: int, passages: Iterator[str], parser: Parser, scanner: RowScanner
) -> list[HeadedRow]:
    """The rows that end with this one, counted from -1 at the end."""
    most_kept = _CONTEXT_ROWS + abs(row)
    kept = deque[HeadedRow](maxlen=most_kept)
    for passage in passages:
        if kept and cells.is_plain(passage, also=b" \t,;|\n"):
            # A passage with only numbers has no header, so all but its end need not be parsed.
            passage = _skip_to_last_rows(passage, most_kept, parser)
        kept.extend(scanner.rows(_lines_of(passage, parser)))
    if not kept:
        return []
    if abs(row) > len(kept):
        raise InputError(f"{scanner.source} has no row {row}")
    if header := scanner.trailing_header():
        raise InputError(f"{scanner.source} ends with line {header.line}, which has no numbers")
    return list(kept)[: len(kept) + row + 1]


def _skip_to_last_rows(passage: str, count: int, parser: Parser) -> str:
    """The end of a passage that has its last `count` rows. The parser counts the other lines."""
    lines = passage.split("\n")
    filled = [i for i, line in enumerate(lines) if line.strip()]
    skipped = filled[-count] if len(filled) > count else 0
    parser.next_line += skipped
    return "\n".join(lines[skipped:])


def _lines_of(passage: str, parser: Parser) -> list[Row]:
    """A passage's lines in order, with the comments and the rows of blanks."""
    records = parser.records(_TERMINAL_COLOUR.sub("", passage))
    blanks = [Row(number, [""]) for number in records.blank_lines]
    return sorted([*records.rows, *records.comments, *blanks])


def _table_of(rows: list[HeadedRow], source: str) -> Table:
    """The table of the last row, and of those above it that fit its header in the same way."""
    header, last = rows[-1]
    location = f"{source}, line {last.line}"
    if not any(last.cells):
        raise InputError(f"{location} is a row of blanks")
    alignments = {}
    for its_header, row in rows:
        if its_header == header and (alignment := align(header, row)):
            alignments[row.line] = alignment
    # A row that is cut short may fit another way of cutting the header, such as at wide gaps.
    widest = max((len(alignment.names) for alignment in alignments.values()), default=0)
    if last.line not in alignments or len(alignments[last.line].names) < widest:
        raise InputError(
            f"{location} has {counted(len(last.cells), 'cell')}, which do not fit the header or "
            f"other text on line {header.line}"
        )
    headings = alignments[last.line].names
    alike = {line: texts for line, (names, texts) in alignments.items() if names == headings}
    names = [cells.from_text(" ".join(heading.split())) for heading in headings]
    columns = [list(column) for column in zip(*alike.values(), strict=True)]
    return Table.of(source, names, list(alike), columns, "line")


def _ends_with_remark(table: Table, is_spaced: bool) -> bool:
    """Whether the last row has a number, and a word where the first row has none.

    Between spaces, any sentence may pass for a row. Between other delimiters only a summary does,
    whose word is in the first column.
    """
    columns = table.columns if is_spaced else table.columns[:1]
    has_number = any(cells.is_number(column[-1]) for column in table.columns)
    has_new_word = any(is_word(column[-1]) and not is_word(column[0]) for column in columns)
    return len(table.lines) > 1 and has_number and has_new_word


def _number_in_whole_table(table: Table, column: str, row: int) -> float:
    """The number in a workbook, an array, or a text whose columns have no names or only numbers."""
    table.find(column)  # A missing column is refused before a missing row.
    blank_lines = [line for line in table.blank_lines if line > table.lines[0]]
    lines = sorted([*table.lines, *blank_lines])
    if abs(row) > len(lines):
        raise InputError(f"{table.source} has no row {row}")
    line = lines[row - 1 if row > 0 else row]
    if line in blank_lines:
        raise InputError(f"{table.source}, line {line} is a row of blanks")
    return _number_at(table, table.lines.index(line), column)


def _number_at(table: Table, row: int, column: str) -> float:
    return float(table.only([row]).numbers([table.find(column)], missing=True)[0, 0])
