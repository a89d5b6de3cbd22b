"""Exhaustive searches, enumeration included, against one bare Cholesky factorisation a class."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.linalg import lapack

import compexp_dist
from benchmarks.harness import Job, Row, compiled_cpu, compute, cpu, side_by_side
from compexp_dist.criteria.correlation import squared_distances


def _cholesky() -> float:
    """Microseconds. The matrices are copied beforehand, and factorised in place while in cache."""
    points = np.random.default_rng(0).random((121, 6))
    matrix, seconds = np.asfortranarray(np.exp(-5 * squared_distances(points, points))), 0.0
    copy = matrix.copy(order="F")
    for _ in range(10_000):
        copy[...] = matrix
        seconds += cpu(lambda: lapack.dpotrf(copy, lower=True, clean=False, overwrite_a=True))
    return seconds * 100


def _search(levels: int, runs: int, factors: int, rank_by: str) -> Job:
    return {
        "kind": "oa",
        "levels": levels,
        "runs": runs,
        "factors": factors,
        "strength": 2,
        "rank_by": rank_by,
    }


def _against_lapack(factors: int, rank_by: str, classes: int, target: float) -> Row:
    job = _search(11, 121, factors, rank_by)
    ours, bare = side_by_side(lambda: cpu(lambda: compute(job)) / classes * 1e6, _cholesky)
    return Row(
        f"121 runs, {factors} factors, by {rank_by}",
        f"{ours:.1f} µs a class",
        f"LAPACK, {bare:.1f} µs",
        bare / ours,
        target,
    )


def _estimates() -> Row:
    jobs = [
        _search(11, 121, 7, "entropy"),
        _search(11, 121, 8, "mindist"),
        _search(3, 81, 12, "aberration"),
        _search(5, 125, 8, "mindist"),
        _search(9, 81, 6, "imse"),
        _search(7, 49, 6, "entropy") | {"cosets": True},
        _search(11, 121, 6, "mindist")
        | {"frequencies": {"also": [[1, 1, 0, 0, 0, 0], [0, 1, 2, 0, 0, 0]]}},
    ]
    ratios = [
        compexp_dist.plan(job)["cpu_seconds"] / compiled_cpu(partial(compute, job)) for job in jobs
    ]
    worst = max(max(ratios), 1 / min(ratios))
    return Row(
        f"`plan`'s CPU time for {len(jobs)} searches",
        f"{min(ratios):.2f} to {max(ratios):.2f} times",
        "the true time",
        worst,
        at_most=2,
    )


def rows() -> Iterator[Row]:
    compute(_search(7, 49, 5, "entropy"))
    yield _against_lapack(6, "entropy", 70_113, 1.5)
    yield _against_lapack(8, "mindist", 3_750_500, 5)
    wide = cpu(lambda: compute(_search(11, 121, 8, "mindist")))
    for levels, runs, factors in [(3, 81, 10), (2, 32, 16)]:
        tall = compiled_cpu(partial(compute, _search(levels, runs, factors, "entropy")))
        yield Row(
            f"{runs} runs, {factors} factors, by entropy",
            f"{tall:.2f} s",
            f"121 runs, 8 factors, {wide:.1f} s",
            tall / wide,
            at_most=1,
        )
    yield _estimates()
