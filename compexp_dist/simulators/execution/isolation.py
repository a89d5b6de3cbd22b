"""Calls in another process, which may crash or hang without harm to this one."""

import math
import os
import pickle
import selectors
import signal
import subprocess
import sys
import tempfile
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from compexp_dist import environment
from compexp_dist.errors import CutOffError, MachineError
from compexp_dist.simulators.execution import calls, processes, server
from compexp_dist.simulators.user import UserFunction

T = TypeVar("T")

# `check` is called after a hundredth of the time so far, within these bounds.
SHORTEST_POLL_SECONDS, LONGEST_POLL_SECONDS = 0.002, 0.2
_IDLE_SECONDS, _EXIT_SECONDS = 30.0, 2 * processes.GRACE_SECONDS + 5


def ending_of(code: int) -> str:
    """In words. A code is negative for a signal."""
    with suppress(ValueError):
        return f"killed by {signal.Signals(-code).name}"
    return f"exit code {code}"


class DiedError(Exception):
    """The server has died. The guard gives a signal as a shell does, as 128 plus its number."""

    def __init__(self, code: int) -> None:
        super().__init__(ending_of(128 - code if 128 < code < 128 + signal.NSIG else code))


def variables_of_run(cores: int) -> dict[str, str]:
    """The user's own variables, and those that tell a program its cores."""
    counts = dict.fromkeys(environment.THREAD_COUNTS, str(cores))
    user = environment.of_user()
    variables = user | counts if cores > 1 else counts | user
    return variables | {"COMPEXP_CORES": str(cores)}


class Server:
    def __init__(self, variables: dict[str, str]) -> None:
        requests, to_server = os.pipe()
        from_server, replies = os.pipe()
        lifeline, held = os.pipe()
        theirs = (requests, replies, lifeline)
        self.scratch = Path(tempfile.gettempdir(), f"compexp-{uuid.uuid4().hex}")
        path = [os.path.abspath(entry) for entry in sys.path]  # noqa: PTH100
        script = (
            "import sys; sys.path[:] = sys.argv[1:]; del sys.argv[1:]; "
            f"from {server.__name__} import guard; guard(*{(*theirs, str(self.scratch))!r})"
        )
        self._requests, self._replies = os.fdopen(to_server, "wb"), os.fdopen(from_server, "rb")
        self._lifeline = os.fdopen(held, "wb")
        try:
            self._guard = subprocess.Popen(
                [sys.executable, "-P", "-c", script, *path],
                env=variables,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                pass_fds=theirs,
                start_new_session=True,
            )
        finally:
            for descriptor in theirs:
                os.close(descriptor)

    def call(
        self, function: Callable[[], T], seconds: float | None, check: Callable[[], None]
    ) -> T:
        """Raises TimeoutError, DiedError, CutOffError or what `check` does."""
        try:
            pickle.dump(function, self._requests)
            self._requests.flush()
            self._await_reply(seconds or math.inf, check)
            reply: T = pickle.load(self._replies)
            return reply
        except (BrokenPipeError, EOFError, pickle.UnpicklingError):
            with suppress(subprocess.TimeoutExpired):
                self._guard.wait(_EXIT_SECONDS)
            code = self._guard.returncode or 0
            if code < 0:
                raise CutOffError(
                    f"its run was cut off by {signal.Signals(-code).name}, as when a batch job "
                    "reaches its time limit"
                ) from None
            raise DiedError(code) from None

    def _await_reply(self, seconds: float, check: Callable[[], None]) -> None:
        began = time.monotonic()
        with selectors.DefaultSelector() as selector:
            selector.register(self._replies, selectors.EVENT_READ)
            pause = SHORTEST_POLL_SECONDS
            # A process that the function forked may keep the pipe open after the server's death.
            while not selector.select(pause):
                if (elapsed := time.monotonic() - began) >= seconds:
                    raise TimeoutError
                if not self.is_alive:
                    raise EOFError
                check()
                pause = min(max(elapsed / 100, SHORTEST_POLL_SECONDS), LONGEST_POLL_SECONDS)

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
_idle: dict[Server, tuple[Any, threading.Timer]] = {}


def _taken(key: Any, only: Server | None = None) -> Server | None:
    with _lock:
        for candidate, (its_key, timer) in _idle.items():
            if its_key == key and only in (None, candidate):
                timer.cancel()
                del _idle[candidate]
                return candidate
    return None


def _retire(key: Any, idle: Server) -> None:
    if _taken(key, idle):
        idle.close()


def _keep(key: Any, idle: Server) -> None:
    timer = threading.Timer(_IDLE_SECONDS, _retire, (key, idle))
    timer.daemon = True
    with _lock:
        _idle[idle] = key, timer
    timer.start()


@contextmanager
def isolated(
    code: UserFunction | None, variables: dict[str, str], check: Callable[[], None]
) -> Iterator[Server]:
    """A process for one run. On any error it is ended, with all that it has started.

    Otherwise it is kept for a while, for other runs of the same `code`, which is so loaded once.
    """
    key = code, variables
    while (process := _taken(key)) and not process.is_alive:
        process.close()
    is_new = process is None
    process = process or Server(variables)
    try:
        if is_new:
            _start(process, code, variables, check)
        yield process
        is_reusable = not code or not process.call(calls.has_left_processes, None, check)
    except BaseException:
        process.close()
        raise
    if is_reusable:
        _keep(key, process)
    else:
        process.close()


def _start(
    process: Server, code: UserFunction | None, variables: dict[str, str], check: Callable[[], None]
) -> None:
    """No point has been given yet, so a crash is the machine's fault."""
    try:
        if code:
            process.call(partial(calls.prepare, code, variables, process.scratch), None, check)
        else:
            process.call(os.getpid, None, check)
    except DiedError as error:
        name = code.reference if code else "a process for the simulator"
        raise MachineError(f"cannot start {name}: {error}") from error
