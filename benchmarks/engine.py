"""What the engine adds to the kernels, measured on the command as a user runs it."""

import statistics
import time
from collections.abc import Callable, Iterable, Iterator
from unittest.mock import patch

import compexp_dist
from benchmarks.baseline import StraussModel
from benchmarks.eise import eise_job
from benchmarks.harness import (
    Job,
    Row,
    compute,
    cpu_seconds,
    job_usage,
    python_usage,
    scratch_folder,
    side_by_side,
)
from compexp_dist.engine.stage import Index, Values
from compexp_dist.kinds.chains.stages import Segments

# Generators of arrays of 49 runs.
_THREE_FACTORS = [[3, 1, 0], [5, 0, 1]]
_SIX_FACTORS = [[1, 1, 1, 1, 1, 0], [1, 2, 3, 4, 0, 1]]
_NINE_FACTORS = [[1, 1, 1, 1, 1, 1, 2, 1, 0], [1, 2, 3, 4, 5, 6, 2, 0, 1]]

_SMALL_CHAINS = StraussModel(20, 2, 0.19).job | {"burn_in": 100}
_TINY_JOBS: dict[str, Job] = {
    "strauss": _SMALL_CHAINS | {"sweeps": 1000},
    "oa": {"kind": "oa", "levels": 5, "runs": 25, "factors": 4},
    "eise": eise_job({"generator": _THREE_FACTORS}, factors=3, thetas=[5]),
}
_MINDIST_SEARCH = {"kind": "oa", "factors": 8, "rank_by": "mindist"}
_LARGE_JOBS: dict[str, Job] = {
    "a grid of 10^9 points": eise_job({"generator": _NINE_FACTORS}, factors=9, thetas=[5]),
    "1,000 chains": _SMALL_CHAINS | {"sweeps": 2000, "chains": 1000},
    "10,000 chains": _SMALL_CHAINS | {"sweeps": 2000, "chains": 10_000},
    "3.8 million classes": _MINDIST_SEARCH | {"levels": 11, "runs": 121},
    "39 million classes": _MINDIST_SEARCH | {"levels": 13, "runs": 169},
    "100,000 points": StraussModel(100_000, 3, 0.019).job | {"burn_in": 20, "sweeps": 20},
}


def _strauss_job_of_size(size: float) -> Job:
    return StraussModel(100, 10, 0.8).job | {
        "chains": 8,
        "thin": 10,
        "sweeps": round(60_000 * size),
        "burn_in": round(6000 * size),
    }


def _oa_job_of_size(size: float) -> Job:
    thetas = [5 + step / 4 for step in range(max(1, round(size)))]
    return {"kind": "oa", "levels": 11, "runs": 121, "factors": 7, "theta": thetas}


def _eise_job_of_size(size: float) -> Job:
    job = eise_job({"generator": _SIX_FACTORS}, factors=6, thetas=[5])
    return job | {"grid": round(30 * size ** (1 / 6))}


def _job_of_a_minute(job_of_size: Callable[[float], Job]) -> Job:
    """The job whose shards take a minute here, of a family whose cost is linear in its size."""
    unit_job = job_of_size(1)
    compute(unit_job)  # To compile the kernels, which may differ for a smaller job.
    return job_of_size(60 / cpu_seconds(lambda: compute(unit_job)))


def _start_up(job: Job) -> Row:
    job_usage(job, workers=2)  # To compile the kernels.
    ours, imports = side_by_side(
        lambda: job_usage(job, workers=2).wall,
        lambda: python_usage("-c", "import distributed, zarr, numba").wall,
        rounds=5,
    )
    return Row(
        work=f"A tiny `{job['kind']}` job, wall time",
        ours=f"{ours:.2f} s",
        against=f"importing the libraries, {imports:.2f} s",
        ratio=ours / imports,
        at_most=3,
    )


def _speedup_of_two_workers(job: Job) -> Row:
    """The median of three pairs of runs.

    Its CPU times tell idle cores from cores that run slower together, as shared ones do.
    """
    pairs = [(job_usage(job, workers=1), job_usage(job, workers=2)) for _ in range(3)]
    speedups = [serial.wall / parallel.wall for serial, parallel in pairs]
    serial, parallel = pairs[speedups.index(statistics.median(speedups))]
    return Row(
        work=f"A minute of `{job['kind']}`, wall time",
        ours=f"2 workers, {parallel.wall:.1f} s (CPU {parallel.cpu:.1f} s)",
        against=f"1 worker, {serial.wall:.1f} s (CPU {serial.cpu:.1f} s)",
        ratio=speedups,
        at_least=1.85,
    )


def _overhead(strauss_job: Job) -> Row:
    """The CPU time of a whole job, over that of computing its shards.

    Both come from one run, since the machine's pace drifts by more than the overhead.
    """
    shard_seconds: list[float] = []
    compute_shard = Segments.compute

    def compute_and_time(stage: Segments, at: Index, inputs: Iterable[Values]) -> Values:
        inputs = list(inputs)  # Reading them is the engine's work, not the shard's.
        start = time.thread_time()
        outputs = compute_shard(stage, at, inputs)
        shard_seconds.append(time.thread_time() - start)
        return outputs

    with scratch_folder() as folder:
        compexp_dist.run(_TINY_JOBS["strauss"], folder / "start-up")
        with patch.object(Segments, "compute", compute_and_time):
            job_seconds = cpu_seconds(lambda: compexp_dist.run(strauss_job, folder / "store"))
    return Row(
        work="That `strauss` job's CPU time",
        ours=f"{job_seconds:.1f} s",
        against=f"computing its shards, {sum(shard_seconds):.1f} s",
        ratio=job_seconds / sum(shard_seconds),
        at_most=1.1,
    )


def _memory(work: str, job: Job) -> Row:
    megabytes = job_usage(job, workers=2).megabytes
    return Row(
        work=f"Memory for {work}",
        ours=f"{megabytes:.0f} MB, launcher and 2 workers",
        against="1 GB",
        ratio=megabytes / 1000,
        at_most=1,
        has_rival=False,
    )


def rows() -> Iterator[Row]:
    for job in _TINY_JOBS.values():
        yield _start_up(job)

    long_strauss = _job_of_a_minute(_strauss_job_of_size)
    long_oa = _job_of_a_minute(_oa_job_of_size)
    long_eise = _job_of_a_minute(_eise_job_of_size)
    for job in (long_strauss, long_oa, long_eise):
        yield _speedup_of_two_workers(job)
    yield _overhead(long_strauss)

    for work, job in _LARGE_JOBS.items():
        yield _memory(work, job)
