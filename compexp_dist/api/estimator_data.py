"""An estimator's X and y as runs. Errors have the words and types that scikit-learn looks for."""

import sys
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np
from scipy.sparse import issparse

from compexp_dist.api.inputs import JobOrStore, Range, inputs_of, space_of_design
from compexp_dist.api.run_selection import select_runs
from compexp_dist.api.stored_runs import in_declared_scope
from compexp_dist.dataset import Dataset
from compexp_dist.dataset.curves import wide_headings
from compexp_dist.errors import InputError, join_names
from compexp_dist.kinds.model.planning import column_spec
from compexp_dist.kinds.model.predictors import predictor_of
from compexp_dist.kinds.model.settings import ModelSettings
from compexp_dist.ndarrays import Array
from compexp_dist.space import Space
from compexp_dist.tables.arrays import column_names, is_frame, table_of_data
from compexp_dist.tables.cells import Numbers
from compexp_dist.tables.curves import UNNAMED_AXIS
from compexp_dist.tables.designs import matching_columns
from compexp_dist.tables.roles import Roles
from compexp_dist.tables.runs import ChosenRuns, read_runs
from compexp_dist.tables.selection import Selection
from compexp_dist.tables.table import Table


class _CellTypeError(InputError, TypeError):
    """A cell is neither a number nor text."""


class EstimatorRuns(NamedTuple):
    chosen: ChosenRuns
    job_space: Space | None  # The factors that came with X or with the estimator, if any did.
    feature_names: list[str]  # The columns of X.
    has_names: bool  # Whether X gave those names itself.


def not_fitted(name: str) -> InputError:
    """An error that is also scikit-learn's NotFittedError, for a caller who has imported that."""
    message = f"this {name} is not fitted yet; call fit first"
    sklearn_errors = sys.modules.get("sklearn.exceptions")
    if sklearn_errors is None:
        return InputError(message)
    error_type = type("NotFittedError", (InputError, sklearn_errors.NotFittedError), {})
    return cast("InputError", error_type(message))


def are_names(y: object) -> bool:
    """Whether y is the name of an output, or a list of them."""
    if isinstance(y, list | tuple):
        return bool(y) and all(isinstance(entry, str) for entry in y)
    return isinstance(y, str)


def runs_of_dataset(
    dataset: Dataset,
    y: Any,
    settings: ModelSettings,
    ranges: Mapping[str, Range] | None,
    factors: JobOrStore | None,
) -> EstimatorRuns:
    """`y` names the responses. With None they are all the outputs."""
    responses = [y] if isinstance(y, str) else list(y or dataset.outputs)
    if len(responses) > 1 and not predictor_of(settings).takes_several_responses:
        raise InputError(
            f"only an Emulator fits several outputs at once; name one of {join_names(responses)}, "
            f"as in fit(runs, {responses[0]!r})"
        )
    dataset, inputs = in_declared_scope(dataset, inputs_of(None, ranges, factors))
    job_space = dataset.scope.space if dataset.scope else inputs.space
    spec = column_spec(settings, responses, inputs, Selection.of(None, None))
    chosen = select_runs(dataset, spec)
    return EstimatorRuns(chosen, job_space, chosen.dataset.space.names, has_names=True)


def runs_of_arrays(
    X: Any,
    y: Any,
    along: Any,
    settings: ModelSettings,
    ranges: Mapping[str, Range] | None,
    factors: JobOrStore | None,
) -> EstimatorRuns:
    takes_several = predictor_of(settings).takes_several_responses
    points, responses = table_of(X, "X"), table_of(y, "y")
    rows = len(points.lines)
    if along is not None and not takes_several:
        raise InputError("only an Emulator fits a curve")
    if len(responses.lines) != rows or (len(responses.names) > 1 and not takes_several):
        raise InputError(f"X has {rows} rows, and y has shape {np.shape(y)}")
    if rows == 1:
        raise InputError("y has 1 value, and a model needs at least 2 (n_samples = 1)")
    if not takes_several:
        _warn_of_column(y)

    feature_names = points.names
    inputs = inputs_of(feature_names, ranges, factors, default_space=space_of_design(X))
    if inputs.space and factors is not None:
        columns = matching_columns(Roles(points), inputs.space)
        points = replace(points.of_columns(columns), names=inputs.space.names)
        inputs = replace(inputs, names=points.names)
    numbers = [responses.notation.numbers(column) for column in responses.columns]
    has_response = np.asarray(np.isfinite(numbers).any(axis=0))
    check_finite(points, range(len(points.names)), rows=has_response)

    outputs = _output_names(points, responses, keeps_names=takes_several)
    headings = outputs
    if along is not None:
        outputs = _output_names(points, responses.of_columns([0]), keeps_names=False)
        headings = _curve_headings(outputs[0], along, len(responses.names))
    names = [*points.names, *headings]
    table = Table.of("the data", names, points.lines, [*points.columns, *responses.columns], "row")
    chosen = read_runs(table, column_spec(settings, outputs, inputs, Selection.of(None, None)))
    has_names = hasattr(X, "columns") and all(isinstance(name, str) for name in column_names(X))
    return EstimatorRuns(chosen, inputs.space, feature_names, has_names)


