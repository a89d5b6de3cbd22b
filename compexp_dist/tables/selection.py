"""The rows that the user has picked, and the codes that stand for a missing value."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from compexp_dist.errors import InputError, join_names
from compexp_dist.ndarrays import Array, FloatArray
from compexp_dist.tables import cells
from compexp_dist.tables.cells import Column
from compexp_dist.tables.roles import LEFT_OUT, Roles
from compexp_dist.tables.table import Table

Codes = str | float | Sequence[str | float]
Where = Mapping[str, Any] | str | Sequence[str]  # As {"year": 2024}, or as "year=2024".

_USUAL_CODE = re.compile(r"-?(9+\.?9*|8{3,}|7{3,}|999\.25|3276[78]|65535|[\d.]+e\+([23]\d+))|-1|0")
_SINGLE_PRECISION = 1e-7


def _texts(values: Any) -> list[str]:
    is_many = isinstance(values, list | tuple | set | range | np.ndarray)
    return [cells.typed(str(value)).strip() for value in (values if is_many else [values])]


@dataclass(frozen=True)
class Selection:
    codes: list[str]
    wanted: dict[str, list[str]]  # A row must have one of these values in each of these columns.

    @classmethod
    def of(cls, missing: Codes | None, where: Where | None) -> "Selection":
        wanted: dict[str, list[str]] = {}
        if isinstance(where, Mapping):
            wanted = {str(name): _texts(values) for name, values in where.items()}
        else:
            for item in _texts(where or ()):
                name, equals, value = map(str.strip, item.partition("="))
                if not (name and equals):
                    raise InputError(f"--where {item} is not NAME=VALUE")
                wanted.setdefault(name, []).append(value)
        return cls(_texts(() if missing is None else missing), wanted)

    def rows(self, roles: Roles) -> Table:
        """Codes that are words become NA. Numbers wait for `is_code`, since 0 may name a row."""
        table = roles.table
        for name, values in self.wanted.items():
            column = table.find(name)
            if blank := [row for row, cell in enumerate(table.columns[column]) if not cell]:
                place = f"{table.source}, {table.places(blank)}"
                roles.warn(f"{place}: {table.names[column]} is blank, so --where leaves that out")
            found = [_having(table, column, value) for value in values]
            table = table.only(np.flatnonzero(np.any(found, axis=0)).tolist() if found else ())
            if len(values) == 1:
                roles.assign(column, LEFT_OUT, f"it picks the rows that have {values[0]}")
        if not (words := {code.casefold() for code in self.codes if not cells.is_number(code)}):
            return table
        return replace(table, columns=[_blanked(column, words) for column in table.columns])

    def is_code(self, values: FloatArray) -> Array:
        found = np.zeros(values.shape, bool)
        for code in cells.numbers(list(filter(cells.is_number, self.codes))):
            # Some codes, such as -999.9, have been through single precision.
            is_exact = code.is_integer() and abs(code) < 1e15
            found |= np.abs(values - code) <= _SINGLE_PRECISION * abs(code) * (not is_exact)
        return found


def _blanked(column: Column, words: set[str]) -> Column:
    if isinstance(column, cells.Numbers) and not np.isinf(column.values).any():
        return column
    return ["NA" if cell.casefold() in words else cell for cell in column]


def _having(table: Table, column: int, value: str) -> Array:
    """A number matches however it is spelled. Text matches in any case, if none does exactly."""
    found = table.columns[column]
    rows = np.array([cell == value for cell in found], bool)
    if cells.is_number(value) and not (rows.any() and "." in value):  # 1.10 may be a label.
        rows |= table.notation.numbers(found) == cells.numbers([value])[0]
    elif not rows.any():
        key = {"true": "1", "false": "0"}.get(value.lower()) if type(found) is cells.Numbers else ""
        rows = np.array([cells.key(cell) == (key or cells.key(value)) for cell in found], bool)
    if not rows.any():
        raise InputError(
            f"{table.source} has no row where {table.names[column]} is {value}; "
            f"choose from {join_names(dict.fromkeys(found))}"
        )
    return rows


def likely_codes(values: FloatArray, has_long_tails: bool) -> Iterator[float]:
    """Values so far from all the others that they may stand for missing ones."""
    distinct, times = np.unique(values[np.isfinite(values)], return_counts=True)
    ends = sorted({*range(len(distinct))[:3], *range(len(distinct))[-3:]})
    usual = [i for i in ends if _USUAL_CODE.fullmatch(f"{distinct[i]:.7g}")]
    others = np.delete(np.arange(len(distinct)), usual)
    for i in sorted({*usual, *others[:1].tolist(), *others[-1:].tolist()}):
        if len(rest := distinct[others[others != i]]) < 3:
            continue
        is_typical = i in usual and (abs(distinct[i]) > 1 or not has_long_tails)
        gap = max(rest[0] - distinct[i], distinct[i] - rest[-1]) / (rest[-1] - rest[0])
        if gap > 1 if is_typical else gap > 5 and (times[i] > 1 or not has_long_tails):
            yield float(distinct[i])
