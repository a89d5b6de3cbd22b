"""Assignments such as `model.RATE = 5` in a notebook, which the runs would not see.

A worker imports `model` afresh from its file, and so gets the value that is written there.
"""

import ast
import logging
import sys
import types
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from compexp_dist.simulators.fingerprints import is_user_file, referenced_values

log = logging.getLogger("compexp")


class _Assignment(NamedTuple):
    name: str
    module: str
    in_file: Any
    in_memory: Any


def warn_of_lost_assignments(functions: Iterable[types.FunctionType]) -> None:
    """Warn of each constant that these functions use, and that differs from its module's file."""
    lost = {assignment for function in functions for assignment in _lost_assignments(function)}
    for name, module, in_file, in_memory in sorted(lost):
        log.warning(
            "%s.%s is %r here, but the runs import %s from its file, where it is %r; "
            "pass the value as an argument, as with functools.partial",
            *(module, name, in_memory, module, in_file),
        )


def _lost_assignments(function: types.FunctionType) -> Iterator[_Assignment]:
    """The changed constants that a function uses, of its own module or of one that it names."""
    referenced = referenced_values(function)
    for module in (*referenced.values(), sys.modules.get(function.__module__)):
        if not isinstance(module, types.ModuleType) or module.__name__ == "__main__":
            continue
        if module.__name__ != function.__module__:
            used_names = set(function.__code__.co_names)  # These include attributes.
        elif "<" in function.__qualname__:
            continue  # A lambda or an inner function travels with the values that it uses.
        else:
            used_names = set(referenced)
        for name, in_file in _constants_in_file(module).items():
            in_memory = getattr(module, name, in_file)
            is_changed = isinstance(in_memory, int | float | str) and in_memory != in_file
            if is_changed and name in used_names:
                yield _Assignment(name, module.__name__, in_file, in_memory)


def _constants_in_file(module: types.ModuleType) -> dict[str, Any]:
    """The names that the file of a user's module assigns once, to a plain number or text."""
    file = getattr(module, "__file__", None)
    if not is_user_file(file):
        return {}
    try:
        tree = ast.parse(Path(str(file)).read_bytes())
    except (OSError, SyntaxError, ValueError):
        return {}
    times_assigned = Counter(
        node.id
        for node in ast.walk(tree)
        if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)
    )
    constants: dict[str, Any] = {}
    for statement in tree.body:
        match statement:
            case ast.Assign([ast.Name(name)], ast.Constant(int() | float() | str() as value)):
                if times_assigned[name] == 1:
                    constants[name] = value
    return constants
