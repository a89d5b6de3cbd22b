"""What the text of one cell means."""

import math
import re

_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eEdD][+-]?\d+)?", re.ASCII)
_MISSING = {"", "na", "nan", "n/a", "#n/a", "null", "none", "."}
_TO_PYTHON = str.maketrans({",": ".", "d": "e", "D": "e"})
_FORMULA_SIGNS = ("=", "+", "-", "@", "\t", "\r")


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def number(cell: str) -> float | None:
    """NaN for a missing value, and None for anything else that is no finite number."""
    if not is_number(cell):
        return math.nan if is_missing(cell) else None
    value = float(cell.translate(_TO_PYTHON))
    return value if math.isfinite(value) else None


def as_text(name: str) -> str:
    """With the apostrophe that keeps a spreadsheet from taking it for a formula."""
    return f"'{name}" if name.startswith(_FORMULA_SIGNS) else name


def from_text(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(_FORMULA_SIGNS) else cell


def key(name: str) -> str:
    """Names that differ only in case or spacing are the same name."""
    return " ".join(name.casefold().split())
