"""Processes of their own, forked from one that has already done the slow imports."""

import multiprocessing
import os
import runpy
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import dask

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload([__name__, "tests.preloaded"])


def _run_module(module, arguments, folder, environment, streams):
    """Run a module in the child, which first takes on the test's folder and environment."""
    os.setsid()
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    dask.config.refresh()
    for descriptor, path in enumerate(streams, start=1):  # 1 is stdout, and 2 is stderr.
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT), descriptor)
    sys.argv[1:] = arguments
    runpy.run_module(module, run_name="__main__")


class Forked:
    """`python -m module`, in a session of its own, with the methods of `subprocess.Popen`.

    `streams` holds the paths of two files, which receive its stdout and its stderr.
    """

    def __init__(self, module, arguments, streams):
        self._child = _CONTEXT.Process(
            target=_run_module,
            args=(module, list(map(str, arguments)), Path.cwd(), dict(os.environ), streams),
        )
        self._child.start()
        self.pid = self._child.pid

    def poll(self):
        return self._child.exitcode

    def wait(self, timeout=None):
        self._child.join(timeout)
        if self._child.exitcode is None:
            raise subprocess.TimeoutExpired(self.pid, timeout)
        return self._child.exitcode

    def send_signal(self, signal_number):
        if self.poll() is None:
            with suppress(ProcessLookupError):  # The fork server reaps it before `poll` knows.
                os.kill(self.pid, signal_number)


def forked(arguments):
    """Run `compexp` in a forked process, and return what `subprocess.run` would."""
    with tempfile.TemporaryDirectory() as scratch:
        stdout = Path(scratch, "stdout")
        stderr = Path(scratch, "stderr")
        code = Forked("compexp_dist", arguments, [stdout, stderr]).wait()
        return subprocess.CompletedProcess(arguments, code, stdout.read_text(), stderr.read_text())
