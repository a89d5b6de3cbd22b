"""Telling a table's titles, header, units and data apart.

From the top, a file may have titles, a header, a row of units, and then its data. Comments and
*rules*, such as a line of dashes, may stand anywhere among those. The first row of data is found
first, by its numbers. The header is the last line above it that has a name for each column.
"""

import logging
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from compexp_dist.blocks import counted
from compexp_dist.errors import InputError, NoRowsError
from compexp_dist.tables import cells, units
from compexp_dist.tables.cells import Column
from compexp_dist.tables.delimited import Records, Row
from compexp_dist.tables.table import Table, checked_names

log = logging.getLogger("compexp")

TOP_ROWS = 1000  # The data must begin within so many rows.
_TITLE_TO_HEADER = 5  # A row with numbers and words is a title if a header follows within so many.
_RULE = re.compile(r"[-=_*+:|~\s]*")
_NAME_WITH_UNIT = re.compile(r"\S+(?: [(\[][^)\]]*[)\]])?")
_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
# A null stands where a delimiter has cut the date.
_DATE = re.compile(rf"\b({_MONTHS})[a-z.]*[ \0]\d\d?,?[ \0](19|20)\d\d\b")


@dataclass(frozen=True)
class Layout:
    """Where a file's rows have the cells of the table, and what its columns are called."""

    source: str
    span: slice  # The cells of a row that lie between the empty columns on either side.
    width: int  # The number of cells in a row of data, with the row's name if it has one.
    names: list[str] | None = None
    has_row_names: bool = False
    corner: str = ""  # A title in the first cell alone, which may head the first column.

    def table_of_records(self, records: Records) -> Table:
        """The table of these rows of data, each of which must fit the layout."""
        rows = records.rows
        self._check_widths(rows)
        self._warn_of_commented_row(records)
        start = self.span.start
        columns = [[row.cells[i] for row in rows] for i in range(start, start + self.width)]
        return self.table_of_columns([row.line for row in rows], columns, records.blank_lines)

    def table_of_columns(
        self, lines: Sequence[int], columns: Sequence[Column], blank_lines: Sequence[int] = ()
    ) -> Table:
        """The table of the columns that lie within the span."""
        row_names: Column = ()
        if self.has_row_names:
            row_names, *columns = columns
        table = Table.of(self.source, self.names, lines, columns, "line", row_names, blank_lines)
        return replace(table, corner=self.corner)

    def _check_widths(self, rows: list[Row]) -> None:
        start, stop = self.span.start, self.span.stop
        for line, texts, _ in rows:
            if len(texts[start:stop]) != self.width or any(texts[:start]) or any(texts[stop:]):
                raise InputError(
                    f"{self.source}, line {line} has {counted(len(texts[start:]), 'cell')}, "
                    f"and other rows have {self.width:,}; mend it, or start it with #"
                )

    def _warn_of_commented_row(self, records: Records) -> None:
        """Warn of the first comment that may be a row whose label begins with # or %.

        After its label, it must have only numbers, or half as many if it is among the data.
        """
        for comment in records.comments:
            if self.width == 1 or len(comment.cells) != self.width:
                continue
            after_label = comment.cells[1:]
            is_among_data = comment.line >= records.rows[0].line - 1
            needed = len(after_label) / 2 if is_among_data else len(after_label)
            if sum(map(cells.is_number, after_label)) >= needed:
                log.warning(
                    "%s, line %d begins with %s, so it is left out like any comment; "
                    "if that is part of a label, put the label in quotes",
                    *(self.source, comment.line, comment.text.lstrip()[0]),
                )
                return


