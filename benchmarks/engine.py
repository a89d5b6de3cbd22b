"""What the engine adds to the kernels, measured on the command as a user runs it."""

import statistics
import time
from collections.abc import Callable, Iterable, Iterator
from unittest.mock import patch

import compexp_dist
from benchmarks import eise
from benchmarks.baseline import Setting
from benchmarks.harness import Job, Row, compute, cpu, launch, scratch, side_by_side, usage
from compexp_dist.engine.stage import Index, Values
from compexp_dist.kinds.strauss.stages.chains import Segments

_TINY: dict[str, Job] = {
    "strauss": Setting(20, 2, 0.19).job | {"burn_in": 100, "sweeps": 1000},
    "oa": {"kind": "oa", "levels": 5, "runs": 25, "factors": 4},
    "eise": eise.job({"generator": [[3, 1, 0], [5, 0, 1]]}, 3, [5]),
}


def _tiny(kind: str) -> Row:
    launch(_TINY[kind], 2)
    ours, bare = side_by_side(
        lambda: launch(_TINY[kind], 2).wall,
        lambda: usage("-c", "import distributed, zarr, numba").wall,
        rounds=5,
    )
    return Row(
        f"A tiny `{kind}` job, wall time",
        f"{ours:.2f} s",
        f"importing the libraries, {bare:.2f} s",
        ours / bare,
        at_most=3,
    )


def _overhead(job: Job) -> Row:
    """Both times come from one run, since the machine's pace drifts by more than the overhead."""
    kernels: list[float] = []
    compute_shard = Segments.compute

    def timed(stage: Segments, at: Index, inputs: Iterable[Values]) -> Values:
        given, start = list(inputs), time.thread_time()
        outputs = compute_shard(stage, at, given)
        kernels.append(time.thread_time() - start)
        return outputs

    with scratch() as folder:
        compexp_dist.run(_TINY["strauss"], folder / "start-up")
        with patch.object(Segments, "compute", timed):
            whole = cpu(lambda: compexp_dist.run(job, folder / "store"))
    against = f"computing its shards, {sum(kernels):.1f} s"
    return Row(
        "That `strauss` job's CPU time",
        f"{whole:.1f} s",
        against,
        whole / sum(kernels),
        at_most=1.1,
    )


def _a_minute(job_of: Callable[[float], Job]) -> Job:
    """The job whose shards take a minute. Its cost is linear in the argument of `job_of`."""
    compute(job_of(1))  # It compiles the kernels, which may differ for a smaller job.
    return job_of(60 / cpu(lambda: compute(job_of(1))))


def _two_workers(job: Job) -> Row:
    """The CPU times tell idle cores from cores that run slower together, as shared ones do."""
    pairs = [(launch(job, 1), launch(job, 2)) for _ in range(3)]
    ratios = [one.wall / two.wall for one, two in pairs]
    one, two = pairs[ratios.index(statistics.median(ratios))]
    return Row(
        f"A minute of `{job['kind']}`, wall time",
        f"2 workers, {two.wall:.1f} s (CPU {two.cpu:.1f} s)",
        f"1 worker, {one.wall:.1f} s (CPU {one.cpu:.1f} s)",
        ratios,
        1.85,
    )


def _chains(size: float) -> Job:
    sweeps = {"sweeps": round(60_000 * size), "burn_in": round(6000 * size)}
    return Setting(100, 10, 0.8).job | {"chains": 8, "thin": 10} | sweeps


def _arrays(size: float) -> Job:
    thetas = [5 + k / 4 for k in range(max(1, round(size)))]
    return {"kind": "oa", "levels": 11, "runs": 121, "factors": 7, "theta": thetas}


def _grid(size: float) -> Job:
    six = [[1, 1, 1, 1, 1, 0], [1, 2, 3, 4, 0, 1]]
    return eise.job({"generator": six}, 6, [5]) | {"grid": round(30 * size ** (1 / 6))}


def _memory() -> Iterator[Row]:
    chains = Setting(20, 2, 0.19).job | {"burn_in": 100, "sweeps": 2000}
    nine = [[1, 1, 1, 1, 1, 1, 2, 1, 0], [1, 2, 3, 4, 5, 6, 2, 0, 1]]
    for work, job in {
        "a grid of 10^9 points": eise.job({"generator": nine}, 9, [5]),
        "1,000 chains": chains | {"chains": 1000},
        "10,000 chains": chains | {"chains": 10_000},
        "3.8 million classes": {
            "kind": "oa",
            "levels": 11,
            "runs": 121,
            "factors": 8,
            "rank_by": "mindist",
        },
        "39 million classes": {
            "kind": "oa",
            "levels": 13,
            "runs": 169,
            "factors": 8,
            "rank_by": "mindist",
        },
        "100,000 points": Setting(100_000, 3, 0.019).job | {"burn_in": 20, "sweeps": 20},
    }.items():
        used = launch(job, 2).megabytes
        yield Row(
            f"Memory for {work}",
            f"{used:.0f} MB, launcher and 2 workers",
            "1 GB",
            used / 1000,
            at_most=1,
        )


def rows() -> Iterator[Row]:
    yield from map(_tiny, _TINY)
    jobs = list(map(_a_minute, (_chains, _arrays, _grid)))
    yield from map(_two_workers, jobs)
    yield _overhead(jobs[0])
    yield from _memory()
