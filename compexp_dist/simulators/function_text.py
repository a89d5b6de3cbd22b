"""The text that stands for a pickled function's source, in the digest that every store has of it.

Stores of every release are compared with that digest, so this text must never change. It misses
much of what a function may depend on. `fingerprints` covers that, in digests of its own.
"""

import dis
import functools
import inspect
import types
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from compexp_dist.simulators import loading
from compexp_dist.simulators.fingerprints import is_user_file


def text_of(function: Callable[..., Any]) -> str:
    return "\n".join(_lines_of(function, enclosing_ids=set()))


def _lines_of(value: Any, enclosing_ids: set[int]) -> Iterator[str]:
    """A plain value as one line, and any other as its type's name and the lines of its parts.

    A value that is a part of itself has no lines there.
    """
    if isinstance(value, str | bytes | int | float | complex | Path | None):
        yield repr(value)
    elif isinstance(value, np.ndarray | np.generic):
        yield loading.digest(repr(value.tolist()).encode())
    elif id(value) not in enclosing_ids:
        yield type(value).__name__
        for part in _parts_of(value):
            yield from _lines_of(part, enclosing_ids | {id(value)})


def _parts_of(value: Any) -> list[Any]:
    match value:
        case list() | tuple():
            return list(value)
        case set() | frozenset():
            return sorted(map(repr, value))
        case dict():
            return list(value.items())
        case functools.partial():
            return [value.func, value.args, value.keywords]
        case types.MethodType():
            return [value.__func__, value.__self__]
        case types.CodeType():
            return [value.co_code, value.co_names, value.co_consts]
        case types.ModuleType() if is_user_file(getattr(value, "__file__", None)):
            return _parts_of_module(value)
        case types.FunctionType() if is_user_file(value.__code__.co_filename):
            return _parts_of_function(value)
        case _ if type(value).__module__ == "__main__":
            return [getattr(value, "__dict__", None), vars(type(value)).get("__call__")]
    return [getattr(value, "__name__", None)]


def _parts_of_module(module: types.ModuleType) -> list[Any]:
    path = Path(str(module.__file__))
    folder = path.parents[1] if path.name == "__init__.py" else path.parent
    source = path.read_bytes()
    with_own_package = source + f"\nimport {module.__name__}".encode()
    return [source, loading.helpers_of(with_own_package, str(folder))]


def _parts_of_function(function: types.FunctionType) -> list[Any]:
    variables = inspect.getclosurevars(function)
    steps = dis.get_instructions(function)
    imports = "\n".join(f"import {step.argval}" for step in steps if step.opname == "IMPORT_NAME")
    folder = Path(function.__code__.co_filename).parent
    return [
        function.__code__,
        function.__defaults__,
        function.__kwdefaults__,
        variables.nonlocals,
        variables.globals,
        loading.helpers_of(imports.encode(), str(folder)),
    ]
