"""A table as a solver writes it: of any length, among other text, and perhaps with several headers.

A row is read under the header that stands above it, and is never passed over for being unsound.
"""

import itertools
import re
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from compexp_dist import files
from compexp_dist.blocks import counted
from compexp_dist.errors import InputError
from compexp_dist.tables import cells, units
from compexp_dist.tables.delimited import Parser, Row
from compexp_dist.tables.dialect import COMMENT, Dialect
from compexp_dist.tables.header import is_rule, splits
from compexp_dist.tables.notation import Notation
from compexp_dist.tables.reading import is_text_file, read_table
from compexp_dist.tables.table import Table

_PASSAGE_BYTES = 1 << 20
_NEIGHBOURS = 200  # The rows above one, which show its decimal mark.
_HEADER_LINES = 50
# What programs write where a number should be, and fields that touch or overflow.
_NO_NUMBER = re.compile(r"[+-]?(inf(inity)?|nan(q|s|\(.*)?|1\.#\w+)", re.IGNORECASE)
_GLUED = re.compile(r"[-+.,*()]*[\d*]([-+.,*()\d]|(?<=[\d.])[eEdD](?=[-+\d]))*")
_WARNING = re.compile(
    r"\W*(warning|note|info|zone|writing|saving|(re)?start(ing|ed)|resum(ing|ed)|reversed)\b[ :.]",
    re.IGNORECASE,
)
_COLOUR = re.compile(r"\x1b\[[\d;]*[a-zA-Z]")
_QUOTED, _VECTOR_OR_CELL = re.compile(r'"([^"]*)"'), re.compile(r"\([^()]*\)|\S+")


def _is_word(cell: str) -> bool:
    cell = cell.strip("()")
    is_vector = " " in cell and all(map(cells.is_number, cell.split()))
    is_numeric = is_vector or _NO_NUMBER.fullmatch(cell) or _GLUED.fullmatch(cell)
    return cells.is_word(cell) and not is_numeric


def _is_comment(line: Row) -> bool:
    return bool(COMMENT.match(line.text))


def _is_underline(line: Row) -> bool:
    """A line of stars may be a row whose every field has overflowed."""
    return bool(line.text.strip()) and is_rule(line) and any(c in line.text for c in "-=_~")


def _without_brackets(text: str) -> list[str]:
    return text.replace("(", " ").replace(")", " ").split()


def _readings(row: Row) -> Iterator[list[str]]:
    """A vector in brackets, as in OpenFOAM, may have a name for each number or one in all."""
    if "(" in row.text and not any(map(_is_word, _without_brackets(row.text))):
        yield _without_brackets(row.text)
        yield _VECTOR_OR_CELL.findall(row.text)
    yield row.cells


def _spellings(line: Row) -> Iterator[list[str]]:
    """The ways to cut a header into names. Fluent and Tecplot put other text around quoted ones."""
    if line.text.lstrip().startswith("(") or line.text.upper().startswith("VARIABLES"):
        yield _QUOTED.findall(line.text)
    for names in splits(line):
        if not any(name.count("(") != name.count(")") for name in names):
            yield names
    if not re.search(r"\w\(", line.text):  # As in mean(p), they may be part of a name.
        yield _without_brackets(line.text.strip().lstrip("#%"))
    yield line.cells


def _trimmed(texts: list[str], width: int = 0) -> list[str]:
    """Without the blank cells at its end that lie beyond a width."""
    while len(texts) > width and not texts[-1]:
        texts = texts[:-1]
    return texts


def _names_column(line: Row, column: str) -> bool:
    return any(cells.key(column) in map(cells.key, names) for names in _spellings(line))


def _aligned(header: Row, row: Row) -> tuple[list[str], list[str]] | None:
    """The header's names and the row's cells, if they can be cut into equally many."""
    for values in _readings(row):
        for names in map(_trimmed, _spellings(header)):
            if names and len(_trimmed(values, len(names))) == len(names):
                return names, values[: len(names)]
    return None


def _may_be_header(line: Row, row: Row) -> bool:
    pair = _aligned(line, row)
    if not pair or is_rule(line) or "=" in line.text or _WARNING.match(line.text):
        return False
    return not any(map(cells.is_number, pair[0]))


