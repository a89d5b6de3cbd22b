"""What a store holds. None of this needs the job file, or runs any of the job's code."""

import logging
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from compexp_dist.engine import blas
from compexp_dist.engine.ledger import Accounts
from compexp_dist.errors import InputError
from compexp_dist.jobs.runs import Run, heading
from compexp_dist.ndarrays import FloatArray
from compexp_dist.tables.units import from_unit
from compexp_dist.tables.writing import write_csv
from compexp_dist.workloads.case import Case, Choice

log = logging.getLogger("compexp")


def _open(location: str | Path, partial: bool) -> Run:
    return Run.open(location) if partial else Run.finished(location)


def summary(runs: Sequence[Run], confidence: float = 0.95) -> dict[str, Any]:
    first, cases = runs[0].job, []
    with blas.one_thread():
        for i, (case, parameters) in enumerate(zip(first.cases, first.parameters, strict=True)):
            if len(runs) == 1:
                result = case.aggregate(runs[0].ledger.cases[i], confidence)
            else:
                result = case.pool(
                    [(job.cases[i], ledger.cases[i]) for job, ledger in runs], confidence
                )
            cases.append({"parameters": parameters, **result})
    return heading(runs) | {"cases": cases}


def aggregate(
    *stores: str | Path, confidence: float = 0.95, partial: bool = False
) -> dict[str, Any]:
    """The result of a store, or of several stores of one Strauss model with their chains pooled.

    An unfinished store is refused, unless `partial` asks for the result so far.
    """
    if not 0 < confidence < 1:
        raise InputError(f"confidence must lie between 0 and 1, such as 0.95, not {confidence}")
    if not stores or not all(isinstance(store, str | os.PathLike) for store in stores):
        raise InputError("give one or more stores, each as an argument of its own")
    runs = [_open(store, partial) for store in stores]
    for store, (job, _) in zip(stores, runs, strict=True):
        if (job.kind, len(job.cases)) != (runs[0].job.kind, len(runs[0].job.cases)):
            raise InputError(f"{store} and {stores[0]} differ in kind or in their number of cases")
    return summary(runs, confidence)


def _case(store: str | Path, case: int | None, partial: bool) -> tuple[Case[Any], Accounts]:
    job, ledger = _open(store, partial)
    number = 0 if case is None else case
    if not 0 <= number < len(job.cases):
        raise InputError(
            f"--case {number} is out of range: {store} has cases 0 to {len(job.cases) - 1}"
        )
    if case is None and len(job.cases) > 1:
        log.warning(
            "%s has %d cases; this is case 0, and --case picks another", store, len(job.cases)
        )
    return job.cases[number], ledger.cases[number]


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
    partial: bool = False,
) -> FloatArray:
    """One design in the user's units, a row for each run. With `output`, it is also saved as CSV.

    `case` counts from 0, and `rank` from 1, the best. For Strauss chains, `by` is the ranking
    criterion, `chain` takes that chain's final design instead, and `with_existing` puts the
    existing points first. For arrays, `theta` picks among the job's, and `sampling` puts each run
    at its cell's "corner" or "centre", or makes it "random" or "latin". `relabel` first permutes
    the levels at random. `seed` replaces the job's for both. For a comparison, `family`
    names the family whose replicates are ranked.
    """
    chosen, accounts = _case(store, case, partial)
    if (
        output
        and Path(output).exists()
        and Path(output).name in [Path(file).name for file in chosen.files]
    ):
        raise InputError(
            f"{output} has the name of one of the job's own tables, and would be lost; "
            "choose another"
        )
    choice = Choice(
        rank, by, chain, theta, with_existing or None, sampling, relabel or None, seed, family
    )
    design = from_unit(chosen.design(accounts, choice), chosen.factors)
    if output is not None:
        write_csv(Path(output), [factor.name for factor in chosen.factors], design.tolist())
    return design


def export_scores(
    store: str | Path, output: str | Path, *, case: int | None = None, partial: bool = False
) -> None:
    """Save as CSV the scores of every array of a search that ran with `keep_scores`."""
    chosen, accounts = _case(store, case, partial)
    write_csv(Path(output), *chosen.scores(accounts))
