import gc
import subprocess
import sys

import pytest

import compexp_dist
from compexp_dist.engine.clusters.local import local_client
from tests.forking import forked

# As the command does: importing and compiling make millions of objects, and little garbage.
gc.set_threshold(200_000, 20, 50)


@pytest.fixture(scope="session")
def client():
    with local_client(2, []) as started:
        yield started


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
    """Run the command, and check its exit code. With options, it starts as a user's would."""

    def compexp(*arguments, code=0, **options):
        arguments = list(map(str, arguments))
        command = [sys.executable, "-m", "compexp_dist", *arguments]
        done = (
            subprocess.run(command, capture_output=True, text=True, **options)
            if options
            else forked(arguments)
        )
        assert done.returncode == code, done.stderr
        assert "-v" in arguments or "Traceback" not in done.stderr
        return done

    return compexp
