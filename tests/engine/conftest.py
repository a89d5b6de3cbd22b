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
    """The aggregate of each kind's long job."""
    known = {}

    def undisturbed(kind):
        if kind not in known:
            known[kind] = compexp_dist.run(long(kind), tmp_path_factory.mktemp(kind), client=client)
        return known[kind]

    return undisturbed
