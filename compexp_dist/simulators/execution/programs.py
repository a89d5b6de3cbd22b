"""Starting the user's program for one run, and waiting for it. The server process does this."""

import errno
import os
import signal
import subprocess
import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import NamedTuple

import psutil

from compexp_dist.simulators.execution import processes
from compexp_dist.simulators.execution.server import STREAMS, await_own_signal

_LINGER_SECONDS = 0.5
_BUSY_TRIES = 50


class Leftovers(NamedTuple):
    """The processes that a program has left running."""

    names: tuple[str, ...] = ()
    unfinished: frozenset[Path] = frozenset()  # The files that they were writing.


def execute(
    arguments: Sequence[str], stdin: str | None, folder: Path, environment: Mapping[str, str]
) -> int | OSError | ValueError:
    """The program's exit code, which is negative for a signal, or why it could not start."""
    processes.adopt_orphans()
    try:
        program = _started(arguments, stdin, folder, environment)
    except (OSError, ValueError) as error:
        return error
    while (ended := os.wait())[0] != program.pid:
        pass
    program.returncode = os.waitstatus_to_exitcode(ended[1])
    if not psutil.LINUX:  # Only there are orphans adopted.
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(program.pid, signal.SIGKILL)
    return program.returncode


def end_leftovers(folder: Path, sources: Sequence[Path], ending: object) -> Leftovers:
    """End what `execute` has left running. `sources` are the files that outputs are read from."""
    if isinstance(ending, int):
        await_own_signal(ending)
    leftovers = _leftovers(folder, sources)
    processes.end_descendants()
    return leftovers


def _started(
    arguments: Sequence[str], stdin: str | None, folder: Path, environment: Mapping[str, str]
) -> "subprocess.Popen[bytes]":
    with ExitStack() as stack:
        out, errors = (stack.enter_context((folder / name).open("wb")) for name in STREAMS)
        typed = stack.enter_context((folder / stdin).open("rb")) if stdin else None
        tries = 0
        while True:
            try:
                return subprocess.Popen(
                    arguments,
                    cwd=folder,
                    env={**environment, "PWD": str(folder)},
                    stdin=typed,
                    stdout=out,
                    stderr=errors,
                    process_group=0,
                )
            except OSError as error:
                # The worker may have forked while another thread wrote the program's copy.
                tries += 1
                if error.errno != errno.ETXTBSY or tries == _BUSY_TRIES:
                    raise
            time.sleep(0.02)


def _leftovers(folder: Path, sources: Sequence[Path]) -> Leftovers:
    """A process such as `tee` gets a moment to finish. Any other holds the standard streams, which
    it inherited, so those count only if they still change."""
    if processes.await_descendants(_LINGER_SECONDS):
        return Leftovers()
    stamps = {path.resolve(): _stamp(path) for path in sources}
    if processes.await_descendants(_LINGER_SECONDS):
        return Leftovers()
    names, held = set[str](), set[Path]()
    for process in processes.descendants():
        with suppress(psutil.Error):
            names.add(process.name())
            files = process.open_files()
            held |= {Path(file.path) for file in files if getattr(file, "mode", "r") != "r"}
    held -= {(folder / name).resolve() for name in STREAMS}
    changed = {path for path, stamp in stamps.items() if _stamp(path) != stamp}
    return Leftovers(tuple(sorted(names)), frozenset(held | changed))


def _stamp(path: Path) -> tuple[int, int] | None:
    with suppress(OSError):
        status = path.stat()
        return status.st_size, status.st_mtime_ns
    return None
