"""A call of the user's function for one run. This is what the other process does."""

import inspect
import math
import os
import sys
import traceback
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from compexp_dist.errors import describe, listed
from compexp_dist.simulators.execution.server import STREAMS
from compexp_dist.simulators.user import UserFunction


def takes_keywords(function: Callable[..., Any], names: Sequence[str]) -> bool:
    """Whether its signature asks for the factors one by one."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return False
    if not any(
        p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD, p.VAR_POSITIONAL) for p in parameters
    ):
        return True
    return len(names) > 1 and set(names) <= {p.name for p in parameters}


def call(
    function: UserFunction,
    point: Mapping[str, Any],
    is_vectorized: bool,
    outputs: Sequence[str],
    folder: Path,
    environment: Mapping[str, str],
) -> list[float | None] | str:
    """Its outputs, with None for one that it did not give; or why there are none."""
    os.chdir(folder)
    os.environ.update(environment)
    for descriptor, name in enumerate(STREAMS, 1):
        with (folder / name).open("wb") as file:
            os.dup2(file.fileno(), descriptor)
    try:
        if not is_vectorized:
            return _outputs(function.load()(**point), outputs)
        has_labels = any(isinstance(value, str | bool) for value in point.values())
        row = np.array([list(point.values())], object if has_labels else np.float64)
        return _outputs(function.load()(row), outputs)
    except (Exception, SystemExit) as error:
        traceback.print_exception(
            type(error), error, error.__traceback__ and error.__traceback__.tb_next
        )
        return describe(error)
    finally:
        sys.stdout.flush()
        sys.stderr.flush()


def _outputs(found: Any, names: Sequence[str]) -> list[float | None] | str:
    if isinstance(found, Mapping) or hasattr(found, "columns"):
        if not any(name in found for name in names):
            return f"it returned {listed(map(str, found))}, and outputs names {listed(names)}"
        values = [_numbers(found[name]) if name in found else [None] for name in names]
        if all(len(value) == 1 for value in values):
            return [value[0] for value in values]
    elif len(numbers := _numbers(found)) == len(names):
        return numbers
    return f"it returned {str(found)[:60]}, and not one number for each of outputs: {listed(names)}"


def _numbers(found: Any) -> list[float | None]:
    values = np.ravel(np.asarray(found, object)).tolist()
    return [None if v is None else math.nan if isinstance(v, complex) else float(v) for v in values]
