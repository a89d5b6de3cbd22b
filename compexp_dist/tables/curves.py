"""Curves in a table of runs.

A *wide* table has a row for each run, and a column for each coordinate, such as z(t=0.5). A *long*
one has a row for each point of each run, and a column for the axis.
"""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from compexp_dist.dataset import Observations
from compexp_dist.dataset.curves import Curve, means_of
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
    rf"(?P<joint>\s*[@_=(\[]\s*|\s*)(?:(?P<along>[^\W\d][^=(\[]*)=\s*)?{_NUMBER}[)\]]?"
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
    is_loose: bool = False,
) -> RunsWithCurves:
    """The table with each of the outputs that is a curve taken out.

    `outputs` has the name of each one's axis, if the user has given it. Any `inputs` tell the runs
    of a long table apart. `is_loose` is as for `wide_columns`.
    """
    if is_loose and not table.has_header:
        table = _with_first_row_as_header(table)
    in_long = {
        name: along
        for name, along in outputs.items()
        if along and table.has(name) and table.has(along)
    }
    wide = {name: wide_columns(table, name, along, is_loose) for name, along in outputs.items()}
    in_wide = {name: wide_curve for name, wide_curve in wide.items() if wide_curve}
    if in_long and in_wide:
        raise InputError(
            f"{table.source} has {join_names(in_long)} in long form and {join_names(in_wide)} in "
            "wide form; give them all in one"
        )
    if in_long or in_wide:
        table = replace(selection, wanted={}).rows(Roles(table))
    if in_long:
        return _of_long_table(table, in_long, inputs, selection, warn)

    curves = {}
    for name, wide_curve in in_wide.items():
        values = selection.without_codes(table.numbers(wide_curve.columns, missing=True))
        rows = np.repeat(np.arange(len(values)), len(wide_curve.axis))
        selection.check_codes(name, values.ravel(), table.origin.only(rows), warn, is_response=True)
        runs = [(row, wide_curve.axis, values[row]) for row in range(len(values))]
        curves[name] = _table_curves(table, name, wide_curve.along, runs, warn)
    taken = {column for wide_curve in in_wide.values() for column in wide_curve.columns}
    places = {name: min(wide_curve.columns) for name, wide_curve in in_wide.items()}
    taken.update(
        i for i, name in enumerate(table.names) if _is_of_other_curve(name, outputs, inputs)
    )
    return _with_means(table, taken, curves, places)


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


def wide_columns(
    table: Table, name: str, along: str | None, is_loose: bool = False
) -> WideColumns | None:
    """If it `is_loose`, the headings may also be z1, z2, or t=1, t=2, or bare numbers.

    That is only for a table that the user says has this one curve.
    """
    if table.has(name):
        return None
    for stem in (name, along, "") if is_loose and along else (name,):
        matches = {
            column: _AFTER_NAME.fullmatch(heading[len(stem) :])
            for column, heading in enumerate(table.names)
            if heading.lower().startswith(stem.lower())
        }
        headings = {
            column: one for column, one in matches.items() if one and (one["joint"] or is_loose)
        }
        if len(headings) >= _LEAST_WIDE_COLUMNS or any(one["along"] for one in headings.values()):
            return _in_order(table, headings, along)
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
    first_along = next(iter(outputs.values()))
    first_axis = table.numbers([table.find(first_along)], missing=True)[:, 0]
    runs = _rows_of_inputs(table, codes, inputs, first_axis)
    if not any(map(table.has, _RUN_COLUMNS)):
        runs = [run for rows in runs for run in _replicates(rows, first_axis)]

    curves = {}
    for name, along in outputs.items():
        axis, values = table.numbers([table.find(along), table.find(name)], missing=True).T
        values = selection.without_codes(values)
        selection.check_codes(name, values, table.origin, warn, is_response=True)
        _check_axis(table, along, axis, [rows[~np.isnan(values[rows])] for rows in runs])
        in_order = [_along_axis(rows, axis) for rows in runs]
        triples = [(int(rows.min()), axis[rows], values[rows]) for rows in in_order]
        curves[name] = _table_curves(table, name, table.names[table.find(along)], triples, warn)

    first_rows = np.empty(len(table.lines), np.int64)
    for rows in runs:
        first_rows[rows] = rows[0]
    taken.update(column for column, code in codes.items() if (code != code[first_rows]).any())
    places = {name: table.find(name) for name in outputs}
    return _with_means(table.only(np.unique(first_rows).tolist()), taken, curves, places)


def _codes(column: cells.Column) -> IntArray:
    """A number for each cell, which is the same for equal cells."""
    if isinstance(column, cells.Numbers):
        return np.unique(column.values, return_inverse=True)[1]
    numbers: dict[str, int] = {}
    return np.array([numbers.setdefault(cell, len(numbers)) for cell in column])


