"""Cutting text into rows of cells. The last lines decide how, since a title may come first."""

import csv
import re
from dataclasses import dataclass
from typing import NamedTuple

from compexp_dist.errors import InputError
from compexp_dist.tables import cells

_DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "space": " ", "bar": "|"}
_QUOTED = re.compile(r'"[^"]*"')
_WHOLE_COMMA_WHOLE = re.compile(r"[+-]?\d+(,\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_EXCEL_HINT = re.compile(r"sep=(.)")
_SAMPLE = 200


@dataclass(frozen=True)
class Dialect:
    """What the user has said about a file. The rest is inferred."""

    delimiter: str | None = None
    decimal: str | None = None

    @property
    def mark(self) -> str | None:
        marks = {None: None, "point": ".", ".": ".", "comma": ",", ",": ","}
        if self.decimal not in marks:
            raise InputError(f'decimal must be "point" or "comma", not "{self.decimal}"')
        return marks[self.decimal]


class Row(NamedTuple):
    line: int
    cells: list[str]


def rows_of(text: str, name: str, dialect: Dialect) -> list[Row]:
    """Without blank rows. A comment is dropped, unless it is the header, as NumPy writes it."""
    text = text.replace("\N{MINUS SIGN}", "-").replace("\N{NO-BREAK SPACE}", " ")
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;"')]
    comments = {n: line.lstrip()[1:] for n, line in lines if _is_comment(line)}
    lines = [(n, line) for n, line in lines if n not in comments]
    delimiter = _DELIMITERS.get(dialect.delimiter or "", dialect.delimiter)
    if lines and (hint := _EXCEL_HINT.fullmatch(lines[0][1])):
        delimiter, lines = delimiter or hint[1], lines[1:]
    if not lines:
        raise InputError(f"{name} is empty")
    delimiter = delimiter or _infer([line for _, line in lines[-_SAMPLE:]], name, dialect.mark)
    if len(delimiter) != 1:
        raise InputError(f"the delimiter must be one character, or one of {', '.join(_DELIMITERS)}")
    rows = [Row(n, _split(line, delimiter, f"{name}, line {n}")) for n, line in lines]
    above = rows[0].line - 1
    if above in comments and all(map(cells.is_number, rows[0].cells)):
        header = _split(comments[above], delimiter, f"{name}, line {above}")
        if len(header) == len(rows[0].cells) and not any(map(cells.is_number, header)):
            rows.insert(0, Row(above, header))
    _check_decimal_marks(rows, name, delimiter, dialect.mark)
    return rows


def _is_comment(line: str) -> bool:
    """A spreadsheet's #N/A or #DIV/0! is a cell, though it may begin a line."""
    line = line.lstrip()
    return line.startswith("#") and not re.match(r"#(N/A|[A-Z/0]+[!?])", line)


def _split(line: str, delimiter: str, place: str) -> list[str]:
    if delimiter == " ":
        line = " ".join(line.split())
    try:
        found = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except (csv.Error, ValueError) as error:
        raise InputError(f"{place}: {error}") from error
    return [cell.strip() for cell in found]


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
    words = data[-1].split()
    spaced_decimals = len(words) > 1 and all(
        cells.is_number(w) and w[-1] != "," and w[0] != "," for w in words
    )
    if decimal == "," or spaced_decimals or not any("," in line for line in data[-20:][1:] or data):
        return " " if len(words) > 1 else ";"
    headed = any("," in line for line in bare if line not in data)
    if not headed and all(map(_WHOLE_COMMA_WHOLE.fullmatch, data)) and decimal is None:
        raise InputError(
            f"{name}: {data[-1]} may be two whole numbers or one with a decimal comma; "
            "settle it with --delimiter comma or --decimal comma"
        )
    return ","


def _check_decimal_marks(rows: list[Row], name: str, delimiter: str, decimal: str | None) -> None:
    """A file has one decimal mark. The other would be a thousands separator, which is refused."""
    marked: dict[str, list[tuple[int, str]]] = {".": [], ",": []}
    for row in rows:
        for cell in row.cells:
            for mark, found in marked.items():
                if mark in cell and cells.is_number(cell):
                    found.append((row.line, cell))
    mark = decimal or max(marked, key=lambda mark: len(marked[mark]))
    for line, cell in marked["," if mark == "." else "."][:1]:
        raise InputError(
            f'{name}, line {line}: {cell} does not have the decimal mark "{mark}" of the file; '
            "save it without thousands separators"
        )
    unusual = (mark == ",") != (delimiter == ";")
    if (
        decimal is None
        and unusual
        and marked[mark]
        and all(_GROUPED.fullmatch(c) for _, c in marked[mark])
    ):
        line, cell = marked[mark][0]
        raise InputError(
            f'{name}, line {line}: the "{mark}" of {cell} may mark decimals or thousands; give '
            f"--decimal {'comma' if mark == ',' else 'point'}, "
            "or save it without thousands separators"
        )
