"""Numbers from a *history*: a table as a solver writes it, with a row for each iteration.

A history may be of any length, stand among other text, and have several headers. A row is read
under the header that stands above it, and is never passed over for being unsound, since an earlier
iterate would then pass for the result. The file is streamed, and only the wanted rows are kept.
"""

import itertools
import re
from collections import deque
from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np

from compexp_dist import files
from compexp_dist.blocks import counted
from compexp_dist.errors import InputError
from compexp_dist.ndarrays import FloatArray
from compexp_dist.tables import cells
from compexp_dist.tables.delimited import Parser, Row
from compexp_dist.tables.dialect import Dialect, usual_decimal_mark
from compexp_dist.tables.history_lines import HeadedRow, RowScanner, align, is_word
from compexp_dist.tables.notation import Notation
from compexp_dist.tables.reading import is_text_file, read_table
from compexp_dist.tables.table import Table

_PASSAGE_BYTES = 1 << 20
_MOST_BYTES_WHOLE = 50_000_000  # All the rows of a file take about 15 times its size in memory.
_CONTEXT_ROWS = 200  # So many rows above the wanted one are kept, to show its decimal mark.
_TERMINAL_COLOUR = re.compile(r"\x1b\[[\d;]*[a-zA-Z]")


class History:
    """A file of which these `rows` are wanted, and perhaps all. One scan serves many columns.

    A row counts from 1, or from -1 at the end.
    """

    def __init__(
        self, path: Path, dialect: Dialect, rows: Collection[int], takes_all_rows: bool
    ) -> None:
        self._path = path
        self._dialect = dialect
        self._rows = rows
        self._is_short = path.stat().st_size <= _MOST_BYTES_WHOLE
        self._takes_all_rows = takes_all_rows and self._is_short
        self._scans: list[_Scan] = []

    def number(self, column: str, row: int | None) -> float:
        """The number in a cell, or NaN if that is blank.

        By default the row is the last, which then must not look like a summary or a remark.
        """
        scan = self._scan_for(column)
        if scan is None:
            return _number_in_whole_table(self._whole_table, column, row or -1)
        table = scan.table_up_to(row or -1)
        if row is None:
            _refuse_closing_remark(table, scan.delimiter, "settle that with the key row")
        _refuse_repeated_name(table, column)
        return _number_at(table, len(table.lines) - 1, column)

    def columns(self, column: str, axis: str | None) -> tuple[FloatArray, FloatArray | None]:
        """A column in all rows, and that of its axis. Any row that is unsound is refused."""
        if not self._is_short:
            raise InputError(
                f"{self._path} has over {_MOST_BYTES_WHOLE // 10**6} MB, and is too long to read "
                "a whole column of"
            )
        scan = self._scan_for(column)
        names = [column] if axis is None else [column, axis]
        blocks = []
        for table in scan.all_tables if scan else [self._whole_table]:
            if table.gaps:
                raise InputError(f"{table.source}, line {table.gaps[0]} is a row of blanks")
            for name in names:
                _refuse_repeated_name(table, name)
            blocks.append(table.numbers([table.find(name) for name in names]))
        values = np.vstack(blocks)
        return values[:, 0], None if axis is None else values[:, 1]

    @cached_property
    def _whole_table(self) -> Table:
        """A workbook, an array, or a text whose columns have no names or only numbers."""
        return read_table(self._path, self._dialect)

    def _scan_for(self, column: str) -> "_Scan | None":
        """None if no header of words has the column."""
        if not is_text_file(self._path):
            return None
        scan = next((scan for scan in self._scans if scan.holds_for(column)), None)
        if scan is None:
            scan = _Scan(self._path, self._dialect, column, self._rows, self._takes_all_rows)
            self._scans.append(scan)
        return scan if scan.has_rows else None


