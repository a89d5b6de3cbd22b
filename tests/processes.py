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
from tests.samples import receipts


def wait_for(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.005)
    return found


def wait_for_shards(count, store="store.zarr"):
    wait_for(lambda: len(receipts(store)) >= count)


def kill(process):
    process.send_signal(signal.SIGKILL)  # It may not lead its group yet.
    with suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)
    process.wait()


def family(process):
    parent = psutil.Process(process.pid)
    return [parent, *parent.children(recursive=True)]


def _is_alive(member):
    try:
        return member.is_running() and member.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:  # It went between the two questions.
        return False


def are_gone(members):
    return not any(map(_is_alive, members))


class Processes:
    def __init__(self):
        self._started = []
        self.address = None

    def start(self, module, *arguments, prefix=(), env=None, **options):
        """`python -m module`. It is forked, unless its start is what a test is about."""
        log = Path(f"process{len(self._started)}.log").absolute()
        with log.open("w") as errors, log.with_suffix(".out").open("w") as output:
            if prefix or env or options:
                process = subprocess.Popen(
                    list(map(str, [*prefix, sys.executable, "-m", module, *arguments])),
                    stdout=output,
                    stderr=errors,
                    env=os.environ | (env or {}),
                    start_new_session=True,
                    **options,
                )
            else:
                process = Forked(module, arguments, [output.name, errors.name])
        process.errors, process.output = log.read_text, log.with_suffix(".out").read_text
        self._started.append(process)
        return process

    def scheduler(self, *options, env=None):
        file = Path("scheduler.json")
        file.unlink(missing_ok=True)
        process = self.start(
            *("distributed.cli.dask_scheduler", "--scheduler-file", file),
            *("--host=127.0.0.1", "--port=0", "--no-dashboard", "--dashboard-address=127.0.0.1:0"),
            *options,
            env=env,
        )
        wait_for(lambda: file.exists() and file.read_text().strip().endswith("}"))
        self.address = json.loads(file.read_text())["address"]
        return process

    def worker(self, *options, wait=True, **settings):
        process = self.start(
            *("distributed.cli.dask_worker", self.address),
            *("--host=127.0.0.1", "--nthreads=1", "--no-nanny", "--no-dashboard"),
            *("--dashboard-address=127.0.0.1:0", "--local-directory", Path.cwd(), *options),
            **settings,
        )
        if wait:
            wait_for(lambda: "Registered to" in process.errors())
        return process

    def launcher(self, *options, job="job.toml", store="store.zarr", **settings):
        where = ("--scheduler", self.address) if self.address else ()
        command = ("compexp_dist", "run", job, "-o", store, "--json")
        return self.start(*command, *where, *options, **settings)

    def close(self):
        for process in self._started:
            if process.poll() is None:
                kill(process)


def result(launcher):
    assert launcher.wait(240) == 0, launcher.errors()
    return json.loads(launcher.output())
