"""Picking runs and columns from a `Dataset`, by the options that pick them from a table.

Its columns keep their types, so nothing is parsed, and no factor's type is guessed.
"""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from compexp_dist.dataset import Dataset, Observations
from compexp_dist.dataset.checks import check_responses, checked_points
from compexp_dist.dataset.scope import Scope
from compexp_dist.errors import InputError
from compexp_dist.json_values import Json
from compexp_dist.ndarrays import Array, FloatArray
from compexp_dist.space import Space
from compexp_dist.space.discrete import Category
from compexp_dist.space.factors import Factor
from compexp_dist.tables import cells
from compexp_dist.tables.categories import level_finder
from compexp_dist.tables.designs import Inputs, factors_by_column
from compexp_dist.tables.names import ColumnNames
from compexp_dist.tables.ranges import input_factors
from compexp_dist.tables.roles import LEFT_OUT, role_record
from compexp_dist.tables.runs import (
    ChosenRuns,
    ColumnSpec,
    check_inputs,
    check_no_response_is_a_factor,
)
from compexp_dist.tables.selection import Selection, refuse_absent_value

log = logging.getLogger("compexp")

_NO_FACTOR = "it is no factor of the job"


def select_runs(dataset: Dataset, spec: ColumnSpec) -> ChosenRuns:
    """What `read_runs` gives for a table. The spec has a job's space, if only the dataset's own."""
    columns = _Columns(dataset, spec.selection)
    origin = columns.dataset.origin
    response_columns = spec.response_columns(columns.names)
    input_columns, known = columns.inputs(spec.inputs)
    check_inputs(origin.source, input_columns, response_columns)

    outputs = columns.responses(response_columns)
    for name, output in outputs.items():
        check_responses(name, output.values, origin)
    has_response = np.any([output.is_known for output in outputs.values()], axis=0)
    values = np.column_stack(
        [columns.values(column, known.get(column), has_response) for column in input_columns]
    )

    names = [columns.names.names[column] for column in input_columns]
    inputs = dict(zip(names, values[has_response].T, strict=True))
    known_by_name = {columns.names.names[i]: known[i] for i in input_columns if i in known}
    known_by_name = spec.inputs.with_listed(known_by_name, inputs)
    scales_narrow = spec.inputs.scales_narrow
    factors = input_factors(origin.source, inputs, known_by_name, scales_narrow, columns.warn)
    for column, (factor, reason) in zip(input_columns, factors, strict=True):
        columns.assign(column, "input", reason, factor)
    space = spec.inputs.with_dependence(Space(tuple(factor for factor, _ in factors)))
    reason = "it is not in --inputs" if spec.inputs.names else _NO_FACTOR
    chosen = Dataset.of_values(space, values, outputs, origin=origin)
    return columns.chosen(chosen, dataset.scope and dataset.scope.within(space), reason)


def select_runs_of_job(dataset: Dataset, spec: ColumnSpec) -> ChosenRuns:
    """What `read_runs_of_job` gives for a table."""
    columns = _Columns(dataset, spec.selection)
    origin = columns.dataset.origin
    response_columns = spec.response_columns(columns.names)
    space = spec.inputs.job_space_with_ranges()
    factor_columns = columns.matching(space)
    check_no_response_is_a_factor(columns.names.names, factor_columns, response_columns)
    outputs = columns.responses(response_columns)
    value_columns = []
    for column, factor in zip(factor_columns, space, strict=True):
        columns.assign(column, "input", "", factor)
        value_columns.append(columns.values(column, factor, is_needed=True))
    values = np.column_stack(value_columns)
    points = checked_points(values, space, origin)
    chosen = Dataset.of_points(space, points, outputs, origin=origin)
    return columns.chosen(replace(chosen, exact_values=values), dataset.scope, _NO_FACTOR)


