"""Dask workers that are child processes of the launcher.

Dask's nannies would start them through `multiprocessing`, which runs the caller's script again in
each. Through Dask's command they start two seconds later, and outlive a killed launcher.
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

_NEVER_JOINED = 78  # An exit code.
_ENVIRONMENT = {
    **dict.fromkeys(environment.THREAD_COUNTS, "1"),
    # Or glibc gives back each freed array, and faulting it in again takes a fifth of the time.
    "MALLOC_MMAP_THRESHOLD_": str(32 << 20),
    "MALLOC_TRIM_THRESHOLD_": str(64 << 20),
}


class WorkerProcess:
    """It starts at once, joins when it is told where, and is started again if it dies."""

    def __init__(self, settings: dict[str, Any]) -> None:
        config: dict[str, Any] = {}
        dask.config.set(settings, config=config)
        user = environment.of_user()
        added = {name: value for name, value in _ENVIRONMENT.items() if name not in user}
        added["DASK_INTERNAL_INHERIT_CONFIG"] = dask.config.serialize(config)
        self._environment = environment.for_child(added)
        self._process, self._scheduler = self._started(), ""

    def _started(self) -> "subprocess.Popen[bytes]":
        # Standard output is for results, so what the user's function prints goes to standard error.
        return subprocess.Popen(
            [sys.executable, "-m", __name__],
            env=self._environment,
            stdin=subprocess.PIPE,
            stdout=2,
            bufsize=0,
            start_new_session=True,
        )

    def join(self, scheduler: str) -> None:
        self._scheduler = scheduler
        assert self._process.stdin
        with suppress(OSError):  # It has died, which `check` will see.
            self._process.stdin.write(f"{scheduler}\n".encode())

    def check(self) -> None:
        if (code := self._process.poll()) == _NEVER_JOINED:
            raise RunError("a worker process could not start; its error is printed above")
        if code is not None:
            self.close()
            self._process = self._started()
            self.join(self._scheduler)

    def close(self) -> None:
        """With whatever the user's function has started."""
        assert self._process.stdin
        if not self._process.stdin.closed:
            with suppress(ProcessLookupError, PermissionError):
                _kill(self._process.pid)
            self._process.stdin.close()
            self._process.wait()


def _kill(leader: int) -> None:
    if sys.platform == "win32":
        os.kill(leader, signal.SIGTERM)
    else:
        os.killpg(leader, signal.SIGKILL)


async def _work(scheduler: str) -> None:
    from distributed import Worker

    try:
        worker = await Worker(
            scheduler,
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


def _serve() -> NoReturn:
    """The launcher holds the other end of standard input, which closes however it ends."""
    launcher = os.fdopen(os.dup(0), "rb", buffering=0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    import distributed  # noqa: F401  While the launcher starts its scheduler.

    def end_with_launcher() -> None:
        launcher.read()
        _kill(os.getpid())

    if scheduler := launcher.readline().decode().strip():
        threading.Thread(target=end_with_launcher, daemon=True).start()
        asyncio.run(_work(scheduler))
    os._exit(0)


if __name__ == "__main__":
    _serve()
