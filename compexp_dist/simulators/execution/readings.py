"""Reading a number or a curve from what a program has written.

A wrong number would do more harm than none. So an output is missing, with the reason, wherever the
number that was found may be a part of another, or an earlier value than the last.
"""

import hashlib
import json
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from functools import cache, cached_property
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from compexp_dist.errors import InputError
from compexp_dist.ndarrays import FloatArray
from compexp_dist.simulators.execution import patterns
from compexp_dist.simulators.execution.reductions import Reduction, interpolated, reduced
from compexp_dist.simulators.execution.results import Cell, Missing, cell_of, curve_cell
from compexp_dist.simulators.execution.server import STDOUT_FILE
from compexp_dist.tables.dialect import Dialect
from compexp_dist.tables.histories import History

_MAX_JSON_BYTES = 200_000_000
# Fortran writes D for E, and leaves the letter out before an exponent of three digits.
_FORTRAN_NUMBER = re.compile(
    r"(?P<digits>[+-]?(?:\d+\.?\d*|\.\d+))(?:[dq](?P<power>[+-]?\d+)|(?P<bare_power>[+-]\d{3}))",
    re.IGNORECASE,
)
_STRING_OR_FORTRAN_D = re.compile(r'(?P<string>"(?:[^"\\]|\\.)*")|(?<=\d)[dD](?=[+-]?\d)')
_WITH_DECIMAL_COMMA = re.compile(r"[+-]?\d+,\d+([eE][+-]?\d+)?")

# What shows, just before or just after a match, that it has only a part of a number.
_START_OF_NUMBER = re.compile(r"(?:(?<![^\s=:(])-|\d\.?[eEdD][+-]?|\d\.)\Z")
_LONGEST_START = len("1.e-")
_REST_OF_NUMBER = re.compile(r"\d*(\.\d*)?[eEdD][+-]?\d+|\.\d*[1-9]")
# The values that a pattern of digits would pass over: NaN, an infinity, stars, a negative number.
_EASILY_MISSED = r"(?i:[+-]?(?:nan|inf|infinity))\b|\*{3,}|-\.?\d\S*"


class MissingError(Exception):
    """An output cannot be read. The message completes "NAME is missing: "."""


