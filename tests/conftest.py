"""Fixtures for all the tests. Each test runs in an empty folder of its own."""

import gc
import subprocess
import sys

import pytest

import compexp_dist
from compexp_dist.engine.clusters.local import local_client
from tests.forking import forked

# Collect garbage as seldom as the command does. Importing and compiling make millions of objects,
# and little garbage.
gc.set_threshold(200_000, 20, 50)


@pytest.fixture(scope="session")
def client():
    """A local cluster of two workers, which the tests share."""
    with local_client(2, []) as client:
        yield client


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def run(client):
    """Run a job on the shared cluster, by default into store.zarr."""

    def run(job, store="store.zarr", **options):
        return compexp_dist.run(job, store, client=client, **options)

    return run


@pytest.fixture
def compexp():
    """Run the command, and check its exit code.

    It is forked, which is quick. With options for `subprocess.run`, it starts as a user's would.
    """

    def compexp(*arguments, code=0, **options):
        arguments = list(map(str, arguments))
        if options:
            command = [sys.executable, "-m", "compexp_dist", *arguments]
            process = subprocess.run(command, capture_output=True, text=True, **options)
        else:
            process = forked(arguments)
        assert process.returncode == code, process.stderr
        if "-v" not in arguments:
            assert "Traceback" not in process.stderr
        return process

    return compexp
