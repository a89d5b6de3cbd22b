"""Running a simulator from one call. It runs the job that its keywords are the keys of."""

import logging
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from distributed import Client

from compexp_dist.api.design import Design
from compexp_dist.api.designing import Factors, job_and_cluster
from compexp_dist.api.running import launch
from compexp_dist.api.simulation import Simulation, simulation_of
from compexp_dist.engine.storage.objects import memory_location
from compexp_dist.engine.storage.store import Store
from compexp_dist.errors import InputError
from compexp_dist.jobs.destination import Destination
from compexp_dist.jobs.job_file import JobFile
from compexp_dist.jobs.stored_job import StoredJob
from compexp_dist.jobs.upgrades import unnoticed_changes
from compexp_dist.json_values import Json
from compexp_dist.settings.constraints import functions_in, keys_of
from compexp_dist.simulators.pickled import PickledFunction
from compexp_dist.tables.arrays import column_names
from compexp_dist.tables.categories import category_in
from compexp_dist.tables.labels import has_words
from compexp_dist.tables.ranges import extremes
from compexp_dist.tables.reading import read_table
from compexp_dist.tables.table import Table

log = logging.getLogger("compexp")


def simulate(
    simulator: Callable[..., Any] | str | Sequence[str],
    design: Any,
    factors: Factors | None = None,
    *,
    client: Client | None = None,
    store: str | Path | None = None,
    **keys: Any,
) -> Simulation:
    """Run a function or a program at each point of a design, on all cores or on a cluster.

    A run that fails has NaN for its outputs, and the cause for its status. The others go on.

    Parameters
    ----------
    simulator
        A function, or its "file.py:name". It takes an (m, d) array, or else a keyword for each
        factor. Or a command, as a list such as ["./solver", "{load}"].
    design
        A `Design`, a table, or the number of runs to choose.
    factors
        As for `optimal_design`. A `Design` knows its own, and a table's default to its extremes.
    client
        A Dask client to run on. By default the runs use this machine's cores.
    store
        Keep the runs here, so that none is lost or made twice. By default nothing is written.
    **keys
        Those of a `simulate` job, such as `outputs`, `timeout`, `templates`, `goal` and `budget`.
        Also those of `run`: `workers`, `scheduler`, `scheduler_file`, `cluster`, `overwrite`,
        `retry_failed` and `progress`.

    Returns
    -------
    Simulation
        The runs, with `X` and `y` for a model.

    Examples
    --------
    >>> import compexp_dist as cx
    >>> def sag(load, length):
    ...     return load * (length - 3) ** 2 + 1
    >>> factors = {"load": (1, 5), "length": (2, 4)}
    >>> runs = cx.simulate(sag, 8, factors, goal="minimize", budget=16, seed=1)
    >>> round(runs.result["best"]["value"], 2)
    1.0
    """
    keys, spec = job_and_cluster(keys, client, "here", "function", "command")
    flags = [keys.pop(key, False) for key in ("overwrite", "retry_failed")]
    progress = keys.pop("progress", None)
    functions = functions_in(design._space) if isinstance(design, Design) else {}
    if callable(simulator):
        pickled = PickledFunction.of(simulator)
        functions[simulator := pickled.reference] = pickled
        if store is not None and not flags[0]:
            _warn_of_unchecked(pickled, store)
    keys["function" if isinstance(simulator, str) else "command"] = simulator
    job = JobFile.read({"kind": "simulate"} | _design_keys(design, factors) | keys)
    with memory_location() if store is None else nullcontext(store) as location:
        destination = Destination(replace(job, functions=functions).resolve, location, *flags)
        launch(destination, spec, progress)
        found = simulation_of(StoredJob.open(location)._replace(job=destination.job).result(0))
    assert found is not None
    return found


def _warn_of_unchecked(function: PickledFunction, store: str | Path) -> None:
    unchecked, earlier = list(function.unchecked), Store.find(store)
    if earlier:
        unchecked += unnoticed_changes(earlier.job)
    if unchecked:
        log.warning(
            "%s cannot notice a change of %s; after one, use another store or overwrite=True",
            *(store, ", or of ".join(unchecked[:10])),
        )


def _design_keys(design: Any, factors: Factors | None) -> Json:
    if isinstance(design, Design):
        space = design._space
        keys = {
            "factors": factors or {f.name: f.keys for f in space},
            "constraints": keys_of(space),
        }
        if mixture := space.mixture:
            keys["mixture"] = {"factors": mixture.names, "total": mixture.total}
        return keys | {"design": {"data": {name: design[name].tolist() for name in space.names}}}
    is_path = isinstance(design, str | Path)
    if isinstance(design, int) or (is_path and Path(design).is_dir()):
        if factors is None:
            raise InputError("give factors, as for optimal_design")
        return {"factors": factors, "design": design if is_path else {"points": design}}
    if factors is None:
        table = read_table(design, name="the design")
        typed = column_names(design) or (list(design) if isinstance(design, Mapping) else [])
        factors = {
            name: _implied(table, i, np.asarray(design[name]).dtype.kind if name in typed else "f")
            for i, name in enumerate(table.names)
        }
    return {"factors": factors, "design": {"file" if is_path else "data": design}}


def _implied(table: Table, column: int, kind: str) -> Json:
    """The keys of the factor that a column stands for. `kind` is that of its NumPy type."""
    if kind == "b":
        return {"values": [False, True]}
    if has_words(table, column):
        return category_in(table, column).keys
    return {"range": extremes(table.numbers([column]))} | (
        {"type": "integer"} if kind in "iu" else {}
    )
