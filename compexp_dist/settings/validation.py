"""Checking keys, with pydantic's errors as sentences that name the key and the remedy."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar

import numpy as np
from pydantic import BaseModel, ValidationError

from compexp_dist.blocks import shown
from compexp_dist.errors import InputError
from compexp_dist.files import MAX_DEPTH
from compexp_dist.settings.schema import int_if_whole
from compexp_dist.space.distributions import name_in_scipy
from compexp_dist.tables.arrays import is_frame, table_of_data

K = TypeVar("K", bound=BaseModel)

# For each type of pydantic's errors, the end of the sentence "key = value ...".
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


def _message_of(error: ValidationError) -> str:
    """The first of pydantic's errors, in the terms of a job file."""
    details = error.errors()[0]
    key = _key_at(details["loc"])
    if details["type"] == "missing":
        return f"{key} is missing; add it"
    if details["type"] == "sentence":
        return f"{key}: {details['msg']}" if key else details["msg"]

    if details["type"] in _COMPLAINTS:
        context = {name: int_if_whole(value) for name, value in details.get("ctx", {}).items()}
        complaint = _COMPLAINTS[details["type"]].format(**context)
    else:
        complaint = details["msg"]
    message = f"{shown(details['input'])} {complaint}"
    return f"{key} = {message}" if key else message


def _key_at(location: Sequence[int | str]) -> str:
    """A location of pydantic's as a key: ("designs", 0, "runs") is designs[0].runs."""
    steps = [f"[{step}]" if isinstance(step, int) else f".{step}" for step in location]
    return "".join(steps)[1:]  # Without the dot before the first name.


def plain(value: Any, depth: int = 0) -> Any:
    """A Python caller's value, as TOML would have given it.

    This converts tuples, paths, arrays, data frames, functions and SciPy's distributions.
    """
    if depth > MAX_DEPTH:
        raise InputError(f"tables and lists are nested too deeply; the limit is {MAX_DEPTH}")
    if isinstance(value, Mapping):
        return {str(key): plain(entry, depth + 1) for key, entry in value.items()}
    if is_frame(value):
        return _plain_frame(value)
    if isinstance(value, FunctionType):
        return _reference_to(value) or value
    if hasattr(value, "freeze") and hasattr(value, "shapes"):  # Such as scipy.stats.norm.
        return {"distribution": name_in_scipy(value)}
    if hasattr(value, "dist") and hasattr(value, "kwds"):  # Such as scipy.stats.norm(8, 2).
        return _plain_frozen_distribution(value)
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple | range):
        return [plain(entry, depth + 1) for entry in value]
    return str(value) if isinstance(value, Path) else value


def _plain_frame(frame: Any) -> dict[str, list[Any]] | list[list[Any]]:
    """A data frame's columns by name, or its rows if it has no header."""
    table = table_of_data(frame, "the data frame")
    columns = [list(column) for column in table.columns]
    if table.has_header:
        return dict(zip(table.names, columns, strict=True))
    return [list(row) for row in zip(*columns, strict=True)]


def _reference_to(function: FunctionType) -> str | None:
    """The reference by which workers can load a function, or None if they cannot."""
    if function.__module__ == "__main__":  # To load a script would run it again.
        return None
    file = Path(function.__code__.co_filename)
    is_top_level = function.__qualname__.isidentifier()
    if not (is_top_level and file.suffix == ".py" and file.is_file()):
        return None
    is_in_package = "." in function.__module__
    module_or_file = function.__module__ if is_in_package else file
    return f"{module_or_file}:{function.__qualname__}"


def _plain_frozen_distribution(frozen: Any) -> dict[str, Any]:
    shape_names = (frozen.dist.shapes or "").replace(",", " ").split()
    positional = dict(zip([*shape_names, "loc", "scale"], frozen.args, strict=False))
    parameters = positional | frozen.kwds
    return {"distribution": name_in_scipy(frozen.dist), "parameters": plain(parameters)}


def validated(schema: type[K], keywords: Mapping[str, Any]) -> K:
    """A function's keywords, checked as a job's keys are. None leaves a key to its default."""
    with prefixed(""):
        keys = {key: plain(value) for key, value in keywords.items() if value is not None}
        return schema.model_validate(keys)


@contextmanager
def prefixed(location: str) -> Iterator[None]:
    """Raise any bad input in the block as an InputError whose message starts with `location`."""
    try:
        yield
    except ValidationError as error:
        raise InputError(location + _message_of(error)) from error
    except InputError as error:
        raise InputError(location + str(error)) from error
