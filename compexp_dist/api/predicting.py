"""A model's answers at new points."""

import itertools
import logging
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from compexp_dist.api.curve_queries import CurveAxis
from compexp_dist.api.models import case_parameters, chosen_models
from compexp_dist.api.queries import Queries, input_columns, warn_of_held_means
from compexp_dist.column_roles import roles_line
from compexp_dist.engine import blas
from compexp_dist.engine.storage.run_status import Progress
from compexp_dist.engine.storage.store import Store
from compexp_dist.errors import InputError, check_confidence
from compexp_dist.jobs.destination import Destination
from compexp_dist.jobs.job import laid_out
from compexp_dist.jobs.stored_models import open_models
from compexp_dist.json_values import Json
from compexp_dist.keywords import naming_keywords
from compexp_dist.kinds.grid.settings import GridSettings
from compexp_dist.kinds.grid.stages import GridCase
from compexp_dist.kinds.model.fitted import FittedModel
from compexp_dist.kinds.model.stages import ModelCase
from compexp_dist.kinds.model.summary import summary_of
from compexp_dist.kinds.model.verdict import warning_of
from compexp_dist.ndarrays import FloatArray
from compexp_dist.progress_log import ProgressLog
from compexp_dist.settings.validation import validated
from compexp_dist.surrogates.prediction import Prediction
from compexp_dist.tables import cells
from compexp_dist.tables.dialect import Dialect
from compexp_dist.tables.reading import Source, estimated_rows, read_blocks
from compexp_dist.tables.roles import Roles
from compexp_dist.tables.table import Table
from compexp_dist.tables.writing import write_columns

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger("compexp")

_MOST_CHECKED_RUNS = 500  # With more, it takes seconds to make a summary that the store lacks.


