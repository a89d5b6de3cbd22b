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


def _main(module, arguments, folder, environment, streams):
    os.setsid()
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    dask.config.refresh()
    for number, path in enumerate(streams, 1):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT), number)
    sys.argv[1:] = arguments
    runpy.run_module(module, run_name="__main__")


class Forked:
    """`python -m module`, in a session of its own, with the methods of `subprocess.Popen`."""

    def __init__(self, module, arguments, streams):
        given = (module, list(map(str, arguments)), Path.cwd(), dict(os.environ), streams)
        self._child = _CONTEXT.Process(target=_main, args=given)
        self._child.start()
        self.pid = self._child.pid

    def poll(self):
        return self._child.exitcode

    def wait(self, timeout=None):
        self._child.join(timeout)
        if self._child.exitcode is None:
            raise subprocess.TimeoutExpired(self.pid, timeout)
        return self._child.exitcode

    def send_signal(self, number):
        if self.poll() is None:
            with suppress(ProcessLookupError):  # The fork server reaps it before `poll` knows.
                os.kill(self.pid, number)


def forked(arguments):
    with tempfile.TemporaryDirectory() as scratch:
        streams = [Path(scratch, name) for name in ("stdout", "stderr")]
        code = Forked("compexp_dist", arguments, streams).wait()
        return subprocess.CompletedProcess(arguments, code, *(path.read_text() for path in streams))