class _Scan:
    """One pass through a file, for the rows from the first header that has a column."""

    def __init__(
        self, path: Path, dialect: Dialect, column: str, rows: Collection[int], takes_all: bool
    ) -> None:
        self.delimiter = ""
        self._source = str(path)
        self._dialect = dialect
        self._column = column
        self._rows = rows
        self._takes_all = takes_all
        self._opening = ""  # The text of the first passages, if the scan began with them.
        self._scanner: RowScanner | None = None
        self._error: InputError | None = None  # What cut it short. Earlier rows still count.
        self._count = 0
        self._excerpts: dict[int, list[HeadedRow]] = {}  # Each ends with the row of its number.
        self._rows_at_end = _CONTEXT_ROWS - min([0, *rows])
        self._latest = deque[HeadedRow](maxlen=None if takes_all else self._rows_at_end)
        self._tables: dict[int, Table] = {}
        with files.reading(path) as file:
            try:
                self._read(files.passages(file, self._source, _PASSAGE_BYTES))
            except InputError as error:
                if not self._count:
                    raise
                self._error = error

    @property
    def has_rows(self) -> bool:
        return self._count > 0

    def holds_for(self, column: str) -> bool:
        if column == self._column:
            return True
        scanner = self._scanner
        return bool(scanner and _may_name(self._opening, column) and scanner.holds_for(column))

    def _read(self, passages: Iterator[str]) -> None:
        opening, first_line = _skip_to_mention(passages, self._column)
        if opening is None:
            return
        self._opening = opening if first_line == 1 else ""
        opening += next(passages, "")
        self.delimiter = self._dialect.delimiter_of(opening, self._source)
        parser = Parser(self._source, self.delimiter, passages, first_line)
        self._scanner = RowScanner(self._source, self._column, is_spaced=self.delimiter == " ")
        last_counted = max([0, *self._rows])
        wants_end = self._takes_all or any(row < 0 for row in self._rows)
        for passage in itertools.chain([opening], passages):
            may_skip = self._count >= max(last_counted, 1) and not self._takes_all
            if may_skip and cells.is_plain(passage, also=b" \t,;|\n"):
                # A passage with only numbers has no header, so all but its end need not be parsed.
                passage = _skip_to_last_rows(passage, self._rows_at_end, parser)
            for row in self._scanner.rows(_lines_of(passage, parser)):
                self._latest.append(row)
                self._count += 1
                if self._count <= last_counted and self._count in self._rows:
                    self._excerpts[self._count] = self._last_rows(_CONTEXT_ROWS)
                if self._count == last_counted and not wants_end:
                    return

    def _last_rows(self, count: int) -> list[HeadedRow]:
        return list(itertools.islice(reversed(self._latest), count))[::-1]

    def table_up_to(self, row: int) -> Table:
        """The table whose last row is this one. Those above it show its decimal mark."""
        if row not in self._tables:
            table = _table_of(self._excerpt(row), self._source)
            self._tables[row] = self._with_notation([table])[0]
        return self._tables[row]

    def _excerpt(self, row: int) -> list[HeadedRow]:
        if row in self._excerpts:
            return self._excerpts[row]
        if self._error:
            raise self._error
        if row > 0 or abs(row) > len(self._latest):
            raise InputError(f"{self._source} has no row {row}")
        self._check_end()
        return self._last_rows(_CONTEXT_ROWS + abs(row))[: row + 1 or None]

    def _check_end(self) -> None:
        assert self._scanner
        if self._error:
            raise self._error
        if header := self._scanner.trailing_header():
            raise InputError(f"{self._source} ends with line {header.line}, which has no numbers")

    @cached_property
    def all_tables(self) -> list[Table]:
        """Every row, in a table for each run of rows whose headers have the same text."""
        self._check_end()
        tables = []
        for _, group in itertools.groupby(self._latest, lambda row: row.header.text):
            rows = list(group)
            tables.append(_table_of_all(rows[0].header, [row for _, row in rows], self._source))
        _refuse_closing_remark(tables[-1], self.delimiter, "leave such a line out of the file")
        return self._with_notation(tables)

    def _with_notation(self, tables: list[Table]) -> list[Table]:
        columns = [column for table in tables for column in table.columns]
        notation = Notation.of(columns, usual_decimal_mark(self.delimiter), self._dialect.mark)
        return [replace(table, notation=notation or Notation()) for table in tables]


def _may_name(text: str, column: str) -> bool:
    return cells.key(column).partition(" ")[0] in text.casefold()


def _skip_to_mention(passages: Iterator[str], column: str) -> tuple[str | None, int]:
    """The first passage that may name the column, and the number of its first line."""
    first_line = 1
    for passage in passages:
        if _may_name(passage, column):
            return passage, first_line
        first_line += passage.count("\n")
    return None, first_line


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
    if not any(last.cells):
        raise _misfit(last, header, source)
    alignments = {}
    for its_header, row in rows:
        if its_header == header and (alignment := align(header, row)):
            alignments[row.line] = alignment
    # A row that is cut short may fit another way of cutting the header, such as at wide gaps.
    widest = max((len(alignment.names) for alignment in alignments.values()), default=0)
    if last.line not in alignments or len(alignments[last.line].names) < widest:
        raise _misfit(last, header, source)
    headings = alignments[last.line].names
    alike = {line: texts for line, (names, texts) in alignments.items() if names == headings}
    return _table_of_cells(headings, alike, source)


def _table_of_all(header: Row, rows: list[Row], source: str) -> Table:
    """The table of these rows, each of which must fit the header as the first does."""
    first = align(header, rows[0])
    width = len(first.names) if first and first.texts == rows[0].cells else None
    texts = {}
    for row in rows:
        if len(row.cells) == width and "(" not in row.text:
            texts[row.line] = row.cells
        elif first and (alignment := align(header, row)) and alignment.names == first.names:
            texts[row.line] = alignment.texts
        else:
            raise _misfit(row, header, source)
    assert first
    return _table_of_cells(first.names, texts, source)


def _table_of_cells(headings: list[str], texts: dict[int, list[str]], source: str) -> Table:
    """`texts` has each row's cells, by its line."""
    names = [cells.from_text(" ".join(heading.split())) for heading in headings]
    columns = [list(column) for column in zip(*texts.values(), strict=True)]
    return Table.of(source, names, list(texts), columns, "line")


def _misfit(row: Row, header: Row, source: str) -> InputError:
    if not any(row.cells):
        return InputError(f"{source}, line {row.line} is a row of blanks")
    return InputError(
        f"{source}, line {row.line} has {counted(len(row.cells), 'cell')}, which do not fit the "
        f"header or other text on line {header.line}"
    )


def _refuse_repeated_name(table: Table, column: str) -> None:
    if table.names.count(column) > 1:
        raise InputError(
            f"{table.source} has several columns {column}; read one of them by a pattern"
        )


def _refuse_closing_remark(table: Table, delimiter: str, remedy: str) -> None:
    """Refuse a last row that has a number, and a word where the first row has none.

    Between spaces, any sentence may pass for a row. Between other delimiters only a summary does,
    whose word is in the first column.
    """
    columns = table.columns if delimiter == " " else table.columns[:1]
    has_number = any(cells.is_number(column[-1]) for column in table.columns)
    has_new_word = any(is_word(column[-1]) and not is_word(column[0]) for column in columns)
    if len(table.lines) > 1 and has_number and has_new_word:
        raise InputError(
            f"{table.source}, line {table.lines[-1]} may be a row or a remark; {remedy}"
        )


def _number_in_whole_table(table: Table, column: str, row: int) -> float:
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
