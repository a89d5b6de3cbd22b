"""Arrays and data frames, as the tables that they would be in a file.

Frames of pandas, polars and pyarrow are known by their attributes, so none of those is imported.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from compexp_dist.errors import InputError
from compexp_dist.ndarrays import Array
from compexp_dist.tables import cells
from compexp_dist.tables.cells import Column
from compexp_dist.tables.table import Table, checked_names


class _Contents(NamedTuple):
    """What any kind of data comes down to."""

    header: list[str] | None
    arrays: list[Array]  # One for each column.
    row_names: Column = ()


def is_frame(data: object) -> bool:
    """Whether the data are a frame of pandas, polars or pyarrow."""
    return hasattr(data, "columns") and hasattr(data, "shape")


def _is_pandas(frame: object) -> bool:
    return hasattr(frame, "iloc")


def _is_arrow(frame: object) -> bool:
    return hasattr(type(frame), "column_names")


def _is_pandas_series(data: object) -> bool:
    return hasattr(data, "to_frame") and not is_frame(data) and hasattr(data, "index")


def column_names(data: Any) -> list[Any]:
    """The names of a frame's columns. An array has none."""
    if _is_arrow(data):
        return list(data.column_names)  # Its `columns` hold the values.
    return list(getattr(data, "columns", ()))


def table_of_data(data: Any, source: str, first: int = 1, with_index: bool = True) -> Table:
    """The table in a frame, a mapping from names to columns, an array, or a list of rows.

    Messages call it `source`, and number its rows from `first`. The levels of a frame's index that
    have names are columns, unless `with_index` is false.
    """
    if with_index:
        data = _with_index_as_columns(data)
    header, arrays, row_names = _contents_of(data, source)
    count = arrays[0].size if arrays else 0
    if not count or any(array.shape != (count,) for array in arrays):
        raise InputError(f"{source} must have columns of one length, and at least one row")
    columns = [_as_column(array, source) for array in arrays]
    for i in _unordered_categoricals(data):
        column = columns[i]
        if isinstance(column, cells.Numbers) and arrays[i].dtype.kind != "b":
            columns[i] = cells.Codes(column.values)
    if header and len(header) > 1 and cells.key(header[0]) in cells.ROW_NAME_HEADINGS:
        row_names = columns.pop(0)
        header = header[1:]
    names = checked_names([name.strip() for name in header], source) if header else None
    lines = range(first, first + count)
    return Table.of(source, names, lines, columns, "row", row_names if with_index else ())


def _with_index_as_columns(data: Any) -> Any:
    """A pandas frame or series with a column for each named level of its index, or other data."""
    if _is_pandas_series(data):
        data = data.to_frame()
    if not is_frame(data):
        return data
    index = getattr(data, "index", None)
    levels = [name for name in getattr(index, "names", ()) if name and name not in data.columns]
    return data.reset_index(levels) if levels else data


def _contents_of(data: Any, source: str) -> _Contents:
    if is_frame(data):
        return _contents_of_frame(data)
    if isinstance(data, Mapping):
        arrays = [_as_array(column, source) for column in data.values()]
        return _Contents(list(map(str, data)), arrays)
    array = _as_array(data, source)
    if names := array.dtype.names:
        return _Contents(list(names), [array[name] for name in names])
    if array.ndim not in (1, 2) or not array.size:
        raise InputError(f"{source} has the shape {array.shape}, and is no table of numbers")
    return _Contents(None, list(array.reshape(len(array), -1).T))


def _contents_of_frame(frame: Any) -> _Contents:
    """A frame's contents. Columns or rows that pandas has numbered itself count as unnamed."""
    names = column_names(frame)
    header = list(map(str, names))
    if not _is_pandas(frame):
        return _Contents(header, [np.asarray(frame[name]) for name in names])
    has_header = names != list(range(len(names)))
    index = frame.index
    has_row_names = index.nlevels == 1 and not np.array_equal(index, np.arange(len(frame)))
    return _Contents(
        header if has_header else None,
        [np.asarray(column) for _, column in frame.items()],
        list(map(str, index)) if has_row_names else (),
    )


def _unordered_categoricals(data: Any) -> list[int]:
    """The columns that a frame declares to be categories with no order, whatever their labels."""
    if not is_frame(data):
        return []
    if _is_arrow(data):
        dtypes = data.schema.types
    elif _is_pandas(data):
        dtypes = data.dtypes
    else:
        return []
    return [i for i, dtype in enumerate(dtypes) if getattr(dtype, "ordered", True) is False]


def _as_array(data: Any, source: str) -> Array:
    """The data as an array, with NaN for a masked number."""
    try:
        if np.ma.isMaskedArray(data) and data.dtype.kind in "iuf":
            return np.asarray(np.ma.filled(data.astype(np.float64), np.nan))
        if isinstance(data, list | tuple) and any(map(np.ma.isMaskedArray, data)):
            return _as_array(np.ma.asarray(data), source)
        return np.asarray(data)
    except ValueError as error:
        raise InputError(f"{source} is not a table: its rows differ in length") from error


def _as_column(values: Array, source: str) -> Column:
    kind = values.dtype.kind
    if kind in "iufb":  # Integers, floats and booleans.
        return cells.Numbers(values.astype(np.float64, copy=False))
    if kind in "cV":  # Complex numbers and records.
        raise InputError(f"{source} holds {values.dtype}, and is no table of real numbers")
    if kind in "SMm":  # Bytes, dates and durations.
        values = values.astype(str)
    return [cells.normalize_signs(str(value)).strip() for value in values.tolist()]