class _Columns:
    """The columns of the runs that a selection wants, and the roles that they have been given."""

    def __init__(self, dataset: Dataset, selection: Selection) -> None:
        self.names = ColumnNames(dataset.origin.source, list(dataset.columns()))
        self._selection = selection
        self._roles: dict[int, Json] = {}
        self._warnings: list[str] = []
        for name, values in selection.wanted.items():
            column = self.names.find(name)
            dataset = dataset.only(self._has_any(dataset, self.names.names[column], values))
            if len(values) == 1:
                self.assign(column, LEFT_OUT, f"it picks the rows that have {values[0]}")
        self.dataset = dataset
        self._arrays = list(dataset.columns().values())

    def assign(self, column: int, role: str, reason: str = "", on: Factor | None = None) -> None:
        self._roles[column] = role_record(self.names.names[column], role, reason, on)

    def warn(self, text: str) -> None:
        self._warnings.append(text)
        log.warning("%s", text)

    def chosen(self, dataset: Dataset, scope: Scope | None, reason_for_others: str) -> ChosenRuns:
        """The dataset of the chosen columns, which still knows its units and unrecorded runs."""
        is_unrecorded = self.dataset.is_unrecorded & ~dataset.has_outputs
        status = np.where(is_unrecorded, self.dataset.status, dataset.status)
        dataset = replace(dataset, status=status, scope=scope, facts=self.dataset.facts)
        dataset = dataset.with_units(self.dataset.units)
        roles = [
            self._roles.get(column) or role_record(name, LEFT_OUT, reason_for_others)
            for column, name in enumerate(self.names.names)
        ]
        return ChosenRuns(dataset, roles, self._warnings)

    def matching(self, space: Space) -> list[int]:
        """The columns of a job's factors: by name, or in order if the job has only their number."""
        is_by_name = space.is_named or all(map(self.names.has, space.names))
        is_whole = len(space) == len(self.dataset.space) and not self.dataset.constants
        if is_whole and not is_by_name:
            return list(range(len(space)))
        return self.names.find_each(space.names)

    def inputs(self, inputs: Inputs) -> tuple[list[int], dict[int, Factor]]:
        """The columns that are inputs, and by column each factor that is known."""
        space = inputs.space or self.dataset.space
        if inputs.names:
            columns = self.names.find_each(inputs.names)
            known = factors_by_column(self.names, space)
        else:
            columns = self.matching(space)
            known = dict(zip(columns, space, strict=True))
        known |= inputs.ranges_by_column(self.names, columns)
        for column in columns:
            if column not in known and self._arrays[column].dtype == object:
                labels = sorted(set(map(str, self._arrays[column])))
                known[column] = Category.seen(self.names.names[column], labels)
        return columns, known

    def responses(self, columns: Sequence[int]) -> dict[str, Observations]:
        """Each response by its name, with NaN where it is missing."""
        outputs = {}
        for column in columns:
            name = self.names.names[column]
            self.assign(column, "response")
            if self._arrays[column].ndim > 1:
                curves = self.dataset.outputs[name]
                is_coded = np.asarray(self._selection.is_code(curves.values).any(axis=1))
                outputs[name] = curves.only_in(~is_coded)
                continue
            is_label = self._arrays[column].dtype == object
            responses = self._selection.without_codes(self.values(column, None, is_label))
            origin = self.dataset.origin
            self._selection.check_codes(name, responses, origin, self.warn, is_response=True)
            outputs[name] = Observations(responses)
        return outputs

    def values(self, column: int, factor: Factor | None, is_needed: Array | bool) -> FloatArray:
        """A column as a factor's values, or as numbers.

        An entry that is no such value becomes NaN, and is refused in a run where it `is_needed`.
        """
        entries = self._arrays[column]
        if entries.ndim > 1:
            raise InputError(f"{self.names.names[column]} is a curve, and cannot be an input")
        if isinstance(factor, Category) or entries.dtype == object:
            values = _values_of_labels(entries, factor)
        else:
            values = entries.astype(np.float64)
        faulty_rows = np.flatnonzero(np.isnan(values) & is_needed)
        if len(faulty_rows):
            row = faulty_rows[0]
            fault = _fault_of(entries[row], factor)
            name = self.names.names[column]
            raise InputError(f"{self.dataset.origin.locate([row])}: {name} {fault}")
        return values

    def _has_any(self, dataset: Dataset, name: str, wanted: Sequence[str]) -> Array:
        """Whether each run has one of the wanted values in a column. Some run must have each."""
        texts = list(map(str, dataset.columns()[name].tolist()))
        labels = list(dict.fromkeys(texts))
        find_levels = level_finder(labels)
        matches: set[str] = set()
        for value in wanted:
            levels = find_levels(value)
            if not levels:
                refuse_absent_value(dataset.origin.source, name, value, labels)
            matches.update(labels[level] for level in levels)
        return np.array([text in matches for text in texts], bool)


def _values_of_labels(entries: Array, factor: Factor | None) -> FloatArray:
    """Each entry's level in a category, or else the number that it spells, or else NaN."""
    texts = list(map(str, entries.tolist()))
    value_of = dict.fromkeys(texts, np.nan)
    if isinstance(factor, Category):
        find_levels = level_finder(factor.labels)
        for text in value_of:
            levels = find_levels(text)
            if len(levels) == 1:
                value_of[text] = levels[0]
    else:
        numbers = list(filter(cells.is_number, value_of))
        value_of.update(zip(numbers, cells.numbers(numbers), strict=True))
    return np.array([value_of[text] for text in texts], np.float64)


def _fault_of(entry: object, factor: Factor | None) -> str:
    if isinstance(entry, float) and np.isnan(entry):
        return "is missing"
    if isinstance(factor, Category):
        return f"= {str(entry)[:60]!r} {factor.refusal}"
    return f"is {str(entry)[:40]!r}, not a finite number"
