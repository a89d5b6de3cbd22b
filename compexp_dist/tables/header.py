"""Telling a table's titles, header, units and data apart."""

import logging
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from compexp_dist.blocks import counted
from compexp_dist.errors import InputError
from compexp_dist.tables import cells, units
from compexp_dist.tables.cells import Column
from compexp_dist.tables.delimited import Records, Row
from compexp_dist.tables.table import Table, checked_names

log = logging.getLogger("compexp")

TOP = 1000  # The rows among which the data must begin.
ROW_NAMES = ("", "unnamed: 0")  # As R and pandas head the column of row names.
_RULE = re.compile(r"[-=_*+:|~\s]*")
_NAME_WITH_UNIT = re.compile(r"\S+(?: [(\[][^)\]]*[)\]])?")


class Outline(NamedTuple):
    source: str
    names: list[str] | None
    margin: slice  # The cells within it are those of the table,
    width: int  # of which there are so many,
    has_row_names: bool  # counting these.
    corner: str = ""  # A title in the first cell alone, which may head the first column.

    def table(self, records: Records) -> Table:
        start, stop, rows = self.margin.start, self.margin.stop, records.rows
        for line, texts, _ in rows:
            if len(texts[self.margin]) != self.width or any(texts[:start]) or any(texts[stop:]):
                raise InputError(
                    f"{self.source}, line {line} has {counted(len(texts[start:]), 'cell')}, "
                    f"and other rows have {self.width:,}; mend it, or start it with #"
                )
        for line, texts, text in records.comments:
            numbers, is_among = sum(map(cells.is_number, texts[1:])), line >= rows[0].line - 1
            if len(texts) == self.width > 1 and numbers * (1 + is_among) >= self.width - 1:
                log.warning(
                    "%s, line %d begins with %s, so it is left out like any comment; "
                    "if that is part of a label, put the label in quotes",
                    *(self.source, line, text.lstrip()[0]),
                )
                break
        columns = [[row.cells[i] for row in rows] for i in range(start, start + self.width)]
        return self.of_columns([row.line for row in rows], columns, records.blank_lines)

    def of_columns(
        self, lines: Sequence[int], columns: Sequence[Column], blank_lines: Sequence[int] = ()
    ) -> Table:
        """Those within the margin."""
        labels, own = columns[0] if self.has_row_names else (), columns[self.has_row_names :]
        table = Table.of(self.source, self.names, lines, own, "line", labels, blank_lines)
        return replace(table, corner=self.corner)


def outlined(records: Records, source: str, only_words: bool = False) -> tuple[Outline, Records]:
    """And the records of the data."""
    margin = _margin(records.rows)
    top = [row._replace(cells=row.cells[margin]) for row in records.rows[:TOP]]
    top += [row._replace(cells=row.cells[margin]) for row in records.rows[TOP:][-1:]]
    start = _first_of_data(top)
    if only_words and top and not any(map(cells.is_number, top[0].cells)):
        width = len(top[-1].cells)
        start = min(start, 1 + next(i for i, row in enumerate(top) if len(row.cells) == width))
    if start == len(top):
        raise InputError(f"{source} has no rows of numbers")
    start += start + 1 < len(top) and _has_only_units(top[start], top[start + 1], start > 0)
    width = Counter(len(row.cells) for row in top[start:]).most_common(1)[0][0]
    comments = [row for row in records.comments if row.line < top[start].line]
    data = records._replace(rows=records.rows[start:])
    if (header := _header(top[:start], comments, top[start:], width, source)) is None:
        _refuse_size(data.rows, source)
        above = top[start - 1].cells if start else []
        corner = above[0] if above and not any(above[1:]) else ""
        return Outline(source, None, margin, width, False, corner), data
    if all(name.isdigit() for name in header.cells):
        log.warning(
            "%s, line %d numbers the columns, and is taken for the header", source, header.line
        )
    has_row_names = width > 1 and cells.key(header.cells[0]) in ROW_NAMES
    names = checked_names(header.cells[has_row_names:], f"{source}, line {header.line}")
    return Outline(source, names, margin, width, has_row_names), data


def _refuse_size(rows: list[Row], source: str) -> None:
    """Some programs begin with the numbers of rows and columns."""
    size = sorted(map(str, (len(rows) - 1, len(rows[-1].cells))))
    if sorted(rows[0].cells) == size and not any(map(str.isdigit, rows[-1].cells)):
        raise InputError(
            f"{source}, line {rows[0].line} may give the table's size; start it with # if so, "
            "or else add a header"
        )


def _margin(rows: list[Row]) -> slice:
    """Spreadsheets save empty columns beside a table, and some programs end rows with a comma."""

    def is_filled(i: int) -> bool:
        return any(i < len(row.cells) and row.cells[i] for row in rows)

    columns = range(max(len(row.cells) for row in rows))
    return slice(next(filter(is_filled, columns), 0), next(filter(is_filled, columns[::-1]), 0) + 1)


def _first_of_data(rows: list[Row]) -> int:
    """The rows before it are titles, and perhaps a header and units."""
    width = len(rows[-1].cells)
    for start, row in enumerate(rows):
        numbers, words = sum(map(cells.is_number, row.cells)), any(map(cells.is_word, row.cells))
        above = rows[start - 1].cells if start else []
        after_header = len(above) == width and all(above[1:]) and not _is_dated(above)
        if words and not after_header and any(_is_words(r, width) for r in rows[start + 1 :][:5]):
            continue  # A title with a number in it, above the header.
        if numbers and (not words or len(row.cells) == width or after_header):
            if words and not after_header and _is_dated(row.cells):
                continue
            return start + (not after_header and _is_default_header(row, rows[start + 1 :]))
        if not words and len(row.cells) == width and (after_header or all(row.cells[1:])):
            return start
    return len(rows)


