"""What a job will cost."""

from collections.abc import Mapping
from typing import Any

from compexp_dist.jobs.job_file import JobFile, Source

_PROCESS_BYTES = 300_000_000  # Python with Dask and Numba loaded.
_TIMED_CASES = 8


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
    loaded = JobFile.read(job, overrides).resolve()
    stages = [stage for stages in loaded.work for stage in stages]
    # The dearest cases are timed, and the models serve for the rest.
    seconds = [case.seconds() for case in loaded.cases]
    for i in sorted(range(len(seconds)), key=lambda i: -seconds[i])[:_TIMED_CASES]:
        seconds[i] = loaded.cases[i].measured_seconds()
    cases = [
        {"parameters": loaded.parameters[i], "size": case.size()}
        | {"shards": sum(stage.shards for stage in loaded.work[i]), "cpu_seconds": seconds[i]}
        | ({} if i else case.preview())
        for i, case in enumerate(loaded.cases)
    ]
    return {
        "kind": loaded.kind,
        "shards": {"done": 0, "total": sum(stage.shards for stage in stages)},
        "cpu_seconds": sum(seconds),
        "memory_bytes": _PROCESS_BYTES + round(max(stage.shard_bytes for stage in stages)),
        "store_bytes": sum(stage.store_bytes for stage in stages),
        "cases": cases,
    }
