"""A table that has been read: its names, and the text of its cells.

A *row* or a *column* is an index into the table, from 0. A *line* is the number that the user
knows a row by, which messages give.
"""

import itertools
import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from compexp_dist.dataset.origin import Origin, Part
from compexp_dist.errors import InputError, join_names
from compexp_dist.ndarrays import FloatArray
from compexp_dist.tables import cells
from compexp_dist.tables.cells import Column
from compexp_dist.tables.names import ColumnNames
from compexp_dist.tables.notation import Notation


@dataclass(frozen=True)
class Table:
    source: str  # What messages call the table, such as the path of its file.
    names: list[str]  # x1, x2, ... where the file has no header.
    has_header: bool
    lines: Sequence[int]  # The number of each row.
    columns: Sequence[Column]
    noun: str = "line"  # What those numbers count: the lines of a file, or the rows of an array.
    row_names: Column = ()  # As R and pandas write them, in a column without a name.
    blank_lines: Sequence[int] = ()  # The lines that have cells, all of them empty.
    corner: str = ""  # The one cell of the line above the rows, if there is no header.
    notation: Notation = field(default_factory=Notation)
    parts: tuple[Part, ...] = ()  # The tables that it is stacked from, if there are several.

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
        """A table whose columns are named by the header, or else x1, x2 and so on."""
        names = header or [f"x{i + 1}" for i in range(len(columns))]
        return cls(source, names, bool(header), lines, columns, noun, row_names, blank_lines)

    @cached_property
    def column_names(self) -> ColumnNames:
        return ColumnNames(self.source, self.names)

    def has(self, name: str) -> bool:
        return self.column_names.has(name)

    def find(self, name: str) -> int:
        return self.column_names.find(name)

    def find_each(self, names: Sequence[str]) -> list[int]:
        return self.column_names.find_each(names)

    def only(self, rows: Iterable[int]) -> "Table":
        """The table of these rows alone."""
        kept = list(rows)
        if not kept:
            raise InputError(f"{self.source} has no rows of numbers left")

        def select(column: Column) -> Column:
            if isinstance(column, cells.Numbers):
                return type(column)(column.values[kept])
            return [column[row] for row in kept] if column else []

        return replace(
            self,
            lines=[self.lines[row] for row in kept],
            columns=[select(column) for column in self.columns],
            row_names=select(self.row_names),
        )

    def of_columns(self, kept: Sequence[int]) -> "Table":
        """The table of these columns alone."""
        names = [self.names[i] for i in kept]
        columns = [self.columns[i] for i in kept]
        return replace(self, names=names, columns=columns)

    @property
    def gaps(self) -> list[int]:
        """The blank lines that lie between rows."""
        return [line for line in self.blank_lines if self.lines[0] < line < self.lines[-1]]

    @cached_property
    def origin(self) -> Origin:
        return Origin(self.source, self.noun, np.array(self.lines, np.int64), self.parts)

    def places(self, rows: Iterable[int]) -> str:
        """The lines of these rows, as in "lines 2 to 5 and 9"."""
        return self.origin.name_rows(rows)

    def location(self, rows: Iterable[int]) -> str:
        """Where these rows are, as in "runs.csv, lines 2 to 5 and 9". It begins a message."""
        return self.origin.locate(rows)

    def numbers(self, columns: Sequence[int], missing: bool = False) -> FloatArray:
        """The values of these columns as (row, column). The first cell that has none is refused.

        If `missing`, a cell may be missing, and is then NaN.
        """
        values = np.empty((len(self.lines), len(columns)))
        first_faults = []
        for i, column in enumerate(columns):
            parsed = self.notation.numbers(self.columns[column])
            values[:, i] = parsed
            is_faulty = np.isinf(parsed) if missing else ~np.isfinite(parsed)
            if is_faulty.any():
                first_faults.append((int(is_faulty.argmax()), i))
        if not first_faults:
            return values

        row, i = min(first_faults)
        name = self.names[columns[i]]
        cell = self.columns[columns[i]][row]
        if isinstance(cell, cells.Unsaved):
            faulty_columns = [self.columns[columns[i]] for _, i in first_faults]
            refuse_unsaved_formulas(self.source, itertools.chain(*faulty_columns))
        if math.isnan(values[row, i]):
            raise InputError(f"{self.location([row])}: {name} is missing")
        raise InputError(f"{self.location([row])}: {self._why_unreadable(cell, name, missing)}")

    def _why_unreadable(self, cell: str, name: str, may_be_missing: bool) -> str:
        if cells.is_number(cell) and (fault := self.notation.fault(cell)):
            return fault
        fault = f"{name} is {cell[:40]!r}, not a finite number"
        if cell == name:
            return f"{fault}; remove the repeated header"
        if may_be_missing and not any(map(str.isdigit, cell)):
            return f"{fault}; if that stands for a missing value, name it with --missing"
        return fault


def checked_names(header: Sequence[str], location: str) -> list[str]:
    """The names in a header, each on one line. They must be distinct, and none may be blank."""
    refuse_unsaved_formulas(location, header)
    one_line = [" ".join(name.split()) if "\n" in name else name for name in header]
    names = [cells.from_text(name) for name in one_line]
    for name, count in Counter(names).items():
        if not name:
            raise InputError(f"{location}: the header leaves a column unnamed")
        if count > 1:
            raise InputError(f"{location}: the header names {count:,} columns {name[:40]}")
    return names


def refuse_unsaved_formulas(location: str, texts: Iterable[str]) -> None:
    """Refuse these cells if any is a workbook's formula that has no value."""
    if coordinates := [cell.coordinate for cell in texts if isinstance(cell, cells.Unsaved)]:
        raise InputError(
            f"{location}: the formulas in {join_names(coordinates)} were saved without "
            "their values; open the workbook in a spreadsheet, recalculate it and save it first"
        )