def _is_dated(row: list[str]) -> bool:
    """A title such as "Runs of May 5, 2026", which a comma has cut in two."""
    months = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
    return bool(
        re.search(rf"\b({months})[a-z.]*[ \0]\d\d?,?[ \0](19|20)\d\d\b", "\0".join(row).lower())
    )


def _is_words(row: Row, width: int) -> bool:
    return (
        len(row.cells) == width
        and sum(map(cells.is_word, row.cells)) >= max(2, width - 1)
        and not any(map(cells.is_number, row.cells))
    )


def _is_default_header(row: Row, below: list[Row]) -> bool:
    """pandas names the columns of a bare array 0, 1, 2 and so on, and people count from 1."""
    named = row.cells[1:] if row.cells[0] == "" else row.cells
    first = int(named[:1] == ["1"] and len(named) > 2)
    if len(named) < 2 or named != [str(first + i) for i in range(len(named))]:
        return False
    if first:
        return all(not cell.isdigit() for other in below for cell in other.cells[-len(named) :])
    return named != row.cells or all(not cell.isdigit() for other in below for cell in other.cells)


def _has_only_units(row: Row, below: Row, is_headed: bool) -> bool:
    """A unit of 1 makes it look like data. But it has words where the data have numbers."""
    pairs = zip(row.cells, below.cells, strict=False)
    differs = any(cells.is_word(a) and a.strip("-") and cells.is_number(b) for a, b in pairs)
    return is_headed and differs and units.are_units(row.cells)


def _header(
    above: list[Row], comments: list[Row], data: list[Row], width: int, source: str
) -> Row | None:
    """The last line above the data, but for units and rules. It may be written as a comment."""
    plain, commented = ([r for r in rows if not is_rule(r)] for rows in (above, comments))
    if plain and units.are_units(plain[-1].cells) and _is_headed(plain, commented, data, width):
        log.warning("%s, line %d holds units, and is left out", source, plain.pop().line)
    if plain and len(_names(plain[-1], width)) not in (width, width - 1):
        found = _commented(commented, width)
        if found and found.line > plain[-1].line:
            return found
    if not plain or not (header := _uncommented(plain[-1], data, width, source)):
        is_clear = not plain or (commented and commented[-1].line > plain[-1].line)
        return _commented(commented, width) if is_clear else None
    for row in plain[:-1] if width > 1 else ():
        if len(row.cells) == width and all(row.cells[1:]) and not _is_title(row, data):
            raise InputError(
                f"{source}: line {row.line} and line {header.line} could each be the "
                "header; start the other with #, or mend it if it should hold numbers"
            )
    return header


def _is_headed(plain: list[Row], comments: list[Row], data: list[Row], width: int) -> bool:
    """Whether there is a header above the last plain row. Else that row has names such as m, T."""
    if units.are_bracketed(plain[-1].cells) and _commented(comments, width):
        return True
    if len(plain) < 2 or _is_title(row := plain[-2], data):
        return False
    names = _names(row, width) if len(row.cells) > 1 else row.cells
    return len(names) == width and all(names[1:]) and not any(map(cells.is_number, names))


def is_rule(row: Row) -> bool:
    text = "".join(row.cells)
    return bool(_RULE.fullmatch(text)) and (not text or max(map(len, row.cells)) > 2)


def _is_title(row: Row, data: list[Row]) -> bool:
    """Though it is as wide as the data."""
    return _is_dated(row.cells) and not _is_dated(data[0].cells)


def splits(row: Row) -> Iterator[list[str]]:
    """A header is often set out with spaces, whatever the data have between them."""
    yield row.cells
    text = row.text.strip().lstrip("#%").strip()
    yield re.split(r"\s*\t\s*|\s{2,}", text)
    yield _NAME_WITH_UNIT.findall(text)
    yield re.split(r"\s*[,;]\s*", text)


def _names(row: Row, width: int) -> list[str]:
    return next((names for names in splits(row) if len(names) == width), row.cells)


def _commented(comments: list[Row], width: int) -> Row | None:
    """The last comment, or the one above it if the last holds units."""
    named = [row._replace(cells=_names(row, width)) for row in comments[-2:]]
    is_adjacent = len(named) > 1 and named[0].line + 1 == named[1].line
    if is_adjacent and units.are_units(named[1].cells) and _are_names(named[0].cells, width):
        named.pop()
    if not named or not _are_names((row := named[-1]).cells, width):
        return None
    if len(comments) == 1 and row.text.lstrip().startswith(f"%{row.cells[0]}"):
        row.cells[0] = f"%{row.cells[0]}"  # As in %C, a share of carbon.
    return row


def _are_names(texts: list[str], width: int) -> bool:
    is_distinct = len(texts) == len(set(texts)) == width and all(texts[1:])
    return is_distinct and not any(cells.is_number(text) or text.endswith(":") for text in texts)


def _uncommented(row: Row, data: list[Row], width: int, source: str) -> Row | None:
    """None if the row is a title."""
    is_spaced = len(row.cells) > 1 or "\t" in data[0].text
    names = _names(row, width) if is_spaced else row.cells
    if (width > 1 and not any(names[1:])) or _is_title(row, data):
        return None
    labels = [other.cells[0] for other in data]
    are_labels = all(label.isdigit() or not cells.is_number(label) for label in labels)
    if len(names) == width - 1 and are_labels and len(set(labels)) == len(labels):
        names = ["", *names]  # R's write.table leaves the row names without a heading.
    if len(names) != width:
        raise InputError(
            f"{source}, line {row.line} has {len(names):,} names, and the rows have {width:,} "
            "cells; start it with # if it is a title, or give --delimiter"
        )
    return row._replace(cells=names)
