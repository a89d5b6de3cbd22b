"""A model's answers at new points."""

import itertools
import logging
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from compexp_dist.api import models
from compexp_dist.api.queries import Queries, columns_for
from compexp_dist.column_roles import roles_line
from compexp_dist.engine import blas
from compexp_dist.engine.storage.run_status import Progress
from compexp_dist.engine.storage.store import Store
from compexp_dist.errors import InputError, check_confidence
from compexp_dist.jobs.destination import Destination
from compexp_dist.jobs.job import laid_out
from compexp_dist.json_values import Json
from compexp_dist.kinds.grid.settings import GridSettings
from compexp_dist.kinds.grid.stages import GridCase
from compexp_dist.kinds.model.result import summary
from compexp_dist.kinds.model.stages import ModelCase
from compexp_dist.progress_log import ProgressLog
from compexp_dist.settings.validation import validated
from compexp_dist.surrogates.prediction import Prediction
from compexp_dist.tables import cells
from compexp_dist.tables.dialect import Dialect
from compexp_dist.tables.reading import Source, read_blocks
from compexp_dist.tables.roles import Roles
from compexp_dist.tables.table import Table
from compexp_dist.tables.writing import write_columns

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger("compexp")

_CHECKED_RUNS = 500  # Checking a model of more again would take seconds.


def predict(
    model: str | Path,
    points: Source,
    output: str | Path,
    *,
    confidence: float = 0.95,
    delimiter: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> dict[str, Any]:
    """Write a table of points again, with the columns mean, sd and sd_observation.

    An emulator adds low and high. For several responses, each name starts with the response's.

    Parameters
    ----------
    model
        The store that `fit` wrote.
    points
        A file of any length, a data frame, a mapping of columns or an array.
    output
        The .csv or .xlsx file.
    confidence
        The level of the interval from low to high.
    delimiter, decimal, sheet
        Only for a file that could be read in two ways: its delimiter, its decimal mark
        ("point" or "comma"), and the sheet of a workbook.

    Returns
    -------
    dict
        How many `points` there were, and how many of them `extrapolated`.

    Examples
    --------
    >>> import compexp_dist as cx
    >>> runs = {"x": [0, 1, 2, 3, 4], "y": [0, 1, 4, 9, 16]}
    >>> _ = cx.fit(runs, "y", "model.zarr", kernel="matern52")
    >>> cx.predict("model.zarr", {"x": [0.5, 2.5]}, "predictions.csv")
    {'points': 2, 'extrapolated': 0}
    """
    check_confidence(confidence)
    fitted, *_ = every = models.opened(model)
    fields = [*Prediction._fields, *("low", "high") * bool(fitted.settings.auto)]
    added = [f"{m.inputs['response']}_" * len(every[1:2]) + name for m in every for name in fields]
    blocks = read_blocks(
        points, Dialect(delimiter, decimal, sheet).for_space(fitted.space), "the points"
    )
    first = next(blocks)
    columns = columns_for(fitted, first)
    queries = Queries(fitted, list(columns))
    roles, note = _roles(fitted, first, columns), ProgressLog("Predicting")
    log.info("%s", roles_line(first.source, roles))
    names = list(first.names if first.has_header else columns)
    kept = [i for i, name in enumerate(names) if cells.key(name) not in map(cells.key, added)]
    for i in set(range(len(names))) - set(kept):
        if i in columns.values():
            names[i], kept = f"{names[i]} (input)", sorted([*kept, i])
        else:
            log.warning("%s has a column %s, which the new one replaces", first.source, names[i])

    words = {column for name, column in columns.items() if queries.is_category(name)}

    def copied(table: Table, i: int) -> Sequence[str]:
        column = table.columns[i]
        return list(map(cells.from_text, column)) if i in words else table.notation.standard(column)

    def answered(table: Table) -> list[Sequence[str]]:
        values = queries.values(table, columns)
        for line in table.gaps[:1]:
            log.warning(
                "%s, line %d has only blank cells; such lines are left out", table.source, line
            )
        note(f"{queries.points:,} points done")
        unit = queries.in_cube(values, lambda i: f"{table.source}, {table.places([i])}")
        found = [copied(table, i) for i in kept]
        for forecast in (one.forecast(unit) for one in every):
            ends = forecast.interval(confidence) if fitted.settings.auto else ()
            found += map(cells.spelled, (*forecast.prediction, *ends))
        return found

    with blas.one_thread():
        answers = map(answered, itertools.chain([first], blocks))
        texts = [place for place, i in enumerate(kept) if i in words or i not in columns.values()]
        header = [*(names[i] for i in kept), *added]
        write_columns(Path(output), header, answers, texts, list(map(kept.index, words)))
    queries.warn()
    for one in (
        every if fitted.settings.auto and len(fitted.inputs["points"]) < _CHECKED_RUNS else ()
    ):
        fit = summary(one)
        if fit["trust"] == "low":
            log.warning("the model of %s cannot be trusted: %s", fit["response"], fit["doubts"][0])
        elif fit["blind_spot"]:
            log.warning("the model of %s may be far off: %s", fit["response"], fit["blind_spot"])
    return {"points": queries.points, "extrapolated": queries.extrapolated}


def _roles(model: ModelCase, table: Table, columns: dict[str, int]) -> list[Json]:
    roles, factors = Roles(table), {factor.name: factor for factor in model.space}
    for name, column in columns.items():
        role = "input" if name == table.names[column] else f"input {name}"
        roles.assign(column, role, on=factors.get(name))
    for column in set(range(len(table.names))) - set(columns.values()):
        roles.assign(column, "copied")
    return roles.listed()


def predict_grid(
    model: str | Path,
    grid: int,
    output: str | Path,
    *,
    client: "Client | None" = None,
    workers: int | None = None,
    scheduler: str | None = None,
    scheduler_file: str | Path | None = None,
    cluster: str | Path | None = None,
    overwrite: bool = False,
    progress: Callable[[Progress], None] | None = None,
) -> dict[str, Any]:
    """Predict on a grid of any size. It runs and resumes as a job does.

    Parameters
    ----------
    model
        The store that `fit` wrote.
    grid
        How many values to take along each input.
    output
        The store for the predictions.
    client, workers, scheduler, scheduler_file, cluster
        Where the work runs, as for `run`.
    overwrite, progress
        As for `run`.

    Returns
    -------
    dict
        As from `aggregate`. Its case says where the mean and the sd are extreme.

    Examples
    --------
    >>> import compexp_dist as cx
    >>> runs = {"x": [0, 1, 2, 3, 4], "y": [0, 1, 4, 9, 16]}
    >>> _ = cx.fit(runs, "y", "model.zarr", kernel="matern52")
    >>> (case,) = cx.predict_grid("model.zarr", 9, "grid.zarr")["cases"]
    >>> case["extremes"]["greatest_mean"]["at"]
    {'x': 4.0}
    """
    from compexp_dist.api.running import launch
    from compexp_dist.engine.clusters.spec import ClusterSpec

    spec = ClusterSpec(client, workers, scheduler, scheduler_file, cluster)
    every = models.opened(model)
    cases = [GridCase.of(one, validated(GridSettings, {"grid": grid})) for one in every]
    if (found := Store.find(output, even_damaged=True)) and found.job.get("kind") == ModelCase.kind:
        raise InputError(f"{output} holds a model, which would be lost; choose another name")
    if every[0].exceeds_runs:
        log.warning("the ranges reach far beyond the runs, so part of the grid extrapolates")
    return launch(
        Destination(
            lambda *_: laid_out(0, list(cases), models.parameters_of(every)), output, overwrite
        ),
        spec,
        progress,
    )
