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
from compexp_dist.api.simulation import Simulation, simulation_of
from compexp_dist.engine.runtime.executors import ClusterExecutor
from compexp_dist.engine.storage.objects import memory_location
from compexp_dist.engine.storage.store import Store
from compexp_dist.errors import InputError
from compexp_dist.jobs.destination import Destination
from compexp_dist.jobs.job_file import JobFile
from compexp_dist.jobs.launching import fill, progress_watcher
from compexp_dist.jobs.upgrades import unnoticed_changes
from compexp_dist.json_values import Json
from compexp_dist.keywords import naming_keywords
from compexp_dist.settings.constraints import functions_in, keys_of
from compexp_dist.simulators.pickled import PickledFunction
from compexp_dist.space.factors import Factor
from compexp_dist.tables.arrays import column_names
from compexp_dist.tables.categories import category_in
from compexp_dist.tables.labels import has_words
from compexp_dist.tables.ranges import extremes
from compexp_dist.tables.reading import read_table

log = logging.getLogger("compexp")


@naming_keywords
def simulate(
    simulator: Callable[..., Any] | str | Sequence[str] | Sequence[Sequence[str]],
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
        factor. Or a command, as a list such as ["./solver", "{load}"], or a list of commands.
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
        `start_from` takes what `simulate` returns and data frames too.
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
    keys, spec = job_and_cluster(keys, client, "here", "function", "command", "commands")
    overwrite = keys.pop("overwrite", False)
    retry_failed = keys.pop("retry_failed", False)
    progress = keys.pop("progress", None)
    functions = functions_in(design._space) if isinstance(design, Design) else {}
    if callable(simulator):
        pickled = PickledFunction.of(simulator)
        functions[pickled.reference] = pickled
        keys["function"] = pickled.reference
        if store is not None and not overwrite:
            _warn_of_unchecked(pickled, store)
    elif isinstance(simulator, str):
        keys["function"] = simulator
    else:
        are_commands = bool(simulator) and isinstance(simulator[0], list | tuple)
        keys["commands" if are_commands else "command"] = simulator
    if "start_from" in keys:
        keys["start_from"] = list(map(_as_source, _entries_of(keys["start_from"])))
    if store is None:
        keys.setdefault("keep_megabytes", 0)  # Nothing could read the files again.
    job_file = JobFile.read({"kind": "simulate"} | _design_keys(design, factors) | keys)
    resolve = replace(job_file, functions=functions).resolve
    with memory_location() if store is None else nullcontext(store) as location:
        destination = Destination(resolve, location, overwrite, retry_failed)
        work = destination.job.work
        with progress_watcher("Simulating", work, progress) as watcher:
            executor = ClusterExecutor.of(spec, work, watcher)
            return fill(destination, executor, lambda stored: simulation_of(stored.result(0)))


def _entries_of(start_from: Any) -> list[Any]:
    return list(start_from) if isinstance(start_from, list | tuple) else [start_from]


def _as_source(entry: Any) -> Any:
    """An entry of `start_from` as a job has it. A `Simulation` becomes the table of its runs."""
    if not isinstance(entry, Simulation):
        return entry
    columns = entry._dataset.inputs | entry._dataset.flat_columns()
    return {
        "data": {name: list(map(_as_cell, column.tolist())) for name, column in columns.items()}
    }


def _as_cell(value: Any) -> Any:
    return "" if isinstance(value, float) and np.isnan(value) else value


def _warn_of_unchecked(function: PickledFunction, store: str | Path) -> None:
    unchecked = list(function.unchecked)
    if existing := Store.find(store):
        unchecked += unnoticed_changes(existing.job)
    if unchecked:
        log.warning(
            "%s cannot notice a change of %s; after one, use another store or overwrite=True",
            *(store, ", or of ".join(unchecked[:10])),
        )


def _design_keys(design: Any, factors: Factors | None) -> Json:
    """The keys of a job that give its factors and its first runs."""
    if isinstance(design, Design):
        space = design._factor_space
        keys = {
            "factors": factors or {factor.name: _keys_with_unit(factor) for factor in space},
            "constraints": keys_of(space),
        }
        if mixture := space.mixture:
            keys["mixture"] = {"factors": mixture.names, "total": mixture.total}
        if space.copula:
            keys["correlations"] = space.copula.keys
        return keys | {"design": {"data": {name: design[name].tolist() for name in space.names}}}
    is_path = isinstance(design, str | Path)
    if isinstance(design, int) or (is_path and Path(design).is_dir()):
        if factors is None:
            raise InputError("give factors, as for optimal_design")
        return {"factors": factors, "design": design if is_path else {"points": design}}
    if factors is None:
        factors = _implied_factors(design)
    return {"factors": factors, "design": {"file" if is_path else "data": design}}


def _keys_with_unit(factor: Factor) -> Json:
    return factor.keys | {"unit": factor.unit} if factor.unit else factor.keys


def _implied_factors(design: Any) -> Json:
    """The keys of the factor that each column of a table stands for."""
    table = read_table(design, name="the design")
    typed_names = list(design) if isinstance(design, Mapping) else column_names(design)
    factors: Json = {}
    for column, name in enumerate(table.names):
        dtype = np.asarray(design[name]).dtype if name in typed_names else np.dtype(float)
        if dtype.kind == "b":
            factors[name] = {"values": [False, True]}
        elif has_words(table, column):
            factors[name] = category_in(table, column).keys
        else:
            factors[name] = {"range": extremes(table.numbers([column]))}
            if dtype.kind in "iu":
                factors[name]["type"] = "integer"
    return factors
