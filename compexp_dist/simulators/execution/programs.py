"""Starting the user's program for one run, and waiting for it. The server process does this."""

import errno
import os
import signal
import subprocess
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import NamedTuple

import psutil

from compexp_dist.simulators.execution import processes
from compexp_dist.simulators.execution.server import (
    STDERR_FILE,
    STDOUT_FILE,
    STREAM_FILES,
    await_own_signal,
)

# A program's exit code, which is negative for a signal, or else why it could not start.
Ending = int | OSError | ValueError

_LINGER_SECONDS = 0.5
_TRIES_WHILE_BUSY = 50
_PAUSE_WHILE_BUSY_SECONDS = 0.02


class Leftovers(NamedTuple):
    """The processes that a program has left running."""

    names: tuple[str, ...] = ()
    unfinished_files: frozenset[Path] = frozenset()  # The files that they were writing.


def execute(
    arguments: Sequence[str], stdin: str | None, folder: Path, variables: Mapping[str, str]
) -> Ending:
    """Run a program in a folder until it exits. `stdin` names a file there for it to read.

    What it prints follows what earlier programs of the run have printed.
    """
    processes.adopt_orphans()
    try:
        program = _start(arguments, stdin, folder, variables)
    except (OSError, ValueError) as error:
        return error
    pid, status = os.wait()
    while pid != program.pid:  # An adopted orphan has ended.
        pid, status = os.wait()
    program.returncode = os.waitstatus_to_exitcode(status)
    if not psutil.LINUX:  # Orphans cannot be adopted, so they are reached by their process group.
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(program.pid, signal.SIGKILL)
    return program.returncode


def end_leftovers(folder: Path, output_files: Sequence[Path], ending: Ending) -> Leftovers:
    """End the processes that `execute` has left running, and tell what they were."""
    if isinstance(ending, int):
        await_own_signal(ending)
    leftovers = _find_leftovers(folder, output_files)
    processes.end_descendants()
    return leftovers


def _start(
    arguments: Sequence[str], stdin: str | None, folder: Path, variables: Mapping[str, str]
) -> subprocess.Popen[bytes]:
    with ExitStack() as stack:
        stdout_file = stack.enter_context((folder / STDOUT_FILE).open("ab"))
        stderr_file = stack.enter_context((folder / STDERR_FILE).open("ab"))
        stdin_file = stack.enter_context((folder / stdin).open("rb")) if stdin else None
        return _retry_while_busy(
            lambda: subprocess.Popen(
                arguments,
                cwd=folder,
                env={**variables, "PWD": str(folder)},
                stdin=stdin_file,
                stdout=stdout_file,
                stderr=stderr_file,
                process_group=0,
            )
        )


def _retry_while_busy(start: Callable[[], subprocess.Popen[bytes]]) -> subprocess.Popen[bytes]:
    """Start a program, and try again for as long as its file is briefly open for writing.

    The worker may have forked while another of its threads wrote the run's copy of the program.
    """
    for _ in range(_TRIES_WHILE_BUSY - 1):
        try:
            return start()
        except OSError as error:
            if error.errno != errno.ETXTBSY:
                raise
        time.sleep(_PAUSE_WHILE_BUSY_SECONDS)
    return start()


def _find_leftovers(folder: Path, output_files: Sequence[Path]) -> Leftovers:
    """The processes that still run after a moment, in which one such as `tee` can finish.

    A file is unfinished if it is open for writing, or still changes. Every process has inherited
    the standard streams, so their files count only if they change.
    """
    if processes.await_descendants(_LINGER_SECONDS):
        return Leftovers()
    before = {path.resolve(): _size_and_time(path) for path in output_files}
    if processes.await_descendants(_LINGER_SECONDS):
        return Leftovers()
    names: set[str] = set()
    open_for_writing: set[Path] = set()
    for process in processes.descendants():
        with suppress(psutil.Error):
            names.add(process.name())
            for file in process.open_files():
                if getattr(file, "mode", "r") != "r":  # Only Linux tells the mode.
                    open_for_writing.add(Path(file.path))
    open_for_writing -= {(folder / name).resolve() for name in STREAM_FILES}
    changed = {path for path in before if _size_and_time(path) != before[path]}
    return Leftovers(tuple(sorted(names)), frozenset(open_for_writing | changed))


def _size_and_time(path: Path) -> tuple[int, int] | None:
    with suppress(OSError):
        status = path.stat()
        return status.st_size, status.st_mtime_ns
    return None
