"""What running a simulator costs besides the simulator, on two workers. These are wall times."""

import time
from collections.abc import Iterator

import numpy as np

import compexp_dist as cx
from benchmarks.harness import Job, Row, scratch_folder

_WORKERS = 2
_ECHO = {"command": ["echo", "{x}"], "outputs": {"y": {}}}
_SLEEP = {"command": ["sleep", "{x}"]}


def _job_seconds(keys: Job, points: list[float]) -> float:
    """The time of a job with a run at each x, the cluster's start and the aggregate included."""
    job = {"kind": "simulate", "factors": {"x": [0, 9]}, "design": {"data": {"x": points}}} | keys
    with scratch_folder() as folder:
        start = time.perf_counter()
        case = cx.run(job, folder / "store", workers=_WORKERS)["cases"][0]
        seconds = time.perf_counter() - start
    assert case["runs"] == len(points)
    assert case["failed"] == 0
    return seconds


def _cost_of_a_run(keys: Job, note: str) -> Row:
    runs = 2000
    seconds = _job_seconds(_ECHO | keys, np.linspace(0, 9, runs).tolist()) / runs
    return Row(
        work=f"Each of {runs:,} runs of `echo`{note}",
        ours=f"{1e3 * seconds:.1f} ms",
        against="25 ms",
        ratio=seconds / 0.025,
        at_most=1,
    )


def _busy_share(keys: Job, note: str) -> Row:
    """The share of the workers' time that goes to runs, when these are of uneven lengths."""
    runs = 80
    lengths = np.random.default_rng(0).lognormal(-1.2, 1, runs).clip(0, 3).round(3)
    busy = lengths.sum() / (_WORKERS * _job_seconds(_SLEEP | keys, lengths.tolist()))
    return Row(
        work=f"{runs} runs of {lengths.min():.2f} to {lengths.max():.0f} s{note}",
        ours=f"{busy:.1%} busy",
        ratio=busy,
        at_least=0.9,
    )


def rows() -> Iterator[Row]:
    _job_seconds(_ECHO, [1.0])  # To do the imports.
    for keys, note in (({}, ""), ({"max_concurrent": 2}, ", with `max_concurrent`")):
        yield _cost_of_a_run(keys, note)
        yield _busy_share(keys, note)
