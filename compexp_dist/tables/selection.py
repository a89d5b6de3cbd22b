"""The rows that the user has picked, and the *codes*, such as -999, that stand for no value."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np

from compexp_dist.dataset.origin import Origin
from compexp_dist.errors import InputError, Warn, join_names
from compexp_dist.ndarrays import Array, FloatArray
from compexp_dist.tables import cells
from compexp_dist.tables.cells import Column
from compexp_dist.tables.roles import LEFT_OUT, Roles
from compexp_dist.tables.table import Table

Codes = str | float | Sequence[str | float]
Where = Mapping[str, Any] | str | Sequence[str]  # As {"year": 2024}, or as "year=2024".

_USUAL_CODE = re.compile(r"-?(9+\.?9*|8{3,}|7{3,}|999\.25|3276[78]|65535|[\d.]+e\+([23]\d+))|-1|0")
_SINGLE_PRECISION = 1e-7
_CODES_AT_EACH_END = 3  # A usual code is sought among so many of the least and greatest values.
# How far a value must lie from all the others to be taken for a code, in units of their range.
_GAP_OF_USUAL_CODE = 1
_GAP_OF_ANY_CODE = 5


@dataclass(frozen=True)
class Selection:
    """The options --missing and --where."""

    codes: list[str]
    wanted: dict[str, list[str]]  # A row must have one of these values in each of these columns.

    @classmethod
    def of(cls, missing: Codes | None, where: Where | None) -> "Selection":
        codes = [] if missing is None else _as_texts(missing)
        if isinstance(where, Mapping):
            return cls(codes, {str(name): _as_texts(values) for name, values in where.items()})
        wanted: dict[str, list[str]] = {}
        for condition in _as_texts(where or ()):
            name, equals, value = map(str.strip, condition.partition("="))
            if not (name and equals):
                raise InputError(f"--where {condition} is not NAME=VALUE")
            wanted.setdefault(name, []).append(value)
        return cls(codes, wanted)

    def rows(self, roles: Roles) -> Table:
        """The table of the rows that are wanted, with NA for each code that is a word.

        Codes that are numbers stay, for `is_code` to find among the responses, since 0 may also
        be the number of a row.
        """
        table = roles.table
        for name, values in self.wanted.items():
            column = table.find(name)
            if blank_rows := [row for row, cell in enumerate(table.columns[column]) if not cell]:
                roles.warn(
                    f"{table.location(blank_rows)}: {table.names[column]} is blank, "
                    "so --where leaves that out"
                )
            is_wanted = np.zeros(len(table.lines), bool)
            for value in values:
                is_wanted |= _has_value(table, column, value)
            table = table.only(np.flatnonzero(is_wanted).tolist())
            if len(values) == 1:
                roles.assign(column, LEFT_OUT, f"it picks the rows that have {values[0]}")
        words = {code.casefold() for code in self.codes if not cells.is_number(code)}
        if not words:
            return table
        return replace(table, columns=[_with_na_for(words, column) for column in table.columns])

    def is_code(self, values: FloatArray) -> Array:
        """Whether each value is one of the codes that are numbers."""
        matches = np.zeros(values.shape, bool)
        for code in cells.numbers(list(filter(cells.is_number, self.codes))):
            # Some codes, such as -999.9, have been through single precision.
            is_exact = code.is_integer() and abs(code) < 1e15
            tolerance = 0.0 if is_exact else _SINGLE_PRECISION * abs(code)
            matches |= np.abs(values - code) <= tolerance
        return matches

    def without_codes(self, values: FloatArray) -> FloatArray:
        """The values with NaN for each code."""
        return np.where(self.is_code(values), np.nan, values)

    def check_codes(
        self, name: str, values: FloatArray, origin: Origin, warn: Warn, is_response: bool = False
    ) -> None:
        """Warn of values that look like codes, and refuse an input that is one of these codes.

        An input may well be 0 or -1 where that is the code for a missing response.
        """
        for code in likely_codes(values[~np.isnan(values)], has_long_tails=True):
            location = origin.locate(np.flatnonzero(values == code))
            if self.is_code(np.array(code)):
                raise InputError(f"{location}: {name} is missing; fill it in, or remove the run")
            if is_response or code < -1:
                warn(
                    f"{location}: {name} is {code:.7g}, far from its other values; "
                    f"if that stands for a missing value, give --missing {code:.15g}"
                )


def _as_texts(values: Any) -> list[str]:
    """One value or several, each as the text of a cell."""
    if not isinstance(values, list | tuple | set | range | np.ndarray):
        values = [values]
    return [cells.normalize_signs(str(value)).strip() for value in values]


def _with_na_for(words: set[str], column: Column) -> Column:
    if isinstance(column, cells.Numbers) and not np.isinf(column.values).any():
        return column  # Among numbers, only an infinity is spelled as a word.
    return ["NA" if cell.casefold() in words else cell for cell in column]


def _has_value(table: Table, column: int, value: str) -> Array:
    """Whether each row has this value in the column. Some row must.

    A number matches however it is spelled. Text matches in any case, if no cell does exactly.
    """
    texts = table.columns[column]
    matches = np.array([cell == value for cell in texts], bool)
    may_be_label = matches.any() and "." in value  # As 1.10 may be, beside 1.1.
    if cells.is_number(value) and not may_be_label:
        matches |= table.notation.numbers(texts) == cells.numbers([value])[0]
    elif not matches.any():
        key = cells.key(value)
        if type(texts) is cells.Numbers:
            key = cells.BOOLEAN_DIGITS.get(value.lower(), key)
        matches = np.array([cells.key(cell) == key for cell in texts], bool)
    if not matches.any():
        refuse_absent_value(table.source, table.names[column], value, texts)
    return matches


def refuse_absent_value(source: str, name: str, value: str, present: Iterable[str]) -> NoReturn:
    raise InputError(
        f"{source} has no row where {name} is {value}; "
        f"choose from {join_names(dict.fromkeys(present))}"
    )


def likely_codes(values: FloatArray, has_long_tails: bool) -> Iterator[float]:
    """The values that lie so far from all the others that they may stand for missing ones.

    A usual code, such as -999, need not lie as far as another value must. If the values may
    well have long tails, as a simulator's outputs do, then no value between -1 and 1 is a usual
    code, and any other value must also occur more than once.
    """
    distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    indices = range(len(distinct))
    ends = {*indices[:_CODES_AT_EACH_END], *indices[-_CODES_AT_EACH_END:]}
    usual = [i for i in sorted(ends) if _USUAL_CODE.fullmatch(f"{distinct[i]:.7g}")]
    ordinary = np.delete(np.arange(len(distinct)), usual)
    suspects = {*usual, *ordinary[:1].tolist(), *ordinary[-1:].tolist()}
    for i in sorted(suspects):
        value = float(distinct[i])
        others = distinct[ordinary[ordinary != i]]
        if len(others) < 3:
            continue
        low, high = others[0], others[-1]
        gap = max(low - value, value - high) / (high - low)
        if i in usual and (abs(value) > 1 or not has_long_tails):
            is_code = gap > _GAP_OF_USUAL_CODE
        else:
            is_code = gap > _GAP_OF_ANY_CODE and (counts[i] > 1 or not has_long_tails)
        if is_code:
            yield value
