import functools
import os

import locket
import pytest

import compexp_dist
from tests.processes import Processes
from tests.samples import long


@pytest.fixture
def processes():
    started = Processes()
    yield started
    started.close()


@pytest.fixture(scope="session")
def undisturbed(client, tmp_path_factory):
    """The aggregate of each kind's long job, from a store that the test processes share."""
    folder = tmp_path_factory.getbasetemp()
    folder = folder.parent if "PYTEST_XDIST_WORKER" in os.environ else folder

    @functools.cache
    def undisturbed(kind):
        with locket.lock_file(folder / f"{kind}.lock"):
            return compexp_dist.run(long(kind), folder / f"{kind}.zarr", client=client)

    return undisturbed
