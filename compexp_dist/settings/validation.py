"""Checking keys, with pydantic's errors as sentences that name the key and the remedy."""

import inspect
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from pydantic import BaseModel, ValidationError

from compexp_dist.blocks import shown
from compexp_dist.errors import InputError
from compexp_dist.files import MAX_DEPTH
from compexp_dist.space.distributions import name_in_scipy
from compexp_dist.tables.arrays import is_frame, table_of_data

K = TypeVar("K", bound=BaseModel)

_COMPLAINTS = {
    "int_type": "must be a whole number",
    "float_type": "must be a number",
    "finite_number": "must be a finite number",
    "string_type": "must be text, in quotes",
    "bool_type": "must be true or false",
    "list_type": "must be a list, in [ ]",
    "dict_type": "must be a table",
    "model_type": "must be a table",
    "greater_than": "must be above {gt:,}",
    "greater_than_equal": "must be at least {ge:,}",
    "less_than": "must be below {lt:,}",
    "less_than_equal": "is above the limit of {le:,}",
    "too_short": "has too few entries, and needs {min_length}",
    "too_long": "has {actual_length:,} entries, and the limit is {max_length:,}",
    "value_error": "{error}",
    "literal_error": "must be {expected}",
}


def explain(error: ValidationError) -> str:
    first = error.errors()[0]
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in first["loc"])[1:]
    if first["type"] == "missing":
        return f"{key} is missing; add it"
    if first["type"] == "sentence":
        return f"{key}: {first['msg']}" if key else first["msg"]
    context = {
        name: int(value) if isinstance(value, float) and value.is_integer() else value
        for name, value in first.get("ctx", {}).items()
    }
    known = _COMPLAINTS.get(first["type"])
    complaint = known.format(**context) if known else first["msg"]
    return f"{key} = " * bool(key) + f"{shown(first['input'])} {complaint}"


def plain(value: Any, depth: int = 0) -> Any:
    """A Python caller's tuples, paths, arrays and data frames, as TOML would have given them."""
    if depth > MAX_DEPTH:
        raise InputError(f"tables and lists are nested too deeply; the limit is {MAX_DEPTH}")
    if isinstance(value, Mapping):
        return {str(key): plain(item, depth + 1) for key, item in value.items()}
    if is_frame(value):
        table = table_of_data(value, "the data frame")
        columns = list(map(list, table.columns))
        rows = list(map(list, zip(*columns, strict=True)))
        return dict(zip(table.names, columns, strict=True)) if table.has_header else rows
    if inspect.isfunction(value) and value.__module__ != "__main__":
        # Workers load it by its name. A script would be run again, so it stays a function.
        file = Path(value.__code__.co_filename)
        if value.__qualname__.isidentifier() and file.suffix == ".py" and file.is_file():
            return f"{value.__module__ if '.' in value.__module__ else file}:{value.__qualname__}"
    if hasattr(value, "freeze") and hasattr(value, "shapes"):  # Such as scipy.stats.norm.
        return {"distribution": name_in_scipy(value)}
    if hasattr(value, "dist") and hasattr(value, "kwds"):  # Such as scipy.stats.norm(8, 2).
        names = [*(value.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
        parameters = dict(zip(names, value.args, strict=False)) | value.kwds
        return {"distribution": name_in_scipy(value.dist), "parameters": plain(parameters)}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple | range):
        return [plain(item, depth + 1) for item in value]
    return str(value) if isinstance(value, Path) else value


def validated(schema: type[K], keywords: Mapping[str, Any]) -> K:
    """A function's keywords, checked as a job's keys are. None leaves a key to its default."""
    with prefixed(""):
        return schema.model_validate({k: plain(v) for k, v in keywords.items() if v is not None})


@contextmanager
def prefixed(place: str) -> Iterator[None]:
    """Put `place` before the message of any bad input."""
    try:
        yield
    except ValidationError as error:
        raise InputError(place + explain(error)) from error
    except InputError as error:
        raise InputError(place + str(error)) from error
