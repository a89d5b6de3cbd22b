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
_PR_SET_CHILD_SUBREAPER = 36  # From linux/prctl.h.


def adopt_orphans() -> None:
    """Make a process that leaves its parent, as a daemon does, a child of this one."""
    if psutil.LINUX:
        import ctypes

        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)


def _has_living_children() -> bool:
    """Whether any child is left, once those that have ended are collected."""
    try:
        while True:
            ended_pid, _ = os.waitpid(-1, os.WNOHANG)
            if ended_pid == 0:
                return True
    except ChildProcessError:
        return False


def descendants(ancestor: int | None = None) -> list[psutil.Process]:
    """The living descendants of a process, by default of this one."""
    living = []
    for process in psutil.Process(ancestor).children(recursive=True):
        with suppress(psutil.Error):
            if process.status() != psutil.STATUS_ZOMBIE:
                living.append(process)
    return living


def await_descendants(seconds: float) -> bool:
    """Wait so long at most for every descendant to end, and tell whether all have."""
    deadline = time.monotonic() + seconds
    while _has_living_children():
        if time.monotonic() >= deadline:
            return False
        time.sleep(_POLL_SECONDS)
    return True


def end_descendants() -> None:
    """Ask every descendant to end, and kill those that are still there after the grace period.

    One that the system cannot kill, as on a hung disk, is given up on after as long again.
    """
    if not _has_living_children():
        return
    _signal_descendants(signal.SIGTERM, signal.SIGCONT)  # A stopped process must wake to end.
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
