"""Digests of all that a function computes from: its code, and each value that it refers to.

Unlike a pickle, they stay the same when a notebook is started again. A plain value is digested by
its text. Any other is taken apart, and digested by its type's name and the digests of its *parts*.
Installed code counts only by name, so that an upgrade of a library makes no other function.

Stores keep these digests, so the parts of a value and their order must not change.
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

_STANDARD_LIBRARY = sysconfig.get_path("stdlib")
_DYNAMIC_LOOKUPS = {"eval", "exec", "globals"}  # They reach values that the code does not name.
_MAX_DEPTH = 100
_PICKLE_PROTOCOL = 4


def is_user_file(file: str | None) -> bool:
    """Whether a file is the user's, and not Python's or an installed package's."""
    if not file:
        return False
    return "-packages" not in str(file) and not str(file).startswith(_STANDARD_LIBRARY)


def referenced_values(function: types.FunctionType) -> dict[str, Any]:
    """The globals and the variables of enclosing functions that a function uses, by name."""
    names = _operands_of(function, "LOAD_GLOBAL", "LOAD_NAME")
    values = {name: function.__globals__[name] for name in names if name in function.__globals__}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # The variable has no value yet.
            values[name] = cell.cell_contents
    return values


def _nested_codes(code: types.CodeType) -> Iterator[types.CodeType]:
    """A code object, and those of its comprehensions and inner functions."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _nested_codes(constant)


def _operands_of(function: types.FunctionType, *operations: str) -> list[str]:
    """The names that these bytecode operations take anywhere in a function, in sorted order."""
    names = set()
    for code in _nested_codes(function.__code__):
        names |= {step.argval for step in dis.get_instructions(code) if step.opname in operations}
    return sorted(names)


class Fingerprints:
    """The digests of one function, and of each value that it names."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.digests: dict[str, str] = {}  # By what a message calls the thing that may change.
        self.unchecked: set[str] = set()  # What the function uses that can have no digest.
        self.user_functions: list[types.FunctionType] = []  # The user's own that it may call.
        self._ids_in_progress: list[int] = []  # The values whose parts are being digested.
        # Each value is held with its digest, which keeps its id from being reused.
        self._finished_by_id: dict[int, tuple[Any, str]] = {}

        if isinstance(function, types.FunctionType):
            for name, value in referenced_values(function).items():
                self.digests[f"the value of {name}"] = self._digest(value)
        self.digests["the function"] = self._digest(function)

    def _digest(self, value: Any) -> str:
        if isinstance(value, str | bytes | int | float | complex | PurePath | None):
            return _sha256(ascii(value))
        if id(value) in self._finished_by_id:
            _, digest = self._finished_by_id[id(value)]
            return digest
        if id(value) in self._ids_in_progress:
            return "itself"
        if len(self._ids_in_progress) > _MAX_DEPTH:
            return self._note_unchecked("a deeply nested value")
        self._ids_in_progress.append(id(value))
        part_digests = [self._digest(part) for part in self._parts_of(value)]
        self._ids_in_progress.pop()
        digest = _sha256(" ".join([type(value).__name__, *part_digests]))
        self._finished_by_id[id(value)] = value, digest
        return digest

    def _note_unchecked(self, description: str) -> str:
        """Note something that can have no digest, and return the text that stands in for it."""
        self.unchecked.add(description)
        return description

    def _parts_of(self, value: Any) -> list[Any]:
        if type(value) in (list, tuple):
            return list(value)
        if type(value) is dict:
            return list(value.items())
        if isinstance(value, set | frozenset):
            return sorted(map(self._digest, value))
        if type(value) is np.ndarray or isinstance(value, np.generic):
            return _parts_of_array(np.asarray(value))
        if value is np.random.mtrand._rand:
            return []  # SciPy's distributions hold this global generator, but may never use it.
        if isinstance(value, np.random.RandomState | np.random.Generator | random.Random):
            return [self._note_unchecked("the state of a random generator")]
        if type(value).__module__.startswith("pandas") and hasattr(value, "to_numpy"):
            labels = (getattr(value, name, None) for name in ("index", "columns", "name", "attrs"))
            return [value.to_numpy(), *labels]
        return self._parts_of_code(value) or self._parts_of_object(value)

    def _parts_of_code(self, value: Any) -> list[Any] | None:
        """The parts of a function, class, module or wrapper of one. None for other values."""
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
                return _parts_of_class(value)
        return _parts_of_wrapper(value)

    def _parts_of_function(self, function: types.FunctionType) -> list[Any]:
        file = function.__code__.co_filename
        if not is_user_file(file):  # A library's decorator may wrap one of the user's.
            return [function.__qualname__, getattr(function, "__wrapped__", None)]
        self.user_functions.append(function)
        self._note_hidden_inputs(function)
        attributes = {
            name: value for name, value in vars(function).items() if not name.startswith("__")
        }
        imports = "\n".join(f"import {name}" for name in _operands_of(function, "IMPORT_NAME"))
        return [
            function.__code__,
            function.__defaults__,
            function.__kwdefaults__,
            attributes,
            referenced_values(function),
            loading.helpers_of(imports.encode(), str(Path(file).parent)),
        ]

    def _note_hidden_inputs(self, function: types.FunctionType) -> None:
        """Note what a function may read that is none of the values that it names."""
        for name in _DYNAMIC_LOOKUPS.intersection(_operands_of(function, "LOAD_GLOBAL")):
            self._note_unchecked(f"what {function.__name__} finds with {name}()")
        for code in _nested_codes(function.__code__):
            if "environ" in code.co_names or "getenv" in code.co_names:
                self._note_unchecked("environment variables")

    def _parts_of_object(self, value: Any) -> list[Any]:
        """What a pickle would rebuild the value from."""
        if isinstance(value, types.MemberDescriptorType | types.GetSetDescriptorType | np.ufunc):
            return [value.__name__]
        if isinstance(value, types.MappingProxyType):
            return [dict(value)]
        try:
            reduced = value.__reduce_ex__(_PICKLE_PROTOCOL)
        except Exception:
            return [self._note_unchecked(f"a {type(value).__name__}")]
        if isinstance(reduced, str):  # The name of a global.
            return [reduced]
        # The type stands in for the constructor. Arguments, state and any items follow that.
        contents = [list(part) if isinstance(part, Iterator) else part for part in reduced[1:]]
        return [type(value), *contents]


