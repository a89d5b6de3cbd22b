"""What the text of one cell means.

A cell is a number, a missing value such as NA, or else a *word*, which is any other text.
"""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from pydantic_core import from_json, to_json

from compexp_dist.ndarrays import FloatArray

Column = Sequence[str]

NARROW_SPACES = "\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}"
BOOLEAN_DIGITS = {"true": "1", "false": "0"}  # As the booleans of a data frame are read.
ROW_NAME_HEADINGS = ("", "unnamed: 0")  # As R and pandas head the column of row names.

_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eEdD][+-]?\d+)?", re.ASCII)
_BARE_EXPONENT = re.compile(r"([+-]?\d*\.\d+)([+-]\d{3})", re.ASCII)  # Fortran's 1.5-100
# A number with thousands separators, in threes or as in India. A cell such as 1,200 matches
# `_NUMBER` too, and notation.py settles which it is.
GROUPED = re.compile(
    r"[+-]?[1-9]\d{0,2}(?P<group>[,.' \N{RIGHT SINGLE QUOTATION MARK}])(\d{2,3}(?P=group))*\d{3}"
    r"((?!(?P=group))(?P<mark>[.,])\d*)?",
    re.ASCII,
)
_DASH_AS_MINUS = re.compile(r"(?:(?<![\w.)])|(?<=\d[eEdD]))[\u2010-\u2014\ufe63\uff0d](?=[.,]?\d)")
_MISSING = {"", "na", "nan", "-nan", "<na>", "n/a", "#n/a", "null", "none", "."}
_FORMULA_SIGNS = ("=", "+", "-", "@", "\t", "\r")
_PLAIN_CHARACTERS = b"0123456789.eE+-"
_LINES_TO_JSON = bytes.maketrans(b",\n", b".,")
_TO_PYTHON = str.maketrans({",": ".", "d": "e", "D": "e"})


class Numbers(Sequence[str]):
    """A column that came from an array. Its cells are made into text only when they are read."""

    def __init__(self, values: FloatArray) -> None:
        self.values = values

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, index: Any) -> Any:
        selected = self.values[index]
        if np.ndim(selected):
            return Numbers(selected)
        return repr(float(selected)).removesuffix(".0")

    def __iter__(self) -> Iterator[str]:
        return (repr(value).removesuffix(".0") for value in self.values.tolist())


class Codes(Numbers):
    """A column of numbers that a data frame declares to be categories."""


class Unsaved(str):
    """The text of a workbook's formula that was saved without its value."""

    coordinate: str  # Such as C2.


def normalize_signs(text: str) -> str:
    """The text with ASCII's minus sign and space in place of typographic ones."""
    if text.isascii():
        return text
    for space in NARROW_SPACES:
        text = text.replace(space, " ")
    return _DASH_AS_MINUS.sub("-", text.replace("\N{MINUS SIGN}", "-"))


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell) or GROUPED.fullmatch(cell))


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def is_word(cell: str) -> bool:
    return not is_number(cell) and not is_missing(cell)


def is_plain(text: str, also: bytes = b"") -> bool:
    """Whether the text has only `also` and the characters that most programs write numbers with."""
    return text.isascii() and not text.encode().translate(None, _PLAIN_CHARACTERS + also)


def python_spelling(number: str) -> str:
    """A number as `float` takes it. A lone point or comma is taken for the decimal mark."""
    if not _NUMBER.fullmatch(number) and (grouped := GROUPED.fullmatch(number)):
        number = number.replace(grouped["group"], "")
    return number.translate(_TO_PYTHON)


def numbers(column: Column) -> FloatArray:
    """The value of each cell: NaN if it is missing, and an infinity if it is no finite number.

    The fastest parser that can read the whole column is used.
    """
    if isinstance(column, Numbers):
        return column.values
    values = _parse_as_json(column)
    if values is not None:
        return values
    if is_plain("".join(column)):
        with suppress(ValueError):
            return np.array([float(cell or "nan") for cell in column])
    return np.array([_parse_cell(cell) for cell in column])


def _parse_as_json(column: Column) -> FloatArray | None:
    """The values, if every cell is a number as JSON spells them, but for its decimal mark."""
    lines = "\n".join(column)
    if not is_plain(lines, also=b",\n"):
        return None
    try:
        array = b"[%b]" % lines.encode().translate(_LINES_TO_JSON)
        values = np.array(from_json(array), np.float64)
    except (ValueError, OverflowError):
        return None
    return values if len(values) == len(column) else None


def _parse_cell(cell: str) -> float:
    if is_number(cell):
        return float(python_spelling(cell))
    if fortran := _BARE_EXPONENT.fullmatch(cell):
        return float(f"{fortran[1]}e{fortran[2]}")
    return math.nan if is_missing(cell) else math.inf


def whole_numbers(column: Column) -> FloatArray | None:
    """The values of a column if all are whole numbers, however they are spelled, and else None."""
    # The first few cells rule out most columns, which then need not be parsed.
    if not all(_parse_cell(cell).is_integer() for cell in column[:3]):
        return None
    values = numbers(column)
    return values if np.isfinite(values).all() and (values == values.round()).all() else None


def spelled(values: FloatArray) -> list[str]:
    """Each value as text, with the fewest digits that read back exactly."""
    if not np.isfinite(values).all():
        return list(map(repr, values.tolist()))
    return to_json(values.tolist()).decode().strip("[]").split(",")


def escape_formula(cell: str) -> str:
    """The cell, after an apostrophe if a spreadsheet would otherwise take it for a formula."""
    return f"'{cell}" if cell.startswith(_FORMULA_SIGNS) and not is_number(cell) else cell


def from_text(cell: str) -> str:
    """The cell without the apostrophe that `escape_formula` adds."""
    is_escaped = cell.startswith("'") and cell[1:].startswith(_FORMULA_SIGNS)
    return cell[1:] if is_escaped else cell


def key(name: str) -> str:
    """The form in which names are compared: without case, extra spaces or a comment's sign."""
    uncommented = name.lstrip("#%") or name
    return " ".join(normalize_signs(uncommented).casefold().split())
