"""A function that has no file to be loaded from, as in a notebook. It travels as a pickle."""

import ast
import dis
import functools
import inspect
import logging
import pickle
import sys
import types
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.reduction import ForkingPickler
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from compexp_dist.errors import InputError, describe
from compexp_dist.simulators import loading
from compexp_dist.simulators.fingerprints import Fingerprints, is_users, references
from compexp_dist.simulators.user import UserFunction

log = logging.getLogger("compexp")


@dataclass(frozen=True)
class PickledFunction(UserFunction):
    pickled: bytes = b""
    fingerprints: tuple[tuple[str, str], ...] = ()
    unchecked: tuple[str, ...] = ()  # What it uses that has no fingerprint.

    @classmethod
    def of(cls, function: Callable[..., Any]) -> "PickledFunction":
        name = getattr(function, "__name__", "")
        try:
            pickled = cloudpickle.dumps(function)
        except Exception as error:
            raise InputError(f"{name} cannot be sent to a worker: {describe(error)}") from error
        module = sys.modules.get(getattr(function, "__module__", ""))
        folder = Path(getattr(module, "__file__", None) or ".").absolute().parent
        source = "\n".join(_meaning(function, set())).encode()
        reference = f"python:{name if name.isidentifier() else 'function'}"
        prints = Fingerprints(function)
        _warn_of_lost_assignments(prints.functions)
        digests, unchecked = tuple(prints.digests.items()), tuple(sorted(prints.unchecked))
        return cls(reference, str(folder), source, (), pickled, digests, unchecked)

    def load(self) -> Callable[..., Any]:
        return _loaded(self)

    def share_with_subprocesses(self, scratch: Path) -> None:
        """A notebook's functions have no module here, so a process pool gets them by value."""
        ForkingPickler.reducer_override = _by_value  # type: ignore[method-assign]


@functools.lru_cache(maxsize=8)
def _loaded(function: PickledFunction) -> Callable[..., Any]:
    loading.search(function.folder)
    loaded: Callable[..., Any] = pickle.loads(function.pickled)
    return loaded


def _by_value(pickler: pickle.Pickler, value: Any) -> Any:
    if isinstance(value, types.FunctionType | type) and (
        value.__module__ == "__main__" or "<" in value.__qualname__
    ):
        return pickle.loads, (cloudpickle.dumps(value),)
    return NotImplemented


def _warn_of_lost_assignments(functions: list[types.FunctionType]) -> None:
    """A worker imports a module afresh, so it misses what a notebook has assigned within it."""
    for name, module, written, value in sorted(set(_reassigned(functions))):
        log.warning(
            "%s.%s is %r here, but the runs import %s from its file, where it is %r; "
            "pass the value as an argument, as with functools.partial",
            *(module, name, value, module, written),
        )


def _reassigned(functions: list[types.FunctionType]) -> Iterator[tuple[str, str, Any, Any]]:
    for function in functions:
        used = references(function)
        for module in (*used.values(), sys.modules.get(function.__module__)):
            if not isinstance(module, types.ModuleType) or module.__name__ == "__main__":
                continue
            is_home = module.__name__ == function.__module__
            if is_home and "<" in function.__qualname__:
                continue  # It travels with the values that it uses.
            for name, written in _constants_in(module).items():
                value = getattr(module, name, written)
                is_used = name in used if is_home else name in function.__code__.co_names
                if is_used and isinstance(value, int | float | str) and value != written:
                    yield name, module.__name__, written, value


def _constants_in(module: types.ModuleType) -> dict[str, Any]:
    """The names that its file assigns once, and to a plain number or text."""
    constants: dict[str, Any] = {}
    file = getattr(module, "__file__", None)
    if is_users(file):
        with suppress(OSError, SyntaxError, ValueError):
            tree = ast.parse(Path(str(file)).read_bytes())
            names = (node for node in ast.walk(tree) if isinstance(node, ast.Name))
            assigned = [name.id for name in names if isinstance(name.ctx, ast.Store)]
            for statement in tree.body:
                match statement:
                    case ast.Assign([ast.Name(name)], ast.Constant(int() | float() | str() as v)):
                        if assigned.count(name) == 1:
                            constants[name] = v
    return constants


def _meaning(value: Any, seen: set[int]) -> Iterator[str]:
    """The text behind the digest that every store has of a function, so it must never change.

    It misses much that `Fingerprints` covers.
    """
    if isinstance(value, str | bytes | int | float | complex | Path | None):
        yield repr(value)
    elif isinstance(value, np.ndarray | np.generic):
        yield loading.digest(repr(value.tolist()).encode())
    elif id(value) not in seen:
        yield type(value).__name__
        for part in _parts(value):
            yield from _meaning(part, seen | {id(value)})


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
        case types.ModuleType() if is_users(file := getattr(value, "__file__", None)):
            path = Path(str(file))
            home = path.parents[path.name == "__init__.py"]
            return [
                source := path.read_bytes(),
                loading.helpers_of(source + f"\nimport {value.__name__}".encode(), str(home)),
            ]
        case types.FunctionType() if is_users(value.__code__.co_filename):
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
