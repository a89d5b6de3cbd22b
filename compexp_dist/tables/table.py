"""A table that has been read: its names, and the text of its cells."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from compexp_dist.errors import InputError, suggestion
from compexp_dist.ndarrays import FloatArray
from compexp_dist.tables import cells

_GROUPED = re.compile(r"[+-]?\d{1,3}([\s,.'_]\d{3})+([.,]\d*)?")
_NAMED = 10


@dataclass(frozen=True)
class Table:
    source: str
    names: list[str]  # x1, x2, ... where the file has no header
    has_header: bool
    lines: Sequence[int]  # The number of each row.
    columns: Sequence[list[str]]
    noun: str = "line"  # What those numbers count.
    row_names: Sequence[str] = ()  # As R and pandas write them, in a column without a name.
    blank_lines: Sequence[int] = ()  # Those that have cells, all of them empty.

    def has(self, name: str) -> bool:
        return cells.key(name) in map(cells.key, self.names)

    def find(self, name: str) -> int:
        if not self.has(name):
            raise InputError(f"{self.source} has no column {name}; {suggestion(name, self.names)}")
        return [cells.key(known) for known in self.names].index(cells.key(name))

    def only(self, rows: Iterable[int]) -> "Table":
        kept = list(rows)
        columns = [[column[row] for row in kept] for column in self.columns]
        return replace(self, lines=[self.lines[row] for row in kept], columns=columns)

    @property
    def gaps(self) -> list[int]:
        """The blank lines that lie between rows."""
        return [line for line in self.blank_lines if self.lines[0] < line < self.lines[-1]]

    def places(self, rows: Iterable[int]) -> str:
        """Where these rows are, as in "lines 2 to 5 and 9"."""
        lines = [self.lines[row] for row in rows]
        spans = [list(run) for _, run in groupby(enumerate(lines), lambda pair: pair[1] - pair[0])]
        parts = [
            part
            for (_, first), *rest in spans
            for part in (
                [f"{first} to {rest[-1][1]}"] if rest[1:] else [first, *dict(rest).values()]
            )
        ]
        *others, last = map(str, parts if len(parts) <= _NAMED else [*parts[:_NAMED], "others"])
        listed = f"{', '.join(others)} and {last}" if others else last
        return f"{self.noun}{'s' * (len(lines) > 1)} {listed}"

    def column(self, column: int) -> list[str]:
        return self.columns[column]

    def numbers(self, columns: Sequence[int], missing: bool = False) -> FloatArray:
        """(row, column). A value that is missing is NaN if `missing`, and else an error."""
        values, faults = np.empty((len(self.lines), len(columns))), []
        for i, column in enumerate(columns):
            values[:, i] = found = cells.numbers(self.column(column))
            if len(wrong := np.flatnonzero(np.isinf(found) if missing else ~np.isfinite(found))):
                faults.append((int(wrong[0]), i))
        if faults:
            at, i = min(faults)
            cell, name = self.columns[columns[i]][at][:40], self.names[columns[i]]
            fault = "missing" if math.isnan(values[at, i]) else f"{cell!r}, not a finite number"
            if _GROUPED.fullmatch(cell):
                fault += "; save it without thousands separators"
            elif missing:
                fault += "; write NA, or leave it blank, if there is none"
            raise InputError(f"{self.source}, {self.places([at])}: {name} is {fault}")
        return values
