"""Calls that Dask carries as built-ins and bytes.

The scheduler then needs none of our code. A worker that lacks it, or has another version, raises an
ordinary error, where unpacking a task of ours would kill it in silence.
"""

import functools
import multiprocessing
import operator
import pickle
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from dask.task_spec import Task
from dask.typing import Key
from dask.utils import key_split

from compexp_dist.engine.stage import UserCode
from compexp_dist.errors import CompexpError, describe
from compexp_dist.version import build

# In each process, Dask would cache the prefixes of the last 100,000 keys. Ours never recur.
CACHED_KEYS = 4096


class UnfitError(CompexpError):
    """This worker cannot take part in the job."""


def pickled_call(function: Callable[..., object], *arguments: object) -> bytes:
    """Bytes whose `pickle.loads` makes the call, and gives its result."""
    return pickle.dumps(_Call(pickle.dumps((function, arguments))))


def pickled_function(function: Callable[..., object]) -> bytes:
    """Bytes whose `pickle.loads` checks the worker's version, and then gives the function."""
    # A partial with no arguments is the function itself, and needs no code of ours to unpack.
    return pickled_call(functools.partial, function)


def remote_task(key: Key, function: bytes, *arguments: object, queued: bool = True) -> Task:
    """A task that calls a `pickled_function`.

    If `queued`, it waits at the scheduler and goes to whichever worker is free first.
    """
    unpickled_function = Task(None, pickle.loads, function)
    return Task(key, operator.call, unpickled_function, *arguments, _data_producer=queued)


@dataclass(frozen=True)
class _Call:
    """A pickled function and its arguments. Unpickling this object makes the call."""

    content: bytes

    def __reduce__(self) -> tuple[Any, ...]:
        return perform, (build(), self.content)


def perform(sender: str, content: bytes) -> object:
    """Make a pickled call, unless this process has another build than the `sender`.

    Later releases keep this name and signature, so that any two can tell that they differ.
    """
    if sender != build():
        raise UnfitError(f"it has compexp {build()}, and the launcher has {sender}")
    if key_split.cache_info().currsize > CACHED_KEYS:
        key_split.cache_clear()
    function, arguments = pickle.loads(content)
    return function(*arguments)


def load_user_code(functions: Iterable[UserCode]) -> None:
    """Load the user's functions on this worker. Raises UnfitError if one cannot be loaded."""
    try:
        for function in functions:
            # A nanny's worker is a daemon, and Python lets a daemon start no processes.
            multiprocessing.current_process().daemon = False
            function.load()
    except Exception as error:
        raise UnfitError(describe(error)) from error


def unfitness(error: object) -> str | None:
    """What a worker's error shows to be wrong with its installation, or None if nothing."""
    if isinstance(error, ImportError):
        return f"{describe(error)}; install the same compexp there"
    if isinstance(error, UnfitError):
        return str(error)
    return None
