"""Telling the rows of a solver's table from its headers and from the text around it.

The first row is the first line with a value that fits a header above it, which must name the wanted
column. From there on, a line is another row unless it has words where the row before had none.
Text between two rows is a new header, unless it is plainly a *remark*, such as a warning.

    Solver 4.1           text
    iter  lift  drag     header
    1     0.52  0.031    row
    Warning: CFL > 1     remark
    2     nan   0.030    row, though a spoiled one
"""

import re
from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from compexp_dist.errors import InputError
from compexp_dist.tables import cells, units
from compexp_dist.tables.delimited import Row
from compexp_dist.tables.dialect import COMMENT
from compexp_dist.tables.header import header_splits, is_rule

_LINES_BELOW_HEADER = 50  # A header is sought among so many lines above a row.
# What programs write where a number should be.
_NOT_FINITE = re.compile(r"[+-]?(inf(inity)?|nan(q|s|\(.*)?|1\.#\w+)", re.IGNORECASE)
# Fields of a fixed width that touch, or that have overflowed into stars.
_BROKEN_FIELDS = re.compile(r"[-+.,*()]*[\d*]([-+.,*()\d]|(?<=[\d.])[eEdD](?=[-+\d]))*")
_LOG_MESSAGE = re.compile(
    r"\W*(warning|note|info|zone|writing|saving|(re)?start(ing|ed)|resum(ing|ed)|reversed)\b[ :.]",
    re.IGNORECASE,
)
_MOST_NAMINGS = 10_000
_PLAIN_ROW = re.compile(r"[ \t]*[+-]?\d++\.?\d*+([eE][+-]?\d++)?[ \t,;|][-+.\deE \t,;|]*", re.ASCII)
_QUOTED = re.compile(r'"([^"]*)"')
_VECTOR_OR_CELL = re.compile(r"\([^()]*\)|\S+")


class HeadedRow(NamedTuple):
    """A row, with the header that it stands under."""

    header: Row
    row: Row


class Alignment(NamedTuple):
    """A header and a row, cut into equally many cells."""

    names: list[str]
    texts: list[str]


class RowScanner:
    """One pass through a file's lines, for its rows from the first header that has a column."""

    def __init__(self, source: str, column: str, is_spaced: bool) -> None:
        self.source = source
        self._column = column
        self._is_spaced = is_spaced  # Whether the delimiter is a space.
        self._header: Row | None = None
        self._has_exact_name = False  # Once a header has T, a later t is another column.
        self._previous_row: Row | None = None  # The last that has a number, or else the first.
        self._text_above = deque[Row](maxlen=_LINES_BELOW_HEADER)  # The lines since the last row.
        # All that the scan has depended on the column for: whether the lines with these texts name
        # it, and whether they do so exactly. It is None once there are too many.
        self._namings: dict[str, tuple[Row, _Naming]] | None = {}

    def holds_for(self, column: str) -> bool:
        """Whether a scan for this column would have given the same rows so far."""
        if self._namings is None:
            return column == self._column
        return all(_naming(line, column) == naming for line, naming in self._namings.values())

    def _naming_in(self, line: Row) -> "_Naming":
        namings = self._namings
        if namings is None:
            return _naming(line, self._column)
        if line.text not in namings:
            namings[line.text] = line, _naming(line, self._column)
        if len(namings) > _MOST_NAMINGS:
            self._namings = None
        return namings[line.text][1]

    def rows(self, lines: Iterable[Row]) -> Iterator[HeadedRow]:
        """The rows among these lines, which follow those of the previous call."""
        for line in lines:
            if self._header and not self._text_above and _PLAIN_ROW.fullmatch(line.text):
                self._previous_row = line  # The tests below would find the same, but slowly.
                yield HeadedRow(self._header, line)
                continue
            if not self._is_row(line):
                self._text_above.append(line)
                continue
            if self._text_above:
                self._header = self._header_above(line)
                self._text_above.clear()
            assert self._header
            if _has_number(line.cells) or not self._previous_row:
                self._previous_row = line
            yield HeadedRow(self._header, line)

    def trailing_header(self) -> Row | None:
        """A line after the last row that is a header with no rows, or a row of words."""
        if not self._previous_row:
            return None
        for line in self._text_above:
            is_sentence = self._is_spaced and not self._naming_in(line).is_named
            if _is_comment(line) or is_sentence:
                continue
            if _may_be_header(line, self._previous_row):
                return line
        return None

    def _is_row(self, line: Row) -> bool:
        if _is_comment(line) or _is_underline(line):
            return False
        if self._text_above and units.are_units(line.cells):
            return False
        if self._previous_row and not self._interrupts_rows(line, self._previous_row):
            return True
        # It can only be the first row under a new header.
        header = self._header_naming_column(line)
        if not header or _has_number(header.cells) or _LOG_MESSAGE.match(line.text):
            return False
        return any(cell and not is_word(cell) for cell in next(_cuts_of_row(line)))

    def _interrupts_rows(self, line: Row, previous: Row) -> bool:
        """Whether a line is a header or a remark, and not a row like the previous one, however bad.

        Only a line with *new* words can be, which stand where the previous row has none.
        """
        words = [i for i, cell in enumerate(line.cells) if is_word(cell)]
        new_words = [i for i in words if i >= len(previous.cells) or not is_word(previous.cells[i])]
        if not new_words:
            return False
        has_only_label = words == [0]  # A row's label may happen to be the column's name.
        if is_rule(line) or (self._naming_in(line).is_named and not has_only_label):
            return True
        if len(line.cells) != len(previous.cells):
            return is_word(line.cells[0]) or len(new_words) > 1
        if not _has_number(line.cells):
            return len({line.cells[i] for i in new_words}) > 1  # ERROR, ERROR is a row.
        is_sentence = len(new_words) > 1 or line.cells[0].endswith((":", "="))
        return self._is_spaced and new_words[0] == 0 and is_sentence

    def _header_naming_column(self, row: Row) -> Row | None:
        """The nearest line that names the column and fits the row, unless a header follows it."""
        for line in reversed(self._text_above):
            if self._naming_in(line).is_named and align(line, row):
                return line
            if _is_comment(line) or units.are_units(line.cells):
                continue
            if _may_be_header(line, row):
                return None
        return None

    def _header_above(self, row: Row) -> Row | None:
        """The header of a row that follows some text.

        If no line of the text names the column, the last that is no remark may head another table,
        and is taken for the header. If all are remarks, the header stays as it was.
        """
        if header := self._header_naming_column(row):
            self._check_spelling(header)
            return header
        for line in reversed(self._text_above):
            if not self._is_remark(line, row):
                return line
        return self._header

    def _check_spelling(self, header: Row) -> None:
        is_exact = self._naming_in(header).is_exact
        if self._has_exact_name and not is_exact:
            raise InputError(
                f"{self.source}, line {header.line} has no column {self._column}, but for one "
                "that is spelled otherwise than in an earlier header"
            )
        self._has_exact_name = is_exact

    def _is_remark(self, line: Row, row: Row) -> bool:
        """Whether a line above a row is plainly no header.

        A line that shares names with the present header may be a new one, whatever it looks like.
        """
        assert self._header
        shared_names = set(map(cells.key, line.cells)) & set(map(cells.key, self._header.cells))
        if is_rule(line) or (_LOG_MESSAGE.match(line.text) and len(shared_names) < 2):
            return True
        if not _is_comment(line):
            return False
        if _may_be_header(line, row):
            return not shared_names and not _is_comment(self._header)
        return len(shared_names) < 2 or _has_number(line.cells)


