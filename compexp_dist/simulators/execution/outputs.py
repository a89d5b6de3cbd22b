"""Reading one number from what a program has written."""

import json
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from compexp_dist.errors import InputError
from compexp_dist.simulators.execution import patterns
from compexp_dist.simulators.execution.server import STREAMS
from compexp_dist.tables.dialect import Dialect
from compexp_dist.tables.histories import read_number

_MAX_JSON_BYTES = 200_000_000
# Fortran writes D for E, and leaves the letter out before an exponent of three digits.
_FORTRAN = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[dq]([+-]?\d+)|([+-]\d{3}))", re.IGNORECASE)
_FORTRAN_IN_JSON = re.compile(r'("(?:[^"\\]|\\.)*")|(?<=\d)[dD](?=[+-]?\d)')
_REST_OF_NUMBER = re.compile(r"\d*(\.\d*)?[eEdD][+-]?\d+|\.\d*[1-9]")
_START_OF_NUMBER = re.compile(r"(?:(?<![^\s=:(])-|\d\.?[eEdD][+-]?|\d\.)\Z")
_OPTION = re.compile(r"--(decimal|delimiter) (comma|point)")


class MissingError(Exception):
    """Its message completes "NAME is missing: "."""


def number(text: str, decimal: str | None = None) -> float:
    text = text.strip()
    spelled = text.replace("\N{MINUS SIGN}", "-").replace("_", " ")
    if Dialect(decimal=decimal).mark == ",":
        spelled = spelled.replace(".", " ").replace(",", ".")
    if fortran := _FORTRAN.fullmatch(spelled):
        spelled = f"{fortran[1]}e{fortran[2] or fortran[3]}"
    try:
        return float(spelled)
    except ValueError:
        fault = f"{text[:40]!r} is not a number"
        if re.fullmatch(r"[+-]?\d+,\d+([eE][+-]?\d+)?", text):
            fault += '; if that is a decimal comma, give the output decimal = "comma"'
        raise MissingError(fault) from None


@dataclass(frozen=True)
class Reading:
    """With no pattern, key or column, the whole text is the number."""

    file: str | None = None  # By default, standard output.
    pattern: str | None = None
    key: str | None = None
    column: str | None = None
    row: int | None = None  # By default, the last that is like those above it.
    delimiter: str | None = None
    decimal: str | None = None

    @property
    def source(self) -> str:
        return self.file or "standard output"

    def path_in(self, folder: Path) -> Path:
        return folder / (self.file or STREAMS[0])

    def value(self, folder: Path) -> float:
        path = self.path_in(folder)
        if not path.is_file():
            raise MissingError(f"there is no file {path.relative_to(folder)}")
        if self.column is not None:
            return self._in_table(path, self.column)
        if self.key is not None:
            return self._in_json(self._whole(path, _MAX_JSON_BYTES), self.key)
        if self.pattern is not None:
            return self._at_pattern(path, self.pattern)
        return number(self._whole(path, patterns.WHOLE_BYTES), self.decimal)

    def _whole(self, path: Path, limit: int) -> str:
        if path.stat().st_size > limit:
            raise MissingError(f"{self.source} has over {limit // 10**6} MB; read it by a pattern")
        return patterns.tail(path, limit + 4)

    def _at_pattern(self, path: Path, pattern: str) -> float:
        if path.stat().st_size > patterns.WHOLE_BYTES and patterns.is_unbounded(pattern):
            raise MissingError(
                f"{self.source} is too long for a pattern that takes in any number of lines; "
                "match only the number's own lines"
            )
        if not (match := patterns.last_match(path, pattern)):
            raise MissingError(f"its pattern is not in {self.source}")
        group = min(1, match.re.groups)
        value = number(match[group] or "", self.decimal)
        _check_whole_number(match, group)
        _check_no_later_value(match)
        return value

    def _in_json(self, text: str, key: str) -> float:
        try:
            value: Any = json.loads(_FORTRAN_IN_JSON.sub(lambda match: match[1] or "e", text))
        except (ValueError, RecursionError) as error:
            raise MissingError(f"{self.source} is not JSON: {error}") from None
        try:
            for part in [key] if isinstance(value, dict) and key in value else key.split("."):
                value = value[int(part) if isinstance(value, list) else part]
            if isinstance(value, bool):
                return float(value)
        except (LookupError, TypeError, ValueError):
            raise MissingError(f"{self.source} has no key {key}") from None
        return number(str(value), self.decimal if isinstance(value, str) else None)

    def _in_table(self, path: Path, name: str) -> float:
        try:
            return read_number(path, name, self.row, Dialect(self.delimiter, self.decimal))
        except InputError as error:
            raise MissingError(_for_job(str(error).replace(str(path), self.source))) from None


def _check_whole_number(match: re.Match[str], group: int) -> None:
    """A pattern such as ([\\d.]+) takes 1.5 from -1.5e-05."""
    text, (start, end) = match.string, match.span(group)
    before = _START_OF_NUMBER.search(text, max(0, start - 4), start)
    after = _REST_OF_NUMBER.match(text, end) if end == match.end() else None
    if before and before[0] == "-" and "-" in match.re.pattern.partition("(")[0]:
        before = None  # The pattern steps over the sign on purpose.
    if after and "." in match[group] and after[0].startswith("."):
        after = None  # Fields of a fixed width may touch.
    if before or after:
        whole = text[before.start() if before else start : after.end() if after else end]
        raise MissingError(
            f"its pattern takes only {match[group][:40]} of {whole[:40]}; match all of the "
            "number, as (\\S+) does"
        )


def _check_no_later_value(match: re.Match[str]) -> None:
    """A pattern such as y = ([\\d.]+) passes over a last NaN, and would give an early iterate."""
    label = re.split(r"(?<!\\)\(", match.re.pattern)[0]
    if not match.re.groups or not re.search(r"(?<!\\)[A-Za-z]", label) or "|" in label:
        return
    with suppress(re.error):
        unsound = re.compile(
            rf"{label}\s*((?i:[+-]?(?:nan|inf|infinity))\b|\*{{3,}}|-\.?\d\S*)", re.M
        )
        end_of_line = match.string.find("\n", match.end())
        later = unsound.search(match.string, end_of_line) if end_of_line >= 0 else None
        if later and not re.search(r"\.[*+]", label) and match.end() == match.end(1):
            raise MissingError(
                f"its pattern passes over a later {later[1][:40]}; match any value, as (\\S+) does"
            )


def _for_job(cause: str) -> str:
    """The table reader advises a command's options, and an output has keys in their place."""
    cause = _OPTION.sub(r'\1 = "\2"', cause).partition("; if that stands")[0]
    return re.sub(r"; (mend it, or )?start (it|the other) with #.*", "", cause)