@naming_keywords
def predict(
    model: str | Path,
    points: Source,
    output: str | Path,
    *,
    response: str | None = None,
    confidence: float = 0.95,
    delimiter: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> dict[str, Any]:
    """Write a table of points again, with the columns mean, sd and sd_observation.

    An emulator adds low and high. For several responses, each name starts with the response's.
    A curve has a row for each coordinate of each point, unless the table has a column for its axis.

    Parameters
    ----------
    model
        The store that `fit` wrote.
    points
        A file of any length, a data frame, a mapping of columns or an array.
    output
        The .csv or .xlsx file.
    response
        Only this one of the model's outputs.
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
    models = chosen_models(open_models(model), response)
    dialect = Dialect(delimiter, decimal, sheet).for_space(models[0].space)
    blocks = read_blocks(points, dialect, "the points")
    first_block = next(blocks)
    columns = input_columns(models[0].description, first_block)
    log.info("%s", roles_line(first_block.source, _roles(models[0], first_block, columns)))
    queries = Queries(models[0], columns)
    axis = CurveAxis.of(models, first_block)
    added = [*([axis.name] if axis and axis.is_added else []), *_added_columns(models)]
    copied = _copied_columns(first_block, columns, added)
    categories = [column for name, column in columns.items() if queries.is_category(name)]
    note, rows = ProgressLog("Predicting"), estimated_rows(points)
    zero_means = Counter[str]()

    def answer(table: Table) -> list[Sequence[str]]:
        """The cells of each column of the output, for one block of rows."""
        values = queries.values(table)
        if table.gaps:
            log.warning(
                "%s, line %d has only blank cells; such lines are left out",
                *(table.source, table.gaps[0]),
            )
        note.count(queries.points, rows, "points")
        unit = queries.to_points(values, lambda row: table.location([row]))
        texts = [_copy_of(table, column, column in categories) for column in copied]
        coordinates = axis.coordinates_in(table) if axis else None
        shape = (len(unit), 1 if coordinates is None else coordinates.shape[-1])
        if axis and axis.is_added:
            texts = [[cell for cell in column for _ in range(shape[1])] for column in texts]
            texts.append([*cells.spelled(axis.coordinates)] * len(unit))
        for one in models:
            figures = _figures(one, unit, coordinates, confidence)
            zero_means[one.response] += int(np.sum(figures[0] == 0))
            for figure in figures:
                by_point = figure.reshape(len(unit), -1)
                texts.append(cells.spelled(np.broadcast_to(by_point, shape).ravel()))
        return texts

    tables: Iterable[Table] = itertools.chain([first_block], blocks)
    if axis:
        tables = itertools.chain.from_iterable(map(axis.parts_of, tables))
    numeric_inputs = set(columns.values()) - set(categories)
    with blas.one_thread(), note:
        write_columns(
            Path(output),
            [*copied.values(), *added],
            map(answer, tables),
            [i for i, column in enumerate(copied) if column not in numeric_inputs],
            [i for i, column in enumerate(copied) if column in categories],
        )
    queries.warn()
    for one in models:
        warn_of_held_means(one, zero_means[one.response])
        _warn_of_doubts(one)
    return {"points": queries.points, "extrapolated": queries.extrapolated}


def _added_columns(models: Sequence[FittedModel]) -> list[str]:
    names = list(Prediction._fields)
    if models[0].predictor.has_calibrated_intervals:
        names += ["low", "high"]
    if len(models) == 1:
        return names
    return [f"{model.response}_{name}" for model in models for name in names]


def _figures(
    model: FittedModel, points: FloatArray, coordinates: FloatArray | None, confidence: float
) -> list[FloatArray]:
    """The values of one model's added columns."""
    forecast = model.at(coordinates).forecast(points)
    figures = list(forecast.prediction)
    if model.predictor.has_calibrated_intervals:
        figures.extend(forecast.interval(confidence))
    return figures


def _copied_columns(table: Table, inputs: dict[str, int], added: list[str]) -> dict[int, str]:
    """The heading of each column that the output repeats. An added one replaces its namesake."""
    added_keys = set(map(cells.key, added))
    headings = {}
    for column, name in enumerate(table.names if table.has_header else inputs):
        if cells.key(name) not in added_keys:
            headings[column] = name
        elif column in inputs.values():
            headings[column] = f"{name} (input)"
        else:
            log.warning("%s has a column %s, which the new one replaces", table.source, name)
    return headings


def _copy_of(table: Table, column: int, is_category: bool) -> Sequence[str]:
    texts = table.columns[column]
    return list(map(cells.from_text, texts)) if is_category else table.notation.standard(texts)


def _roles(model: FittedModel, table: Table, columns: dict[str, int]) -> list[Json]:
    roles = Roles(table)
    factors = {factor.name: factor for factor in model.space}
    for name, column in columns.items():
        role = "input" if name == table.names[column] else f"input {name}"
        roles.assign(column, role, on=factors.get(name))
    for column in roles.unassigned():
        roles.assign(column, "copied")
    return roles.listed()


def _warn_of_doubts(model: FittedModel) -> None:
    is_at_hand = "summary" in model.notes or len(model.dataset) < _MOST_CHECKED_RUNS
    if not (model.predictor.has_calibrated_intervals and is_at_hand):
        return
    if warning := warning_of(summary_of(model)):
        log.warning("%s", warning)


@naming_keywords
def predict_grid(
    model: str | Path,
    grid: int,
    output: str | Path,
    *,
    response: str | None = None,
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
    response
        Only this one of the model's outputs.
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
    models = chosen_models(open_models(model), response)
    if curves := [one.response for one in models if one.description.along]:
        raise InputError(
            f"{curves[0]} is a curve, which a grid cannot hold; predict it at a table of points, "
            "or name another output with --response"
        )
    cases = [GridCase.of(one, validated(GridSettings, {"grid": grid})) for one in models]
    existing = Store.find(output, even_damaged=True)
    if existing and existing.job.get("kind") == ModelCase.kind:
        raise InputError(f"{output} holds a model, which would be lost; choose another name")
    if models[0].exceeds_runs:
        log.warning("the ranges reach far beyond the runs, so part of the grid extrapolates")
    job = laid_out(0, list(cases), case_parameters([one.response for one in models]))
    return launch(Destination(lambda stored: job, output, overwrite), spec, progress)
