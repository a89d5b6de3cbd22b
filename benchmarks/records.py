"""Default designs against the best published values, which are by (points, factors)."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from benchmarks.harness import Row, compute, cpu, final_values, has_r_package, in_r

# The squared mindist in cells. Husslage, Rennen, van Dam and den Hertog (2011), from the designs in
# the R package sfd 0.1.0.
LATIN = {
    (20, 2): 18, (50, 2): 52, (100, 2): 109, (200, 2): 218, (300, 2): 338, (30, 3): 109,
    (100, 3): 554, (200, 3): 1371, (300, 3): 2409, (40, 4): 345, (100, 4): 1313, (20, 5): 210,
    (50, 5): 834, (60, 6): 1647, (20, 7): 365, (80, 8): 4695, (10, 9): 157, (10, 10): 174,
    (20, 10): 645, (100, 10): 10233,
}  # fmt: skip
# Packomania (E. Specht) up to 50 points in 2 factors, else Lai, Hao, Xiao and Glover (2023).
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

_SECONDS, _EQUAL = 60, 1 - 1e-6
_MOST_POINTS = {2: 500, 3: 300, 4: 300} | dict.fromkeys(range(5, 11), 100)  # That sfd has.


class Share(NamedTuple):
    """Of a published value, for the design of a default job. Above 1, it passes that value."""

    size: tuple[int, int]
    share: float
    seconds: float


def share_of(size: tuple[int, int], published: float, **keys: object) -> Share:
    job, done = {"kind": "optimize", "seed": 1, "points": size[0], "factors": size[1]} | keys, {}
    compute(job | {"starts": 1, "iterations": 1})
    seconds = cpu(lambda: done.update(compute(job)))
    values = final_values(done)
    is_discrepancy = keys.get("criterion") == "centered_l2"
    return Share(
        size, (published / values if is_discrepancy else values / published).max(), seconds
    )


def _rows(work: str, shares: Iterator[Share], least: float, equalled: int) -> Iterator[Row]:
    found = []
    for one in shares:
        found.append(one)
        ours = f"{one.share:.5f} in {one.seconds:.1f} s"
        yield Row(f"{work} {one.size}", ours, "the published value", one.share, at_least=least)
    count, slowest = sum(one.share >= _EQUAL for one in found), max(one.seconds for one in found)
    yield Row(f"{work}: equalled or passed", f"{count}", f"{len(found)}", count, at_least=equalled)
    yield Row("The slowest", f"{slowest:.1f} s", f"{_SECONDS} s", slowest / _SECONDS, at_most=1)


def _latin(records: dict[tuple[int, int], float]) -> Iterator[Share]:
    return (share_of(size, squared**0.5 / size[0]) for size, squared in records.items())


def _other_sizes() -> dict[tuple[int, int], float]:
    """Twenty more of sfd's, at random."""
    random, sizes = np.random.default_rng(20), []
    for factors in (2, 3, *_MOST_POINTS, *_MOST_POINTS):
        left = [
            n for n in range(8, _MOST_POINTS[factors] + 1) if (n, factors) not in {*LATIN, *sizes}
        ]
        sizes.append((int(random.choice(left)), factors))
    found = 'apply(sizes, 1, function(s) min(dist(get_design(s[2], s[1], "max_min_l2")))^2)'
    return dict(
        zip(sizes, np.rint(in_r("sfd", found, after="found", sizes=sizes)[1:]), strict=True)
    )


def rows() -> Iterator[Row]:
    yield from _rows("Latin mindist", _latin(LATIN), 0.99, 17)
    if has_r_package("sfd"):
        yield from _rows("Latin mindist, other sizes", _latin(_other_sizes()), 0.99, 17)
    free = (share_of(size, value, latin=False) for size, value in FREE.items())
    yield from _rows("Free mindist", free, 0.99, 0)
    uniform = (share_of(size, v**0.5, criterion="centered_l2") for size, v in UNIFORM.items())
    yield from _rows("Latin centered_l2", uniform, 0, 10)
