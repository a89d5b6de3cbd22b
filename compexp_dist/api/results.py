"""What a store holds. None of this needs the job file, or runs any of the job's code."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from compexp_dist.engine import blas, journal
from compexp_dist.engine.ledger import Ledger, State
from compexp_dist.engine.store import Store
from compexp_dist.errors import InputError, StoreError
from compexp_dist.jobs import record
from compexp_dist.jobs.job import Job
from compexp_dist.ndarrays import FloatArray
from compexp_dist.tables.units import from_unit
from compexp_dist.tables.writing import write_csv
from compexp_dist.workloads.case import Choice

log = logging.getLogger("compexp")


class Run(NamedTuple):
    job: Job
    ledger: Ledger


def _open(location: str | Path, partial: bool = True) -> Run:
    store = Store.open(location)
    job = record.stored(store)
    run = Run(job, Ledger(store, job.work))
    if not partial and not (heading := _heading([run]))["complete"]:
        raise StoreError(
            f"{location} has {heading['shards']['done']:,} of its {heading['shards']['total']:,} "
            f"shards; resume with: compexp run JOB -o {location}, or add --partial"
        )
    return run


def _heading(runs: Sequence[Run]) -> dict[str, Any]:
    done, left = (
        sum(run.ledger.count(state) for run in runs) for state in (State.DONE, State.LEFT)
    )
    return {
        "kind": runs[0].job.kind,
        "complete": not left,
        "shards": {"done": done, "total": done + left},
    }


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
    return _heading(runs) | {"cases": cases}


def aggregate(
    *stores: str | Path, confidence: float = 0.95, partial: bool = False
) -> dict[str, Any]:
    """The result of a store, or of several stores of one Strauss model with their chains pooled.

    An unfinished store is refused, unless `partial` asks for the result so far.
    """
    if not 0 < confidence < 1:
        raise InputError(f"confidence must lie between 0 and 1, such as 0.95, not {confidence}")
    if not stores:
        raise InputError("give at least one store")
    runs = [_open(store, partial) for store in stores]
    for store, (job, _) in zip(stores, runs, strict=True):
        if (job.kind, len(job.cases)) != (runs[0].job.kind, len(runs[0].job.cases)):
            raise InputError(f"{store} and {stores[0]} differ in kind or in their number of cases")
    return summary(runs, confidence)


def status(store: str | Path, *, verify: bool = False) -> dict[str, Any]:
    """The shards that are done, failed and left, and how the latest run is going.

    Only `verify` reads the results. It lists under "damaged" what fails its checksum.
    """
    run = _open(store)
    found, entry = _heading([run]), journal.read(run.ledger.store.objects)
    left = run.ledger.count(State.LEFT)
    news = entry if left else None
    rate = news.progress if news and news.state == "running" else None
    failed = min(news.failed, left) if news else 0
    found["shards"] |= {"failed": failed, "left": left - failed}
    found |= {
        "seed": run.job.seed,
        "state": "finished"
        if not left
        else news.state
        if news and news.state != "finished"
        else "stopped",
        "shards_per_second": rate and rate.shards_per_second,
        "seconds_left": rate and rate.seconds_left,
        "threads": rate and rate.threads,
        "error": news and news.error,
        "failures": news.failures if news else [],
    }
    if verify:
        shards = [str(damage.shard) for damage in run.ledger.damage()]
        found["damaged"] = shards + [
            f"{shelf.path} (metadata)" for shelf in run.ledger.unsound_shelves()
        ]
        found["complete"] &= not found["damaged"]
    return found


def export(
    store: str | Path,
    output: str | Path | None = None,
    *,
    case: int | None = None,
    rank: int | None = None,
    by: str | None = None,
    chain: int | None = None,
    theta: float | None = None,
    partial: bool = False,
) -> FloatArray:
    """One design in the user's units, a row for each run. With `output`, it is also saved as CSV.

    `case` counts from 0 and `rank` from 1, the best. `by` is the criterion that ranks Strauss
    designs, and `chain` takes that chain's final design instead. `theta` picks among several.
    """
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
    chosen = job.cases[number]
    design = from_unit(
        chosen.design(ledger.cases[number], Choice(rank, by, chain, theta)), chosen.factors
    )
    if output is not None:
        write_csv(Path(output), [factor.name for factor in chosen.factors], design.tolist())
    return design
