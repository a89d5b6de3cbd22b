"""Digests of all that a function computes from: its code, and each value that it refers to.

Unlike a pickle, they stay the same when a notebook is started again.
"""

import dis
import functools
import hashlib
import random
import sys
import sysconfig
import types
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from compexp_dist.simulators import loading

_STANDARD = sysconfig.get_path("stdlib")
_BY_NAME_AT_RUN_TIME = {"eval", "exec", "globals"}
_DEEPEST = 100


def is_users(file: str | None) -> bool:
    """Whether a file is the user's, and not Python's or an installed package's."""
    return bool(file) and "-packages" not in str(file) and not str(file).startswith(_STANDARD)


def codes_within(code: types.CodeType) -> Iterator[types.CodeType]:
    """A code object, and those of its comprehensions and inner functions."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from codes_within(constant)


def _operands(function: types.FunctionType, *operations: str) -> list[str]:
    steps = (s for code in codes_within(function.__code__) for s in dis.get_instructions(code))
    return sorted({step.argval for step in steps if step.opname in operations})


def references(function: types.FunctionType) -> dict[str, Any]:
    """The globals and the variables of enclosing functions that it uses, by name."""
    names = _operands(function, "LOAD_GLOBAL", "LOAD_NAME")
    values = {name: function.__globals__[name] for name in names if name in function.__globals__}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # It has no value yet.
            values[name] = cell.cell_contents
    return values


class Fingerprints:
    """`digests` has one for each thing that may change. `unchecked` names what has none."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.unchecked: set[str] = set()
        self.functions: list[types.FunctionType] = []  # The user's own, that it may call.
        self._open: list[int] = []  # The values whose parts are being digested.
        self._known: dict[int, tuple[Any, str]] = {}
        named = references(function) if isinstance(function, types.FunctionType) else {}
        self.digests = {f"the value of {name}": self._digest(v) for name, v in named.items()}
        self.digests["the function"] = self._digest(function)

    def _digest(self, value: Any) -> str:
        if isinstance(value, str | bytes | int | float | complex | PurePath | None):
            return hashlib.sha256(ascii(value).encode()).hexdigest()
        if id(value) in self._known:
            return self._known[id(value)][1]
        if id(value) in self._open:
            return "itself"
        if len(self._open) > _DEEPEST:
            return self._unchecked("a deeply nested value")
        self._open.append(id(value))
        parts = [type(value).__name__, *map(self._digest, self._parts(value))]
        self._open.pop()
        digest = hashlib.sha256(" ".join(parts).encode()).hexdigest()
        self._known[id(value)] = value, digest  # Holding the value keeps its id from being reused.
        return digest

    def _unchecked(self, noun: str) -> str:
        self.unchecked.add(noun)
        return noun

    def _parts(self, value: Any) -> list[Any]:
        if type(value) in (list, tuple):
            return list(value)
        if type(value) is dict:
            return list(value.items())
        if isinstance(value, set | frozenset):
            return sorted(map(self._digest, value))
        if type(value) is np.ndarray or isinstance(value, np.generic):
            return _parts_of_array(np.asarray(value))
        if isinstance(value, np.random.RandomState | np.random.Generator | random.Random):
            # SciPy's distributions hold NumPy's global one, which nothing need draw from.
            is_global = value is np.random.mtrand._rand
            return [] if is_global else [self._unchecked("the state of a random generator")]
        if type(value).__module__.startswith("pandas") and hasattr(value, "to_numpy"):
            labels = (getattr(value, name, None) for name in ("index", "columns", "name", "attrs"))
            return [value.to_numpy(), *labels]
        return self._parts_of_code(value) or self._parts_of_object(value)

    def _parts_of_code(self, value: Any) -> list[Any] | None:
        match value:
            case types.CodeType():
                return [value.co_code, value.co_names, value.co_varnames, value.co_consts]
            case types.FunctionType():
                return self._parts_of_function(value)
            case types.MethodType():
                return [value.__func__, value.__self__]
            case staticmethod() | classmethod():
                return [value.__func__]
            case property():
                return [value.fget]
            case functools.cached_property():
                return [value.func]
            case types.ModuleType():
                return _parts_of_module(value)
            case type():
                return self._parts_of_class(value)
        # Numba's dispatchers, caches and vectorisers hold state that changes as they are used.
        if callable(value) and _is_from(value, "numba", "numpy", "functools"):
            wrapper = getattr(value, "_dispatcher", value)
            for name in ("py_func", "pyfunc", "__wrapped__"):
                if hasattr(wrapper, name):
                    return [getattr(wrapper, name)]
        return None

    def _parts_of_function(self, function: types.FunctionType) -> list[Any]:
        file = function.__code__.co_filename
        if not is_users(file):  # A library's decorator may wrap one of the user's.
            return [function.__qualname__, getattr(function, "__wrapped__", None)]
        self.functions.append(function)
        for name in _BY_NAME_AT_RUN_TIME.intersection(_operands(function, "LOAD_GLOBAL")):
            self._unchecked(f"what {function.__name__} finds with {name}()")
        if any({"environ", "getenv"} & {*c.co_names} for c in codes_within(function.__code__)):
            self._unchecked("environment variables")
        imports = "\n".join(f"import {name}" for name in _operands(function, "IMPORT_NAME"))
        return [
            function.__code__,
            function.__defaults__,
            function.__kwdefaults__,
            {name: value for name, value in vars(function).items() if not name.startswith("__")},
            references(function),
            loading.helpers_of(imports.encode(), str(Path(file).parent)),
        ]

    def _parts_of_class(self, kind: type) -> list[Any]:
        module = sys.modules.get(kind.__module__)
        if kind.__module__ != "__main__" and not is_users(getattr(module, "__file__", None)):
            return [kind.__name__]
        members = {
            name: member
            for name, member in sorted(vars(kind).items())
            if isinstance(member, types.FunctionType) or not name.startswith(("__", "_abc_"))
        }
        return [kind.__name__, kind.__bases__, members]

    def _parts_of_object(self, value: Any) -> list[Any]:
        """What a pickle would rebuild it from."""
        if isinstance(value, types.MemberDescriptorType | types.GetSetDescriptorType | np.ufunc):
            return [value.__name__]
        if isinstance(value, types.MappingProxyType):
            return [dict(value)]
        try:
            recipe = value.__reduce_ex__(4)
        except Exception:
            return [self._unchecked(f"a {type(value).__name__}")]
        if isinstance(recipe, str):
            return [recipe]
        items = [list(part) if isinstance(part, Iterator) else part for part in recipe[1:]]
        return [type(value), *items]


def _is_from(value: Any, *packages: str) -> bool:
    return type(value).__module__.partition(".")[0] in packages


def _parts_of_array(array: Any) -> list[Any]:
    if array.dtype.hasobject or array.dtype.kind == "T":
        return [array.shape, array.ravel().tolist()]
    return [array.shape, str(array.dtype), hashlib.sha256(array.tobytes()).digest()]


def _parts_of_module(module: types.ModuleType) -> list[Any]:
    file = getattr(module, "__file__", None)
    if file is None and module.__spec__ is None and module.__name__ not in sys.modules:
        return [{name: value for name, value in vars(module).items() if not name.startswith("__")}]
    if not is_users(file):
        return [module.__name__]
    path = Path(str(file))
    home = path.parents[1] if path.name == "__init__.py" else path.parent
    source = path.read_bytes()
    return [source, loading.helpers_of(source + f"\nimport {module.__name__}".encode(), str(home))]
