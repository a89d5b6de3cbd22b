"""A table of earlier runs, whose columns are found by the names that a study already has."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from compexp_dist.dataset import INCOMPLETE, MISSING, OK
from compexp_dist.dataset.curves import Curve
from compexp_dist.dataset.origin import Origin
from compexp_dist.dataset.scope import Scope
from compexp_dist.errors import InputError, Warn, join_names
from compexp_dist.ndarrays import Array, FloatArray
from compexp_dist.space.discrete import Category, Label
from compexp_dist.tables import cells
from compexp_dist.tables.categories import level_finder
from compexp_dist.tables.curves import gathered
from compexp_dist.tables.designs import matching_columns
from compexp_dist.tables.labels import has_words, labels_among
from compexp_dist.tables.roles import Roles
from compexp_dist.tables.selection import Selection
from compexp_dist.tables.summary_rows import leave_out_summary_rows
from compexp_dist.tables.table import Table

# What `export --results` has besides the factors and the outputs.
_OUR_COLUMNS = (
    "status",
    "run",
    "batch",
    "seconds",
    "folder",
    "log",
    "source",
    "source_run",
    "case",
)


class NamedRuns(NamedTuple):
    inputs: dict[str, Array]  # Those of the scope that the table has.
    numbers: dict[str, FloatArray]  # The outputs that it has, and that are no curves.
    curves: dict[str, list[Curve | None]]
    status: Array
    origin: Origin


def read_named_runs(
    table: Table,
    scope: Scope,
    outputs: Sequence[str],
    axes: Mapping[str, str],
    expected: Sequence[str],
    warn: Warn,
) -> NamedRuns:
    """`axes` has that of each curve. The `expected` columns are not read, nor worth a warning."""
    input_names = [*scope.space.names, *scope.held]
    table, curves = gathered(table, axes, input_names, Selection.of(None, None), warn)
    for name, along in axes.items():
        if table.has(name) and name not in curves:
            raise InputError(f"{table.source} has one number for {name}, and no column {along}")
    roles = Roles(table)
    leave_out_summary_rows(roles)
    table = roles.table
    if not table.has_header:
        raise InputError(f"{table.source} needs a header that names its factors and outputs")
    labels: dict[str, Sequence[Label]] = {
        factor.name: factor.labels if isinstance(factor, Category) else () for factor in scope.space
    }
    for name, value in scope.held.items():
        labels[name] = _labels_of_constant(value)

    names = [name for name in (*labels, *outputs) if table.has(name)]
    columns = dict(zip(names, table.find_each(names), strict=True))
    for kind, wanted in (("factors", scope.space.names), ("outputs", outputs)):
        if wanted and not columns.keys() & wanted:
            raise InputError(
                f"{table.source} has none of the {kind} {join_names(wanted)}; "
                f"its columns are {join_names(table.names)}"
            )
    _warn_of_others(table, set(columns.values()), [*expected, *_OUR_COLUMNS], warn)
    inputs = {
        name: _input(table, columns[name], labels[name]) for name in labels if name in columns
    }
    for factor in scope.space:
        if isinstance(factor, Category) and factor.name in inputs:
            _warn_of_other_labels(table, factor, inputs[factor.name], warn)
    numbers = {
        name: table.numbers([columns[name]], missing=True)[:, 0]
        for name in outputs
        if name in columns
    }
    status = _status(table, numbers)
    numbers = {name: column for name, column in numbers.items() if name not in curves}
    by_name = {name: curve.of_rows(table) for name, curve in curves.items()}
    return NamedRuns(inputs, numbers, by_name, status, table.origin)


def read_named_points(table: Table, scope: Scope) -> dict[str, Array]:
    """The inputs of runs that need have no outputs. Columns with no names are taken in order."""
    columns = matching_columns(Roles(table), scope.space)
    inputs = {
        factor.name: _input(table, column, factor.labels if isinstance(factor, Category) else ())
        for factor, column in zip(scope.space, columns, strict=True)
    }
    held = {name: value for name, value in scope.held.items() if table.has(name)}
    return inputs | {name: read_constant(table, name, value) for name, value in held.items()}


def read_constant(table: Table, name: str, value: Label) -> Array:
    """The column of an input that is now held at this value."""
    return _input(table, table.find(name), _labels_of_constant(value))


def _labels_of_constant(value: Label) -> list[Label]:
    if isinstance(value, bool):
        return [False, True]
    return [value] if isinstance(value, str) else []


def _input(table: Table, column: int, labels: Sequence[Label]) -> Array:
    """A column of numbers, or else of labels, in which any other word stands for itself."""
    if not labels:
        return table.numbers([column])[:, 0]
    find_levels, texts = level_finder(labels), list(table.columns[column])
    label_of: dict[str, Label] = {}
    for text in dict.fromkeys(texts):
        levels = find_levels(text)
        if len(levels) == 1:
            label_of[text] = labels[levels[0]]
        elif cells.is_missing(text):
            name = table.names[column]
            raise InputError(f"{table.location([texts.index(text)])}: {name} is missing")
        else:
            label_of[text] = cells.from_text(text)
    return np.array([label_of[text] for text in texts], object)


def _warn_of_other_labels(table: Table, factor: Category, labels: Array, warn: Warn) -> None:
    if others := sorted(set(map(str, set(labels.tolist()) - set(factor.labels)))):
        warn(
            f"{table.source}: {factor.name} = {join_names(others)} {factor.refusal}; unless you "
            "mend that, it counts as one more"
        )


def _warn_of_others(table: Table, used: set[int], expected: Sequence[str], warn: Warn) -> None:
    """Such a column may be an input that varied, without which the runs would mislead."""
    expected_keys = set(map(cells.key, expected))
    others = [
        column
        for column, name in enumerate(table.names)
        if column not in used
        and cells.key(name) not in expected_keys
        and len(set(table.columns[column])) > 1
    ]
    remarks = labels_among(table, [column for column in others if not has_words(table, column)])
    if names := [table.names[column] for column in others if column not in remarks]:
        warn(
            f"{table.source}: {join_names(names)} is left out; if that is an input of the "
            "simulator, give its present value in constants"
        )


def _status(table: Table, outputs: dict[str, FloatArray]) -> Array:
    """A run that lacks an output has failed, for the cause that a column `status` may give."""
    status = np.full(len(table.lines), OK, object)
    stated = table.columns[table.find("status")] if table.has("status") else None
    for values in outputs.values():
        for row in np.flatnonzero(np.isnan(values)).tolist():
            cause = cells.from_text(stated[row]) if stated else ""
            is_cause = cause.startswith(INCOMPLETE) or (cause != OK and cells.is_word(cause))
            status[row] = cause if is_cause else MISSING
    return status
