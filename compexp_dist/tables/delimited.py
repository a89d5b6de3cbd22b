"""Cutting text into records of cells, as RFC 4180 says. A quoted cell may span lines."""

import csv
import itertools
import logging
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from compexp_dist.errors import InputError
from compexp_dist.tables import cells
from compexp_dist.tables.dialect import COMMENT, GROUPING_SPACE, split_at

log = logging.getLogger("compexp")

_BLANK_CHARACTERS = " \t,;"  # A line that has no others is blank.


class Row(NamedTuple):
    line: int  # The number of the line on which the row begins.
    cells: list[str]
    text: str = ""  # The line as it was written, so that a header can be split in another way.


class Records(NamedTuple):
    rows: list[Row]
    comments: list[Row]  # Their cells are those after the # or %.
    blank_lines: list[int]  # The lines that have cells, all of them empty.


class Parser:
    """A parser that is given a file one *passage*, a run of whole lines, at a time.

    If a passage ends within quotes, the parser itself takes the next from `later_passages`.
    """

    def __init__(
        self, source: str, delimiter: str, later_passages: Iterator[str], first_line: int = 1
    ) -> None:
        self.next_line = first_line  # The number of the first line that is not parsed yet.
        self._source = source
        self._delimiter = delimiter
        self._later_passages = later_passages
        self._pending = deque[str]()

    def records(self, passage: str) -> Records:
        rows, comments, blank_lines = [], [], []
        self._enqueue(passage)
        while self._pending:
            line = self._pending.popleft()
            number = self.next_line
            self.next_line += 1
            if sign := COMMENT.match(line):
                comment = line[sign.end() :].lstrip("#%").strip(" ")
                comments.append(Row(number, self._split_line(comment, number), line))
                continue
            if '"' in line:
                texts = self._split_quoted_record(line, number)
            else:
                texts = self._split_line(line, number)
            if any(texts) and line.strip(_BLANK_CHARACTERS):
                rows.append(Row(number, texts, line))
            elif self._delimiter != " " and self._delimiter in line:
                blank_lines.append(number)
        if self._delimiter == "\t":
            _resplit_spaced_rows(rows)
        return Records(rows, comments, blank_lines)

    def columns(self, passage: str, width: int) -> list[list[str]] | None:
        """The cells that `records` would give, by column and much sooner.

        The result is None unless each line is simply `width` cells, with no quote or comment.
        """
        delimiter = self._delimiter
        text = self._normalize(passage).removesuffix("\n") + "\n"
        if any(sign in text for sign in '"#%\0'):
            return None
        # One split does it all, with a cell that holds a null at the end of each line.
        flat = split_at(text.replace("\n", f"{delimiter}\0{delimiter}"), delimiter)
        lines = text.count("\n")
        stride = width + 1
        if flat[width::stride] != ["\0"] * lines:
            return None
        columns = [flat[i : lines * stride : stride] for i in range(width)]
        is_padded = delimiter != " " and any(sign in text for sign in " \t" if sign != delimiter)
        if is_padded:
            columns = [list(map(str.strip, column)) for column in columns]
        if not any(map(_is_filled_throughout, columns)):
            return None  # Some line may be blank.
        self.next_line += lines
        return columns

    def _normalize(self, text: str) -> str:
        if self._delimiter == " " and not text.isascii():
            # A narrow space between thousands must not become a delimiter.
            text = GROUPING_SPACE.sub("'", text)
        return cells.normalize_signs(text)

    def _enqueue(self, passage: str) -> None:
        if passage:
            self._pending.extend(self._normalize(passage).removesuffix("\n").split("\n"))

    def _split_line(self, line: str, number: int) -> list[str]:
        """The cells of one line, taken by itself."""
        if '"' not in line:
            return list(map(str.strip, split_at(line, self._delimiter)))
        try:
            return self._first_csv_record([line], strict=False)
        except csv.Error as error:
            raise InputError(f"{self._source}, line {number}: {error}") from error

    def _split_quoted_record(self, first_line: str, number: int) -> list[str]:
        """The cells of a record that has quotes, and so may go on over the following lines.

        A quote that never closes as it should is taken for a slip, and ends with its line.
        """
        following: list[str] = []

        def lines() -> Iterator[str]:
            yield first_line + "\n"
            while True:
                if not self._pending:
                    self._enqueue(next(self._later_passages, ""))
                if not self._pending:
                    return
                following.append(self._pending.popleft())
                yield following[-1] + "\n"

        try:
            record = self._first_csv_record(lines(), strict=True)
        except csv.Error:
            self._pending.extendleft(reversed(following))
            return self._split_line(first_line, number)
        self.next_line += len(following)
        if following and self._looks_like_row(following[-1], record):
            log.warning(
                "%s, line %d looks like a row, and is read as part of the quoted cell that "
                "opens on line %d; if it is a row, remove those quotes",
                *(self._source, self.next_line - 1, number),
            )
        return record

    def _first_csv_record(self, lines: Iterable[str], strict: bool) -> list[str]:
        if self._delimiter == " ":
            lines = map(_with_single_spaces, lines)
        reader = csv.reader(lines, delimiter=self._delimiter, skipinitialspace=True, strict=strict)
        return [cell.strip() for cell in next(reader)]

    def _looks_like_row(self, line: str, record: list[str]) -> bool:
        """Whether a line, read with its quotes as letters, has numbers just where a record does."""
        texts = self._split_line(line.replace('"', "q"), self.next_line)
        are_numbers = list(map(cells.is_number, texts))
        return any(are_numbers) and are_numbers == list(map(cells.is_number, record))


def _with_single_spaces(line: str) -> str:
    ending = "\n" if line.endswith("\n") else ""
    return " ".join(line.split()) + ending


def _is_filled_throughout(column: list[str]) -> bool:
    return all(map(str.strip, column, itertools.repeat(_BLANK_CHARACTERS)))


def _resplit_spaced_rows(rows: list[Row]) -> None:
    """Among rows with tabs, split at its spaces any row of data that was typed with those."""
    widths = Counter(len(row.cells) for row in rows if len(row.cells) > 1)
    usual_width = max(widths, key=lambda width: (widths[width], width), default=0)
    for i, row in enumerate(rows):
        if len(row.cells) >= usual_width:
            continue
        texts = row.text.split()
        if len(texts) == usual_width and sum(map(cells.is_word, texts)) <= usual_width / 2:
            rows[i] = row._replace(cells=texts)
