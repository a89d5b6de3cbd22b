"""A call of the user's function for one run. The server process does this."""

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
from compexp_dist.ndarrays import Array
from compexp_dist.simulators.execution import processes
from compexp_dist.simulators.execution.server import STDERR_FILE, STDOUT_FILE
from compexp_dist.simulators.user import UserFunction

_POSITIONAL = (
    inspect.Parameter.POSITIONAL_ONLY,
    inspect.Parameter.POSITIONAL_OR_KEYWORD,
    inspect.Parameter.VAR_POSITIONAL,
)

# The processes that the function's module started, such as an engine's. They serve every run.
_pids_started_on_import: set[int] = set()


def takes_keywords(function: Callable[..., Any], names: Sequence[str]) -> bool:
    """Whether a function's signature asks for the factors one by one, and not for an array."""
    try:
        parameters = inspect.signature(function).parameters
    except (TypeError, ValueError):
        return False
    if not any(parameter.kind in _POSITIONAL for parameter in parameters.values()):
        return True
    # With one factor, a parameter of its name may as well be meant for the array.
    return len(names) > 1 and all(name in parameters for name in names)


def prepare(function: UserFunction, variables: Mapping[str, str], scratch: Path) -> None:
    """Load the function before its first run."""
    with suppress(Exception):  # The call itself will report it.
        environment.replace_with(variables)
        function.load()
        function.share_with_subprocesses(scratch)
    _pids_started_on_import.update(_other_pids())


def has_left_processes() -> bool:
    """Whether a call has started any process that still runs."""
    if _never_had_child():  # This spares the search, which takes milliseconds.
        return False
    return bool(_other_pids() - _pids_started_on_import)


def _other_pids() -> set[int]:
    """The processes under the guard, which adopts any daemons, apart from this one."""
    return {process.pid for process in processes.descendants(os.getppid())} - {os.getpid()}


def _never_had_child() -> bool:
    """Whether this process surely has no child, and has collected none that has ended."""
    import resource  # Windows lacks it.

    # Any child that has been collected has added some page faults to this count.
    if not hasattr(os, "waitid") or resource.getrusage(resource.RUSAGE_CHILDREN).ru_minflt:
        return False
    try:
        os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOHANG | os.WNOWAIT)
    except ChildProcessError:
        return True
    return False


def call(
    function: UserFunction,
    point: Mapping[str, Any],
    is_vectorized: bool,
    outputs: Sequence[str],
    folder: Path,
    number: int,
) -> list[float | None] | str | MachineError:
    """Call the function at a point, as run `number`, in its folder.

    The result is the value of each output, with None for one that was not returned. If the run has
    failed it is the cause, and if it could not start it is an error for the worker to raise.
    """
    try:
        _enter_folder(folder, number)
        loaded = function.load()
    except Exception as error:
        return MachineError(f"cannot start {function.reference}: {describe(error)}")
    try:
        returned = loaded(_as_row(point)) if is_vectorized else loaded(**point)
        return _values_of(returned, outputs)
    except (Exception, SystemExit) as error:
        with suppress(OSError):
            frames_below_here = error.__traceback__ and error.__traceback__.tb_next
            traceback.print_exception(type(error), error, frames_below_here)
        return describe(error)
    finally:
        for stream in (sys.stdout, sys.stderr):
            with suppress(OSError, ValueError):  # A full disk is noticed with the run's folder.
                stream.flush()


def _enter_folder(folder: Path, number: int) -> None:
    """Work in a run's folder, and send standard output and standard error to its files."""
    os.chdir(folder)
    os.environ.update(COMPEXP_RUN=str(number), PWD=str(folder))
    for descriptor, name in ((1, STDOUT_FILE), (2, STDERR_FILE)):
        with (folder / name).open("wb") as file:
            os.dup2(file.fileno(), descriptor)


def _as_row(point: Mapping[str, Any]) -> Array:
    has_labels = any(isinstance(value, str | bool) for value in point.values())
    return np.array([list(point.values())], object if has_labels else np.float64)


def _values_of(returned: Any, names: Sequence[str]) -> list[float | None] | str:
    """The value of each output in what a function returned, or else why that does not fit."""
    returned = _as_dict_if_named(returned, names)
    if isinstance(returned, Mapping) or hasattr(returned, "columns"):
        if not any(name in returned for name in names):
            keys = join_names(map(str, returned))
            return f"it returned {keys}, and outputs names {join_names(names)}"
        by_output = [_flatten(returned[name]) if name in returned else [None] for name in names]
        if all(len(numbers) == 1 for numbers in by_output):
            return [numbers[0] for numbers in by_output]
    else:
        numbers = _flatten(returned)
        if len(numbers) == len(names):
            return numbers
    shown = str(returned)[:60]
    return f"it returned {shown}, and not one number for each of outputs: {join_names(names)}"


def _as_dict_if_named(returned: Any, names: Sequence[str]) -> Any:
    """A named tuple or a pandas Series as a dict, if it has the outputs' names in any order."""
    if hasattr(returned, "_asdict"):
        labelled = returned._asdict()
    elif hasattr(returned, "to_frame"):
        labelled = returned
    else:
        return returned
    has_names = hasattr(labelled, "keys") and set(names) <= set(labelled.keys())
    return dict(labelled) if has_names else returned


def _flatten(returned: Any) -> list[float | None]:
    values = np.ravel(np.asarray(returned, object)).tolist()
    return [None if value is None else _as_real(value) for value in values]


def _as_real(value: Any) -> float:
    return math.nan if isinstance(value, complex) else float(value)
