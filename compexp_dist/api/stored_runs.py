"""The runs that `fit` and `suggest` take without reading a table."""

from compexp_dist.api.results import result_in
from compexp_dist.api.simulation import Simulation
from compexp_dist.dataset import Dataset
from compexp_dist.errors import InputError
from compexp_dist.jobs.spaces import names_store


def dataset_in(runs: object) -> Dataset | None:
    """The runs of a `Simulation` or of its store. Anything else is a table, and gives None."""
    if isinstance(runs, Simulation):
        return runs._dataset
    if not names_store(runs):
        return None
    result = result_in(str(runs), None, partial=False)
    dataset = result.dataset()
    if dataset is None:
        raise InputError(f"{runs} holds a job of kind {result.case.kind}, and no simulator's runs")
    if not len(dataset):
        raise InputError("no run is done yet")
    return dataset
