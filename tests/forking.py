"""The command in a process of its own, forked from one that has already done the slow imports."""

import multiprocessing
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from compexp_dist.cli import main

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(
    [__name__, "distributed", "matplotlib.figure", "numba.np.arraymath", "scipy.stats", "zarr"]
)


def _main(arguments, folder, environment, streams):
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    for number, path in enumerate(streams, 1):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT), number)
    sys.argv[1:] = arguments
    main()


def forked(arguments):
    with tempfile.TemporaryDirectory() as scratch:
        streams = [Path(scratch, name) for name in ("stdout", "stderr")]
        child = _CONTEXT.Process(
            target=_main, args=(arguments, Path.cwd(), dict(os.environ), streams)
        )
        child.start()
        child.join()
        texts = [path.read_text() for path in streams]
    return subprocess.CompletedProcess(arguments, child.exitcode, *texts)
