"""What a store holds. None of this needs the job file, or runs any of the job's code."""

import logging
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from compexp_dist.api.views import ResultDict
from compexp_dist.engine import blas
from compexp_dist.engine.storage.objects import Objects
from compexp_dist.errors import InputError, StoreError, check_confidence
from compexp_dist.jobs.record import recorded
from compexp_dist.jobs.stored_job import StoredJob, Stores
from compexp_dist.keywords import naming_keywords
from compexp_dist.kinds.base import Case, Result
from compexp_dist.reports.contents import Contents

log = logging.getLogger("compexp")


def summary(
    stored: StoredJob, confidence: float = 0.95, numbers: Iterable[int] | None = None
) -> dict[str, Any]:
    """The result of the cases with these numbers, by default all."""
    check_confidence(confidence)
    job = stored.job
    if numbers is None:
        numbers = range(len(job.cases))
    cases = []
    with blas.one_thread():
        for number in numbers:
            figures = stored.result(number).aggregate(confidence)
            if title := job.cases[number].settings.title:
                figures = {"title": title} | figures
            cases.append({"parameters": job.parameters[number], **figures})
    return stored.heading() | {"cases": cases}


@naming_keywords
def aggregate(*stores: str | Path, confidence: float = 0.95, partial: bool = False) -> ResultDict:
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
    return result_dict(StoredJob.open_all(stores, partial), stores, confidence)


def result_dict(stored: StoredJob, store: Stores, confidence: float = 0.95) -> ResultDict:
    """The summary of all the cases. Its plots are read from the store when they are wanted."""
    result = summary(stored, confidence)
    addresses = [Objects.at(name).address for name in store_names(store)]  # They are absolute.

    def contents() -> Contents:
        from compexp_dist.api.reporting import contents_of

        reopened = StoredJob.open_all(addresses, partial=True, for_reading=True)
        if (recorded(reopened.job), reopened.heading()) != (recorded(stored.job), stored.heading()):
            raise StoreError(f"{store_names(store)[0]} has changed since; aggregate it again")
        return contents_of(reopened, store, result, range(len(result["cases"])))

    return ResultDict.of(result, contents)


def store_names(stores: Stores) -> list[str]:
    return list(map(str, stores)) if isinstance(stores, list | tuple) else [str(stores)]


def case_numbers(stored: StoredJob, store: Stores, case: int | None) -> Sequence[int]:
    """The number of the chosen case, once it is checked, or else the numbers of all cases."""
    count = len(stored.job.cases)
    if case is None:
        return range(count)
    if not 0 <= case < count:
        raise InputError(
            f"--case {case} is out of range: {store_names(store)[0]} has cases 0 to {count - 1}"
        )
    return [case]


def refuse_overwrite(case: Case[Any], output: str | Path | None) -> None:
    """Refuse to write over a file that may be one of the tables that the job reads."""
    job_tables = {Path(file).name for file in case.files}
    if output and Path(output).exists() and Path(output).name in job_tables:
        raise InputError(
            f"{output} has the name of one of the job's own tables, and would be lost; "
            "choose another"
        )


def result_in(store: Stores, case: int | None, partial: bool) -> Result[Any]:
    """The result of one case of a store, by default the first."""
    stored = StoredJob.open_all(store, partial, for_reading=True)
    numbers = case_numbers(stored, store, case)
    if len(numbers) > 1:
        log.warning(
            "%s has %d cases; this is case 0, and --case picks another",
            store_names(store)[0],
            len(numbers),
        )
    return stored.result(numbers[0])
