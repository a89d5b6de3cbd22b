"""What the text of one cell means."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress

_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eEdD][+-]?\d+)?", re.ASCII)
_BARE_EXPONENT = re.compile(r"([+-]?\d*\.\d+)([+-]\d{3})", re.ASCII)  # Fortran's 1.5-100
_PLAIN = re.compile(r"[\d.eE+-]*", re.ASCII)
_MISSING = {"", "na", "nan", "-nan", "<na>", "n/a", "#n/a", "null", "none", "."}
_TO_PYTHON = str.maketrans({",": ".", "d": "e", "D": "e"})
_FORMULA_SIGNS = ("=", "+", "-", "@", "\t", "\r")


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def _number(cell: str) -> float:
    if is_number(cell):
        return float(cell.translate(_TO_PYTHON))
    if bare := _BARE_EXPONENT.fullmatch(cell):
        return float(f"{bare[1]}e{bare[2]}")
    return math.nan if is_missing(cell) else math.inf


def numbers(column: Sequence[str]) -> list[float]:
    """NaN for a missing value, and an infinity for anything else that is no finite number."""
    if _PLAIN.fullmatch("".join(column)):
        with suppress(ValueError):
            return [float(cell or "nan") for cell in column]
    return list(map(_number, column))


def standard(column: Sequence[str]) -> Sequence[str]:
    """With its numbers spelled as most programs read them."""
    if _PLAIN.fullmatch("".join(column)):
        return column
    return [cell.translate(_TO_PYTHON) if is_number(cell) else cell for cell in column]


def as_text(cell: str) -> str:
    """With the apostrophe that keeps a spreadsheet from taking it for a formula."""
    return f"'{cell}" if cell.startswith(_FORMULA_SIGNS) and not is_number(cell) else cell


def from_text(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(_FORMULA_SIGNS) else cell


def key(name: str) -> str:
    """Names that differ only in case or spacing are the same name."""
    return " ".join(name.casefold().split())
