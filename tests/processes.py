"""Real schedulers, workers and launchers, on loopback, each ended by its own id."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil

from tests.forking import Forked
from tests.samples import count_done

_ON_LOOPBACK = ("--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0")


def wait_for(condition, seconds=90):
    """Call `condition` until its answer is true, and return that answer."""
    deadline = time.monotonic() + seconds
    while True:
        if answer := condition():
            return answer
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.005)


def wait_for_shards(count, store="store.zarr"):
    wait_for(lambda: count_done(store) >= count)


def kill(process):
    """Kill a process and its group."""
    process.send_signal(signal.SIGKILL)  # It may not lead its group yet.
    with suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)
    process.wait()


def family(process):
    """A process and all its descendants, as psutil's objects."""
    parent = psutil.Process(process.pid)
    return [parent, *parent.children(recursive=True)]


def _is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:  # It ended between the two calls.
        return False


def are_gone(processes):
    return not any(map(_is_alive, processes))


class Processes:
    """Starts a test's processes, and at `close` kills those that still run.

    Each process that it returns has two more methods. `output()` and `errors()` give what it has
    written so far to stdout and to stderr.
    """

    def __init__(self):
        self._started = []
        self.address = None  # The address of the latest scheduler.

    def start(self, module, *arguments, prefix=(), env=None, **options):
        """Start `python -m module`.

        It is forked, which is quick, unless the test is about how it starts: after the command
        `prefix`, with more variables in `env`, or with other options of `subprocess.Popen`.
        """
        stderr_path = Path(f"process{len(self._started)}.log").absolute()
        stdout_path = stderr_path.with_suffix(".out")
        with stderr_path.open("w") as stderr, stdout_path.open("w") as stdout:
            if prefix or env or options:
                command = [*prefix, sys.executable, "-m", module, *arguments]
                process = subprocess.Popen(
                    list(map(str, command)),
                    stdout=stdout,
                    stderr=stderr,
                    env=os.environ | (env or {}),
                    start_new_session=True,
                    **options,
                )
            else:
                process = Forked(module, arguments, [stdout_path, stderr_path])
        process.output = stdout_path.read_text
        process.errors = stderr_path.read_text
        self._started.append(process)
        return process

    def scheduler(self, *options, env=None):
        """Start a scheduler, and wait for its address. Later workers and launchers use it."""
        file = Path("scheduler.json")
        file.unlink(missing_ok=True)
        arguments = ["--scheduler-file", file, "--port=0", *_ON_LOOPBACK, *options]
        process = self.start("distributed.cli.dask_scheduler", *arguments, env=env)
        wait_for(lambda: file.exists() and file.read_text().strip().endswith("}"))
        self.address = json.loads(file.read_text())["address"]
        return process

    def worker(self, *options, wait=True, **start_options):
        """Start a worker of one thread, and by default wait until it has joined the scheduler."""
        arguments = [self.address, "--nthreads=1", "--no-nanny", *_ON_LOOPBACK]
        arguments += ["--local-directory", Path.cwd(), *options]
        process = self.start("distributed.cli.dask_worker", *arguments, **start_options)
        if wait:
            wait_for(lambda: "Registered to" in process.errors())
        return process

    def launcher(self, *options, job="job.toml", store="store.zarr", **start_options):
        """Start `compexp run --json`, on the scheduler if there is one."""
        arguments = ["run", job, "-o", store, "--json"]
        if self.address:
            arguments += ["--scheduler", self.address]
        return self.start("compexp_dist", *arguments, *options, **start_options)

    def close(self):
        for process in self._started:
            if process.poll() is None:
                kill(process)


def result(launcher):
    """Wait for a launcher to succeed, and return the aggregate that it printed."""
    assert launcher.wait(timeout=240) == 0, launcher.errors()
    return json.loads(launcher.output())
