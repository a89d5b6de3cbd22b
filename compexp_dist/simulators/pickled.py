"""A function that has no file to be loaded from, as in a notebook. It travels as a pickle."""

import dis
import functools
import inspect
import pickle
import sys
import sysconfig
import types
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from compexp_dist.errors import InputError, describe
from compexp_dist.simulators import loading
from compexp_dist.simulators.user import UserFunction

_STANDARD = sysconfig.get_path("stdlib")


@dataclass(frozen=True)
class PickledFunction(UserFunction):
    pickled: bytes = b""

    @classmethod
    def of(cls, function: Callable[..., Any]) -> "PickledFunction":
        name = getattr(function, "__name__", "")
        try:
            pickled = cloudpickle.dumps(function)
        except Exception as error:
            raise InputError(f"{name} cannot be sent to a worker: {describe(error)}") from error
        home = getattr(sys.modules.get(function.__module__), "__file__", None) or "."
        source = "\n".join(_meaning(function, set())).encode()
        reference = f"python:{name if name.isidentifier() else 'function'}"
        return cls(reference, str(Path(home).absolute().parent), source, (), pickled)

    def load(self) -> Callable[..., Any]:
        return _loaded(self)


@functools.lru_cache(maxsize=8)
def _loaded(function: PickledFunction) -> Callable[..., Any]:
    loading.search(function.folder)
    found: Callable[..., Any] = pickle.loads(function.pickled)
    return found


def _meaning(value: Any, seen: set[int]) -> Iterator[str]:
    """What a function computes from: its code, and the values and functions that it refers to.

    Unlike its pickle, this stays the same when a notebook is started again.
    """
    if isinstance(value, str | bytes | int | float | complex | Path | None):
        yield repr(value)
    elif isinstance(value, np.ndarray | np.generic):
        yield loading.digest(repr(value.tolist()).encode())
    elif id(value) not in seen:
        yield type(value).__name__
        for part in _parts(value):
            yield from _meaning(part, seen | {id(value)})


def _is_own(file: str | None) -> bool:
    """Whether it is the user's, and not Python's or an installed package's."""
    return bool(file) and "-packages" not in str(file) and not str(file).startswith(_STANDARD)


def _parts(value: Any) -> list[Any]:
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
        case types.ModuleType() if _is_own(file := getattr(value, "__file__", None)):
            path = Path(str(file))
            home = path.parents[path.name == "__init__.py"]
            return [
                source := path.read_bytes(),
                loading.helpers_of(source + f"\nimport {value.__name__}".encode(), str(home)),
            ]
        case types.FunctionType() if _is_own(value.__code__.co_filename):
            used, home = inspect.getclosurevars(value), Path(value.__code__.co_filename).parent
            steps = dis.get_instructions(value)
            imports = "\n".join(f"import {s.argval}" for s in steps if s.opname == "IMPORT_NAME")
            return [
                value.__code__,
                value.__defaults__,
                value.__kwdefaults__,
                used.nonlocals,
                used.globals,
                loading.helpers_of(imports.encode(), str(home)),
            ]
        case _ if type(value).__module__ == "__main__":
            return [getattr(value, "__dict__", None), dict(vars(type(value))).get("__call__")]
    return [getattr(value, "__name__", None)]
