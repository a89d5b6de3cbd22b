"""An estimator's X and y as tables. Errors have the words and types that scikit-learn looks for."""

import sys
import warnings
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import issparse

from compexp_dist.errors import InputError
from compexp_dist.ndarrays import Array
from compexp_dist.tables.arrays import column_names, is_frame, table_of_data
from compexp_dist.tables.cells import Numbers
from compexp_dist.tables.table import Table


class _CellTypeError(InputError, TypeError):
    """A cell is neither a number nor text."""


def not_fitted(name: str) -> InputError:
    """It is also scikit-learn's NotFittedError, for a caller who has imported that."""
    theirs = sys.modules.get("sklearn.exceptions")
    kind = type("NotFittedError", (InputError, theirs.NotFittedError), {}) if theirs else InputError
    error: InputError = kind(f"this {name} is not fitted yet; call fit first")
    return error


def table_of(values: Any, name: str) -> Table:
    """A frame's columns that pandas numbered itself are x1, x2 and so on, in any order."""
    _check(values, name)
    table = table_of_data(values, name, first=0, with_index=False)
    numbers = column_names(values)
    if numbers and set(numbers) == set(range(len(numbers))):
        return replace(table, names=[f"x{number + 1}" for number in numbers], has_header=True)
    if not all(isinstance(name, str) for name in numbers):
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
    for cell in values.flat if values.dtype == object else ():
        if isinstance(cell, dict | list | tuple | set):
            raise _CellTypeError(
                f"each cell of this argument must be a string or a number, and {name} holds a "
                f"{type(cell).__name__}"
            )


def output_names(points: Table, responses: Table, keeps_own: bool) -> list[str]:
    """Their own if they have them. Else y, or y1, y2 and so on, unlike any input's."""
    if keeps_own and responses.has_header and not any(map(points.has, responses.names)):
        return responses.names
    taken = (len(name) for name in points.names if name.lower().startswith("y"))
    stem, count = "y" + "_" * max(taken, default=0), len(responses.names)
    return [f"{stem}{i + 1}" for i in range(count)] if count > 1 else [stem]


def check_finite(table: Table, columns: Iterable[int], rows: Array | bool = True) -> None:
    """Those of the columns that the frame or array holds as numbers, in the rows that count."""
    for column in columns:
        if not isinstance(found := table.columns[column], Numbers):
            continue
        for row in np.flatnonzero(~np.isfinite(found.values) & rows)[:1].tolist():
            fault = f"{found[row]!r}, not a finite number"
            fault = "missing (NaN)" if np.isnan(found.values[row]) else fault
            raise InputError(f"{table.source}, row {row}: {table.names[column]} is {fault}")


def warn_of_column(y: Any) -> None:
    theirs = sys.modules.get("sklearn.exceptions")
    if theirs and not is_frame(y) and np.asarray(y).ndim == 2:
        text = "A column-vector y was passed when a 1d array was expected; y.ravel() is used"
        warnings.warn(text, theirs.DataConversionWarning, stacklevel=3)
