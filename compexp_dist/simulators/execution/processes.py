"""Ending all the processes that a run has started."""

import os
import signal
import time
from contextlib import suppress

import psutil

# A program is asked to end, and killed only this much later. `srun` must cancel its step, whose
# tasks are not its children, and a solver may have a licence to give back.
GRACE_SECONDS = 10.0
_POLL_SECONDS = 0.02
_PR_SET_CHILD_SUBREAPER = 36


def adopt_orphans() -> None:
    """Make a process that leaves its parent, as a daemon does, a child of this one."""
    if psutil.LINUX:
        import ctypes

        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)


def reap() -> bool:
    """Collect the children that have ended, and tell whether there are others."""
    try:
        while os.waitpid(-1, os.WNOHANG)[0]:
            pass
    except ChildProcessError:
        return False
    return True


def descendants(ancestor: int | None = None) -> list[psutil.Process]:
    """The living descendants of a process, by default of this one."""
    living = []
    for process in psutil.Process(ancestor).children(recursive=True):
        with suppress(psutil.Error):
            if process.status() != psutil.STATUS_ZOMBIE:
                living.append(process)
    return living


def await_descendants(seconds: float) -> bool:
    """Whether they all ended within that time."""
    deadline = time.monotonic() + seconds
    while reap():
        if time.monotonic() >= deadline:
            return False
        time.sleep(_POLL_SECONDS)
    return True


def end_descendants() -> None:
    """One that the system cannot kill, as on a hung disk, is given up on."""
    if not reap():
        return
    _signal_descendants(signal.SIGTERM, signal.SIGCONT)
    if await_descendants(GRACE_SECONDS):
        return
    deadline = time.monotonic() + GRACE_SECONDS
    while not await_descendants(_POLL_SECONDS) and time.monotonic() < deadline:
        _signal_descendants(signal.SIGKILL)


def _signal_descendants(*numbers: signal.Signals) -> None:
    for process in descendants():
        for number in numbers:
            with suppress(psutil.Error):
                process.send_signal(number)
