"""Calls in another process, which may crash or hang without harm to this one."""

import math
import os
import pickle
import selectors
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

from compexp_dist.simulators.execution import server
from compexp_dist.simulators.user import UserFunction

T = TypeVar("T")

_POLL_SECONDS, _IDLE_SECONDS, _EXIT_SECONDS = 0.2, 30.0, 10.0
_THREAD_COUNTS = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS")


class DiedError(Exception):
    def __init__(self, code: int) -> None:
        super().__init__(f"the process that ran it ended with {code}")
        self.code = 128 - code if code > 128 else code  # Negative for a signal.


class _Server:
    def __init__(self, cores: int) -> None:
        (requests, to_server), (from_server, replies), (lifeline, held) = (
            os.pipe() for _ in range(3)
        )
        counts, theirs = dict.fromkeys(_THREAD_COUNTS, str(cores)), (requests, replies, lifeline)
        environment = counts | dict(os.environ) | (counts if cores > 1 else {})
        path = [os.path.abspath(entry) for entry in sys.path]  # noqa: PTH100
        self._guard = subprocess.Popen(
            [sys.executable, "-P", server.__file__, *map(str, theirs)],
            env=environment | {"COMPEXP_CORES": str(cores)},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            pass_fds=theirs,
            start_new_session=True,
        )
        for descriptor in theirs:
            os.close(descriptor)
        self._requests, self._replies = os.fdopen(to_server, "wb"), os.fdopen(from_server, "rb")
        self._lifeline = os.fdopen(held, "wb")
        pickle.dump(path, self._requests)

    def call(self, function: Callable[[], T], seconds: float, check: Callable[[], None]) -> T:
        deadline = time.monotonic() + seconds
        try:
            pickle.dump(function, self._requests)
            self._requests.flush()
            with selectors.DefaultSelector() as selector:
                selector.register(self._replies, selectors.EVENT_READ)
                while not selector.select(min(_POLL_SECONDS, deadline - time.monotonic())):
                    if time.monotonic() >= deadline:
                        raise TimeoutError
                    check()
            found: T = pickle.load(self._replies)
            return found
        except (BrokenPipeError, EOFError, pickle.UnpicklingError):
            with suppress(subprocess.TimeoutExpired):
                self._guard.wait(_EXIT_SECONDS)
            raise DiedError(self._guard.returncode or 0) from None

    @property
    def is_alive(self) -> bool:
        return self._guard.poll() is None

    def close(self) -> None:
        """It returns once all that the server has started is gone."""
        self._lifeline.close()
        with suppress(subprocess.TimeoutExpired):
            self._guard.wait(_EXIT_SECONDS)
        for pipe in (self._requests, self._replies):
            with suppress(OSError):
                pipe.close()


_lock = threading.Lock()
_idle: dict[_Server, tuple[Any, threading.Timer]] = {}


def _taken(key: Any, only: _Server | None = None) -> _Server | None:
    with _lock:
        for found, (its_key, timer) in _idle.items():
            if its_key == key and only in (None, found):
                timer.cancel()
                del _idle[found]
                return found
    return None


def _retire(key: Any, idle: _Server) -> None:
    if _taken(key, idle):
        idle.close()


def isolated(
    function: Callable[[], T],
    code: UserFunction | None,
    cores: int,
    seconds: float | None,
    check: Callable[[], None],
) -> T:
    """Raises TimeoutError, DiedError or what `check` does, once the call's processes are gone.

    A process is kept for a while, for other calls of the same `code`. So that is loaded once, and
    outside the time limit.
    """
    key = code, cores, dict(os.environ)
    while (found := _taken(key)) and not found.is_alive:
        found.close()
    is_new, found = not found, found or _Server(cores)
    try:
        if is_new:
            found.call(partial(server.load, code), math.inf, check)
        result = found.call(function, seconds or math.inf, check)
    except BaseException:
        found.close()
        raise
    (timer := threading.Timer(_IDLE_SECONDS, _retire, (key, found))).daemon = True
    with _lock:
        _idle[found] = key, timer
    timer.start()
    return result
