"""From a user's table to a `Dataset`."""

import csv
import shlex
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from compexp_dist.dataset import Dataset
from compexp_dist.dataset.checks import check_responses, checked_points, describe_outside
from compexp_dist.dataset.scope import Scope, inputs_of
from compexp_dist.errors import InputError, Warn, join_names
from compexp_dist.json_values import Json
from compexp_dist.ndarrays import FloatArray
from compexp_dist.space import Space
from compexp_dist.space.discrete import Category
from compexp_dist.space.factors import Factor
from compexp_dist.tables.categories import values_of
from compexp_dist.tables.curves import gathered, refuse_unused_axis
from compexp_dist.tables.designs import Inputs, matching_columns
from compexp_dist.tables.named_runs import read_constant
from compexp_dist.tables.names import ColumnNames
from compexp_dist.tables.ranges import input_factors
from compexp_dist.tables.roles import Roles
from compexp_dist.tables.selection import Selection
from compexp_dist.tables.summary_rows import leave_out_summary_rows
from compexp_dist.tables.table import Table

_MOST_FAILED_RUNS = 5000  # Only so many have their inputs read, since that goes row by row.
_MOST_ADVISED_INPUTS = 10


class ColumnSpec(NamedTuple):
    """What is to be predicted, from which columns and rows."""

    responses: Sequence[str]
    inputs: Inputs
    selection: Selection
    along: str | None = None  # The axis of the responses that are curves.

    def response_columns(self, names: ColumnNames) -> list[int]:
        columns = names.find_each(self.responses)
        for column in columns:
            if columns.count(column) > 1:
                raise InputError(f"{names.names[column]} is named twice as a response")
        return columns


def response_names(response: str | Sequence[str], columns: ColumnNames) -> list[str]:
    """Commas part the names, unless a column has them in its own."""
    names = []
    for text in [response] if isinstance(response, str) else response:
        if columns.has(text):
            names.append(text)
        else:
            names += next(csv.reader([text], skipinitialspace=True))
    if not names:
        raise InputError(
            f"name the response with --response, among the columns {join_names(columns.names)}"
        )
    return names


class ChosenRuns(NamedTuple):
    """The runs and columns that a `ColumnSpec` picks.

    The factors' values are not checked yet. A run with no response may have NaN for any of them.
    """

    dataset: Dataset
    roles: list[Json]  # What each column was taken for.
    guesses: list[str]  # The warnings about that, which have been logged.


def read_runs(table: Table, spec: ColumnSpec) -> ChosenRuns:
    """Ranges that the user has not given are guessed from the runs that have a response."""
    warnings: list[str] = []
    outputs_along = dict.fromkeys(spec.responses, spec.along)
    is_loose = spec.along is not None and sum(not table.has(name) for name in spec.responses) == 1
    table, curves = gathered(
        table, outputs_along, spec.inputs.named, spec.selection, warnings.append, is_loose
    )
    if spec.along and not curves:
        refuse_unused_axis(table, spec.along, spec.responses)
    roles = Roles(table)
    for warning in warnings:
        roles.warn(warning)
    leave_out_summary_rows(roles)
    table = spec.selection.rows(roles)
    response_columns = spec.response_columns(table.column_names)
    for column in response_columns:
        curve = curves.get(table.names[column])
        roles.assign(column, "response", f"it is a curve along {curve.along}" if curve else "")
    columns, known = spec.inputs.columns(roles, table)
    check_inputs(table.source, columns, response_columns)

    outputs = _read_responses(table, response_columns, spec.selection)
    for name, responses in outputs.items():
        check_responses(name, responses, table.origin)
    has_response = np.any([~np.isnan(responses) for responses in outputs.values()], axis=0)
    answered = table if has_response.all() else table.only(np.flatnonzero(has_response))
    values = np.full((len(table.lines), len(columns)), np.nan)
    known_factors = [known.get(column) for column in columns]
    values[has_response] = values_of(answered, columns, known_factors)
    for row in np.flatnonzero(~has_response)[:_MOST_FAILED_RUNS]:
        values[row] = _readable_values(table.only([row]), columns, known_factors)

    names = [table.names[column] for column in columns]
    inputs = dict(zip(names, values[has_response].T, strict=True))
    known_by_name = {table.names[i]: known[i] for i in columns if i in known}
    for name, responses in outputs.items():
        spec.selection.check_codes(name, responses, table.origin, roles.warn, is_response=True)
    for name, column_values in inputs.items():
        if not isinstance(known_by_name.get(name), Category):
            spec.selection.check_codes(name, column_values, answered.origin, roles.warn)
    known_by_name = spec.inputs.with_listed(known_by_name, inputs)
    if not (spec.inputs.names or spec.inputs.space):
        _warn_of_other_outputs(roles, inputs, known_by_name, min(response_columns))

    scales_narrow = spec.inputs.scales_narrow
    factors = input_factors(table.source, inputs, known_by_name, scales_narrow, roles.warn)
    for column, (factor, reason) in zip(columns, factors, strict=True):
        roles.assign(column, "input", reason, on=factor)
    space = spec.inputs.with_dependence(Space(tuple(factor for factor, _ in factors)))
    observations = {name: curve.observations(table) for name, curve in curves.items()}
    dataset = Dataset.of_values(space, values, {**outputs, **observations}, origin=table.origin)
    return ChosenRuns(dataset, roles.listed(), roles.warnings)


