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

_LINGER_SECONDS = 0.4
_BUSY_TRIES = 50


class Exit(NamedTuple):
    code: int  # Negative for a signal.
    unfinished: frozenset[Path] = frozenset()  # Files that its background processes were writing.


def execute(
    arguments: Sequence[str], stdin: str | None, folder: Path, environment: Mapping[str, str]
) -> Exit | OSError | ValueError:
    """How the program ended, or why it could not start. What it leaves running is ended too."""
    processes.adopt_orphans()
    try:
        program = _started(arguments, stdin, folder, environment)
    except (OSError, ValueError) as error:
        return error
    while (ended := os.wait())[0] != program.pid:
        pass
    program.returncode = code = os.waitstatus_to_exitcode(ended[1])
    await_own_signal(code)
    unfinished = _files_being_written(folder)
    if not psutil.LINUX:  # Only there are orphans adopted.
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(program.pid, signal.SIGKILL)
    processes.end_descendants()
    return Exit(code, unfinished)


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


def _files_being_written(folder: Path) -> frozenset[Path]:
    """A process such as `tee` gets a moment to finish. Any other holds the standard streams, which
    it inherited, so those count only if they still grow."""
    if processes.await_descendants(_LINGER_SECONDS):
        return frozenset()
    streams = [(folder / name).resolve() for name in STREAMS]
    sizes = list(map(_size, streams))
    if processes.await_descendants(_LINGER_SECONDS):
        return frozenset()
    paths = set[Path]()
    for process in processes.descendants():
        with suppress(psutil.Error):
            files = process.open_files()
            paths |= {Path(file.path) for file in files if getattr(file, "mode", "r") != "r"}
    idle = {path for path, size in zip(streams, sizes, strict=True) if _size(path) == size}
    return frozenset(paths - idle)


def _size(path: Path) -> int:
    return path.stat().st_size if path.exists() else 0
