"""Arrays and data frames, as the tables that they would be in a file."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from compexp_dist.errors import InputError
from compexp_dist.ndarrays import Array
from compexp_dist.tables import cells
from compexp_dist.tables.cells import Column
from compexp_dist.tables.table import Table, checked_names


def is_frame(data: object) -> bool:
    """Whether it is a table of pandas, polars or pyarrow, none of which is imported here."""
    return hasattr(data, "columns") and hasattr(data, "shape")


def column_names(data: Any) -> list[Any]:
    """Those of a frame, and none for an array. The `columns` of pyarrow hold their values."""
    is_arrow = hasattr(type(data), "column_names")
    return list(data.column_names if is_arrow else getattr(data, "columns", ()))


def _coded_columns(data: Any) -> list[int]:
    """The columns of a frame that are categories with no order, whatever their labels."""
    if hasattr(type(data), "column_names"):
        types = data.schema.types
    else:
        types = data.dtypes if hasattr(data, "iloc") else ()
    return [i for i, dtype in enumerate(types) if getattr(dtype, "ordered", True) is False]


def table_of_data(data: Any, source: str, first: int = 1, with_index: bool = True) -> Table:
    """A frame, a mapping from names to columns, an array with or without names, or lists of rows.

    The levels of a frame's index that have names are columns, unless `with_index` is false.
    """
    header: list[str] | None = None
    labels: Column = ()
    if with_index and hasattr(data, "to_frame") and not is_frame(data) and hasattr(data, "index"):
        data = data.to_frame()  # A pandas Series.
    if is_frame(data):
        if with_index and any(getattr(getattr(data, "index", None), "names", ())):
            data = _with_index_as_columns(data)
        header, found, labels = _of_frame(data)
    elif isinstance(data, Mapping):
        header, found = list(map(str, data)), [_array(c, source) for c in data.values()]
    elif names := (array := _array(data, source)).dtype.names:
        header, found = list(names), [array[name] for name in names]
    elif array.ndim in (1, 2) and array.size:
        found = list(array.reshape(len(array), -1).T)
    else:
        raise InputError(f"{source} has the shape {array.shape}, and is no table of numbers")
    if not found or {c.shape for c in found} != {(found[0].size,)} or not found[0].size:
        raise InputError(f"{source} must have columns of one length, and at least one row")
    columns = [_column(values, source) for values in found]
    for i in _coded_columns(data) if is_frame(data) else ():
        if isinstance(column := columns[i], cells.Numbers) and found[i].dtype.kind != "b":
            columns[i] = cells.Codes(column.values)
    if header and len(header) > 1 and cells.key(header[0]) in ("", "unnamed: 0"):
        header, labels, columns = header[1:], columns[0], columns[1:]
    header = checked_names([name.strip() for name in header], source) if header else None
    lines = range(first, first + len(columns[0]))
    return Table.of(source, header, lines, columns, "row", labels if with_index else ())


def _array(data: Any, source: str) -> Array:
    try:
        if np.ma.isMaskedArray(data) and data.dtype.kind in "iuf":
            return np.asarray(np.ma.filled(data.astype(np.float64), np.nan))
        if isinstance(data, list | tuple) and any(map(np.ma.isMaskedArray, data)):
            return _array(np.ma.asarray(data), source)
        return np.asarray(data)
    except ValueError as error:
        raise InputError(f"{source} is not a table: its rows differ in length") from error


def _with_index_as_columns(frame: Any) -> Any:
    levels = [name for name in frame.index.names if name and name not in frame.columns]
    return frame.reset_index(levels) if levels else frame


def _of_frame(frame: Any) -> tuple[list[str] | None, list[Array], Any]:
    """Its header, columns and row names. Those that pandas numbered itself count as none."""
    names = column_names(frame)
    if not hasattr(frame, "iloc"):
        return list(map(str, names)), [np.asarray(frame[name]) for name in names], ()
    columns = [np.asarray(column) for _, column in frame.items()]
    is_plain = frame.index.nlevels > 1 or np.array_equal(frame.index, np.arange(len(frame)))
    labels = () if is_plain else list(map(str, frame.index))
    return None if names == list(range(len(names))) else list(map(str, names)), columns, labels


def _column(values: Array, source: str) -> Column:
    if values.dtype.kind in "iufb":
        return cells.Numbers(values.astype(np.float64, copy=False))
    if values.dtype.kind in "cV":
        raise InputError(f"{source} holds {values.dtype}, and is no table of real numbers")
    texts = values.astype(str) if values.dtype.kind in "SMm" else values
    return [cells.typed(str(value)).strip() for value in texts.tolist()]
