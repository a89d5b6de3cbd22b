"""Calls in another process, which may crash or hang without harm to this one.

This is the worker's side of the two processes that `server` describes.
"""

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
from typing import NamedTuple, TypeVar

from compexp_dist import environment
from compexp_dist.errors import CutOffError, MachineError
from compexp_dist.simulators.execution import calls, processes
from compexp_dist.simulators.execution.server import SHELL_SIGNAL_BASE, guard
from compexp_dist.simulators.user import UserFunction

T = TypeVar("T")
Check = Callable[[], None]  # It is polled during a run, and raises to stop that.

# The pause between two polls is a hundredth of the call's time so far, within these bounds.
_SHORTEST_POLL_SECONDS = 0.002
LONGEST_POLL_SECONDS = 0.2
_IDLE_SECONDS = 30.0  # So long is a server kept for another run.
_GUARD_EXIT_SECONDS = 2 * processes.GRACE_SECONDS + 5  # A little more than it takes to end a run.


def describe_exit(code: int) -> str:
    """How a process ended, from its exit code, which is negative for a signal."""
    with suppress(ValueError):
        return f"killed by {signal.Signals(-code).name}"
    return f"exit code {code}"


class ServerDiedError(Exception):
    """The server has died, and the message says how."""

    def __init__(self, guard_code: int) -> None:
        signal_number = guard_code - SHELL_SIGNAL_BASE
        is_signal = 0 < signal_number < signal.NSIG
        super().__init__(describe_exit(-signal_number if is_signal else guard_code))


def variables_of_run(cores: int) -> dict[str, str]:
    """The user's own environment variables, and those that tell a program its cores.

    The user's own thread counts win, unless the job asks for several cores.
    """
    thread_counts = dict.fromkeys(environment.THREAD_COUNTS, str(cores))
    user = environment.of_user()
    variables = user | thread_counts if cores > 1 else thread_counts | user
    return variables | {"COMPEXP_CORES": str(cores)}


class Server:
    """A server and its guard, which are started with these environment variables."""

    def __init__(self, variables: dict[str, str]) -> None:
        # A folder for the server's own files, which the guard removes.
        self.scratch = Path(tempfile.gettempdir(), f"compexp-{uuid.uuid4().hex}")
        their_requests, our_requests = os.pipe()
        our_replies, their_replies = os.pipe()
        their_lifeline, our_lifeline = os.pipe()
        self._requests = os.fdopen(our_requests, "wb")
        self._replies = os.fdopen(our_replies, "rb")
        self._lifeline = os.fdopen(our_lifeline, "wb")
        their_pipes = (their_requests, their_replies, their_lifeline)
        try:
            self._guard = subprocess.Popen(
                _guard_command(their_pipes, self.scratch),
                env=variables,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                pass_fds=their_pipes,
                start_new_session=True,
            )
        finally:
            for descriptor in their_pipes:
                os.close(descriptor)

    @property
    def is_alive(self) -> bool:
        return self._guard.poll() is None

    def call(self, function: Callable[[], T], check: Check, timeout: float | None = None) -> T:
        """The result of calling a function in the server.

        This raises TimeoutError after `timeout` seconds, ServerDiedError, CutOffError if the guard
        too was ended by a signal, and whatever `check` raises.
        """
        try:
            pickle.dump(function, self._requests)
            self._requests.flush()
            self._await_reply(timeout or math.inf, check)
            reply: T = pickle.load(self._replies)
            return reply
        except (BrokenPipeError, EOFError, pickle.UnpicklingError):
            self._await_guard()
            code = self._guard.returncode or 0
            if code < 0:
                raise CutOffError(
                    f"its run was cut off by {signal.Signals(-code).name}, as when a batch job "
                    "reaches its time limit"
                ) from None
            raise ServerDiedError(code) from None

    def close(self) -> None:
        """End the server, and return once all that it has started is gone."""
        self._lifeline.close()
        self._await_guard()
        for pipe in (self._requests, self._replies):
            with suppress(OSError):
                pipe.close()

    def _await_reply(self, timeout: float, check: Check) -> None:
        began = time.monotonic()
        pause = _SHORTEST_POLL_SECONDS
        with selectors.DefaultSelector() as selector:
            selector.register(self._replies, selectors.EVENT_READ)
            while not selector.select(pause):
                elapsed = time.monotonic() - began
                if elapsed >= timeout:
                    raise TimeoutError
                # A process that the function forked may hold the pipe open after the server dies.
                if not self.is_alive:
                    raise EOFError
                check()
                pause = min(max(elapsed / 100, _SHORTEST_POLL_SECONDS), LONGEST_POLL_SECONDS)

    def _await_guard(self) -> None:
        with suppress(subprocess.TimeoutExpired):
            self._guard.wait(_GUARD_EXIT_SECONDS)