def is_word(cell: str) -> bool:
    """Whether a cell is a word, and not a vector or what a solver writes for a spoiled number."""
    cell = cell.strip("()")
    is_vector = " " in cell and all(map(cells.is_number, cell.split()))
    is_numeric = is_vector or _NOT_FINITE.fullmatch(cell) or _BROKEN_FIELDS.fullmatch(cell)
    return cells.is_word(cell) and not is_numeric


def align(header: Row, row: Row) -> Alignment | None:
    """The first way to cut a header and a row into equally many cells, if there is any."""
    for texts in _cuts_of_row(row):
        for names in map(_without_trailing_blanks, _cuts_of_header(header)):
            width = len(names)
            if 0 < width <= len(texts) and not any(texts[width:]):
                return Alignment(names, texts[:width])
    return None


def _cuts_of_row(row: Row) -> Iterator[list[str]]:
    """The ways to cut a row into cells.

    A vector in brackets, as in OpenFOAM, may have a name for each number or one in all.
    """
    if "(" in row.text:
        components = _split_without_brackets(row.text)
        if not any(map(is_word, components)):
            yield components
            yield _VECTOR_OR_CELL.findall(row.text)
    yield row.cells


def _cuts_of_header(line: Row) -> Iterator[list[str]]:
    """The ways to cut a header into names. Fluent and Tecplot put other text around quoted ones."""
    if line.text.lstrip().startswith("(") or line.text.upper().startswith("VARIABLES"):
        yield _QUOTED.findall(line.text)
    for names in header_splits(line):
        if all(name.count("(") == name.count(")") for name in names):
            yield names
    has_brackets_in_name = re.search(r"\w\(", line.text)  # As in mean(p).
    if not has_brackets_in_name:
        yield _split_without_brackets(line.text.strip().lstrip("#%"))
    yield line.cells


def _split_without_brackets(text: str) -> list[str]:
    return text.replace("(", " ").replace(")", " ").split()


def _without_trailing_blanks(texts: list[str]) -> list[str]:
    while texts and not texts[-1]:
        texts = texts[:-1]
    return texts


class _Naming(NamedTuple):
    """Whether a line names a column at all, and with its very spelling."""

    is_named: bool
    is_exact: bool


def _naming(line: Row, column: str) -> _Naming:
    names = [name for cut in _cuts_of_header(line) for name in cut]
    return _Naming(cells.key(column) in map(cells.key, names), column in names)


def _may_be_header(line: Row, row: Row) -> bool:
    """Whether a line has a name for each cell of a row, and is no rule, assignment or message."""
    alignment = align(line, row)
    if not alignment or is_rule(line) or "=" in line.text or _LOG_MESSAGE.match(line.text):
        return False
    return not _has_number(alignment.names)


def _has_number(texts: list[str]) -> bool:
    return any(map(cells.is_number, texts))


def _is_comment(line: Row) -> bool:
    return bool(COMMENT.match(line.text))


def _is_underline(line: Row) -> bool:
    """Whether a line is a rule that is not of stars, which may be a row of overflowed fields."""
    return is_rule(line) and any(sign in line.text for sign in "-=_~")
