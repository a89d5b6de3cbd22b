"""What the text of one cell means."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from pydantic_core import from_json, to_json

from compexp_dist.ndarrays import FloatArray

_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eEdD][+-]?\d+)?", re.ASCII)
_BARE_EXPONENT = re.compile(r"([+-]?\d*\.\d+)([+-]\d{3})", re.ASCII)  # Fortran's 1.5-100
_PLAIN = b"0123456789.eE+-"
_TO_JSON = bytes.maketrans(b",\n", b".,")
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


def is_plain(column: Sequence[str]) -> bool:
    """Whether it has only the signs that most programs write numbers with."""
    return not "".join(column).encode().translate(None, _PLAIN)


def _in_bulk(column: Sequence[str]) -> FloatArray | None:
    """If every cell is a number as JSON has them, but for its decimal mark. That parser is fast."""
    text = "\n".join(column).encode()
    if not text.translate(None, _PLAIN + b",\n"):
        with suppress(ValueError, OverflowError):
            found = np.array(from_json(b"[%b]" % text.translate(_TO_JSON)), np.float64)
            return found if len(found) == len(column) else None
    return None


def numbers(column: Sequence[str]) -> FloatArray:
    """NaN for a missing value, and an infinity for anything else that is no finite number."""
    if (found := _in_bulk(column)) is not None:
        return found
    if is_plain(column):
        with suppress(ValueError):
            return np.array([float(cell or "nan") for cell in column])
    return np.array(list(map(_number, column)))


def standard(column: Sequence[str]) -> Sequence[str]:
    """With its numbers spelled as most programs read them."""
    if is_plain(column):
        return column
    if _in_bulk(column) is not None:
        return "\n".join(column).replace(",", ".").split("\n")
    return [cell.translate(_TO_PYTHON) if is_number(cell) else cell for cell in column]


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
    """Names that differ only in case or spacing are the same name."""
    return " ".join(name.casefold().split())