def _combined(codes: Iterable[IntArray], rows: int) -> IntArray:
    """A code for each combination of these."""
    combined = np.zeros(rows, np.int64)
    for code in codes:
        combined = np.unique(combined * (code.max() + 1) + code, return_inverse=True)[1]
    return combined


def _likely_inputs(codes: Mapping[int, IntArray], axis: FloatArray) -> list[int]:
    """The columns with few values, but for any that only cut a run into pieces, as a state does."""
    keys = [column for column, code in codes.items() if code.max() < len(code) / 2]
    coordinates = np.unique(axis, return_inverse=True)[1]

    def count_points(columns: Iterable[int]) -> int:
        return int(_combined([coordinates, *(codes[k] for k in columns)], len(axis)).max())

    points = count_points(keys)
    for column in reversed(keys.copy()):
        others = [key for key in keys if key != column]
        if others and count_points(others) == points:
            keys = others
    return keys


def _rows_of_inputs(
    table: Table, codes: Mapping[int, IntArray], inputs: Collection[str], axis: FloatArray
) -> list[IntArray]:
    """The rows of each distinct input."""
    keys = [table.find(name) for name in (*_RUN_COLUMNS, *inputs) if table.has(name)]
    keys = [key for key in keys if key in codes] or _likely_inputs(codes, axis)
    group = _combined((codes[key] for key in keys), len(axis))
    if group.max() >= len(group) / 2:
        raise InputError(
            f"{table.source}: most rows have inputs of their own, so they make no curves; name "
            "the inputs with --inputs, or number the runs in a column run"
        )
    order = np.argsort(group, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(group[order])) + 1)


def _replicates(rows: IntArray, axis: FloatArray) -> list[IntArray]:
    """Rows of one input make a new run wherever the axis starts again."""
    is_first = axis[rows] == axis[rows[0]]
    return np.split(rows, np.flatnonzero(is_first[1:] & ~is_first[:-1]) + 1)


def _along_axis(rows: IntArray, axis: FloatArray) -> IntArray:
    """A run's rows in the order of the axis. If that falls, the two sides of a jump turn too."""
    if not (np.diff(axis[rows]) > 0).any():
        rows = rows[::-1]
    return rows[np.argsort(axis[rows], kind="stable")]


def _check_axis(table: Table, along: str, axis: FloatArray, runs: Sequence[IntArray]) -> None:
    """Each run is its rows that have a value."""
    for rows in runs:
        if np.isnan(axis[rows]).any():
            location = table.location([rows[np.isnan(axis[rows]).argmax()]])
            raise InputError(f"{location}: {along} is missing")
        coordinates, counts = np.unique(axis[rows], return_counts=True)
        if len(rows) - len(coordinates) > max(1, _MOST_JUMPS * len(rows)):
            repeats = rows[axis[rows] == coordinates[counts.argmax()]]
            raise InputError(
                f"{table.location(repeats[:5].tolist())}: the same inputs have the same {along} "
                "several times. If those are several runs, give each a number of its own, in a "
                f"column run. If {along} both rises and falls in a run, that is no curve"
            )


def _table_curves(
    table: Table,
    name: str,
    along: str,
    runs: Sequence[tuple[int, FloatArray, FloatArray]],
    warn: Warn,
) -> TableCurves:
    """Each run is its first row, a rising axis, and values that are NaN where they are blank."""
    by_line, rows_with_gaps, lone_rows = {}, [], []
    for row, axis, values in runs:
        known = np.flatnonzero(~np.isnan(values))
        if len(known) and np.ptp(axis[known]):
            by_line[table.lines[row]] = Curve(axis[known], values[known])
            if np.ptp(known) >= len(known):
                rows_with_gaps.append(row)
        elif len(known):
            lone_rows.append(row)
    if lone_rows:
        warn(
            f"{table.location(lone_rows)}: these inputs have {name} at one {along} alone, which "
            "is no curve; check them for a slip"
        )
    if rows_with_gaps:
        warn(f"{table.location(rows_with_gaps)}: {name} has gaps, which are interpolated")
    return TableCurves(along, by_line)


def _with_means(
    table: Table, taken: set[int], curves: dict[str, TableCurves], places: Mapping[str, int]
) -> RunsWithCurves:
    """The table without the `taken` columns. Each curve's means go in the place of one."""
    pairs = enumerate(zip(table.names, table.columns, strict=True))
    columns = {place: pair for place, pair in pairs if place not in taken}
    for name, curve in curves.items():
        columns[places[name]] = name, cells.Numbers(means_of(curve.of_rows(table)))
    names, contents = map(list, zip(*(columns[place] for place in sorted(columns)), strict=True))
    return RunsWithCurves(replace(table, names=names, columns=contents) if taken else table, curves)
