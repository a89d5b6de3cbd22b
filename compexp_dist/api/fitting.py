"""From a table of runs to a model."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from distributed import Client

from compexp_dist.api.inputs import JobOrStore, Range, inputs_of
from compexp_dist.api.model_stores import check_replaceable, fit_models
from compexp_dist.api.model_views import contents_of_models
from compexp_dist.api.run_selection import select_runs
from compexp_dist.api.simulation import Simulation
from compexp_dist.api.stored_runs import in_declared_scope, read_sources
from compexp_dist.api.views import ResultDict
from compexp_dist.dataset import Dataset
from compexp_dist.engine.clusters.spec import ClusterSpec
from compexp_dist.keywords import naming_keywords
from compexp_dist.kinds.model.planning import column_spec, plan_fits
from compexp_dist.kinds.model.predictors import predictor_of
from compexp_dist.kinds.model.settings import ModelSettings
from compexp_dist.kinds.model.summary import by_response, summary_of
from compexp_dist.settings.validation import validated
from compexp_dist.tables.dialect import Dialect
from compexp_dist.tables.limits import MAX_WIDE_COLUMNS
from compexp_dist.tables.names import ColumnNames
from compexp_dist.tables.reading import Source
from compexp_dist.tables.runs import read_runs, response_names
from compexp_dist.tables.selection import Codes, Selection, Where

log = logging.getLogger("compexp")


@naming_keywords
def fit(
    runs: Source | Simulation | Sequence[Source | Simulation],
    response: str | Sequence[str],
    output: str | Path | None = None,
    *,
    auto: bool = False,
    along: str | None = None,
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
) -> ResultDict:
    """Fit a surrogate model to a table of runs.

    Parameters
    ----------
    runs
        A file, a data frame, a mapping of columns or an array. Or what `simulate` returns, or its
        store, finished or not. Or a list of several files, frames, stores and simulations.
    response
        The column to predict. With `auto`, it may be a list of them.
    output
        The store for the model. If a fit is cut short, the same call resumes it.
    auto
        Fit an `Emulator`, which chooses the model by the runs. Else it is `Kriging`.
    along
        The axis of a response that is a curve. In a long table, it is a column. A wide table has
        a column for each coordinate instead, such as z(t=0.5) or z_0.5 for the response z.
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
    arguments = locals() | {"auto": auto or None}
    keys = {key: arguments.get(key) for key in ModelSettings.model_fields}
    settings = validated(ModelSettings, keys)
    cluster_spec = ClusterSpec(client, workers, scheduler, scheduler_file, cluster)
    if output is not None:
        check_replaceable(output)
    declared, selection = inputs_of(inputs, ranges, factors), Selection.of(missing, where)
    limits = predictor_of(settings).table_limits
    if where or along:  # There may be far fewer runs than rows.
        limits = limits._replace(rows=None)
    if settings.auto:
        limits = limits._replace(columns=MAX_WIDE_COLUMNS)
    source = read_sources(runs, Dialect(delimiter, decimal, sheet), limits, declared)
    job_space = declared.space
    if isinstance(source, Dataset):
        dataset, declared = in_declared_scope(source, declared)
        job_space = dataset.scope.space if dataset.scope else declared.space
        names = ColumnNames(dataset.origin.source, list(dataset.columns()))
        responses = response_names(response or list(dataset.outputs), names)
        chosen = select_runs(dataset, column_spec(settings, responses, declared, selection))
    else:
        responses = response_names(response, source.column_names)
        chosen = read_runs(source, column_spec(settings, responses, declared, selection, along))
    _point_to_effects(chosen.dataset)
    models = fit_models(plan_fits(settings, chosen, job_space), cluster_spec, output)
    return ResultDict.of(
        by_response(list(map(summary_of, models))), lambda: contents_of_models(models)
    )


def _point_to_effects(dataset: Dataset) -> None:
    levels = [len(np.unique(column)) for column in dataset.values[dataset.has_some_output].T]
    if max(levels) <= 3 and sum(count > 1 for count in levels) > 1:
        log.info(
            "Each factor has only two or three values. `compexp effects` is made for such runs: "
            "it gives their effects, and says which are real."
        )
