"""What running a simulator costs besides the simulator, on two workers. These are wall times."""

import time
from collections.abc import Iterator

import numpy as np

import compexp_dist as cx
from benchmarks.harness import Job, Row, scratch

_WORKERS = 2


def _wall(command: list[str], values: list[float], keys: Job) -> float:
    """With the start of the cluster, and the aggregate."""
    job = {"kind": "simulate", "factors": {"x": [0, 9]}, "design": {"data": {"x": values}}}
    with scratch() as folder:
        start = time.perf_counter()
        result = cx.run(job | {"command": command} | keys, folder / "store", workers=_WORKERS)
        assert (result["cases"][0]["runs"], result["cases"][0]["failed"]) == (len(values), 0)
        return time.perf_counter() - start


def rows() -> Iterator[Row]:
    reading = {"outputs": {"y": {}}}
    _wall(["echo", "{x}"], [1.0], reading)
    for keys, note in (({}, ""), ({"max_concurrent": 2}, ", with `max_concurrent`")):
        each = _wall(["echo", "{x}"], np.linspace(0, 9, 2000).tolist(), reading | keys) / 2000
        yield Row(
            f"Each of 2,000 runs of `echo`{note}",
            f"{1e3 * each:.1f} ms",
            "25 ms",
            each / 0.025,
            0,
            1,
        )
        lengths = np.random.default_rng(0).lognormal(-1.2, 1, 80).clip(0, 3).round(3)
        busy = lengths.sum() / (_WORKERS * _wall(["sleep", "{x}"], lengths.tolist(), keys))
        work = f"80 runs of {lengths.min():.2f} to {lengths.max():.0f} s{note}"
        yield Row(work, f"{busy:.1%} busy", "", busy, 0.9)
