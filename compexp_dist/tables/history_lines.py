"""Telling the rows of a solver's table from its headers and from the text around it."""

import itertools
import re
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from compexp_dist.errors import InputError
from compexp_dist.tables import cells, units
from compexp_dist.tables.delimited import Row
from compexp_dist.tables.dialect import COMMENT
from compexp_dist.tables.header import is_rule, splits

_HEADER_LINES = 50
# What programs write where a number should be, and fields that touch or overflow.
_NO_NUMBER = re.compile(r"[+-]?(inf(inity)?|nan(q|s|\(.*)?|1\.#\w+)", re.IGNORECASE)
_GLUED = re.compile(r"[-+.,*()]*[\d*]([-+.,*()\d]|(?<=[\d.])[eEdD](?=[-+\d]))*")
_WARNING = re.compile(
    r"\W*(warning|note|info|zone|writing|saving|(re)?start(ing|ed)|resum(ing|ed)|reversed)\b[ :.]",
    re.IGNORECASE,
)
_QUOTED, _VECTOR_OR_CELL = re.compile(r'"([^"]*)"'), re.compile(r"\([^()]*\)|\S+")


def is_word(cell: str) -> bool:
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
    if "(" in row.text and not any(map(is_word, _without_brackets(row.text))):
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


def aligned(header: Row, row: Row) -> tuple[list[str], list[str]] | None:
    """The header's names and the row's cells, if they can be cut into equally many."""
    for values in _readings(row):
        for names in map(_trimmed, _spellings(header)):
            if names and len(_trimmed(values, len(names))) == len(names):
                return names, values[: len(names)]
    return None


def _may_be_header(line: Row, row: Row) -> bool:
    pair = aligned(line, row)
    if not pair or is_rule(line) or "=" in line.text or _WARNING.match(line.text):
        return False
    return not any(map(cells.is_number, pair[0]))


def _is_text(line: Row, previous: Row, column: str, is_spaced: bool) -> bool:
    """Whether a line is a header or a remark, and not a row like the previous one, however bad."""
    words = [i for i, cell in enumerate(line.cells) if is_word(cell)]
    new = [i for i in words if i >= len(previous.cells) or not is_word(previous.cells[i])]
    if not new:
        return False
    has_numbers = any(map(cells.is_number, line.cells))
    if is_rule(line) or (_names_column(line, column) and words != [0]):
        return True
    if len(line.cells) != len(previous.cells):
        return is_word(line.cells[0]) or len(new) > 1
    if not has_numbers:
        return len({line.cells[i] for i in new}) > 1
    is_sentence = len(new) > 1 or line.cells[0].endswith((":", "="))
    return is_spaced and new[0] == 0 and is_sentence


class Entry(NamedTuple):
    """A row, with the header that it stands under."""

    header: Row
    row: Row


@dataclass
class Scan:
    """A pass through a file's lines, for its rows from the first header with the column."""

    source: str
    column: str
    is_spaced: bool
    has_exact_name: bool = False  # Once a header has T, a later t is another column.
    header: Row | None = None
    previous: Row | None = None

    def __post_init__(self) -> None:
        self.above = deque[Row](maxlen=_HEADER_LINES)  # The text since the previous row.

    def entries(self, lines: Iterable[Row]) -> Iterator[Entry]:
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
            yield Entry(self.header, line)

    def _is_row(self, line: Row) -> bool:
        if _is_comment(line) or _is_underline(line) or (self.above and units.are_units(line.cells)):
            return False
        if self.previous and not _is_text(line, self.previous, self.column, self.is_spaced):
            return True
        header = self._named_header(line)
        if not header or any(map(cells.is_number, header.cells)) or _WARNING.match(line.text):
            return False
        values = aligned(header, line)
        return bool(values) and any(c and not is_word(c) for c in next(_readings(line)))

    def _named_header(self, row: Row) -> Row | None:
        """The nearest line that names the column and fits the row, unless a header follows it."""
        for line in reversed(self.above):
            if _names_column(line, self.column) and aligned(line, row):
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
