"""Writing what a store holds as tables: a design, runs, draws, scores or the result."""

import itertools
import logging
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from compexp_dist.api.draws import as_tree, write_draws
from compexp_dist.api.results import case_numbers, refuse_overwrite, result_in, store_names, summary
from compexp_dist.blocks import shown
from compexp_dist.errors import InputError
from compexp_dist.files import MODEL_FORMATS
from compexp_dist.jobs.stored_job import StoredJob, Stores
from compexp_dist.json_values import Json
from compexp_dist.keywords import naming_keywords
from compexp_dist.kinds.base import ExportOptions
from compexp_dist.ndarrays import Array, FloatArray
from compexp_dist.space import Space
from compexp_dist.tables.writing import write_design, write_runs, write_table

log = logging.getLogger("compexp")

_MOST_FACTORS_NAMED = 3  # In a warning.


@naming_keywords
def export(
    store: Stores,
    output: str | Path | None = None,
    *,
    case: int | None = None,
    rank: int | None = None,
    by: str | None = None,
    chain: int | None = None,
    with_existing: bool = False,
    theta: float | None = None,
    sampling: str | None = None,
    relabel: bool = False,
    seed: int | None = None,
    family: str | None = None,
    shuffle: bool = False,
    front: bool = False,
    partial: bool = False,
) -> Array:
    """One design of a job, in your units.

    Parameters
    ----------
    store
        The job's store, or a list of stores whose Strauss chains are pooled.
    output
        A .csv or .xlsx file to write it to. Of a simulator's runs, it has the outputs and the
        status too. Of a calibration, it has the draws, and a .zarr or .nc file opens in ArviZ.
        Of a model, a .py or .html file gets the model itself, as from `export_model`.
    case
        Which case, from 0.
    rank
        Which design, from 1, the best.
    by, chain
        For Strauss chains: the criterion that ranks their designs, or else the chain whose
        final design to take.
    with_existing
        Put the job's existing runs first.
    theta
        Which of the job's thetas ranks the designs.
    sampling
        Where an array's run lies in its cell: "corner" (the default), "centre", "ends",
        "random" or "latin".
    relabel, seed
        First permute an array's levels at random; the seed for that and for `sampling`, by
        default the job's.
    family
        For a comparison, the family whose replicates are ranked.
    shuffle
        Put the runs in a random order, which `seed` fixes.
    front
        Of a simulator's runs, only the Pareto front, from the best in the first objective.
    partial
        Accept a store that is not finished.

    Returns
    -------
    numpy.ndarray
        A row for each run or draw. It holds floats, or objects if a factor is a category.

    Examples
    --------
    >>> import compexp_dist as cx
    >>> job = {"kind": "oa", "levels": 3, "runs": 9, "factors": {"t": (300, 400), "p": (1, 3)}}
    >>> _ = cx.graph(job, "oven.zarr").compute()
    >>> sorted(set(cx.export("oven.zarr", sampling="ends")[:, 0].tolist()))
    [300.0, 350.0, 400.0]
    """
    is_of_model = output is not None and Path(output).suffix.lower() in MODEL_FORMATS
    if is_of_model and case is not None:
        raise InputError("a .py or .html file has no cases; export_model takes one response")
    result = result_in(store, 0 if is_of_model else case, partial)
    refuse_overwrite(result.case, output)
    # A flag that is off becomes None, which counts as not given.
    choice = ExportOptions(
        rank=rank,
        by=by,
        chain=chain,
        theta=theta,
        with_existing=with_existing or None,
        sampling=sampling,
        relabel=relabel or None,
        seed=seed,
        family=family,
        shuffle=shuffle or None,
        front=front or None,
    )
    if result.exports_draws:
        draws = result.draws()
        choice.allow(result.case.kind)
        if output is not None:
            write_draws(Path(output), draws)
        columns = [draws[name].ravel() for name in result.space.names]
        has_labels = result.space.categories.any()
        return np.column_stack([c.astype(object) for c in columns] if has_labels else columns)

    space = result.space
    design = result.ordered_design(choice)
    if result.is_at_corners(choice):
        _warn_of_unvisited(space, design)
    dataset = result.dataset(choice)
    points = dataset.values.copy() if dataset else space.from_unit(design)
    if output is None:
        return space.labelled(points)
    if is_of_model:
        from compexp_dist.api.exporting_models import export_model  # It is slow to load.

        export_model(store_names(store)[0], output)
    elif dataset:
        write_runs(Path(output), dataset.flat_columns())
    else:
        if result.case.kind == "model":
            _check_is_table(Path(output))
        write_design(Path(output), space, points)
    return space.labelled(points)


