"""What running a simulator costs besides the simulator, on two workers. These are wall times."""

import subprocess
import sys
import time
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path

import numpy as np
import xarray as xr

import compexp_dist as cx
from benchmarks.harness import Job, Row, scratch_folder
from compexp_dist.engine.graph.task import StoringTask
from compexp_dist.engine.storage.shard_index import ShardIndex, Status
from compexp_dist.jobs.destination import Destination
from compexp_dist.jobs.job_file import JobFile

_WORKERS, _SEARCH_WORKERS = 2, 4
_PATIENCE_SECONDS = 15
_LARGE_JOB = """kind = "simulate"
seed = 1
function = "branin"
factors = 2
design = { points = 100_000, method = "sobol" }
"""
_ECHO = {"command": ["echo", "{x}"], "outputs": {"y": {}}}
_SLEEP = {"command": ["sleep", "{x}"]}
_UNEVEN_RUN = """import math, random, time
time.sleep(min(random.Random("{a} {b}").lognormvariate(1.6, 0.7), 20))
print(math.sin({a}) + ({b} - 5) ** 2 / 50)
"""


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
        has_rival=False,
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
        has_rival=False,
    )


def _busy_share_of_a_search(overlap: int) -> Row:
    """A batch has a run for each worker, and choosing it takes one of them too."""
    job = {
        "kind": "simulate",
        "seed": 1,
        "factors": {"a": [-5, 10], "b": [0, 15]},
        "command": [sys.executable, "-S", "-c", _UNEVEN_RUN],
        "outputs": {"y": {}},
        "design": {"points": 12},
        "goal": "minimize",
        "budget": 100,
        "batch": _SEARCH_WORKERS,
        "overlap": overlap,
    }
    with scratch_folder() as folder:
        start = time.perf_counter()
        cx.run(job, folder / "store", workers=_SEARCH_WORKERS)
        seconds = time.perf_counter() - start
        lengths = xr.open_zarr(folder / "store", group="case0/runs", consolidated=False).seconds
        lengths = lengths.to_numpy()
    busy = lengths.sum() / (_SEARCH_WORKERS * seconds)
    return Row(
        work=f"A search of {len(lengths)} runs of {lengths.min():.0f} to {lengths.max():.0f} s "
        f"on {_SEARCH_WORKERS} workers, with `overlap = {overlap}`",
        ours=f"{busy:.1%} busy",
        ratio=busy,
        at_least=0.85 if overlap else 0,
        has_rival=False,
    )


def _size_of_a_store() -> Iterator[Row]:
    runs = 5000
    job = {"kind": "simulate", "factors": {"x": [0, 9]}, **_ECHO}
    with scratch_folder() as folder:
        cx.run(job | {"design": {"points": runs, "method": "sobol"}}, folder / "store")
        paths = list((folder / "store").rglob("*"))
        files = sum(path.is_file() for path in paths) / runs
        kilobytes = sum(path.stat().st_blocks for path in paths) * 0.512 / runs
    work = f"A store of {runs:,} runs of `echo`"
    yield Row(
        work=f"{work}, files for each",
        ours=f"{files:.3f}",
        against="1",
        ratio=files,
        at_most=1,
        has_rival=False,
    )
    on_disk = f"{work}, on disk for each"
    yield Row(
        work=on_disk,
        ours=f"{kilobytes:.2f} kB",
        against="5 kB",
        ratio=kilobytes / 5,
        at_most=1,
        has_rival=False,
    )


def _command_seconds(*arguments: object) -> float:
    start = time.perf_counter()
    command = [sys.executable, "-m", "compexp_dist", *map(str, arguments)]
    subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - start


def _reading_a_large_store() -> Iterator[Row]:
    """Whole commands. The runs are made in this process, since only their store is of interest."""
    with scratch_folder() as folder:
        job, store = folder / "job.toml", folder / "store.zarr"
        job.write_text(_LARGE_JOB)
        _fill_without_cluster(job, store)
        commands = {
            "`status` of an unfinished store": ("status", store),
            "A resume that has one run left": ("run", job, "-o", store),
            "`status` of the finished store": ("status", store),
            "`export`": ("export", store, "-o", folder / "runs.csv"),
            "`run` on the finished store": ("run", job, "-o", store),
        }
        for work, arguments in commands.items():
            seconds = _command_seconds(*arguments)
            yield Row(
                work=f"{work}, of 100,000 runs",
                ours=f"{seconds:.1f} s",
                against=f"{_PATIENCE_SECONDS} s",
                ratio=seconds / _PATIENCE_SECONDS,
                at_most=1,
                has_rival=False,
            )


def _fill_without_cluster(job: Path, location: Path) -> None:
    """Store every shard but the last run and what needs it."""
    destination = Destination(JobFile.read(job).resolve, location, overwrite=False)
    index = ShardIndex(destination.open(), destination.job.work)
    states = index.cases[0]
    read = lru_cache(1)(lambda need: states[need.stage].store.read(need.at, need.outputs))
    for shard in index.shards(0, Status.LEFT):
        state = index.state(shard)
        if shard == (0, "runs0", (state.stage.shards - 1,)) or index.unmet(shard):
            continue
        index.prepare([shard])
        task = StoringTask(state.stage, {name: one.store for name, one in states.items()})
        is_run = shard.stage == "runs0"
        inputs = map(read, state.stage.needs(shard.at)) if is_run else task.read_inputs(shard.at)
        values = state.stage.compute(shard.at, inputs)
        state.store.commit(shard.at, state.stage.conform(shard.at, values))
        index.record(shard)
        if shard.at[0] % 1024 == 1023:
            state.store.tidy(only_full=True)


def rows() -> Iterator[Row]:
    _job_seconds(_ECHO, [1.0])  # To do the imports.
    for keys, note in (({}, ""), ({"max_concurrent": 2}, ", with `max_concurrent`")):
        yield _cost_of_a_run(keys, note)
        yield _busy_share(keys, note)
    yield from map(_busy_share_of_a_search, (0, 1, 2))
    yield from _size_of_a_store()
    yield from _reading_a_large_store()
