"""Curves in a table of runs.

A *wide* table has a row for each run, and a column for each coordinate, such as z(t=0.5). A *long*
one has a row for each point of each run, and a column for the axis.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from compexp_dist.dataset import Observations
from compexp_dist.dataset.curves import Curve
from compexp_dist.errors import InputError, Warn, join_names, suggestion
from compexp_dist.ndarrays import FloatArray, IntArray
from compexp_dist.tables import cells
from compexp_dist.tables.roles import Roles
from compexp_dist.tables.selection import Selection
from compexp_dist.tables.table import Table, checked_names

UNNAMED_AXIS = "position"

_NUMBER = r"(?P<at>[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)"
_FULL_HEADING = re.compile(rf"(?P<name>.+)\((?P<along>[^=]+)={_NUMBER}\)")  # As `export` writes it.
_AFTER_NAME = re.compile(
    rf"(?P<joint>\s*[@_=(\[]\s*|\s*)(?:(?P<along>[^\W\d][^=]*)=\s*)?{_NUMBER}[)\]]?"
)
_LEAST_WIDE_COLUMNS = 3
_MOST_JUMPS = 0.25  # The share of a curve's rows that may repeat a coordinate.
_RUN_COLUMNS = ("run", "run (compexp)")


class TableCurves(NamedTuple):
    along: str
    by_line: Mapping[int, Curve]  # By the line of its run's row.

    def of_rows(self, table: Table) -> list[Curve | None]:
        return list(map(self.by_line.get, table.lines))

    def observations(self, table: Table) -> Observations:
        return Observations.of_curves(self.along, self.of_rows(table))


class RunsWithCurves(NamedTuple):
    table: Table  # It has a row for each run. Each curve is one column, of its mean values.
    curves: dict[str, TableCurves]


class WideColumns(NamedTuple):
    along: str
    columns: list[int]
    axis: FloatArray


def gathered(
    table: Table,
    outputs: Mapping[str, str | None],
    inputs: Collection[str],
    selection: Selection,
    warn: Warn,
) -> RunsWithCurves:
    """The table with each of the outputs that is a curve taken out.

    `outputs` has the name of each one's axis, if the user has given it. Any `inputs` tell the runs
    of a long table apart.
    """
    if any(outputs.values()) and not table.has_header:
        table = _with_first_row_as_header(table)
    in_long = {
        name: along
        for name, along in outputs.items()
        if along and table.has(name) and table.has(along)
    }
    wide = {name: wide_columns(table, name, along) for name, along in outputs.items()}
    in_wide = {name: found for name, found in wide.items() if found}
    if in_long or in_wide:
        table = replace(selection, wanted={}).rows(Roles(table))
    if in_long:
        return _of_long_table(table, in_long, inputs, selection, warn)

    curves = {}
    for name, found in in_wide.items():
        values = selection.without_codes(table.numbers(found.columns, missing=True))
        rows = np.repeat(np.arange(len(values)), len(found.axis))
        selection.check_codes(name, values.ravel(), table.origin.only(rows), warn, is_response=True)
        runs = [(row, found.axis, values[row]) for row in range(len(values))]
        curves[name] = _table_curves(table, name, found.along, runs, warn)
    taken = {column for found in in_wide.values() for column in found.columns}
    taken.update(
        i for i, name in enumerate(table.names) if _is_of_other_curve(name, outputs, inputs)
    )
    return _with_means(table, taken, curves)


def refuse_unused_axis(table: Table, along: str, responses: Sequence[str]) -> None:
    """Raise the error for an axis that the user has named, and that no response lies along."""
    if all(map(table.has, responses)):
        raise InputError(
            f"{table.source} has no column {along} for {join_names(responses)} to lie along; "
            + suggestion(along, table.names)
        )


def _with_first_row_as_header(table: Table) -> Table:
    """Headings that are numbers make the header look like a run."""
    first_row = [column[0] for column in table.columns]
    if not any(map(cells.is_word, first_row)) or len(table.lines) < 2:
        return table
    names = checked_names(table.notation.standard(first_row), table.location([0]))
    return replace(table.only(range(1, len(table.lines))), names=names, has_header=True)


def _is_of_other_curve(heading: str, outputs: Collection[str], inputs: Collection[str]) -> bool:
    return bool(_FULL_HEADING.fullmatch(heading)) and heading not in (*outputs, *inputs)


def wide_columns(table: Table, name: str, along: str | None) -> WideColumns | None:
    """With an axis named, the headings may also be z1, z2, or t=1, t=2, or bare numbers."""
    if table.has(name):
        return None
    for stem in (name, along, "") if along else (name,):
        matches = {
            column: _AFTER_NAME.fullmatch(heading[len(stem) :])
            for column, heading in enumerate(table.names)
            if heading.lower().startswith(stem.lower())
        }
        found = {column: one for column, one in matches.items() if one and (one["joint"] or along)}
        if len(found) >= _LEAST_WIDE_COLUMNS or any(one["along"] for one in found.values()):
            return _in_order(table, found, along)
    return None


def _in_order(table: Table, found: Mapping[int, re.Match[str]], along: str | None) -> WideColumns:
    columns = sorted(found, key=lambda column: float(found[column]["at"]))
    axis = np.array([float(found[column]["at"]) for column in columns])
    if not np.diff(axis).all():
        first = int(np.diff(axis).argmin())
        names = join_names(table.names[column] for column in columns[first : first + 2])
        raise InputError(f"{table.source}: the columns {names} are at one coordinate")
    named_axes = {one["along"].strip() for one in found.values() if one["along"]}
    if len(named_axes) > 1:
        raise InputError(f"{table.source}: a curve lies along {join_names(sorted(named_axes))}")
    return WideColumns(along or next(iter(named_axes), UNNAMED_AXIS), columns, axis)


def _of_long_table(
    table: Table,
    outputs: Mapping[str, str],
    inputs: Collection[str],
    selection: Selection,
    warn: Warn,
) -> RunsWithCurves:
    taken = {table.find(name) for name in (*outputs, *outputs.values())}
    codes = {i: _codes(column) for i, column in enumerate(table.columns) if i not in taken}
    groups = _rows_of_inputs(table, codes, inputs)

    curves: dict[str, TableCurves] = {}
    runs = groups
    for name, along in outputs.items():
        axis, values = table.numbers([table.find(along), table.find(name)], missing=True).T
        values = selection.without_codes(values)
        selection.check_codes(name, values, table.origin, warn, is_response=True)
        if (np.isnan(axis) & ~np.isnan(values)).any():
            row = int((np.isnan(axis) & ~np.isnan(values)).argmax())
            raise InputError(f"{table.location([row])}: {along} is missing")
        if not curves:
            runs = [run for rows in groups for run in _replicates(table, rows, axis, along)]
        in_order = [rows[np.argsort(axis[rows], kind="stable")] for rows in runs]
        triples = [(int(rows.min()), axis[rows], values[rows]) for rows in in_order]
        heading = table.names[table.find(along)]
        curves[name] = _table_curves(table, name, heading, triples, warn)

    first_rows = np.empty(len(table.lines), np.int64)
    for rows in runs:
        first_rows[rows] = rows[0]
    taken.update(column for column, code in codes.items() if (code != code[first_rows]).any())
    return _with_means(table.only(np.unique(first_rows).tolist()), taken, curves)


def _codes(column: cells.Column) -> IntArray:
    """A number for each cell, which is the same for equal cells."""
    if isinstance(column, cells.Numbers):
        return np.unique(column.values, return_inverse=True)[1]
    numbers: dict[str, int] = {}
    return np.array([numbers.setdefault(cell, len(numbers)) for cell in column])


def _rows_of_inputs(
    table: Table, codes: Mapping[int, IntArray], inputs: Collection[str]
) -> list[IntArray]:
    """The rows of each distinct input. By default, that is each column with few values."""
    run_columns = [table.find(name) for name in _RUN_COLUMNS if table.has(name)]
    keys = [table.find(name) for name in inputs if table.has(name)]
    if not keys and not run_columns:
        keys = [column for column, code in codes.items() if code.max() < len(code) / 2]
    group = np.zeros(len(table.lines), np.int64)
    for code in (codes[column] for column in (*run_columns, *keys) if column in codes):
        group = np.unique(group * (code.max() + 1) + code, return_inverse=True)[1]
    if group.max() >= len(group) / 2:
        raise InputError(
            f"{table.source}: most rows have inputs of their own, so they make no curves; name "
            "the inputs with --inputs, or number the runs in a column run"
        )
    order = np.argsort(group, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(group[order])) + 1)


def _replicates(table: Table, rows: IntArray, axis: FloatArray, along: str) -> list[IntArray]:
    """Rows of one input make a new run wherever the axis starts again."""
    is_first = axis[rows] == axis[rows[0]]
    runs = np.split(rows, np.flatnonzero(is_first[1:] & ~is_first[:-1]) + 1)
    for run in runs:
        if len(run) - len(np.unique(axis[run])) > max(1, _MOST_JUMPS * len(run)):
            raise InputError(
                f"{table.location(run[:5].tolist())}: the same inputs have the same {along} "
                "several times; number the runs in a column run"
            )
    return runs


def _table_curves(
    table: Table,
    name: str,
    along: str,
    runs: Sequence[tuple[int, FloatArray, FloatArray]],
    warn: Warn,
) -> TableCurves:
    """Each run is its first row, a rising axis, and values that are NaN where they are blank."""
    by_line, rows_with_gaps = {}, []
    for row, axis, values in runs:
        given = np.flatnonzero(~np.isnan(values))
        if len(given) and np.ptp(axis[given]):
            by_line[table.lines[row]] = Curve(axis[given], values[given])
            if np.ptp(given) >= len(given):
                rows_with_gaps.append(row)
    if rows_with_gaps:
        warn(f"{table.location(rows_with_gaps)}: {name} has gaps, which are interpolated")
    return TableCurves(along, by_line)


def _with_means(table: Table, taken: set[int], curves: dict[str, TableCurves]) -> RunsWithCurves:
    if not taken:
        return RunsWithCurves(table, curves)
    rest = table.of_columns([i for i in range(len(table.names)) if i not in taken])
    means = [
        cells.Numbers(
            np.array([one.values.mean() if one else np.nan for one in curve.of_rows(rest)])
        )
        for curve in curves.values()
    ]
    table = replace(rest, names=[*rest.names, *curves], columns=[*rest.columns, *means])
    return RunsWithCurves(table, curves)