def _check_is_table(path: Path) -> None:
    """Any unknown name may be that of a format for models, which a table must not pass for."""
    if path.suffix.lower() not in ("", ".csv", ".tsv", ".txt", ".dat", ".xlsx"):
        raise InputError(
            f"{path}: compexp does not write {path.suffix} files; a model is written as .py or "
            ".html, and the points of its runs as .csv or .xlsx"
        )


def _warn_of_unvisited(space: Space, design: FloatArray) -> None:
    """Warn of the top of each factor's range that lies above all the runs."""
    (highest_values,) = space.from_unit(design.max(axis=0, keepdims=True))
    gaps = [
        f"{factor.name} above {highest:g}, up to {factor.high:g}"
        for factor, highest in zip(space, highest_values, strict=True)
        if highest < factor.high < math.inf
    ]
    if not gaps:
        return
    unvisited = "; ".join(gaps[:_MOST_FACTORS_NAMED])
    if len(gaps) > _MOST_FACTORS_NAMED:
        unvisited += f"; and so on for {len(gaps) - _MOST_FACTORS_NAMED:,} more"
    log.warning(
        "each run is at the low corner of its cell, so none visits %s; --sampling ends puts "
        "the first and last level at the ends of each range",
        unvisited,
    )


@naming_keywords
def export_draws(
    store: Stores, output: str | Path, *, case: int | None = None, partial: bool = False
) -> None:
    """Write every draw of a job's Markov chains.

    Parameters
    ----------
    store
        The store of a calibration or of Strauss chains, or a list of the latter.
    output
        A .nc or .zarr file, which ArviZ opens, or a .csv or .xlsx file.
    case
        Which case, from 0.
    partial
        Accept a store that is not finished.

    Examples
    --------
    >>> import compexp_dist as cx
    >>> job = {"kind": "strauss", "points": 9, "factors": 2, "radius": 0.2, "sweeps": 200}
    >>> _ = cx.graph(job, "chains.zarr").compute()
    >>> cx.export_draws("chains.zarr", "draws.csv")
    """
    result = result_in(store, case, partial)
    refuse_overwrite(result.case, output)
    write_draws(Path(output), result.draws())


@naming_keywords
def to_arviz(*stores: str | Path, case: int | None = None, partial: bool = False) -> Any:
    """The draws of a job's Markov chains, as the tree that ArviZ takes. This needs xarray.

    Parameters
    ----------
    *stores
        The store of a calibration, or one or more of a Strauss model, whose chains are pooled.
    case
        Which case, from 0.
    partial
        Accept a store that is not finished.

    Returns
    -------
    xarray.DataTree
        Its group `posterior` has each trace, by `chain` and `draw`.

    Examples
    --------
    >>> import compexp_dist as cx
    >>> job = {"kind": "strauss", "points": 9, "factors": 2, "radius": 0.2, "sweeps": 200}
    >>> _ = cx.graph(job, "chains.zarr").compute()
    >>> cx.to_arviz("chains.zarr").posterior["mindist"].shape
    (4, 200)
    """
    return as_tree(result_in(stores, case, partial).draws())


@naming_keywords
def export_scores(
    store: str | Path, output: str | Path, *, case: int | None = None, partial: bool = False
) -> None:
    """Write the scores of every array of a search that ran with `keep_scores`.

    Parameters
    ----------
    store
        The search's store.
    output
        The .csv or .xlsx file.
    case
        Which case, from 0.
    partial
        Accept a store that is not finished.

    Examples
    --------
    >>> import compexp_dist as cx
    >>> job = {"kind": "oa", "levels": 3, "runs": 9, "factors": {"t": (300, 400), "p": (1, 3)}}
    >>> _ = cx.graph(job | {"keep_scores": True}, "oven.zarr").compute()
    >>> cx.export_scores("oven.zarr", "scores.csv")
    """
    names, rows = result_in(store, case, partial).scores()
    write_table(Path(output), names, rows)


