"""A call of the user's function for one run. This is what the other process does."""

import inspect
import math
import os
import sys
import traceback
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from compexp_dist import environment
from compexp_dist.errors import MachineError, describe, join_names
from compexp_dist.simulators.execution import processes
from compexp_dist.simulators.execution.server import STREAMS
from compexp_dist.simulators.user import UserFunction

_started_on_import: set[int] = set()  # Processes, such as an engine's, that serve every run.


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


def prepare(function: UserFunction, variables: Mapping[str, str], scratch: Path) -> None:
    """Load the function before its first run."""
    with suppress(Exception):  # The call itself will report it.
        environment.replace_with(variables)
        function.load()
        function.share_with_subprocesses(scratch)
    _started_on_import.update(_other_processes())


def _other_processes() -> set[int]:
    """Those under the guard, which adopts the daemons."""
    return {process.pid for process in processes.descendants(os.getppid())} - {os.getpid()}


def has_left_processes() -> bool:
    """Whether a call has started any that still run. Looking takes milliseconds, so it is spared
    where there has never been a child."""
    import resource  # Windows has none.

    if hasattr(os, "waitid") and not resource.getrusage(resource.RUSAGE_CHILDREN).ru_minflt:
        try:
            os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOHANG | os.WNOWAIT)
        except ChildProcessError:
            return False
    return not _other_processes() <= _started_on_import


def call(
    function: UserFunction,
    point: Mapping[str, Any],
    is_vectorized: bool,
    outputs: Sequence[str],
    folder: Path,
    number: int,
) -> list[float | None] | str | MachineError:
    """Its outputs, with None for one that it did not give; or why there are none."""
    try:
        os.chdir(folder)
        os.environ.update(COMPEXP_RUN=str(number), PWD=str(folder))
        for descriptor, name in enumerate(STREAMS, 1):
            with (folder / name).open("wb") as file:
                os.dup2(file.fileno(), descriptor)
        loaded = function.load()
    except Exception as error:
        return MachineError(f"cannot start {function.reference}: {describe(error)}")
    try:
        if not is_vectorized:
            return _outputs(loaded(**point), outputs)
        has_labels = any(isinstance(value, str | bool) for value in point.values())
        row = np.array([list(point.values())], object if has_labels else np.float64)
        return _outputs(loaded(row), outputs)
    except (Exception, SystemExit) as error:
        with suppress(OSError):
            frames = error.__traceback__ and error.__traceback__.tb_next
            traceback.print_exception(type(error), error, frames)
        return describe(error)
    finally:
        for stream in (sys.stdout, sys.stderr):
            with suppress(OSError, ValueError):  # A full disk is noticed with the run's folder.
                stream.flush()


def _outputs(returned: Any, names: Sequence[str]) -> list[float | None] | str:
    returned = _by_name(returned, names)
    if isinstance(returned, Mapping) or hasattr(returned, "columns"):
        if not any(name in returned for name in names):
            return f"it returned {join_names(map(str, returned))}, and outputs names {join_names(names)}"
        values = [_numbers(returned[name]) if name in returned else [None] for name in names]
        if all(len(value) == 1 for value in values):
            return [value[0] for value in values]
    elif len(numbers := _numbers(returned)) == len(names):
        return numbers
    return f"it returned {str(returned)[:60]}, and not one number for each of outputs: {join_names(names)}"


def _by_name(returned: Any, names: Sequence[str]) -> Any:
    """A named tuple or a pandas Series that has the outputs' names may have another order."""
    if hasattr(returned, "_asdict") or hasattr(returned, "to_frame"):
        labelled = returned._asdict() if hasattr(returned, "_asdict") else returned
        if hasattr(labelled, "keys") and set(names) <= set(labelled.keys()):
            return dict(labelled)
    return returned


def _numbers(returned: Any) -> list[float | None]:
    values = np.ravel(np.asarray(returned, object)).tolist()
    return [None if v is None else math.nan if isinstance(v, complex) else float(v) for v in values]
