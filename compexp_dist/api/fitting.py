"""From a table of runs to a model."""

import csv
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from distributed import Client

from compexp_dist.api import models
from compexp_dist.api.inputs import JobOrStore, Range, inputs_of
from compexp_dist.api.simulation import Simulation, with_stores_read
from compexp_dist.engine.clusters.spec import ClusterSpec
from compexp_dist.engine.runtime.gathering import gather
from compexp_dist.errors import InputError, join_names
from compexp_dist.kinds.model.result import by_response, summary
from compexp_dist.kinds.model.settings import ModelSettings
from compexp_dist.kinds.model.stages.fitting import KRIGING_LIMITS, fitted
from compexp_dist.settings.validation import validated
from compexp_dist.tables.dialect import Dialect
from compexp_dist.tables.limits import Limits
from compexp_dist.tables.reading import Source, read_table
from compexp_dist.tables.runs import ColumnSpec
from compexp_dist.tables.selection import Codes, Selection, Where
from compexp_dist.tables.table import Table


def fit(
    runs: Source | Simulation,
    response: str | Sequence[str],
    output: str | Path | None = None,
    *,
    auto: bool = False,
    inputs: Sequence[str] | None = None,
    ranges: Mapping[str, Range] | None = None,
    factors: JobOrStore | None = None,
    missing: Codes | None = None,
    where: Where | None = None,
    trend: str | None = None,
    frequencies: Any = None,
    kernel: str = "gaussian",
    theta: float | Sequence[float] | None = None,
    sigma2: float | None = None,
    eta2: float | str | None = None,
    anisotropic: bool = False,
    reml: bool = False,
    starts: int = 5,
    seed: int = 0,
    projection: str | None = None,
    degree: int | None = None,
    centre: bool = False,
    delimiter: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    client: Client | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    scheduler_file: str | Path | None = None,
    cluster: str | Path | None = None,
) -> dict[str, Any]:
    """Fit a surrogate model to a table of runs.

    Parameters
    ----------
    runs
        A file, a data frame, a mapping of columns or an array. Or what `simulate` returns, or its
        store, finished or not.
    response
        The column to predict. With `auto`, it may be a list of them.
    output
        The store to save the model in.
    auto
        Fit an `Emulator`, which chooses the model by the runs. Else it is `Kriging`.
    inputs
        The columns that are factors. By default all but counters and remarks.
    factors
        A job, a store, a `Design` or a mapping of factors, which gives their names, types and
        ranges.
    ranges
        For some columns: (low, high), (low, high, "log"), a list of words, or the keys of a
        factor. A column with no range is used as it is if all lie in [0, 1], and is else
        scaled by its extremes.
    missing
        Numbers or words that stand for a missing value, such as [-9999].
    where
        Only the rows with these values, such as {"year": 2024}.
    trend, frequencies, kernel, theta, sigma2, eta2, anisotropic, reml, starts, seed
        As for `Kriging`.
    projection, degree, centre
        "legendre" or "fourier" fits a `Projection` on that basis, in the place of kriging.
    delimiter, decimal, sheet
        Only for a file that could be read in two ways: its delimiter, its decimal mark
        ("point" or "comma"), and the sheet of a workbook.
    client, workers, scheduler, scheduler_file, cluster
        Where the work runs, as for `run`.

    Returns
    -------
    dict
        The model's parameters, and its error in `leave_one_out`. For several responses,
        `outputs` has the same for each.

    Examples
    --------
    >>> import compexp_dist as cx
    >>> runs = {"x": [0, 1, 2, 3, 4], "y": [0, 1, 4, 9, 16]}
    >>> cx.fit(runs, "y", "model.zarr", auto=True)["leave_one_out"]["q2"] > 0.9
    True
    """
    given = locals() | {"auto": auto or None}
    settings = validated(ModelSettings, {key: given[key] for key in ModelSettings.model_fields})
    spec = ClusterSpec(client, workers, scheduler, scheduler_file, cluster)
    if output is not None:
        models.replaceable(output)
    if isinstance(runs := with_stores_read(runs), Simulation):
        response = response or runs.outputs
    described = inputs_of(runs if isinstance(runs, Simulation) else None, inputs, ranges, factors)
    selection = Selection.of(missing, where)
    limits = Limits() if projection or where else KRIGING_LIMITS
    table = read_table(runs, Dialect(delimiter, decimal, sheet), "the runs", limits)
    question = ColumnSpec(_responses(response, table), described, selection)
    found = fitted(settings, table, question, partial(gather, spec=spec, noun="fit"))
    if output is not None:
        models.save(found, output)
    return by_response(list(map(summary, found)))


def _responses(given: str | Sequence[str], table: Table) -> list[str]:
    """Commas part the names, unless a column has them in its own."""
    names = [
        name
        for text in ([given] if isinstance(given, str) else given)
        for name in ([text] if table.has(text) else next(csv.reader([text], skipinitialspace=True)))
    ]
    if not names:
        raise InputError(
            f"name the response with --response, among the columns {join_names(table.names)}"
        )
    return names
