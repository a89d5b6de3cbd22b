"""Exhaustive searches, enumeration included, against one bare Cholesky factorisation a class."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.linalg import lapack

import compexp_dist
from benchmarks.harness import Job, Row, compute, cpu_seconds, side_by_side, warm_cpu_seconds
from compexp_dist.criteria.correlation import squared_distances

_FACTORISATIONS = 10_000


def _search_job(levels: int, runs: int, factors: int, rank_by: str) -> Job:
    return {
        "kind": "oa",
        "levels": levels,
        "runs": runs,
        "factors": factors,
        "strength": 2,
        "rank_by": rank_by,
    }


def _cholesky_microseconds() -> float:
    """LAPACK's time for a matrix of order 121, which is in cache and is factorised in place."""
    points = np.random.default_rng(0).random((121, 6))
    matrix = np.asfortranarray(np.exp(-5 * squared_distances(points, points)))
    copy = matrix.copy(order="F")
    seconds = 0.0
    for _ in range(_FACTORISATIONS):
        copy[...] = matrix
        seconds += cpu_seconds(
            lambda: lapack.dpotrf(copy, lower=True, clean=False, overwrite_a=True)
        )
    return seconds * (1e6 / _FACTORISATIONS)


def _against_lapack(factors: int, rank_by: str, classes: int, speedup: float) -> Row:
    job = _search_job(levels=11, runs=121, factors=factors, rank_by=rank_by)
    ours, theirs = side_by_side(
        lambda: cpu_seconds(lambda: compute(job)) / classes * 1e6,
        _cholesky_microseconds,
    )
    return Row(
        work=f"121 runs, {factors} factors, by {rank_by}",
        ours=f"{ours:.1f} µs a class",
        against=f"LAPACK, {theirs:.1f} µs",
        ratio=theirs / ours,
        at_least=speedup,
    )


def _few_levels() -> Iterator[Row]:
    """Searches of few levels and many factors must take no longer than our large one of 11."""
    large_job = _search_job(levels=11, runs=121, factors=8, rank_by="mindist")
    large_seconds = cpu_seconds(lambda: compute(large_job))
    for job in (
        _search_job(levels=3, runs=81, factors=10, rank_by="entropy"),
        _search_job(levels=2, runs=32, factors=16, rank_by="entropy"),
    ):
        seconds = warm_cpu_seconds(partial(compute, job))
        yield Row(
            work=f"{job['runs']} runs, {job['factors']} factors, by entropy",
            ours=f"{seconds:.2f} s",
            against=f"121 runs, 8 factors, {large_seconds:.1f} s",
            ratio=seconds / large_seconds,
            at_most=1,
        )


def _planned_times() -> Row:
    """The greatest factor by which `plan` is out, either way."""
    frequencies = {"also": [[1, 1, 0, 0, 0, 0], [0, 1, 2, 0, 0, 0]]}
    jobs = [
        _search_job(levels=11, runs=121, factors=7, rank_by="entropy"),
        _search_job(levels=11, runs=121, factors=8, rank_by="mindist"),
        _search_job(levels=3, runs=81, factors=12, rank_by="aberration"),
        _search_job(levels=5, runs=125, factors=8, rank_by="mindist"),
        _search_job(levels=9, runs=81, factors=6, rank_by="imse"),
        _search_job(levels=7, runs=49, factors=6, rank_by="entropy") | {"cosets": True},
        _search_job(levels=11, runs=121, factors=6, rank_by="mindist")
        | {"frequencies": frequencies},
    ]
    ratios = []
    for job in jobs:
        planned = compexp_dist.plan(job)["cpu_seconds"]
        ratios.append(planned / warm_cpu_seconds(partial(compute, job)))
    return Row(
        work=f"`plan`'s CPU time for {len(jobs)} searches",
        ours=f"{min(ratios):.2f} to {max(ratios):.2f} times",
        against="the true time",
        ratio=max(max(ratios), 1 / min(ratios)),
        at_most=2,
    )


def rows() -> Iterator[Row]:
    compute(_search_job(levels=7, runs=49, factors=5, rank_by="entropy"))  # To compile the kernels.
    yield _against_lapack(factors=6, rank_by="entropy", classes=70_113, speedup=1.5)
    yield _against_lapack(factors=8, rank_by="mindist", classes=3_750_500, speedup=5)
    yield from _few_levels()
    yield _planned_times()