def _guard_command(pipes: tuple[int, int, int], scratch: Path) -> list[str]:
    """The command that runs `guard`. Its arguments are this process's `sys.path`."""
    arguments = (*pipes, str(scratch))
    script = (
        "import sys; sys.path[:] = sys.argv[1:]; del sys.argv[1:]; "
        f"from {guard.__module__} import guard; guard(*{arguments!r})"
    )
    module_path = [os.path.abspath(entry) for entry in sys.path]  # noqa: PTH100
    return [sys.executable, "-P", "-c", script, *module_path]


class _Setup(NamedTuple):
    """What a server was started with. It can serve any run that has the same."""

    function: UserFunction | None  # None for a server that starts programs.
    variables: dict[str, str]


class _Idleness(NamedTuple):
    setup: _Setup
    expiry: threading.Timer


_idle_servers: dict[Server, _Idleness] = {}
_idle_lock = threading.Lock()


@contextmanager
def server_for_run(
    function: UserFunction | None, variables: dict[str, str], check: Check
) -> Iterator[Server]:
    """A server for one run, which has loaded the user's function if there is one.

    On any error, or if the function has left processes, the server is ended with all that it has
    started. Otherwise it is kept for a while for other runs, so that the function is loaded once.
    """
    setup = _Setup(function, variables)
    reused = _take_living_server(setup)
    server = reused or Server(variables)
    try:
        if not reused:
            _prepare(server, setup, check)
        yield server
        has_leftovers = function is not None and server.call(calls.has_left_processes, check)
    except BaseException:
        server.close()
        raise
    if has_leftovers:
        server.close()
    else:
        _keep_idle(server, setup)


def _prepare(server: Server, setup: _Setup, check: Check) -> None:
    """Wait until a new server is ready. It has no point yet, so a crash is the machine's fault."""
    function, variables = setup
    try:
        if function:
            server.call(partial(calls.prepare, function, variables, server.scratch), check)
        else:
            server.call(os.getpid, check)  # Any call shows that it has started.
    except ServerDiedError as error:
        name = function.reference if function else "a process for the simulator"
        raise MachineError(f"cannot start {name}: {error}") from error


def _keep_idle(server: Server, setup: _Setup) -> None:
    expiry = threading.Timer(_IDLE_SECONDS, _close_if_idle, (server,))
    expiry.daemon = True
    with _idle_lock:
        _idle_servers[server] = _Idleness(setup, expiry)
    expiry.start()


def _close_if_idle(server: Server) -> None:
    with _idle_lock:
        idleness = _idle_servers.pop(server, None)
    if idleness:
        idleness.expiry.cancel()
        server.close()


def _take_living_server(setup: _Setup) -> Server | None:
    """An idle server with this setup, if there is one. Any that has died meanwhile is closed."""
    while server := _take_idle_server(setup):
        if server.is_alive:
            return server
        server.close()
    return None


def _take_idle_server(setup: _Setup) -> Server | None:
    with _idle_lock:
        for server, idleness in _idle_servers.items():
            if idleness.setup == setup:
                idleness.expiry.cancel()
                del _idle_servers[server]
                return server
    return None