def _is_text(line: Row, previous: Row, column: str, is_spaced: bool) -> bool:
    """Whether a line is a header or a remark, and not a row like the previous one, however bad."""
    words = [i for i, cell in enumerate(line.cells) if _is_word(cell)]
    new = [i for i in words if i >= len(previous.cells) or not _is_word(previous.cells[i])]
    if not new:
        return False
    has_numbers = any(map(cells.is_number, line.cells))
    if is_rule(line) or (_names_column(line, column) and words != [0]):
        return True
    if len(line.cells) != len(previous.cells):
        return _is_word(line.cells[0]) or len(new) > 1
    if not has_numbers:
        return len({line.cells[i] for i in new}) > 1
    is_sentence = len(new) > 1 or line.cells[0].endswith((":", "="))
    return is_spaced and new[0] == 0 and is_sentence


class _Entry(NamedTuple):
    """A row, with the header that it stands under."""

    header: Row
    row: Row


@dataclass
class _Scan:
    """It goes through a file's lines, and gives its rows from the first header with the column."""

    source: str
    column: str
    is_spaced: bool
    has_exact_name: bool = False  # Once a header has T, a later t is another column.
    header: Row | None = None
    previous: Row | None = None

    def __post_init__(self) -> None:
        self.above = deque[Row](maxlen=_HEADER_LINES)  # The text since the previous row.

    def entries(self, lines: Iterable[Row]) -> Iterator[_Entry]:
        for line in lines:
            if not self._is_row(line):
                self.above.append(line)
                continue
            if self.above:
                self.header = self._header_above(line)
                self.above.clear()
            assert self.header
            if any(map(cells.is_number, line.cells)) or not self.previous:
                self.previous = line
            yield _Entry(self.header, line)

    def _is_row(self, line: Row) -> bool:
        if _is_comment(line) or _is_underline(line) or (self.above and units.are_units(line.cells)):
            return False
        if self.previous and not _is_text(line, self.previous, self.column, self.is_spaced):
            return True
        header = self._named_header(line)
        if not header or any(map(cells.is_number, header.cells)) or _WARNING.match(line.text):
            return False
        values = _aligned(header, line)
        return bool(values) and any(c and not _is_word(c) for c in next(_readings(line)))

    def _named_header(self, row: Row) -> Row | None:
        """The nearest line that names the column and fits the row, unless a header follows it."""
        for line in reversed(self.above):
            if _names_column(line, self.column) and _aligned(line, row):
                return line
            is_plain = not _is_comment(line) and not units.are_units(line.cells)
            if is_plain and _may_be_header(line, row):
                return None
        return None

    def _header_above(self, row: Row) -> Row | None:
        """Text between rows may head another table, unless it is plainly a remark."""
        if named := self._named_header(row):
            is_exact = any(self.column in names for names in _spellings(named))
            if self.has_exact_name and not is_exact:
                raise InputError(
                    f"{self.source}, line {named.line} has no column {self.column}, but for one "
                    "that is spelled otherwise than in an earlier header"
                )
            self.has_exact_name = is_exact
            return named
        for line in reversed(self.above):
            if not self._is_remark(line, row):
                return line
        return self.header

    def _is_remark(self, line: Row, row: Row) -> bool:
        assert self.header
        shared = {*map(cells.key, line.cells)} & {*map(cells.key, self.header.cells)}
        if is_rule(line) or (_WARNING.match(line.text) and len(shared) < 2):
            return True
        if not _is_comment(line):
            return False
        if _may_be_header(line, row):
            return not shared and not _is_comment(self.header)
        return len(shared) < 2 or any(map(cells.is_number, line.cells))

    def unfinished_table(self) -> Row | None:
        """A line after the last row that is a header with no rows, or a row of words."""
        if not self.previous:
            return None
        for line in itertools.filterfalse(_is_comment, self.above):
            is_sentence = self.is_spaced and not _names_column(line, self.column)
            if _may_be_header(line, self.previous) and not is_sentence:
                return line
        return None


def _lines(parser: Parser, text: str) -> list[Row]:
    """In the order of the file, with the comments and the rows of blanks."""
    records = parser.records(_COLOUR.sub("", text))
    blanks = [Row(number, [""]) for number in records.blank_lines]
    return sorted([*records.rows, *records.comments, *blanks])


