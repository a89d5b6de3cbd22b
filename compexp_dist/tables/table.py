"""A table that has been read: its names, and the text of its cells."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby

import numpy as np

from compexp_dist.errors import InputError, join_names, suggestion
from compexp_dist.ndarrays import FloatArray
from compexp_dist.tables import cells
from compexp_dist.tables.cells import Column
from compexp_dist.tables.notation import Notation

_NAMED = 10


def checked_names(header: Sequence[str], place: str) -> list[str]:
    if unsaved := [name for name in header if isinstance(name, cells.Unsaved)]:
        raise unsaved_formulas(place, unsaved)
    names = [cells.from_text(" ".join(n.split()) if "\n" in n else n) for n in header]
    for name, count in Counter(names).items():
        if count > 1 or not name:
            fault = f"names {count:,} columns {name[:40]}" if name else "leaves a column unnamed"
            raise InputError(f"{place}: the header {fault}")
    return names


def unsaved_formulas(source: str, found: Iterable[cells.Unsaved]) -> InputError:
    return InputError(
        f"{source}: the formulas in {join_names(cell.place for cell in found)} were saved without "
        "their values; open the workbook in a spreadsheet, recalculate it and save it first"
    )


@dataclass(frozen=True)
class Table:
    source: str
    names: list[str]  # x1, x2, ... where the file has no header
    has_header: bool
    lines: Sequence[int]  # The number of each row.
    columns: Sequence[Column]
    noun: str = "line"  # What those numbers count.
    row_names: Column = ()  # As R and pandas write them, in a column without a name.
    blank_lines: Sequence[int] = ()  # Those that have cells, all of them empty.
    corner: str = ""  # The one cell of the line above the rows, if there is no header.
    notation: Notation = field(default_factory=Notation)

    @classmethod
    def of(
        cls,
        source: str,
        header: list[str] | None,
        lines: Sequence[int],
        columns: Sequence[Column],
        noun: str,
        row_names: Column = (),
        blank_lines: Sequence[int] = (),
    ) -> "Table":
        names = header or [f"x{i + 1}" for i in range(len(columns))]
        return cls(source, names, bool(header), lines, columns, noun, row_names, blank_lines)

    @cached_property
    def _by_key(self) -> dict[str, list[int]]:
        found = defaultdict(list)
        for column, name in enumerate(self.names):
            found[cells.key(name)].append(column)
        return dict(found)

    def has(self, name: str) -> bool:
        return cells.key(name) in self._by_key

    def find(self, name: str) -> int:
        """An exact match wins. Failing that, case and spacing do not count."""
        if not (alike := self._by_key.get(cells.key(name))):
            raise InputError(f"{self.source} has no column {name}; {suggestion(name, self.names)}")
        if len(found := [i for i in alike if self.names[i] == name] or alike) > 1:
            those = join_names(self.names[i] for i in found)
            raise InputError(f"{self.source} has the columns {those}, and {name} may be either")
        return found[0]

    def find_each(self, names: Sequence[str]) -> list[int]:
        """No column answers to two names, such as T and t."""
        taken: dict[int, str] = {}
        for name in sorted(names, key=lambda name: name != self.names[self.find(name)]):
            if (other := taken.setdefault(self.find(name), name)) != name:
                raise InputError(f"{self.source} has no column {name} besides that for {other}")
        return list(map(self.find, names))

    def only(self, rows: Iterable[int]) -> "Table":
        if not (kept := list(rows)):
            raise InputError(f"{self.source} has no rows of numbers left")

        def cut(column: Column) -> Column:
            if isinstance(column, cells.Numbers):
                return type(column)(column.values[kept])
            return [column[row] for row in kept] if column else []

        lines, columns = [self.lines[row] for row in kept], list(map(cut, self.columns))
        return replace(self, lines=lines, columns=columns, row_names=cut(self.row_names))

    def of_columns(self, kept: Sequence[int]) -> "Table":
        names, columns = [self.names[i] for i in kept], [self.columns[i] for i in kept]
        return replace(self, names=names, columns=columns)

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

    def numbers(self, columns: Sequence[int], missing: bool = False) -> FloatArray:
        """(row, column). A value that is missing is NaN if `missing`, and else an error."""
        values, faults = np.empty((len(self.lines), len(columns))), []
        for i, column in enumerate(columns):
            values[:, i] = found = self.notation.numbers(self.columns[column])
            if len(wrong := np.flatnonzero(np.isinf(found) if missing else ~np.isfinite(found))):
                faults.append((int(wrong[0]), i))
        if not faults:
            return values
        at, i = min(faults)
        cell, name = self.columns[columns[i]][at], self.names[columns[i]]
        if isinstance(cell, cells.Unsaved):
            every = (cell for _, i in faults for cell in self.columns[columns[i]])
            raise unsaved_formulas(self.source, (c for c in every if isinstance(c, cells.Unsaved)))
        if math.isnan(values[at, i]):
            fault = f"{name} is missing"
        elif not cells.is_number(cell) or not (fault := self.notation.fault(cell) or ""):
            fault = f"{name} is {cell[:40]!r}, not a finite number"
            if cell == self.names[columns[i]]:
                fault += "; remove the repeated header"
            elif missing and not any(map(str.isdigit, cell)):
                fault += "; if that stands for a missing value, name it with --missing"
        raise InputError(f"{self.source}, {self.places([at])}: {fault}")
