"""Reading one number from what a program has written."""

import json
import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from compexp_dist.errors import InputError
from compexp_dist.simulators.execution.server import STREAMS
from compexp_dist.tables.reading import read_table

_MOST_BYTES = 1 << 26  # Of a longer file, only the end is searched.
# Fortran writes D for E, and leaves the letter out before an exponent of three digits.
_FORTRAN = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[dq]([+-]?\d+)|([+-]\d{3}))", re.IGNORECASE)
_FORTRAN_IN_JSON = re.compile(r'("(?:[^"\\]|\\.)*")|(?<=\d)[dD](?=[+-]?\d)')


class MissingError(Exception):
    """Its message completes "NAME is missing: "."""


def tail(path: Path, size: int) -> str:
    with path.open("rb") as file:
        file.seek(max(0, file.seek(0, os.SEEK_END) - size))
        return file.read().decode("utf-8-sig", "replace").replace("\r\n", "\n")


def number(text: str) -> float:
    fortran = _FORTRAN.fullmatch(text := text.strip())
    try:
        return float(
            f"{fortran[1]}e{fortran[2] or fortran[3]}" if fortran else text.replace("_", " ")
        )
    except ValueError:
        raise MissingError(f"{text[:40]!r} is not a number") from None


@dataclass(frozen=True)
class Reading:
    """With no pattern, key or column, the whole text is the number."""

    file: str | None = None  # By default, standard output.
    pattern: str | None = None
    key: str | None = None
    column: str | None = None
    row: int = -1

    @property
    def _source(self) -> str:
        return self.file or "standard output"

    def value(self, folder: Path) -> float:
        path = folder / (self.file or STREAMS[0])
        if not path.is_file():
            raise MissingError(f"there is no file {self.file}")
        if self.column is not None:
            return self._in_table(path, self.column)
        text = tail(path, _MOST_BYTES)
        if self.key is not None:
            return self._in_json(text, self.key)
        if self.pattern is None:
            return number(text)
        if not (found := list(re.finditer(self.pattern, text, re.MULTILINE))):
            raise MissingError(f"its pattern is not in {self._source}")
        return number(found[-1][min(1, found[-1].re.groups)] or "")

    def _in_json(self, text: str, key: str) -> float:
        try:
            found: Any = json.loads(_FORTRAN_IN_JSON.sub(lambda match: match[1] or "e", text))
        except ValueError as error:
            raise MissingError(f"{self._source} is not JSON: {error}") from None
        try:
            for part in [key] if isinstance(found, dict) and key in found else key.split("."):
                found = found[int(part) if isinstance(found, list) else part]
        except (LookupError, TypeError, ValueError):
            raise MissingError(f"{self._source} has no key {key}") from None
        return float(found) if isinstance(found, bool) else number(str(found))

    def _in_table(self, path: Path, name: str) -> float:
        try:
            table = read_table(path)
            column, rows = table.find(name), range(len(table.lines))
            if not -len(rows) <= self.row <= len(rows):
                raise MissingError(f"{self._source} has no row {self.row}")
            cell = table.only([rows[self.row - (self.row > 0)]])
            return float(cell.numbers([column], missing=True)[0, 0])
        except InputError as error:
            cause = str(error).replace(str(path), self._source).partition("; if that stands")[0]
            raise MissingError(cause) from None