def number_in(path: Path, column: str, chosen: int | None, dialect: Dialect) -> float:
    """The number in a row, which counts from 1, or from -1 at the end. NaN if its cell is blank.

    If none is `chosen` it is the last, which must not look like a summary or a remark.
    """
    row = chosen or -1
    picked = _picked(path, column, row, dialect) if is_text_file(path) else None
    if picked is None:
        return _in_whole_table(read_table(path, dialect), column, row)
    entries, delimiter = picked
    table = _table_of(entries, str(path))
    if chosen is None and _ends_with_remark(table, is_spaced=delimiter == " "):
        raise InputError(
            f"{path}, line {table.lines[-1]} may be a row or a remark; settle that with the key row"
        )
    usual = "," if delimiter == ";" else "."
    table = replace(table, notation=Notation.of(table.columns, usual, dialect.mark) or Notation())
    if table.names.count(column) > 1:
        raise InputError(f"{path} has several columns {column}; read one of them by a pattern")
    return _last_number(table, column)


def _picked(path: Path, column: str, row: int, dialect: Dialect) -> tuple[list[_Entry], str] | None:
    """The rows up to that one, and the delimiter. None if no header of words has the column."""
    source, stem = str(path), cells.key(column).partition(" ")[0]
    with files.reading(path) as file:
        passages, first_line = files.passages(file, source, _PASSAGE_BYTES), 1
        for text in passages:
            if stem in text.casefold():
                break
            first_line += text.count("\n")
        else:
            return None
        text += next(passages, "")
        delimiter = dialect.delimiter_of(text, source)
        parser = Parser(source, delimiter, passages, first_line)
        scan = _Scan(source, column, is_spaced=delimiter == " ")
        kept, count = deque[_Entry](maxlen=_NEIGHBOURS + max(-row, 0)), 0
        for passage in itertools.chain([text], passages):
            if row < 0 and kept and cells.is_plain(passage, b" \t,;|\n"):
                passage = _end_of(passage, parser, _NEIGHBOURS - row)
            for entry in scan.entries(_lines(parser, passage)):
                kept.append(entry)
                count += 1
                if count == row:
                    return list(kept), delimiter
    if not kept:
        return None
    if row > 0 or -row > len(kept):
        raise InputError(f"{source} has no row {row}")
    if line := scan.unfinished_table():
        raise InputError(f"{source} ends with line {line.line}, which has no numbers")
    return list(kept)[: len(kept) + row + 1], delimiter


def _end_of(numbers: str, parser: Parser, rows: int) -> str:
    """The last rows of a passage that has only numbers. The others need not be parsed."""
    lines = numbers.split("\n")
    filled = [i for i, line in enumerate(lines) if line.strip()]
    skipped = filled[-rows] if len(filled) > rows else 0
    parser.line += skipped
    return "\n".join(lines[skipped:])


def _table_of(entries: list[_Entry], source: str) -> Table:
    """The last of the rows, after those like it under the same header."""
    header, last = entries[-1]
    place = f"{source}, line {last.line}"
    if not any(last.cells):
        raise InputError(f"{place} is a row of blanks")
    if not (pair := _aligned(header, last)):
        raise InputError(
            f"{place} has {counted(len(last.cells), 'cell')}, which do not fit the header or "
            f"other text on line {header.line}"
        )
    names = [cells.from_text(" ".join(name.split())) for name in pair[0]]
    rows = [(row.line, _aligned(header, row)) for above, row in entries if above == header]
    values = {line: cut[1] for line, cut in rows if cut and cut[0] == pair[0]}
    columns = [list(column) for column in zip(*values.values(), strict=True)]
    return Table.of(source, names, list(values), columns, "line")


def _ends_with_remark(table: Table, is_spaced: bool) -> bool:
    """Whether the last row has a number, and a word where the rows above it have none."""
    columns = table.columns if is_spaced else table.columns[:1]
    has_number = any(cells.is_number(column[-1]) for column in table.columns)
    has_new_word = any(_is_word(c[-1]) and not any(map(_is_word, c[:-1])) for c in columns)
    return len(table.lines) > 1 and has_number and has_new_word


def _in_whole_table(table: Table, column: str, row: int) -> float:
    """Of a workbook, an array, or a text whose columns have numbers or nothing for names."""
    blanks = [line for line in table.blank_lines if line > table.lines[0]]
    lines = sorted([*table.lines, *blanks])
    table.find(column)
    if not -len(lines) <= row <= len(lines):
        raise InputError(f"{table.source} has no row {row}")
    line = lines[row - 1 if row > 0 else row]
    if line in blanks:
        raise InputError(f"{table.source}, line {line} is a row of blanks")
    return _last_number(table.only([list(table.lines).index(line)]), column)


def _last_number(table: Table, column: str) -> float:
    last = table.only([len(table.lines) - 1])
    return float(last.numbers([last.find(column)], missing=True)[0, 0])