@dataclass(frozen=True)
class Reading:
    """Where an output's number is. With no pattern, key or column, it is the whole text."""

    file: str | None = None  # By default, standard output.
    pattern: str | None = None
    key: str | None = None  # In a JSON document.
    column: str | None = None  # In a table.
    row: int | None = None  # By default, the last that is like those above it.
    reduce: Reduction | None = None
    along: str | None = None  # The column or the key of the axis.
    at: float | None = None
    delimiter: str | None = None
    decimal: str | None = None

    @cached_property
    def file_name(self) -> str:
        return str(PurePosixPath(self.file or STDOUT_FILE))

    @cached_property
    def key_in_result(self) -> str:
        """A digest of its keys, under which a store has what it has read."""
        keys = {key: value for key, value in asdict(self).items() if value is not None}
        text = json.dumps(keys | {"file": self.file_name}, sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()[:16]

    @property
    def source(self) -> str:
        return self.source_of(self.file_name)

    @staticmethod
    def source_of(file_name: str) -> str:
        """What messages call a file."""
        return "standard output" if file_name == STDOUT_FILE else file_name

    @property
    def takes_all_rows(self) -> bool:
        """Whether it reads a whole column, or a list in JSON."""
        return self.reduce is not None or self.along is not None

    @property
    def is_curve(self) -> bool:
        return self.along is not None and self.reduce is None and self.at is None

    def path_in(self, folder: Path) -> Path:
        return folder / self.file_name


class OutputFiles:
    """The files that a run has left in its folder. Each is parsed once, for all the readings."""

    def __init__(self, folder: Path, readings: Sequence[Reading]) -> None:
        self._folder = folder
        self._readings = readings
        self._search = cache(patterns.Search)
        self._document = cache(_document_in)
        self._history = cache(self._new_history)

    def cell(self, reading: Reading) -> Cell:
        try:
            if reading.is_curve:
                values, axis = self._all_rows(reading)
                assert axis is not None
                return curve_cell(axis, values, str(reading.along))
            return cell_of(self.value(reading))
        except MissingError as error:
            return Missing.because(error)
        except PermissionError:
            return Missing.because(f"{reading.source} may not be read")

    def value(self, reading: Reading) -> float:
        """Raises MissingError if the run has left no such number."""
        if reading.takes_all_rows:
            return _one_number(reading, *self._all_rows(reading))
        path = self._path_of(reading)
        if reading.column is not None:
            with self._table_of(reading) as history:
                return history.number(reading.column, reading.row)
        if reading.key is not None:
            document = self._document(path, reading.source)
            return _number_in_json(_entry_at_key(document, reading, reading.key), reading)
        if reading.pattern is not None:
            return _value_at_pattern(self._search(path), reading, reading.pattern)
        text = _whole_text(path, reading.source, patterns.WHOLE_BYTES)
        return _parse_number(text, reading.decimal)

    def _path_of(self, reading: Reading) -> Path:
        path = reading.path_in(self._folder)
        if not path.is_file():
            raise MissingError(f"there is no file {reading.file_name}")
        return path

    @contextmanager
    def _table_of(self, reading: Reading) -> Iterator[History]:
        """Within it, what the table reader refuses makes the output missing."""
        path = self._path_of(reading)
        try:
            yield self._history(reading.file_name, reading.delimiter, reading.decimal)
        except InputError as error:
            message = str(error).replace(str(path), reading.source)
            raise MissingError(_with_advice_for_job(message)) from None

    def _all_rows(self, reading: Reading) -> tuple[FloatArray, FloatArray | None]:
        """A whole column or list, and that of its axis if it has one."""
        if reading.column is not None:
            with self._table_of(reading) as history:
                return history.columns(reading.column, reading.along)
        document = self._document(self._path_of(reading), reading.source)
        values = _list_at_key(document, reading, str(reading.key))
        if reading.along is None:
            return values, None
        axis = _list_at_key(document, reading, reading.along)
        if len(axis) != len(values):
            raise MissingError(
                f"{reading.key} has {len(values):,} values, and {reading.along} has {len(axis):,}"
            )
        return values, axis

    def _new_history(self, file_name: str, delimiter: str | None, decimal: str | None) -> History:
        readings = [
            reading
            for reading in self._readings
            if reading.column is not None and reading.file_name == file_name
        ]
        return History(
            self._folder / file_name,
            Dialect(delimiter, decimal),
            rows={reading.row or -1 for reading in readings if not reading.takes_all_rows},
            takes_all_rows=any(reading.takes_all_rows for reading in readings),
        )


def _one_number(reading: Reading, values: FloatArray, axis: FloatArray | None) -> float:
    try:
        if reading.reduce:
            return reduced(values, axis, reading.reduce)
        assert axis is not None
        assert reading.at is not None
        return interpolated(values, axis, reading.at)
    except InputError as error:
        raise MissingError(f"in {reading.source}, {reading.along} {error}") from None


def _whole_text(path: Path, source: str, limit: int) -> str:
    if path.stat().st_size > limit:
        raise MissingError(f"{source} has over {limit // 10**6} MB; read it by a pattern")
    return patterns.tail(path, limit)


def _value_at_pattern(search: patterns.Search, reading: Reading, pattern: str) -> float:
    if not search.is_whole and patterns.is_unbounded(pattern):
        raise MissingError(
            f"{reading.source} is too long for a pattern that takes in any number of lines; "
            "match only the number's own lines"
        )
    match = search.last_match(pattern)
    if not match:
        raise MissingError(f"its pattern is not in {reading.source}")
    group = 1 if match.re.groups else 0
    value = _parse_number(match[group] or "", reading.decimal)
    _refuse_part_of_number(match, group)
    _refuse_earlier_value(match)
    return value


def _document_in(path: Path, source: str) -> Any:
    text = _whole_text(path, source, _MAX_JSON_BYTES)
    with suppress(ValueError, RecursionError):
        return json.loads(text)
    try:
        return json.loads(_STRING_OR_FORTRAN_D.sub(lambda match: match["string"] or "e", text))
    except (ValueError, RecursionError) as error:
        raise MissingError(f"{source} is not JSON: {error}") from None


def _entry_at_key(document: Any, reading: Reading, key: str) -> Any:
    try:
        return _look_up(document, key)
    except (LookupError, TypeError, ValueError):
        raise MissingError(f"{reading.source} has no key {key}") from None


def _list_at_key(document: Any, reading: Reading, key: str) -> FloatArray:
    entries = _entry_at_key(document, reading, key)
    if not isinstance(entries, list) or not entries:
        raise MissingError(f"{key} is no list of numbers in {reading.source}")
    numbers = np.array([_number_in_json(entry, reading) for entry in entries])
    if not np.isfinite(numbers).all():
        position = int(np.isfinite(numbers).argmin())
        raise MissingError(f"entry {position + 1:,} of {key} is {entries[position]}")
    return numbers


def _number_in_json(value: Any, reading: Reading) -> float:
    if isinstance(value, bool):
        return float(value)
    return _parse_number(str(value), reading.decimal if isinstance(value, str) else None)


def _parse_number(text: str, decimal: str | None) -> float:
    text = text.strip()
    # A space makes `float` refuse what it would misread: 1_0, or a point beside a decimal comma.
    spelling = text.replace("\N{MINUS SIGN}", "-").replace("_", " ")
    if Dialect(decimal=decimal).mark == ",":
        spelling = spelling.replace(".", " ").replace(",", ".")
    if fortran := _FORTRAN_NUMBER.fullmatch(spelling):
        spelling = f"{fortran['digits']}e{fortran['power'] or fortran['bare_power']}"
    try:
        return float(spelling)
    except ValueError:
        fault = f"{text[:40]!r} is not a number"
        if _WITH_DECIMAL_COMMA.fullmatch(text):
            fault += '; if that is a decimal comma, give the output decimal = "comma"'
        raise MissingError(fault) from None


def _look_up(document: Any, key: str) -> Any:
    """The value at a key whose dots lead into tables and lists, unless it is a key as it stands.

    In a list of tables, a name gives the list of what each has under it.
    """
    if isinstance(document, dict) and key in document:
        return document[key]
    value = document
    for step in key.split("."):
        if not isinstance(value, list):
            value = value[step]
        elif step.removeprefix("-").isdigit():
            value = value[int(step)]
        else:
            value = [entry[step] for entry in value]
    return value


def _refuse_part_of_number(match: re.Match[str], group: int) -> None:
    """Refuse a match that has only part of a number, as ([\\d.]+) takes 1.5 from -1.5e-05."""
    text = match.string
    start, end = match.span(group)
    before = _START_OF_NUMBER.search(text, max(0, start - _LONGEST_START), start)
    after = _REST_OF_NUMBER.match(text, end) if end == match.end() else None
    if before and before[0] == "-" and "-" in match.re.pattern.partition("(")[0]:
        before = None  # The pattern steps over the sign on purpose.
    if after and "." in match[group] and after[0].startswith("."):
        after = None  # Fields of a fixed width may touch.
    if before or after:
        whole_start = before.start() if before else start
        whole_end = after.end() if after else end
        whole = text[whole_start:whole_end]
        raise MissingError(
            f"its pattern takes only {match[group][:40]} of {whole[:40]}; match all of the "
            "number, as (\\S+) does"
        )


def _refuse_earlier_value(match: re.Match[str]) -> None:
    """Refuse a match if a later line has the same label, with a value that the pattern misses.

    A pattern such as y = ([\\d.]+) passes over a last NaN, and would give an early iterate.
    """
    label = _label_of(match)
    end_of_line = match.string.find("\n", match.end())
    if label is None or end_of_line < 0:
        return
    try:
        missed_value = re.compile(rf"{label}\s*({_EASILY_MISSED})", re.MULTILINE)
    except re.error:
        return  # The label is no pattern by itself.
    if later := missed_value.search(match.string, end_of_line):
        raise MissingError(
            f"its pattern passes over a later {later[1][:40]}; match any value, as (\\S+) does"
        )


def _label_of(match: re.Match[str]) -> str | None:
    """The part of a pattern before its number, if that alone tells which lines have the output.

    It does not if it has no letters, or has alternatives or wildcards, or if the pattern goes on
    after the number.
    """
    if not match.re.groups or match.end() != match.end(1):
        return None
    label = re.split(r"(?<!\\)\(", match.re.pattern)[0]
    has_letter = re.search(r"(?<!\\)[A-Za-z]", label)
    is_loose = "|" in label or re.search(r"\.[*+]", label)
    return label if has_letter and not is_loose else None


def _with_advice_for_job(message: str) -> str:
    """A message of the table reader, with an output's keys in place of a command's options.

    Advice that cannot be followed is dropped: to give --missing, or to edit the file.
    """
    message = re.sub(r"--(decimal|delimiter) (comma|point)", r'\1 = "\2"', message)
    message = message.partition("; if that stands")[0]
    return re.sub(r"; (mend it, or )?start (it|the other) with #.*", "", message)
