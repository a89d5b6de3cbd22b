import functools
import os

import locket
import pytest

import compexp_dist
from tests.processes import Processes
from tests.samples import long


@pytest.fixture
def processes():
    processes = Processes()
    yield processes
    processes.close()


@pytest.fixture(scope="session")
def undisturbed(client, tmp_path_factory):
    """A function from a kind to the aggregate of its long job, run without any fault.

    The processes of pytest-xdist share the store, so each job runs only once.
    """
    folder = tmp_path_factory.getbasetemp()
    if "PYTEST_XDIST_WORKER" in os.environ:
        folder = folder.parent

    @functools.cache
    def undisturbed(kind):
        with locket.lock_file(folder / f"{kind}.lock"):
            return compexp_dist.run(long(kind), folder / f"{kind}.zarr", client=client)

    return undisturbed
