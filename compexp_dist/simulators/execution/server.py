"""The two processes between a worker and a simulator. They import little, so as to start at once.

The server makes each call that the worker sends. Its parent, the guard, holds a pipe that closes
however the worker ends. Then, or when the server dies, it ends all that the server has started.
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

STREAMS = ("compexp.stdout", "compexp.stderr")  # Files in a run's folder.
# A batch system sends one of these to every process of a job that it ends.
_ENDING_SIGNALS = (signal.SIGTERM, signal.SIGHUP, signal.SIGINT, signal.SIGKILL)
_SIGNAL_DELAY_SECONDS = 0.5


def await_own_signal(code: int) -> None:
    """If a child was ended by a signal, this process may be next. Then the run was cut off, and has
    not failed. A shell gives 128 plus the signal's number."""
    if -code in _ENDING_SIGNALS or code - 128 in _ENDING_SIGNALS:
        time.sleep(_SIGNAL_DELAY_SECONDS)


def _serve(requests: int, replies: int) -> NoReturn:
    for descriptor in (requests, replies):
        os.set_inheritable(descriptor, False)
    calls = os.fdopen(requests, "rb")
    with suppress(BrokenPipeError, EOFError), os.fdopen(replies, "wb") as answers:
        while calls.peek(1):
            pickle.dump(pickle.load(calls)(), answers)
            answers.flush()
    os._exit(0)


def _exit_code(server: int, lifeline: int, signalled: list[int]) -> int:
    """Wait until the server ends, the worker goes, or a signal comes."""
    awake, wake = os.pipe()
    os.set_blocking(wake, False)
    signal.set_wakeup_fd(wake, warn_on_full_buffer=False)
    signal.signal(signal.SIGCHLD, lambda *_: None)
    selector = selectors.DefaultSelector()
    for descriptor in (lifeline, awake):
        selector.register(descriptor, selectors.EVENT_READ)
    while not signalled:
        pid, status = os.waitpid(-1, os.WNOHANG)
        if pid == server:
            return os.waitstatus_to_exitcode(status)
        if not pid:
            if any(key.fd == lifeline for key, _ in selector.select()):
                break
            os.read(awake, 512)
    return 0


def guard(requests: int, replies: int, lifeline: int, scratch: str) -> NoReturn:
    """It exits with the server's code, as a shell would. If it is signalled, it dies of that."""
    processes.adopt_orphans()
    if not (server := os.fork()):
        os.close(lifeline)
        _serve(requests, replies)
    os.close(requests)
    os.close(replies)
    signalled: list[int] = []
    for number in _ENDING_SIGNALS[:-1]:
        signal.signal(number, lambda received, _: signalled.append(received))
    code = _exit_code(server, lifeline, signalled)
    await_own_signal(code)
    processes.end_descendants()
    shutil.rmtree(scratch, ignore_errors=True)
    if signalled:
        signal.signal(signalled[0], signal.SIG_DFL)
        signal.raise_signal(signalled[0])
    os._exit(code if code >= 0 else 128 - code)