def _curve_headings(name: str, along: Any, count: int) -> list[str]:
    """The columns of y, as those of a wide table."""
    axes = along if isinstance(along, Mapping) else {UNNAMED_AXIS: along}
    axis_name, axis = next(iter(axes.items()), ("", ()))
    coordinates = np.ravel(axis)
    is_sound = coordinates.dtype.kind in "iuf" and np.isfinite(coordinates).all()
    if len(axes) != 1 or not is_sound or len(coordinates) != count:
        raise InputError(f"along must have a number for each of the {count:,} columns of y")
    return wide_headings(name, axis_name, coordinates)


def table_of(values: Any, name: str) -> Table:
    """The columns that pandas has numbered itself are x1, x2 and so on, in any order."""
    _check(values, name)
    table = table_of_data(values, name, first=0, with_index=False)
    labels = column_names(values)
    if labels and set(labels) == set(range(len(labels))):
        return replace(table, names=[f"x{number + 1}" for number in labels], has_header=True)
    if not all(isinstance(label, str) for label in labels):
        return Table.of(name, None, table.lines, table.columns, table.noun)
    return table


def _check(values: Any, name: str) -> None:
    if values is None:
        raise InputError(f"a model requires {name} to be passed, but the target {name} is None")
    if issparse(values):
        raise InputError(f"{name} is sparse, which is not supported; give {name}.toarray()")
    if not isinstance(values, np.ndarray):
        return
    if values.dtype.kind == "c":
        raise InputError(f"Complex data not supported: {name} is no table of real numbers")
    if values.shape[1:] == (0,):
        raise InputError(
            f"{name} has 0 feature(s) (shape={values.shape}) while a minimum of 1 is required."
        )
    if values.dtype != object:
        return
    for cell in values.flat:
        if isinstance(cell, dict | list | tuple | set):
            raise _CellTypeError(
                f"each cell of this argument must be a string or a number, and {name} holds a "
                f"{type(cell).__name__}"
            )


def _output_names(points: Table, responses: Table, keeps_names: bool) -> list[str]:
    """The responses' own names, or else y, or y1, y2 and so on. None is the name of an input."""
    if keeps_names and responses.has_header and not any(map(points.has, responses.names)):
        return responses.names
    rival_lengths = [len(name) for name in points.names if name.lower().startswith("y")]
    stem = "y" + "_" * max(rival_lengths, default=0)
    if len(responses.names) == 1:
        return [stem]
    return [f"{stem}{number}" for number in range(1, len(responses.names) + 1)]


def check_finite(table: Table, columns: Iterable[int], rows: Array | bool = True) -> None:
    """Refuse NaN and infinity in these rows of those columns that were given as numbers."""
    for column in columns:
        numbers = table.columns[column]
        if not isinstance(numbers, Numbers):
            continue
        is_faulty = ~np.isfinite(numbers.values) & rows
        if is_faulty.any():
            row = int(is_faulty.argmax())
            is_missing = np.isnan(numbers.values[row])
            fault = "missing (NaN)" if is_missing else f"{numbers[row]!r}, not a finite number"
            raise InputError(f"{table.source}, row {row}: {table.names[column]} is {fault}")


def _warn_of_column(y: Any) -> None:
    sklearn_errors = sys.modules.get("sklearn.exceptions")
    if sklearn_errors and not is_frame(y) and np.asarray(y).ndim == 2:
        text = "A column-vector y was passed when a 1d array was expected; y.ravel() is used"
        warnings.warn(text, sklearn_errors.DataConversionWarning, stacklevel=4)
