"""Default designs against the best published values.

A design's *share* is its value over the published one, or the inverse for a discrepancy. Above 1,
it passes the published value.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from benchmarks.harness import Row, compute, final_values, has_r_package, run_in_r, timed

Size = tuple[int, int]  # (points, factors)

# The squared mindist of Latin hypercubes, in cells. Husslage, Rennen, van Dam and den Hertog
# (2011), from the designs in the R package sfd 0.1.0.
LATIN = {
    (20, 2): 18, (50, 2): 52, (100, 2): 109, (200, 2): 218, (300, 2): 338, (30, 3): 109,
    (100, 3): 554, (200, 3): 1371, (300, 3): 2409, (40, 4): 345, (100, 4): 1313, (20, 5): 210,
    (50, 5): 834, (60, 6): 1647, (20, 7): 365, (80, 8): 4695, (10, 9): 157, (10, 10): 174,
    (20, 10): 645, (100, 10): 10233,
}  # fmt: skip
# The mindist of free designs. Packomania (E. Specht) up to 50 points in 2 factors, else Lai, Hao,
# Xiao and Glover (2023).
FREE = {
    (20, 2): 0.286611652352, (30, 2): 0.224502964531, (40, 2): 0.188175522018,
    (60, 2): 0.149505654049, (100, 2): 0.114581352162, (200, 2): 0.079011243334,
    (20, 3): 0.554761174904, (30, 3): 0.471404520791, (50, 3): 0.373454739484,
    (100, 3): 0.286611652352,
}  # fmt: skip
# The square of centered_l2, from the designs in the Python package pyunidoe.
UNIFORM = {
    (10, 2): 0.00295298611111, (20, 2): 0.000769353298611, (30, 2): 0.000355249485598,
    (15, 4): 0.00778719735152, (30, 4): 0.00245478120979, (20, 7): 0.0302694665503,
    (30, 10): 0.0657705328138, (30, 20): 1.60754432984, (100, 2): 3.49734985967e-05,
    (100, 5): 0.000785134781463, (200, 2): 9.23820407306e-06,
}  # fmt: skip

_SECONDS_ALLOWED = 60
_EQUAL_SHARE = 1 - 1e-6
# The most points of sfd's designs, for each number of factors.
_SFD_MOST_POINTS = {2: 500, 3: 300, 4: 300, 5: 100, 6: 100, 7: 100, 8: 100, 9: 100, 10: 100}


class Attempt(NamedTuple):
    """A default job's share of a published value, and its CPU time."""

    share: float
    seconds: float


def share_of(size: Size, published: float, **keys: object) -> Attempt:
    points, factors = size
    job = {"kind": "optimize", "seed": 1, "points": points, "factors": factors} | keys
    compute(job | {"starts": 1, "iterations": 1})  # To compile the kernels.
    seconds, shards = timed(lambda: compute(job))
    if keys.get("criterion") == "centered_l2":
        return Attempt(published / final_values(shards).min(), seconds)
    return Attempt(final_values(shards).max() / published, seconds)


def _against_published(
    work: str,
    published: Mapping[Size, float],
    *,
    least_share: float = 0,
    least_equalled: int = 0,
    **keys: object,
) -> Iterator[Row]:
    attempts = []
    for size, value in published.items():
        attempt = share_of(size, value, **keys)
        attempts.append(attempt)
        yield Row(
            work=f"{work} {size}",
            ours=f"{attempt.share:.5f} in {attempt.seconds:.1f} s",
            against="the published value",
            ratio=attempt.share,
            at_least=least_share,
            is_detail=True,
        )
    shares = [attempt.share for attempt in attempts]
    equalled = sum(share >= _EQUAL_SHARE for share in shares)
    yield Row(
        work=f"{work}: equalled or passed",
        ours=f"{equalled} of {len(attempts)}, at shares of {min(shares):.3f} to {max(shares):.3f}",
        against=f"{len(attempts)}",
        ratio=equalled,
        at_least=least_equalled,
        has_rival=False,
    )
    slowest = max(attempt.seconds for attempt in attempts)
    yield Row(
        work="The slowest",
        ours=f"{slowest:.1f} s",
        against=f"{_SECONDS_ALLOWED} s",
        ratio=slowest / _SECONDS_ALLOWED,
        at_most=1,
        has_rival=False,
    )


def _against_latin(work: str, squared_in_cells: Mapping[Size, float]) -> Iterator[Row]:
    mindists = {
        (points, factors): squared**0.5 / points
        for (points, factors), squared in squared_in_cells.items()
    }
    return _against_published(work, mindists, least_share=0.99, least_equalled=17)


def _other_sizes() -> list[Size]:
    """Twenty more of sfd's sizes, at random: three each of 2 and 3 factors, two of the others."""
    random = np.random.default_rng(20)
    sizes: list[Size] = []
    for factors in (2, 3, *_SFD_MOST_POINTS, *_SFD_MOST_POINTS):
        taken = {*LATIN, *sizes}
        offered = range(8, _SFD_MOST_POINTS[factors] + 1)
        candidates = [points for points in offered if (points, factors) not in taken]
        sizes.append((int(random.choice(candidates)), factors))
    return sizes


def _published_in_sfd(sizes: list[Size]) -> dict[Size, float]:
    """The squared mindist in cells of sfd's design of each size."""
    call = 'apply(sizes, 1, function(s) min(dist(get_design(s[2], s[1], "max_min_l2")))^2)'
    squares = run_in_r("sfd", call, report="answer", sizes=sizes).numbers
    return dict(zip(sizes, np.rint(squares), strict=True))


def rows() -> Iterator[Row]:
    yield from _against_latin("Latin mindist", LATIN)
    if has_r_package("sfd"):
        yield from _against_latin("Latin mindist, other sizes", _published_in_sfd(_other_sizes()))
    yield from _against_published("Free mindist", FREE, least_share=0.99, latin=False)
    discrepancies = {size: squared**0.5 for size, squared in UNIFORM.items()}
    yield from _against_published(
        "Latin centered_l2", discrepancies, least_equalled=10, criterion="centered_l2"
    )
