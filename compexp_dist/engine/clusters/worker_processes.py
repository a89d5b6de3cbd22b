"""Dask workers that are child processes of the launcher.

Dask's nannies would start them through `multiprocessing`, which runs the caller's script again in
each. Through Dask's command they start two seconds later, and outlive a killed launcher.

So each child runs this module, with a pipe from the launcher as its standard input. It reads the
scheduler's address from the pipe, and ends when the pipe closes, however the launcher has ended.
"""

import asyncio
import logging
import os
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from typing import Any, NoReturn

import dask

from compexp_dist import environment
from compexp_dist.errors import RunError

_STDIN_FD = 0
_STDERR_FD = 2
_NEVER_JOINED = 78  # The exit code of a worker that could not start.
_DEFAULT_VARIABLES = {
    **dict.fromkeys(environment.THREAD_COUNTS, "1"),
    # Without these, glibc gives back each freed array, and page faults take a fifth of the time.
    "MALLOC_MMAP_THRESHOLD_": str(32 * 2**20),
    "MALLOC_TRIM_THRESHOLD_": str(64 * 2**20),
}


class WorkerProcess:
    """A child process with one Dask worker. It starts at once, and then waits for `connect_to`."""

    def __init__(self, settings: dict[str, Any]) -> None:
        self._environment = _worker_environment(settings)
        self._scheduler_address = ""
        self._process = self._spawn()

    def _spawn(self) -> "subprocess.Popen[bytes]":
        # Standard output is for results, so what the user's function prints goes to standard error.
        return subprocess.Popen(
            [sys.executable, "-m", __name__],
            env=self._environment,
            stdin=subprocess.PIPE,
            stdout=_STDERR_FD,
            bufsize=0,
            start_new_session=True,
        )

    def connect_to(self, scheduler_address: str) -> None:
        self._scheduler_address = scheduler_address
        assert self._process.stdin
        with suppress(OSError):  # The process has died, which `restart_if_dead` will see.
            self._process.stdin.write(f"{scheduler_address}\n".encode())

    def restart_if_dead(self) -> None:
        """Start another process if this one has ended. Raises RunError if it could not start."""
        exit_code = self._process.poll()
        if exit_code is None:
            return
        if exit_code == _NEVER_JOINED:
            raise RunError("a worker process could not start; its error is printed above")
        self.close()
        self._process = self._spawn()
        self.connect_to(self._scheduler_address)

    def close(self) -> None:
        """Kill the process, and whatever the user's function has started. A second call is safe."""
        assert self._process.stdin
        if not self._process.stdin.closed:
            with suppress(ProcessLookupError, PermissionError):
                _kill_group(self._process.pid)
            self._process.stdin.close()
            self._process.wait()


def _worker_environment(settings: dict[str, Any]) -> dict[str, str]:
    """The user's variables, our defaults for those that the user lacks, and Dask's settings."""
    config: dict[str, Any] = {}
    dask.config.set(settings, config=config)  # This turns dotted keys into nested tables.
    user_variables = environment.of_user()
    added = {
        name: value for name, value in _DEFAULT_VARIABLES.items() if name not in user_variables
    }
    added["DASK_INTERNAL_INHERIT_CONFIG"] = dask.config.serialize(config)
    return environment.for_child(added)


def _kill_group(leader_pid: int) -> None:
    """Kill a process and its group, or on Windows the process alone."""
    if sys.platform == "win32":
        os.kill(leader_pid, signal.SIGTERM)
    else:
        os.killpg(leader_pid, signal.SIGKILL)


# What follows runs in the child.


async def _run_worker(scheduler_address: str) -> None:
    from distributed import Worker

    try:
        worker = await Worker(
            scheduler_address,
            nthreads=1,
            memory_limit=0,
            death_timeout=30,
            host="127.0.0.1",
            dashboard=False,
            dashboard_address="127.0.0.1:0",
        )
    except Exception:
        logging.exception("the worker did not start")
        os._exit(_NEVER_JOINED)
    await worker.finished()


def _main() -> NoReturn:
    # The pipe moves to another descriptor, so that the user's code cannot read from it.
    launcher_pipe = os.fdopen(os.dup(_STDIN_FD), "rb", buffering=0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), _STDIN_FD)
    # This slow import is done now, while the launcher starts its scheduler.
    import distributed  # noqa: F401

    def end_with_launcher() -> None:
        launcher_pipe.read()  # It returns only when the pipe closes.
        _kill_group(os.getpid())

    if scheduler_address := launcher_pipe.readline().decode().strip():
        threading.Thread(target=end_with_launcher, daemon=True).start()
        asyncio.run(_run_worker(scheduler_address))
    os._exit(0)


if __name__ == "__main__":
    _main()