def find_layout(records: Records, source: str, only_words: bool = False) -> tuple[Layout, Records]:
    """The layout of a file that begins with these records, and those of them that are its data.

    If `only_words`, the data may have no numbers.
    """
    span = _filled_span(records.rows)
    sample = records.rows[:TOP_ROWS]
    if len(records.rows) > TOP_ROWS:
        sample.append(records.rows[-1])  # The last row shows how wide the data are.
    sample = [row._replace(cells=row.cells[span]) for row in sample]

    start = _start_of_data(sample, source, only_words)
    above, below = sample[:start], sample[start:]
    width = Counter(len(row.cells) for row in below).most_common(1)[0][0]
    comments = [row for row in records.comments if row.line < below[0].line]
    data = records._replace(rows=records.rows[start:])

    header = _find_header(above, comments, below, width, source)
    if header is None:
        _refuse_line_of_sizes(data.rows, source)
        return Layout(source, span, width, corner=_corner_of(above)), data
    if all(name.isdigit() for name in header.cells):
        log.warning(
            "%s, line %d numbers the columns, and is taken for the header", source, header.line
        )
    has_row_names = width > 1 and cells.key(header.cells[0]) in cells.ROW_NAME_HEADINGS
    headings = header.cells[1:] if has_row_names else header.cells
    names = checked_names(headings, f"{source}, line {header.line}")
    return Layout(source, span, width, names, has_row_names), data


def _filled_span(rows: list[Row]) -> slice:
    """The columns from the first to the last that has a filled cell.

    Spreadsheets save empty columns beside a table, and some programs end each row with a comma.
    """

    def is_filled(column: int) -> bool:
        return any(column < len(row.cells) and row.cells[column] for row in rows)

    columns = range(max(len(row.cells) for row in rows))
    first = next(filter(is_filled, columns), 0)
    last = next(filter(is_filled, reversed(columns)), 0)
    return slice(first, last + 1)


def _corner_of(titles: list[Row]) -> str:
    """The first cell of the last title, if that has no other."""
    if not titles:
        return ""
    first, *others = titles[-1].cells
    return "" if any(others) else first


def _refuse_line_of_sizes(rows: list[Row], source: str) -> None:
    """Refuse a first row that may be the numbers of rows and columns, as some programs write."""
    sizes = [str(len(rows) - 1), str(len(rows[-1].cells))]
    if sorted(rows[0].cells) == sorted(sizes) and not any(map(str.isdigit, rows[-1].cells)):
        raise InputError(
            f"{source}, line {rows[0].line} may give the table's size; start it with # if so, "
            "or else add a header"
        )


# Where the data begin


def _start_of_data(rows: list[Row], source: str, only_words: bool) -> int:
    """The index of the first row of data. Before it are titles, and perhaps a header and units."""
    start = _start_of_numbers(rows)
    if only_words and not any(map(cells.is_number, rows[0].cells)):
        # With no numbers to go by, the first row that is as wide as the last is the header.
        widths = [len(row.cells) for row in rows]
        start = min(start, widths.index(widths[-1]) + 1)
    if start == len(rows):
        raise NoRowsError(f"{source} has no rows of numbers")
    if 0 < start < len(rows) - 1 and _is_row_of_units(rows[start], rows[start + 1]):
        return start + 1
    return start


def _start_of_numbers(rows: list[Row]) -> int:
    """The index of the first row that looks like data, or the number of rows if none does."""
    width = len(rows[-1].cells)
    for i, row in enumerate(rows):
        has_numbers = any(map(cells.is_number, row.cells))
        has_words = any(map(cells.is_word, row.cells))
        is_full_width = len(row.cells) == width
        follows_header = i > 0 and _may_be_header(rows[i - 1], width)
        if not has_numbers:
            # A row of missing values is data too.
            if not has_words and is_full_width and (follows_header or _is_filled(row.cells)):
                return i
        elif follows_header:
            return i
        else:
            later = rows[i + 1 :]
            if not has_words or not _is_title_with_number(row, later, width):
                return i + 1 if _numbers_the_columns(row, later) else i
    return len(rows)


def _is_filled(texts: list[str]) -> bool:
    """Whether no cell is blank, but for the first, which may stand above the names of the rows."""
    return all(texts[1:])


