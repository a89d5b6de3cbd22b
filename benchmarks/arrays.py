"""Exhaustive searches, enumeration included, against one bare Cholesky factorisation a class."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import lapack

from benchmarks.harness import Job, Row, compute, cpu, side_by_side
from compexp_dist.kriging.correlation import squared_distances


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


def rows() -> Iterator[Row]:
    compute(_search(7, 49, 5, "entropy"))
    yield _against_lapack(6, "entropy", 70_113, 1)
    yield _against_lapack(8, "mindist", 3_750_500, 5)
