"""The user's own environment variables, apart from those that compexp and its libraries set."""

import json
import multiprocessing
import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache

import psutil

THREAD_COUNTS = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS")

# It tells a child process what to undo. As JSON, it has our value of each variable and the user's.
_CHANGES = "COMPEXP_CHANGED_VARIABLES"
# What a library writes into a running process, unless the user has set it.
_LIBRARY_DEFAULTS = {
    **dict.fromkeys(THREAD_COUNTS, "1"),  # Dask's nanny sets these and the next two.
    "MALLOC_TRIM_THRESHOLD_": "65536",
    "PYTHONHASHSEED": "6640",
    "KMP_INIT_AT_FORK": "FALSE",  # scikit-learn.
    "LC_CTYPE": "C.UTF-8",  # Python, in the C locale.
}
_DASK_INTERNALS = ("DASK_INTERNAL_INHERIT_CONFIG", "__DASK_PARENT_PID")


@contextmanager
def noting_library_defaults() -> Iterator[None]:
    """Note the variables that our own imports add, which the user may otherwise have set too."""
    before = set(os.environ)
    yield
    _LIBRARY_DEFAULTS.update({name: os.environ[name] for name in os.environ.keys() - before})


def of_user() -> dict[str, str]:
    """The variables as they would be if compexp, Dask and Python had set none."""
    variables: dict[str, str | None] = {**os.environ, **dict.fromkeys(_DASK_INTERNALS)}
    for name, default in _LIBRARY_DEFAULTS.items():
        if variables.get(name) == default:
            variables[name] = _at_start().get(name)
    for name, (ours, theirs) in json.loads(variables.pop(_CHANGES, None) or "{}").items():
        if variables.get(name) == ours:  # Otherwise the user's batch script has set it again.
            variables[name] = theirs
    return {name: value for name, value in variables.items() if value is not None}


@cache
def _at_start() -> dict[str, str]:
    """The variables that this process was started with, or its nanny if it has one."""
    parent, pid = multiprocessing.parent_process(), os.getpid()
    if parent and multiprocessing.current_process().name.startswith("Dask Worker"):
        pid = parent.pid or pid
    try:
        return dict(psutil.Process(pid).environ())
    except psutil.Error:
        return dict(os.environ)


def _changes(variables: Mapping[str, str]) -> str:
    user = of_user()
    changed = {name for name in variables if variables[name] != user.get(name)} - {_CHANGES}
    return json.dumps({name: [variables[name], user.get(name)] for name in changed})


def for_child(added: Mapping[str, str]) -> dict[str, str]:
    """The variables for a process that runs our code, and must find the modules that we do."""
    variables = of_user() | dict(added) | {"PYTHONPATH": os.pathsep.join(sys.path)}
    return variables | {_CHANGES: _changes(variables)}


def replace_with(variables: Mapping[str, str]) -> None:
    for name in os.environ.keys() - variables.keys():
        del os.environ[name]
    os.environ.update(variables)


@contextmanager
def passing_on_changes() -> Iterator[None]:
    """Let workers that inherit this process's variables, as batch jobs do, undo what is not the
    user's."""
    before = os.environ.get(_CHANGES)
    os.environ[_CHANGES] = _changes(os.environ)
    try:
        yield
    finally:
        if before is None:
            os.environ.pop(_CHANGES, None)
        else:
            os.environ[_CHANGES] = before
