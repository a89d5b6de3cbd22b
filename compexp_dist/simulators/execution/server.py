"""The two processes between a worker and a simulator. They import little, so as to start at once.

The server makes each call that the worker sends. Its parent, the guard, holds a pipe that closes
however the worker ends. Then, or when the server dies, it kills all that the server has started.
"""

import ctypes
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

STREAMS = ("compexp.stdout", "compexp.stderr")  # Files in a run's folder.
_PR_SET_CHILD_SUBREAPER = 36


def execute(arguments: Sequence[str], folder: Path, environment: Mapping[str, str]) -> int | str:
    """A program's exit code, or why it could not start. What it leaves running is killed."""
    with (folder / STREAMS[0]).open("wb") as out, (folder / STREAMS[1]).open("wb") as errors:
        try:
            program = subprocess.Popen(
                arguments,
                cwd=folder,
                env={**os.environ, **environment, "PWD": str(folder)},
                stdout=out,
                stderr=errors,
                process_group=0,
            )
        except (OSError, ValueError) as error:
            return f"cannot start {arguments[0]}: {getattr(error, 'strerror', None) or error}"
    code = program.wait()
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(program.pid, signal.SIGKILL)
    return code


def load(code: Any) -> None:
    with suppress(Exception):  # The call itself will report it.
        code.load()


def _serve(requests: int, replies: int) -> NoReturn:
    for descriptor in (requests, replies):
        os.set_inheritable(descriptor, False)
    with os.fdopen(requests, "rb") as calls, os.fdopen(replies, "wb") as answers:
        sys.path[:] = pickle.load(calls)  # The worker's. A program must not inherit it.
        while calls.peek(1):
            pickle.dump(pickle.load(calls)(), answers)
            answers.flush()
    os._exit(0)


def _kill_descendants() -> bool:
    """Whether there were any."""
    import psutil

    found = psutil.Process().children(recursive=True)
    for process in found:
        with suppress(psutil.Error):
            process.kill()
    return bool(found)


def _guard(requests: int, replies: int, lifeline: int) -> NoReturn:
    if sys.platform == "linux":  # So that a process which leaves its parent is still found.
        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    if not (server := os.fork()):
        os.close(lifeline)
        _serve(requests, replies)
    os.close(requests)
    os.close(replies)

    def end_with_worker() -> None:
        os.read(lifeline, 1)
        _kill_descendants()

    signal.signal(signal.SIGTERM, lambda *_: _kill_descendants())
    threading.Thread(target=end_with_worker, daemon=True).start()
    while (ended := os.wait())[0] != server:
        pass
    with suppress(ChildProcessError):
        while _kill_descendants():
            os.wait()
    code = os.waitstatus_to_exitcode(ended[1])
    os._exit(code if code >= 0 else 128 - code)


if __name__ == "__main__":
    _guard(*map(int, sys.argv[1:]))