def _may_be_header(row: Row, width: int) -> bool:
    return len(row.cells) == width and _is_filled(row.cells) and not _has_date(row.cells)


def _is_title_with_number(row: Row, later: list[Row], width: int) -> bool:
    """Whether a row of numbers and words, with no header just above it, is a title."""
    if len(row.cells) != width or _has_date(row.cells):
        return True
    return any(_is_row_of_words(other, width) for other in later[:_TITLE_TO_HEADER])


def _has_date(texts: list[str]) -> bool:
    """Whether the cells have a date, as in "Runs of May 5, 2026", which a comma may cut in two."""
    return bool(_DATE.search("\0".join(texts).lower()))


def _is_row_of_words(row: Row, width: int) -> bool:
    return (
        len(row.cells) == width
        and sum(map(cells.is_word, row.cells)) >= max(2, width - 1)
        and not any(map(cells.is_number, row.cells))
    )


def _numbers_the_columns(row: Row, later: list[Row]) -> bool:
    """Whether a row is a header of 0, 1, 2, as pandas writes, or 1, 2, 3, as people do.

    That takes rows with no whole numbers below it, or else pandas's blank above the row names.
    """
    has_blank_corner = row.cells[0] == ""
    names = row.cells[1:] if has_blank_corner else row.cells
    count = len(names)
    if count >= 2 and names == [str(i) for i in range(count)]:
        return has_blank_corner or not any(_has_whole_number(other.cells) for other in later)
    if count >= 3 and names == [str(i + 1) for i in range(count)]:
        return not any(_has_whole_number(other.cells[-count:]) for other in later)
    return False


def _has_whole_number(texts: list[str]) -> bool:
    return any(map(str.isdigit, texts))


def _is_row_of_units(row: Row, next_row: Row) -> bool:
    """Whether a row that looks like data, for having a unit of 1, is a row of units."""
    has_word_above_number = any(
        cells.is_word(cell) and cell.strip("-") and cells.is_number(cell_below)
        for cell, cell_below in zip(row.cells, next_row.cells, strict=False)
    )
    return has_word_above_number and units.are_units(row.cells)


# Which line above the data is the header


def _find_header(
    above: list[Row], comments: list[Row], data: list[Row], width: int, source: str
) -> Row | None:
    """The last line above the data, but for units and rules. It may be written as a comment.

    `above` and `comments` are the rows and the comments that come before the `data`.
    """
    rows = [row for row in above if not is_rule(row)]
    comments = [row for row in comments if not is_rule(row)]
    if rows and units.are_units(rows[-1].cells) and _has_header_above(rows, comments, data, width):
        unit_row = rows.pop()
        log.warning("%s, line %d holds units, and is left out", source, unit_row.line)

    commented_header = _header_in_comments(comments, width)
    if not rows:
        return commented_header
    *earlier, last = rows
    # R's header has one name fewer than its rows have cells.
    last_fits = len(_names_in(last, width)) in (width, width - 1)
    if not last_fits and commented_header and commented_header.line > last.line:
        return commented_header
    header = _header_in_row(last, data, width, source)
    if header is None:
        ends_with_comment = comments and comments[-1].line > last.line
        return commented_header if ends_with_comment else None
    if width > 1:
        _refuse_second_header(earlier, header, data, source)
    return header


def _refuse_second_header(earlier: list[Row], header: Row, data: list[Row], source: str) -> None:
    width = len(header.cells)
    for row in earlier:
        if len(row.cells) == width and _is_filled(row.cells) and not _is_dated_title(row, data):
            raise InputError(
                f"{source}: line {row.line} and line {header.line} could each be the "
                "header; start the other with #, or mend it if it should hold numbers"
            )


