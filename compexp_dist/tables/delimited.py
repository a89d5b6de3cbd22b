"""Cutting text into records of cells, as RFC 4180 says. A quoted cell may span lines."""

import csv
import itertools
import logging
from collections import Counter, deque
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from compexp_dist.errors import InputError
from compexp_dist.tables import cells
from compexp_dist.tables.dialect import COMMENT, GROUPING_SPACE

log = logging.getLogger("compexp")

_BLANK = " \t,;"


class Row(NamedTuple):
    line: int  # On which it begins.
    cells: list[str]
    text: str = ""  # As it was written, so that a header can be split in another way.


class Records(NamedTuple):
    rows: list[Row]
    comments: list[Row]  # Their cells are those after the sign.
    blank_lines: list[int]  # Those that have cells, all of them empty.


class Parser:
    """It takes a file's text a passage at a time, and more if a passage ends within quotes."""

    def __init__(self, source: str, delimiter: str, more: Iterator[str], line: int = 1) -> None:
        self._source, self._delimiter, self._more = source, delimiter, more
        self._lines = deque[str]()
        self.line = line  # The number of the next.

    def records(self, text: str) -> Records:
        found = Records([], [], [])
        self._add(text)
        while self._lines:
            number, line = self.line, self._lines.popleft()
            self.line += 1
            if sign := COMMENT.match(line):
                rest = line[sign.end() :].lstrip("#%").strip(" ")
                found.comments.append(Row(number, self._cells(rest, number), line))
                continue
            texts = self._record(line, number) if '"' in line else self._cells(line, number)
            if any(texts) and line.strip(_BLANK):
                found.rows.append(Row(number, texts, line))
            elif self._delimiter != " " and self._delimiter in line:
                found.blank_lines.append(number)
        return found._replace(rows=_respaced(found.rows)) if self._delimiter == "\t" else found

    def columns(self, text: str, width: int) -> list[list[str]] | None:
        """What `records` would give, much sooner. None unless each line is simply `width` cells."""
        delimiter, text = self._delimiter, self._typed(text).removesuffix("\n") + "\n"
        if any(sign in text for sign in '"#%\0'):
            return None
        # A null can then stand for the end of a line.
        found = text.replace("\n", f"{delimiter}\0{delimiter}").split(delimiter.strip(" ") or None)
        lines = text.count("\n")
        if found[width :: width + 1] != ["\0"] * lines:
            return None
        columns = [found[i : lines * (width + 1) : width + 1] for i in range(width)]
        if delimiter != " " and any(sign in text for sign in " \t" if sign != delimiter):
            columns = [list(map(str.strip, column)) for column in columns]
        if not any(all(map(str.strip, column, itertools.repeat(_BLANK))) for column in columns):
            return None  # Some line may be blank.
        self.line += lines
        return columns

    def _typed(self, text: str) -> str:
        is_at_risk = self._delimiter == " " and not text.isascii()
        return cells.typed(GROUPING_SPACE.sub("'", text) if is_at_risk else text)

    def _add(self, text: str) -> None:
        self._lines.extend(self._typed(text).removesuffix("\n").split("\n") if text else ())

    def _parsed(self, lines: Iterator[str], strict: bool = False) -> list[str]:
        if self._delimiter == " ":
            lines = (" ".join(line.split()) + "\n" * line.endswith("\n") for line in lines)
        reader = csv.reader(lines, delimiter=self._delimiter, skipinitialspace=True, strict=strict)
        return [cell.strip() for cell in next(reader)]

    def _cells(self, line: str, number: int) -> list[str]:
        """Of one line by itself."""
        if '"' not in line:
            return list(map(str.strip, line.split(self._delimiter.strip(" ") or None)))
        try:
            return self._parsed(iter([line]))
        except csv.Error as error:
            raise InputError(f"{self._source}, line {number}: {error}") from error

    def _record(self, first: str, number: int) -> list[str]:
        """A quote that never closes as it should is a slip, and ends with its line."""
        taken: list[str] = []

        def lines() -> Iterator[str]:
            yield first + "\n"
            while True:
                self._add("" if self._lines else next(self._more, ""))
                if not self._lines:
                    return
                taken.append(self._lines.popleft())
                yield taken[-1] + "\n"

        with suppress(csv.Error):
            found = self._parsed(lines(), strict=True)
            self.line += len(taken)
            if taken and self._is_like(taken[-1], found):
                log.warning(
                    "%s, line %d looks like a row, and is read as part of the quoted cell that "
                    "opens on line %d; if it is a row, remove those quotes",
                    *(self._source, self.line - 1, number),
                )
            return found
        self._lines.extendleft(reversed(taken))
        return self._cells(first, number)

    def _is_like(self, line: str, record: list[str]) -> bool:
        kinds = list(map(cells.is_number, self._cells(line.replace('"', "q"), self.line)))
        return any(kinds) and kinds == list(map(cells.is_number, record))


def _respaced(rows: list[Row]) -> list[Row]:
    """Among rows with tabs, one may have been typed with spaces."""
    widths = Counter(len(row.cells) for row in rows if len(row.cells) > 1)
    width = max(widths, key=lambda width: (widths[width], width), default=0)
    for i, row in enumerate(rows):
        if len(row.cells) < width and len(words := row.text.split()) == width:
            is_data = 2 * sum(map(cells.is_word, words)) <= width
            rows[i] = row._replace(cells=words) if is_data else row
    return rows
