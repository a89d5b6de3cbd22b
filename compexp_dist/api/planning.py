"""What a job will cost."""

from collections.abc import Mapping, Sequence
from typing import Any

from compexp_dist.jobs.job_file import JobFile, Source
from compexp_dist.keywords import naming_keywords
from compexp_dist.kinds.base import Case
from compexp_dist.progress_log import ProgressLog

_PROCESS_BYTES = 300_000_000  # Python with Dask and Numba loaded.
_TIMED_CASES = 8


@naming_keywords
def plan(job: Source, *, overrides: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """Check a job, and estimate what it will cost.

    Parameters
    ----------
    job
        The path of a job file, or a mapping of the same keys.
    overrides
        Keys that replace the job's. A key within a table has dots, as in "margins.gamma".

    Returns
    -------
    dict
        `cpu_seconds`, `memory_bytes` of a worker, `store_bytes`, `shards`, and the `cases`.

    Examples
    --------
    >>> import compexp_dist as cx
    >>> job = {"kind": "oa", "levels": 3, "runs": 9, "factors": {"t": (300, 400), "p": (1, 3)}}
    >>> cx.plan(job)["cpu_seconds"] < 60
    True
    """
    with ProgressLog("Planning"):
        resolved = JobFile.read(job, overrides).resolve()
        seconds = _cpu_seconds(resolved.cases)
    cases = [
        {
            "parameters": resolved.parameters[number],
            "size": case.size(),
            "shards": sum(stage.shards for stage in resolved.work[number]),
            "cpu_seconds": seconds[number],
        }
        for number, case in enumerate(resolved.cases)
    ]
    for case_plan, case in zip(cases, resolved.cases, strict=True):
        if case.settings.title:
            case_plan["title"] = case.settings.title
    cases[0] |= resolved.cases[0].preview()
    stages = [stage for case_stages in resolved.work for stage in case_stages]
    return {
        "kind": resolved.kind,
        "shards": {"done": 0, "total": sum(stage.shards for stage in stages)},
        "cpu_seconds": sum(seconds),
        "memory_bytes": _PROCESS_BYTES + round(max(stage.shard_bytes for stage in stages)),
        "store_bytes": sum(stage.store_bytes for stage in stages),
        "cases": cases,
    }


def _cpu_seconds(cases: Sequence[Case[Any]]) -> list[float]:
    """The CPU time of each case. The dearest are timed, and the cost models serve for the rest."""
    seconds = [case.seconds() for case in cases]
    dearest_first = sorted(range(len(cases)), key=lambda number: -seconds[number])
    for number in dearest_first[:_TIMED_CASES]:
        seconds[number] = cases[number].measured_seconds()
    return seconds
