"""What a store holds. None of this needs the job file, or runs any of the job's code."""

import itertools
import logging
import math
import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from compexp_dist.blocks import shown
from compexp_dist.engine import blas
from compexp_dist.errors import InputError, check_confidence
from compexp_dist.jobs.stored_job import StoredJob, heading
from compexp_dist.kinds.base import Case, ExportOptions, Result
from compexp_dist.ndarrays import Array, FloatArray
from compexp_dist.space import Space
from compexp_dist.tables.writing import write_design, write_runs, write_table

log = logging.getLogger("compexp")


def summary(
    runs: Sequence[StoredJob], confidence: float = 0.95, numbers: Iterable[int] | None = None
) -> dict[str, Any]:
    """Of the cases with these numbers, by default all."""
    check_confidence(confidence)
    job, cases = runs[0].job, []
    with blas.one_thread():
        for i in range(len(job.cases)) if numbers is None else numbers:
            first, *others = (run.result(i) for run in runs)
            found = first.pooled(others, confidence) if others else first.aggregate(confidence)
            cases.append({"parameters": job.parameters[i], **found})
    return heading(runs) | {"cases": cases}


def aggregate(
    *stores: str | Path, confidence: float = 0.95, partial: bool = False
) -> dict[str, Any]:
    """The result of a job, from its store alone.

    Parameters
    ----------
    *stores
        One store, or several of one Strauss model, whose chains are then pooled.
    confidence
        The level of the intervals.
    partial
        Accept a store that is not finished.

    Returns
    -------
    dict
        `kind`, `complete`, `shards`, and an entry of `cases` for each case.

    Examples
    --------
    >>> import compexp_dist as cx
    >>> job = {"kind": "oa", "levels": 3, "runs": 9, "factors": {"t": (300, 400), "p": (1, 3)}}
    >>> _ = cx.graph(job, "oven.zarr").compute()
    >>> cx.aggregate("oven.zarr")["cases"][0]["exhaustive"]
    True
    """
    if not stores or not all(isinstance(store, str | os.PathLike) for store in stores):
        raise InputError("give one or more stores, each as an argument of its own")
    runs = [StoredJob.open(store, partial) for store in stores]
    for store, (job, _) in zip(stores, runs, strict=True):
        if (job.kind, len(job.cases)) != (runs[0].job.kind, len(runs[0].job.cases)):
            raise InputError(f"{store} and {stores[0]} differ in kind or in their number of cases")
    return summary(runs, confidence)


def check_case(run: StoredJob, store: str | Path, number: int) -> int:
    if not 0 <= number < len(run.job.cases):
        raise InputError(
            f"--case {number} is out of range: {store} has cases 0 to {len(run.job.cases) - 1}"
        )
    return number


def refuse_overwrite(case: Case[Any], output: str | Path | None) -> None:
    if output and Path(output).exists() and Path(output).name in [Path(f).name for f in case.files]:
        raise InputError(
            f"{output} has the name of one of the job's own tables, and would be lost; "
            "choose another"
        )


def result_in(store: str | Path, case: int | None, partial: bool) -> Result[Any]:
    job, _ = run = StoredJob.open(store, partial, for_reading=True)
    number = check_case(run, store, case or 0)
    if case is None and len(job.cases) > 1:
        log.warning(
            "%s has %d cases; this is case 0, and --case picks another", store, len(job.cases)
        )
    return run.result(number)


def export(
    store: str | Path,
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
    partial: bool = False,
) -> Array:
    """One design of a job, in your units.

    Parameters
    ----------
    store
        The job's store.
    output
        A .csv or .xlsx file to write it to. Of a simulator's runs, it has the outputs and the
        status too.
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
    partial
        Accept a store that is not finished.

    Returns
    -------
    numpy.ndarray
        A row for each run. It holds floats, or objects if a factor is a category.

    Examples
    --------
    >>> import compexp_dist as cx
    >>> job = {"kind": "oa", "levels": 3, "runs": 9, "factors": {"t": (300, 400), "p": (1, 3)}}
    >>> _ = cx.graph(job, "oven.zarr").compute()
    >>> sorted(set(cx.export("oven.zarr", sampling="ends")[:, 0].tolist()))
    [300.0, 350.0, 400.0]
    """
    chosen = result_in(store, case, partial)
    refuse_overwrite(chosen.case, output)
    choice = ExportOptions(
        rank,
        by,
        chain,
        theta,
        with_existing or None,
        sampling,
        relabel or None,
        seed,
        family,
        shuffle or None,
    )
    space: Space = chosen.case.space
    design = choice.in_order(chosen.design(choice), chosen.case)
    if chosen.is_at_corners(choice):
        _warn_of_unvisited(space, design)
    points = chosen.points(design)
    if output is not None and (columns := chosen.table()):
        write_runs(Path(output), columns)
    elif output is not None:
        write_design(Path(output), space, points)
    return space.labelled(points)


def _warn_of_unvisited(space: Space, design: FloatArray) -> None:
    tops = zip(space, space.from_unit(design.max(axis=0)[None])[0], strict=True)
    parts = [
        f"{f.name} above {top:g}, up to {f.high:g}" for f, top in tops if top < f.high < math.inf
    ]
    if parts:
        log.warning(
            "each run is at the low corner of its cell, so none visits %s; --sampling ends puts "
            "the first and last level at the ends of each range",
            "; ".join(parts[:3]) + f"; and so on for {len(parts) - 3:,} more" * (len(parts) > 3),
        )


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
    write_table(Path(output), *result_in(store, case, partial).scores())


def export_results(
    store: str | Path,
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
        The job's store.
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
    job, _ = run = StoredJob.open(store, partial, for_reading=True)
    numbers = range(len(job.cases)) if case is None else [check_case(run, store, case)]
    refuse_overwrite(job.cases[0], output)
    results = summary([run], confidence, numbers)["cases"]
    varied = dict.fromkeys(key for result in results for key in result["parameters"])

    def table(number: int, result: dict[str, Any]) -> Iterator[dict[str, Any]]:
        given = {key: _cell(result["parameters"].get(key)) for key in varied}
        first = {"case": number} | given if len(job.cases) > 1 else {}
        return (first | row for row in run.result(number).rows(result))

    tables = list(map(table, numbers, results))
    tops = [list(itertools.islice(rows, 1)) for rows in tables]
    if not (names := list(dict.fromkeys(key for top in tops for row in top for key in row))):
        raise InputError(f"{store} holds no result yet")
    every = (row for pair in zip(tops, tables, strict=True) for row in itertools.chain(*pair))
    write_table(Path(output), names, ([row.get(name) for name in names] for row in every))


def _cell(value: object) -> object:
    return shown(value, 10_000) if isinstance(value, list | dict | bool) else value