def _sha256(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def _parts_of_array(array: Any) -> list[Any]:
    holds_pointers = array.dtype.hasobject or array.dtype.kind == "T"  # T is NumPy's StringDType.
    if holds_pointers:
        return [array.shape, array.ravel().tolist()]
    return [array.shape, str(array.dtype), hashlib.sha256(array.tobytes()).digest()]


def _parts_of_wrapper(value: Any) -> list[Any] | None:
    """Only the function within a Numba dispatcher, a cache or a vectoriser. None for other values.

    The rest of such a wrapper is state that changes as it is used.
    """
    package = type(value).__module__.partition(".")[0] if callable(value) else None
    if package in ("numba", "numpy", "functools"):
        wrapper = getattr(value, "_dispatcher", value)
        for name in ("py_func", "pyfunc", "__wrapped__"):
            if hasattr(wrapper, name):
                return [getattr(wrapper, name)]
    return None


def _parts_of_class(cls: type) -> list[Any]:
    file = getattr(sys.modules.get(cls.__module__), "__file__", None)
    if cls.__module__ != "__main__" and not is_user_file(file):
        return [cls.__name__]
    members = {
        name: member
        for name, member in sorted(vars(cls).items())
        if isinstance(member, types.FunctionType) or not name.startswith(("__", "_abc_"))
    }
    return [cls.__name__, cls.__bases__, members]


def _parts_of_module(module: types.ModuleType) -> list[Any]:
    """The source of a user's module and of those that it imports, or only a library's name."""
    file = getattr(module, "__file__", None)
    is_bare_namespace = file is None and module.__spec__ is None
    if is_bare_namespace and module.__name__ not in sys.modules:
        return [{name: value for name, value in vars(module).items() if not name.startswith("__")}]
    if not is_user_file(file):
        return [module.__name__]
    path = Path(str(file))
    folder = path.parents[1] if path.name == "__init__.py" else path.parent
    source = path.read_bytes()
    with_own_package = source + f"\nimport {module.__name__}".encode()
    return [source, loading.helpers_of(with_own_package, str(folder))]