def _has_header_above(rows: list[Row], comments: list[Row], data: list[Row], width: int) -> bool:
    """Whether there is a header above the last of these rows, which looks like units.

    If there is none, that row is the header, with names such as m and T.
    """
    if units.are_bracketed(rows[-1].cells) and _header_in_comments(comments, width):
        return True
    if len(rows) < 2:
        return False
    row = rows[-2]
    if _is_dated_title(row, data):
        return False
    names = _names_in(row, width) if len(row.cells) > 1 else row.cells
    return len(names) == width and _is_filled(names) and not any(map(cells.is_number, names))


def _header_in_comments(comments: list[Row], width: int) -> Row | None:
    """The last comment if it has names, or the one just above it if the last has units."""
    if not comments:
        return None
    header = _cut_into_names(comments[-1], width)
    if len(comments) > 1 and units.are_units(header.cells):
        previous = _cut_into_names(comments[-2], width)
        if previous.line + 1 == header.line and _are_names(previous.cells, width):
            return previous
    if not _are_names(header.cells, width):
        return None
    first_with_sign = f"%{header.cells[0]}"
    if len(comments) == 1 and header.text.lstrip().startswith(first_with_sign):
        # The sign is part of the name, as in %C for a share of carbon.
        return header._replace(cells=[first_with_sign, *header.cells[1:]])
    return header


def _header_in_row(row: Row, data: list[Row], width: int, source: str) -> Row | None:
    """The row with a name for each column, or None if it is a title."""
    may_be_recut = len(row.cells) > 1 or "\t" in data[0].text
    names = _names_in(row, width) if may_be_recut else row.cells
    has_first_cell_alone = width > 1 and not any(names[1:])
    if has_first_cell_alone or _is_dated_title(row, data):
        return None
    if len(names) == width - 1 and _begin_with_row_names(data):
        names = ["", *names]  # R's write.table leaves the row names without a heading.
    if len(names) != width:
        raise InputError(
            f"{source}, line {row.line} has {len(names):,} names, and the rows have {width:,} "
            "cells; start it with # if it is a title, or give --delimiter"
        )
    return row._replace(cells=names)


def _begin_with_row_names(data: list[Row]) -> bool:
    """Whether the rows' first cells are distinct, and any numbers among them are whole."""
    labels = [row.cells[0] for row in data]
    are_distinct = len(set(labels)) == len(labels)
    return are_distinct and all(label.isdigit() or not cells.is_number(label) for label in labels)


def _is_dated_title(row: Row, data: list[Row]) -> bool:
    """Whether a row has a date and the data do not. It is then a title, however wide it is."""
    return _has_date(row.cells) and not _has_date(data[0].cells)


def _are_names(texts: list[str], width: int) -> bool:
    """Whether the cells of a comment name the columns, and are no remark such as "Model: beam"."""
    if len(texts) != width or len(set(texts)) != width or not _is_filled(texts):
        return False
    return not any(cells.is_number(text) or text.endswith(":") for text in texts)


def _cut_into_names(row: Row, width: int) -> Row:
    return row._replace(cells=_names_in(row, width))


def _names_in(row: Row, width: int) -> list[str]:
    """The first way to cut a row that gives `width` names, or else its cells."""
    return next((names for names in header_splits(row) if len(names) == width), row.cells)


def header_splits(row: Row) -> Iterator[list[str]]:
    """The ways to cut a header into names, the likeliest first.

    A header is often set out with spaces, whatever the data have between them.
    """
    yield row.cells
    text = row.text.strip().lstrip("#%").strip()
    yield re.split(r"\s*\t\s*|\s{2,}", text)
    yield _NAME_WITH_UNIT.findall(text)
    yield re.split(r"\s*[,;]\s*", text)


def is_rule(row: Row) -> bool:
    """Whether a row is empty or drawn, as a line of dashes is. A cell such as -- is too short."""
    text = "".join(row.cells)
    if not text:
        return True
    return bool(_RULE.fullmatch(text)) and max(map(len, row.cells)) > 2