def read_runs_of_job(table: Table, spec: ColumnSpec) -> ChosenRuns:
    """The runs in the whole space of the spec's job. Every run is checked, even a failed one."""
    roles = Roles(table)
    leave_out_summary_rows(roles)
    table = spec.selection.rows(roles)
    response_columns = spec.response_columns(table.column_names)
    for column in response_columns:
        roles.assign(column, "response")
    space = spec.inputs.job_space_with_ranges()
    columns = matching_columns(roles, space)
    check_no_response_is_a_factor(table.names, columns, response_columns)
    for column, factor in zip(columns, space, strict=True):
        roles.assign(column, "input", on=factor)
    outputs = _read_responses(table, response_columns, spec.selection)
    for name, responses in outputs.items():
        spec.selection.check_codes(name, responses, table.origin, roles.warn, is_response=True)
    values = values_of(table, columns, space.factors)
    held = {
        name: value
        for name, value in spec.inputs.held.items()
        if table.has(name) and table.find(name) not in (*columns, *response_columns)
    }
    inputs = inputs_of(space, values)
    inputs |= {name: read_constant(table, name, value) for name, value in held.items()}
    is_inside = Scope(Space(space.factors), held).contains(inputs)
    if is_inside.all():
        points = checked_points(values, space, table.origin)
        dataset = Dataset.of_points(space, points, outputs, origin=table.origin)
        return ChosenRuns(replace(dataset, exact_values=values), roles.listed(), roles.warnings)

    roles.warn(describe_outside(table.origin, is_inside))
    dataset = Dataset.of_inputs(Scope(space, held), inputs, outputs, origin=table.origin)
    for factor in dataset.space.factors[len(space) :]:
        roles.assign(table.find(factor.name), "input", on=factor)
    return ChosenRuns(dataset, roles.listed(), roles.warnings)


def with_runs_outside(dataset: Dataset, warn: Warn) -> Dataset:
    """If any run with a response lies beyond a range, the space becomes the dataset's scope."""
    scope, runs = Scope(dataset.space), dataset.only(dataset.has_some_output)
    is_inside = Scope(Space(dataset.space.factors)).contains(runs.inputs)
    if is_inside.all():
        return dataset
    warn(describe_outside(runs.origin, is_inside))
    return replace(dataset.with_values(scope.covering(runs.inputs), dataset.values), scope=scope)


def check_inputs(source: str, columns: Sequence[int], response_columns: Sequence[int]) -> None:
    if not columns:
        raise InputError(f"{source} has no column besides the response")
    if len({*response_columns, *columns}) < len(response_columns) + len(columns):
        raise InputError("the inputs name the response, or one column twice")


def check_no_response_is_a_factor(
    names: Sequence[str], factor_columns: Collection[int], response_columns: Sequence[int]
) -> None:
    for column in response_columns:
        if column in factor_columns:
            raise InputError(f"{names[column]} is a factor, and cannot be the response too")


def _read_responses(
    table: Table, columns: Sequence[int], selection: Selection
) -> dict[str, FloatArray]:
    """Each response by its name, with NaN where it is missing."""
    responses = selection.without_codes(table.numbers(columns, missing=True))
    names = [table.names[column] for column in columns]
    return dict(zip(names, np.ascontiguousarray(responses.T), strict=True))


def _readable_values(
    row: Table, columns: Sequence[int], factors: Sequence[Factor | None]
) -> FloatArray:
    """The values of a table of one row, with NaN for each cell that cannot be read."""
    values = np.full(len(columns), np.nan)
    for place, (column, factor) in enumerate(zip(columns, factors, strict=True)):
        with suppress(InputError):
            values[place] = values_of(row, [column], [factor]).item()
    return values


def _warn_of_other_outputs(
    roles: Roles,
    inputs: Mapping[str, FloatArray],
    known: Mapping[str, Factor],
    response_column: int,
) -> None:
    """A second output has no range where the inputs have one, or stands after the response."""
    table = roles.table
    numeric = [
        name
        for name, values in inputs.items()
        if np.ptp(values) and not isinstance(known.get(name), Category)
    ]
    without_range = [name for name in numeric if name not in known]
    if len(without_range) < len(numeric):
        doubtful, reason = without_range, "has no range"
    else:
        doubtful = [name for name in numeric if table.find(name) > response_column]
        reason = "stands after the response"
    others = [name for name in numeric if name not in doubtful]
    if doubtful and others:
        advised = shlex.quote(",".join(others))
        if len(others) > _MOST_ADVISED_INPUTS:
            advised = "NAME,..."
        roles.warn(
            f"{table.source}: {join_names(doubtful)} is taken for an input, though it {reason}; "
            f"if it is another output, give --inputs {advised}"
        )