@naming_keywords
def export_curves(store: str | Path, output: str | Path, *, case: int | None = None) -> None:
    """Write a simulator's curves as a long table, with a row for each point that a run gave.

    Parameters
    ----------
    store
        The store of a `simulate` job, finished or not.
    output
        The .csv or .xlsx file.
    case
        Which case, from 0.

    Examples
    --------
    >>> import compexp_dist as cx
    >>> def ramp(x):
    ...     return {"t": [0, 1, 2], "level": [0, x[0, 0], 2 * x[0, 0]]}
    >>> _ = cx.simulate(ramp, 3, 1, outputs={"level": {"along": "t"}}, store="ramp.zarr")
    >>> cx.export_curves("ramp.zarr", "ramps.csv")
    """
    result = result_in(store, case, partial=False)
    refuse_overwrite(result.case, output)
    write_table(Path(output), *result.curve_rows())


@naming_keywords
def export_results(
    store: Stores,
    output: str | Path,
    *,
    case: int | None = None,
    confidence: float = 0.95,
    partial: bool = False,
) -> None:
    """Write a job's result as a flat table.

    Parameters
    ----------
    store
        The job's store, or a list of stores whose Strauss chains are pooled.
    output
        The .csv or .xlsx file.
    case
        Only this case, from 0. By default all.
    confidence
        The level of the intervals.
    partial
        Accept a store that is not finished.

    Examples
    --------
    >>> import compexp_dist as cx
    >>> job = {"kind": "oa", "levels": 3, "runs": 9, "factors": {"t": (300, 400), "p": (1, 3)}}
    >>> _ = cx.graph(job, "oven.zarr").compute()
    >>> cx.export_results("oven.zarr", "results.csv")
    """
    stored = StoredJob.open_all(store, partial, for_reading=True)
    numbers = case_numbers(stored, store, case)
    refuse_overwrite(stored.job.cases[0], output)
    results = summary(stored, confidence, numbers)["cases"]
    varied_keys = list(dict.fromkeys(key for result in results for key in result["parameters"]))

    # A case's rows all have the same keys, so its first gives its columns. The rest are streamed.
    columns: list[str] = []
    tables = []
    for number, result in zip(numbers, results, strict=True):
        rows = _case_rows(stored, number, result, varied_keys)
        first_row = next(rows, None)
        if first_row is not None:
            columns += [column for column in first_row if column not in columns]
            tables.append(itertools.chain([first_row], rows))
    if not columns:
        raise InputError(f"{store} holds no result yet")
    all_rows = itertools.chain.from_iterable(tables)
    write_table(Path(output), columns, ([row.get(name) for name in columns] for row in all_rows))


def _case_rows(
    stored: StoredJob, number: int, result: Json, varied_keys: Sequence[str]
) -> Iterator[Json]:
    """The rows of one case. In a job of several, each begins with the case and its parameters."""
    leading_cells: Json = {}
    if len(stored.job.cases) > 1:
        leading_cells["case"] = number
        for key in varied_keys:
            leading_cells[key] = _cell(result["parameters"].get(key))
    for row in stored.result(number).rows(result):
        yield leading_cells | row


def _cell(value: object) -> object:
    """A parameter as a table holds it. A list, table or truth is written as in a job file."""
    return shown(value, width=10_000) if isinstance(value, list | dict | bool) else value


@naming_keywords
def export_files(store: str | Path, output: str | Path, *, case: int | None = None) -> int:
    """Write the files that a simulator's store has kept, in a folder for each run.

    Parameters
    ----------
    store
        The store of a `simulate` job, finished or not.
    output
        A folder that is new or empty. It gets `run1`, `run2` and so on.
    case
        Which case, from 0.

    Returns
    -------
    int
        The number of files.

    Examples
    --------
    >>> import compexp_dist as cx
    >>> _ = cx.simulate(["echo", "{x1}"], 3, 1, outputs={"y": {}}, store="echo.zarr")
    >>> cx.export_files("echo.zarr", "kept")
    6
    """
    result, folder = result_in(store, case, partial=False), Path(output)
    if str(output) == "-" or folder.is_file() or (folder.is_dir() and any(folder.iterdir())):
        raise InputError(f"{output} is not a new or empty folder; choose another")
    try:
        return result.write_files(folder)
    except OSError as error:
        raise InputError(f"cannot write to {output}: {error.strerror}") from error
