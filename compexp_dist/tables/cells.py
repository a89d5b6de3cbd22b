"""What the text of one cell means."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from pydantic_core import from_json, to_json

from compexp_dist.ndarrays import FloatArray

Column = Sequence[str]

_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eEdD][+-]?\d+)?", re.ASCII)
_BARE_EXPONENT = re.compile(r"([+-]?\d*\.\d+)([+-]\d{3})", re.ASCII)  # Fortran's 1.5-100
# In threes, or as in India. A cell such as 1,200 is a plain number too: see notation.py.
GROUPED = re.compile(
    r"[+-]?[1-9]\d{0,2}(?P<group>[,.' \N{RIGHT SINGLE QUOTATION MARK}])(\d{2,3}(?P=group))*\d{3}"
    r"((?!(?P=group))(?P<mark>[.,])\d*)?",
    re.ASCII,
)
_PLAIN = b"0123456789.eE+-"
_TO_JSON = bytes.maketrans(b",\n", b".,")
_MISSING = {"", "na", "nan", "-nan", "<na>", "n/a", "#n/a", "null", "none", "."}
_TO_PYTHON = str.maketrans({",": ".", "d": "e", "D": "e"})
_FORMULA_SIGNS = ("=", "+", "-", "@", "\t", "\r")
_DASH = re.compile(r"(?:(?<![\w.)])|(?<=\d[eEdD]))[\u2010-\u2014\ufe63\uff0d](?=[.,]?\d)")
NARROW_SPACES = "\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}"


class Numbers(Sequence[str]):
    """A column of an array. Its cells are spelled only when someone reads them."""

    def __init__(self, values: FloatArray) -> None:
        self.values = values

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, at: Any) -> Any:
        found = self.values[at]
        return Numbers(found) if np.ndim(found) else repr(float(found)).removesuffix(".0")

    def __iter__(self) -> Iterator[str]:
        return (repr(value).removesuffix(".0") for value in self.values.tolist())


class Codes(Numbers):
    """Numbers that a data frame declares to be categories."""


class Unsaved(str):
    """A workbook's formula that was saved without its value."""

    place: str  # Such as C2.


def typed(text: str) -> str:
    """With a keyboard's minus sign and space for those of print."""
    if text.isascii():
        return text
    for space in NARROW_SPACES:
        text = text.replace(space, " ")
    return _DASH.sub("-", text.replace("\N{MINUS SIGN}", "-"))


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell) or GROUPED.fullmatch(cell))


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def is_word(cell: str) -> bool:
    return not is_number(cell) and not is_missing(cell)


def standard(cell: str) -> str:
    """A number as Python spells it. A lone point or comma is taken for the decimal mark."""
    if not _NUMBER.fullmatch(cell) and (grouped := GROUPED.fullmatch(cell)):
        cell = cell.replace(grouped["group"], "")
    return cell.translate(_TO_PYTHON)


def _number(cell: str) -> float:
    if is_number(cell):
        return float(standard(cell))
    if bare := _BARE_EXPONENT.fullmatch(cell):
        return float(f"{bare[1]}e{bare[2]}")
    return math.nan if is_missing(cell) else math.inf


def is_plain(text: str, also: bytes = b"") -> bool:
    """Whether it has only the signs that most programs write numbers with."""
    return text.isascii() and not text.encode().translate(None, _PLAIN + also)


def _in_bulk(column: Column) -> FloatArray | None:
    """If every cell is a number as JSON has them, but for its decimal mark. That parser is fast."""
    if is_plain(text := "\n".join(column), b",\n"):
        with suppress(ValueError, OverflowError):
            found = np.array(from_json(b"[%b]" % text.encode().translate(_TO_JSON)), np.float64)
            return found if len(found) == len(column) else None
    return None


def numbers(column: Column) -> FloatArray:
    """NaN for a missing value, and an infinity for anything else that is no finite number."""
    if isinstance(column, Numbers):
        return column.values
    if (found := _in_bulk(column)) is not None:
        return found
    if is_plain("".join(column)):
        with suppress(ValueError):
            return np.array([float(cell or "nan") for cell in column])
    return np.array(list(map(_number, column)))


def whole_numbers(column: Column) -> FloatArray | None:
    """If every cell is one, however it is spelled."""
    if not all(_number(cell).is_integer() for cell in column[:3]):
        return None
    values = numbers(column)
    return values if np.isfinite(values).all() and (values == values.round()).all() else None


def spelled(values: FloatArray) -> list[str]:
    """With the fewest digits that read back exactly."""
    if not np.isfinite(values).all():
        return list(map(repr, values.tolist()))
    return to_json(values.tolist())[1:-1].decode().split(",")


def as_text(cell: str) -> str:
    """With the apostrophe that keeps a spreadsheet from taking it for a formula."""
    return f"'{cell}" if cell.startswith(_FORMULA_SIGNS) and not is_number(cell) else cell


def from_text(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(_FORMULA_SIGNS) else cell


def key(name: str) -> str:
    """What names share that differ only in case, in spacing, or by the sign of a comment."""
    return " ".join(typed(name.lstrip("#%") or name).casefold().split())
