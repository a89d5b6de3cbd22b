"""The two processes between a worker and a simulator. They import little, so as to start at once.

The *server* makes each call that the worker sends. Its parent, the *guard*, holds the *lifeline*: a
pipe that closes however the worker ends. Then, or when the server dies, the guard ends all that the
server has started.
"""

import os
import pickle
import selectors
import shutil
import signal
import time
from contextlib import suppress
from typing import NoReturn

from compexp_dist.simulators.execution import processes

# The files in a run's folder that take what it prints.
STDOUT_FILE = "compexp.stdout"
STDERR_FILE = "compexp.stderr"
STREAM_FILES = (STDOUT_FILE, STDERR_FILE)

# For a process that a signal has ended, a shell's exit code is this plus the signal's number.
# Python's is minus that number.
SHELL_SIGNAL_BASE = 128

# A batch system sends one of these to every process of a job that it ends.
_CATCHABLE_ENDINGS = (signal.SIGTERM, signal.SIGHUP, signal.SIGINT)
_ENDINGS = (*_CATCHABLE_ENDINGS, signal.SIGKILL)
_SIGNAL_DELAY_SECONDS = 0.5


def await_own_signal(child_code: int) -> None:
    """Wait a moment if a child was ended by a batch system's signal, as this process may be next.

    If it is, the run was cut off, and has not failed.
    """
    if -child_code in _ENDINGS or child_code - SHELL_SIGNAL_BASE in _ENDINGS:
        time.sleep(_SIGNAL_DELAY_SECONDS)


def guard(requests: int, replies: int, lifeline: int, scratch: str) -> NoReturn:
    """Fork the server, wait for an end, and clean up. The first three arguments are pipes.

    The guard exits with the server's code, as a shell would. If it is signalled, it dies of that
    signal once it has cleaned up.
    """
    processes.adopt_orphans()
    server_pid = os.fork()
    if server_pid == 0:
        os.close(lifeline)
        _serve(requests, replies)
    os.close(requests)
    os.close(replies)

    received_signals: list[int] = []
    for ending in _CATCHABLE_ENDINGS:
        signal.signal(ending, lambda number, _: received_signals.append(number))
    code = _await_end(server_pid, lifeline, received_signals)
    await_own_signal(code)
    processes.end_descendants()
    shutil.rmtree(scratch, ignore_errors=True)

    if received_signals:
        signal.signal(received_signals[0], signal.SIG_DFL)
        signal.raise_signal(received_signals[0])
    os._exit(code if code >= 0 else SHELL_SIGNAL_BASE - code)


def _serve(requests: int, replies: int) -> NoReturn:
    """Call each pickled function that comes, and send back its pickled result."""
    for descriptor in (requests, replies):
        os.set_inheritable(descriptor, False)
    incoming = os.fdopen(requests, "rb")
    with suppress(BrokenPipeError, EOFError), os.fdopen(replies, "wb") as outgoing:
        while incoming.peek(1):
            pickle.dump(pickle.load(incoming)(), outgoing)
            outgoing.flush()
    os._exit(0)


def _await_end(server_pid: int, lifeline: int, received_signals: list[int]) -> int:
    """The server's exit code once it ends, or 0 if the lifeline closes or a signal comes first."""
    # Each signal writes to this pipe, and so ends the `select`. That takes a handler, even for the
    # signal that a child has ended.
    wakeup_read, wakeup_write = os.pipe()
    os.set_blocking(wakeup_write, False)
    signal.set_wakeup_fd(wakeup_write, warn_on_full_buffer=False)
    signal.signal(signal.SIGCHLD, lambda *_: None)
    selector = selectors.DefaultSelector()
    for descriptor in (lifeline, wakeup_read):
        selector.register(descriptor, selectors.EVENT_READ)

    while not received_signals:
        pid, status = os.waitpid(-1, os.WNOHANG)  # This collects adopted orphans too.
        if pid == server_pid:
            return os.waitstatus_to_exitcode(status)
        if pid == 0:
            ready = {key.fd for key, _ in selector.select()}
            if lifeline in ready:
                break
            os.read(wakeup_read, 512)
    return 0
