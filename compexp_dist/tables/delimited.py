"""Cutting text into rows of cells. The last lines decide how, since a title may come first."""

import csv
import itertools
import logging
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from compexp_dist.errors import InputError
from compexp_dist.tables import cells

log = logging.getLogger("compexp")

_DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "space": " ", "bar": "|"}
_QUOTED = re.compile(r'"[^"]*"')
_WHOLE_COMMA_WHOLE = re.compile(r"[+-]?\d+(,\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_EXCEL_HINT = re.compile(r"sep=(.)")
_BLANK = ' \t,;"'
_SAMPLE = 200


@dataclass(frozen=True)
class Dialect:
    """What the user has said about a file. The rest is inferred."""

    delimiter: str | None = None
    decimal: str | None = None
    sheet: str | None = None  # Of a workbook.

    @property
    def mark(self) -> str | None:
        marks = {None: None, "point": ".", ".": ".", "comma": ",", ",": ","}
        if self.decimal not in marks:
            raise InputError(f'decimal must be "point" or "comma", not "{self.decimal}"')
        return marks[self.decimal]


class Row(NamedTuple):
    line: int
    cells: list[str]


def rows_of(text: str, name: str, dialect: Dialect, first: int = 1) -> tuple[list[Row], Dialect]:
    """The rows from line `first` on, and the dialect that they have shown.

    Blank rows are dropped. So is a comment, unless it is the header, as NumPy writes it.
    """
    text = text.replace("\N{MINUS SIGN}", "-").replace("\N{NO-BREAK SPACE}", " ")
    lines = [(n, line) for n, line in enumerate(text.split("\n"), first) if line.strip(_BLANK)]
    comments = {n: line.lstrip()[1:] for n, line in lines if "#" in line and is_comment(line)}
    lines = [(n, line) for n, line in lines if n not in comments] if comments else lines
    delimiter = _DELIMITERS.get(dialect.delimiter or "", dialect.delimiter)
    if lines and (hint := _EXCEL_HINT.fullmatch(lines[0][1])):
        delimiter, lines = delimiter or hint[1], lines[1:]
    if not lines:
        return [], dialect
    delimiter = delimiter or _infer([line for _, line in lines[-_SAMPLE:]], name, dialect.mark)
    if len(delimiter) != 1:
        raise InputError(f"the delimiter must be one character, or one of {', '.join(_DELIMITERS)}")
    if delimiter == " ":
        is_plain = '"' not in text
    else:
        is_plain = not any(sign in text for sign in '" \t' if sign != delimiter)
    if is_plain:
        rows = [Row(n, line.split(delimiter.strip(" ") or None)) for n, line in lines]
    else:
        rows = [_row(n, line, delimiter, name) for n, line in lines]
    if comments:
        aside = [_row(n, comment, delimiter, name) for n, comment in comments.items()]
        rows = _with_comments(rows, aside, name, is_top=first == 1)
    return rows, Dialect(delimiter, decimal_mark(rows, name, delimiter, dialect.mark))


def columns_of(text: str, dialect: Dialect, width: int) -> list[list[str]] | None:
    """What `rows_of` would give, much sooner. None unless every line is simply `width` cells."""
    delimiter, mark = dialect.delimiter or "", dialect.mark
    foreign = [other for other in ".," if other not in (mark, delimiter)]
    if any(sign in text for sign in (*'"#\N{MINUS SIGN}\N{NO-BREAK SPACE}', *foreign)):
        return None
    text = text.removesuffix("\n") + "\n"
    # No text file has a null, so it can stand for the end of a line.
    found = text.replace("\n", f"{delimiter}\0{delimiter}").split(delimiter.strip(" ") or None)
    lines = text.count("\n")
    if found[width :: width + 1] != ["\0"] * lines:
        return None
    columns = [found[i : lines * (width + 1) : width + 1] for i in range(width)]
    if delimiter != " " and any(sign in text for sign in " \t" if sign != delimiter):
        columns = [list(map(str.strip, column)) for column in columns]
    return columns if any(_has_no_blank(column) for column in columns) else None


def _has_no_blank(column: list[str]) -> bool:
    """Then no line is blank."""
    return all(map(str.strip, column, itertools.repeat(_BLANK)))


def _with_comments(rows: list[Row], comments: list[Row], name: str, is_top: bool) -> list[Row]:
    """One that looks like a row is the header if it is words above numbers, and else is named."""
    alike = [row for row in comments if len(row.cells) == len(rows[0].cells)]
    data = [row for row in alike if row.cells[1:] and all(map(cells.is_number, row.cells[1:]))]
    if data:
        log.warning(
            "%s, line %d begins with #, so it is left out like any comment; "
            "if that is part of a label, put the label in quotes",
            name,
            data[0].line,
        )
    for row in alike if is_top and all(map(cells.is_number, rows[0].cells)) else ():
        if row.line == rows[0].line - 1 and not any(map(cells.is_number, row.cells)):
            return [row, *rows]
    return rows


def blank_lines(text: str, delimiter: str | None, first: int) -> list[int]:
    """Those that have cells, all of them empty."""
    lines = enumerate(text.split("\n"), first) if delimiter and delimiter != " " else ()
    return [n for n, line in lines if not line.strip(_BLANK) and str(delimiter) in line]


def is_comment(line: str) -> bool:
    """A spreadsheet's #N/A or #DIV/0! is a cell, though it may begin a line."""
    line = line.lstrip()
    return line.startswith("#") and not re.match(r"#(N/A|[A-Z/0]+[!?])", line)


def _row(number: int, line: str, delimiter: str, name: str) -> Row:
    if delimiter == " ":
        line = " ".join(line.split())
    try:
        found = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except (csv.Error, ValueError) as error:
        raise InputError(f"{name}, line {number}: {error}") from error
    return Row(number, [cell.strip() for cell in found])


def _infer(lines: list[str], name: str, decimal: str | None) -> str:
    bare = [_QUOTED.sub("q", line).strip(" ") for line in lines]
    data = [line for line in bare if re.search(r"(^|[\s,;|])[+-]?[.,]?\d", line)] or bare

    def mostly(mark: str) -> bool:
        return 2 * sum(mark in line for line in data) > len(data)

    for delimiter in ";|":
        if mostly(delimiter):
            return delimiter
    if mostly("\t") and not mostly(",\t"):
        return "\t"

    def is_spaced(line: str) -> bool:
        """Several words, whose commas could all be decimal marks."""
        words = line.split()
        return len(words) > 1 and all(
            cells.is_number(w) and w == w.strip(",") for w in words if "," in w
        )

    spaced = 2 * sum(map(is_spaced, data)) > len(data)
    if decimal == "," or spaced or not any("," in line for line in data[-20:][1:] or data):
        return " " if len(data[-1].split()) > 1 else ";"
    headed = any("," in line for line in bare if line not in data)
    if not headed and all(map(_WHOLE_COMMA_WHOLE.fullmatch, data)) and decimal is None:
        raise InputError(
            f"{name}: {data[-1]} may be two whole numbers or one with a decimal comma; "
            "settle it with --delimiter comma or --decimal comma"
        )
    return ","


def decimal_mark(rows: list[Row], name: str, delimiter: str, decimal: str | None) -> str | None:
    """A file has one. The other would be a thousands separator, which is refused."""

    def marked(mark: str) -> Iterator[tuple[int, str]]:
        found = ((line, cell) for line, texts in rows if mark in "".join(texts) for cell in texts)
        return ((line, cell) for line, cell in found if mark in cell and cells.is_number(cell))

    if not (present := [mark for mark in ".," if any(marked(mark))]):
        return decimal
    mark = decimal or present[0]
    if not decimal and len(present) > 1:
        mark = max(present, key=lambda mark: sum(1 for _ in marked(mark)))
    for other in set(present) - {mark}:
        line, cell = next(marked(other))
        raise InputError(
            f'{name}, line {line}: {cell} does not have the decimal mark "{mark}" of the file; '
            "save it without thousands separators"
        )
    is_unusual = (mark == ",") != (delimiter == ";")
    if not decimal and is_unusual and all(_GROUPED.fullmatch(c) for _, c in marked(mark)):
        line, cell = next(marked(mark))
        raise InputError(
            f'{name}, line {line}: the "{mark}" of {cell} may mark decimals or thousands; give '
            f"--decimal {'comma' if mark == ',' else 'point'}, "
            "or save it without thousands separators"
        )
    return mark
