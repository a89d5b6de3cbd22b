"""The user's own environment variables, apart from those that compexp and its libraries set.

A simulator must run in the environment that the user gave. Ours differs: it limits BLAS to one
thread, for example. Two kinds of change are undone to get the user's back:

- A library may write a default into the running process. It is known by its value, and is replaced
  by what the process was started with.
- The launcher sets variables for its workers. It lists those changes in one more variable, which
  the workers inherit.
"""

import json
import multiprocessing
import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache

import psutil

THREAD_COUNTS = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS")

# This variable tells a child process what to undo, as JSON: {name: [our value, the user's]}.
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
    """Take any variable that an import in the block adds for a library's, and not the user's."""
    names_before = set(os.environ)
    yield
    for name in os.environ.keys() - names_before:
        _LIBRARY_DEFAULTS[name] = os.environ[name]


def of_user() -> dict[str, str]:
    """The variables as they would be if compexp, Dask and Python had set none."""
    variables: dict[str, str | None] = dict(os.environ)  # None stands for one that is not set.
    for name in _DASK_INTERNALS:
        variables[name] = None

    for name, default in _LIBRARY_DEFAULTS.items():
        if variables.get(name) == default:
            variables[name] = _variables_at_start().get(name)

    changes = json.loads(variables.pop(_CHANGES, None) or "{}")
    for name, (our_value, user_value) in changes.items():
        # If it no longer has our value, the user's batch script has set it again.
        if variables.get(name) == our_value:
            variables[name] = user_value
    return {name: value for name, value in variables.items() if value is not None}


@cache
def _variables_at_start() -> dict[str, str]:
    """The variables that this process was started with, or its nanny if it has one."""
    pid = os.getpid()
    parent = multiprocessing.parent_process()
    if parent and multiprocessing.current_process().name.startswith("Dask Worker"):
        pid = parent.pid or pid
    try:
        return dict(psutil.Process(pid).environ())
    except psutil.Error:
        return dict(os.environ)


def _encode_changes(variables: Mapping[str, str]) -> str:
    """The value of `_CHANGES` by which a process with `variables` gets the user's back."""
    user_variables = of_user()
    changes = {
        name: [value, user_variables.get(name)]
        for name, value in variables.items()
        if name != _CHANGES and value != user_variables.get(name)
    }
    return json.dumps(changes)


def for_child(added: Mapping[str, str]) -> dict[str, str]:
    """The variables for a process that runs our code, and must find the modules that we do."""
    variables = of_user() | dict(added)
    variables["PYTHONPATH"] = os.pathsep.join(sys.path)
    variables[_CHANGES] = _encode_changes(variables)
    return variables


def replace_with(variables: Mapping[str, str]) -> None:
    """Give this process these variables, and no others."""
    for name in os.environ.keys() - variables.keys():
        del os.environ[name]
    os.environ.update(variables)


@contextmanager
def passing_on_changes() -> Iterator[None]:
    """List our changes in this process's own variables, for the length of the block.

    Workers that inherit the variables, as batch jobs do, can then undo what is not the user's.
    """
    changes_before = os.environ.get(_CHANGES)
    os.environ[_CHANGES] = _encode_changes(os.environ)
    try:
        yield
    finally:
        if changes_before is None:
            os.environ.pop(_CHANGES, None)
        else:
            os.environ[_CHANGES] = changes_before
