"""A call of the user's function for one run. The server process does this."""

import inspect
import itertools
import math
import os
import sys
import traceback
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from compexp_dist import environment
from compexp_dist.errors import MachineError, describe
from compexp_dist.ndarrays import Array, FloatArray
from compexp_dist.simulators.execution import processes
from compexp_dist.simulators.execution.results import NOT_RETURNED, Cell, Returned, cell_of
from compexp_dist.simulators.execution.server import STDERR_FILE, STDOUT_FILE
from compexp_dist.simulators.user import UserFunction

_POSITIONAL = (
    inspect.Parameter.POSITIONAL_ONLY,
    inspect.Parameter.POSITIONAL_OR_KEYWORD,
    inspect.Parameter.VAR_POSITIONAL,
)

_MOST_NUMBERS = 1000  # A job has no more outputs.
_MOST_NAMES = 100_000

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


def parameters_among(function: Callable[..., Any], names: Sequence[str]) -> list[str]:
    """The names that a function takes as keywords."""
    try:
        parameters = inspect.signature(function).parameters
    except (TypeError, ValueError):
        return []
    takes_any = any(parameter.kind == parameter.VAR_KEYWORD for parameter in parameters.values())
    return [name for name in names if takes_any or name in parameters]


def call(
    function: UserFunction,
    row: Mapping[str, Any] | None,
    keywords: Mapping[str, Any],
    folder: Path,
    number: int,
) -> Returned | str | MachineError:
    """Call the function as run `number`, in its folder. A `row` becomes its array of points.

    If the run has failed, the result is the cause. If it could not start, it is an error for the
    worker to raise.
    """
    try:
        _enter_folder(folder, number)
        loaded = function.load()
    except Exception as error:
        return MachineError(f"cannot start {function.reference}: {describe(error)}")
    try:
        return _as_returned(loaded(_as_row(row), **keywords) if row else loaded(**keywords))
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


def _as_returned(value: Any) -> Returned:
    """Every number in what a function returned, whether the job's outputs name it or not."""
    shown = str(value)[:60]
    if isinstance(value, Mapping) or hasattr(value, "columns"):
        names = value if isinstance(value, Mapping) else value.columns
        cells = _named_cells(value, names)
        return Returned(cells, shown=shown, arrays=_arrays(value, names, cells))
    named, arrays = None, None
    if hasattr(value, "_asdict"):  # A named tuple, which has an order too.
        named = _named_cells(value._asdict(), value._fields)
        arrays = _arrays(value._asdict(), value._fields, named)
    elif hasattr(value, "to_frame") and hasattr(value, "keys"):  # So has a pandas Series.
        named = _named_cells(value, value.keys())
    try:
        entries = np.ravel(np.asarray(value, object))[: _MOST_NUMBERS + 1].tolist()
    except ValueError:  # Its parts have shapes that NumPy cannot join.
        entries = []
    return Returned(named, list(map(_cell_of_entry, entries)), shown, arrays)


def _named_cells(values: Any, names: Iterable[Any]) -> dict[str, Cell | None]:
    return {
        str(name): _cell_of_entry(values[name]) for name in itertools.islice(names, _MOST_NAMES)
    }


def _arrays(
    values: Any, names: Iterable[Any], cells: Mapping[str, Cell | None]
) -> dict[str, FloatArray | None] | None:
    """The entries that are a row or a column of real numbers. None if all are single numbers."""
    others = [name for name in names if cells.get(str(name), 0) is None]
    arrays: dict[str, FloatArray | None] = {}
    for name in others:
        with suppress(Exception):  # The user's own type may raise anything.
            array = np.ma.asarray(values[name])
            if array.dtype.kind in "biuf" and array.size in array.shape:
                arrays[str(name)] = np.ma.filled(array.astype(np.float64), np.nan).ravel()
    return arrays if others else None


def _cell_of_entry(entry: Any) -> Cell | None:
    """None unless it is one number, or an array or a list of one."""
    try:
        if np.size(entry) != 1:
            return None
        (number,) = np.ravel(np.asarray(entry, object)).tolist()
        if number is None:
            return NOT_RETURNED
        return cell_of(math.nan if isinstance(number, complex) else float(number))
    except Exception:  # The user's own type may raise anything, and may be no output at all.
        return None
