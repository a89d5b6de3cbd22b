"""Optimised designs at default settings, in the time that SciPy takes for ten of its own."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.stats import qmc

import compexp_dist as cx
from benchmarks.harness import (
    Job,
    Row,
    Shards,
    compute,
    cpu_seconds,
    final_values,
    has_r_package,
    run_in_r,
    scratch_folder,
    side_by_side,
    timed,
    wall_seconds,
)
from compexp_dist.criteria.catalogue import CRITERIA


class Problem(NamedTuple):
    points: int
    factors: int
    latin: bool
    criterion: str
    target: float  # The value of the criterion to reach.

    def __str__(self) -> str:
        layout = "Latin" if self.latin else "free"
        return f"({self.points}, {self.factors}) {layout}, {self.criterion}"


_PROBLEMS = [
    Problem(points=100, factors=10, latin=True, criterion="mindist", target=0.95),
    Problem(points=100, factors=10, latin=False, criterion="maxpro", target=29.0),
    Problem(points=100, factors=10, latin=True, criterion="centered_l2", target=0.128),
    Problem(points=20, factors=2, latin=False, criterion="mindist", target=0.2860),
]


def _scipy_seconds() -> float:
    """SciPy's time for ten optimised Latin hypercubes, of 100 points in 10 factors."""
    sampler = qmc.LatinHypercube(10, optimization="random-cd", rng=0)
    return cpu_seconds(lambda: [sampler.random(100) for _ in range(10)])


def _against_target(problem: Problem, seconds_allowed: float) -> Iterator[Row]:
    job = {
        "kind": "optimize",
        "seed": 1,
        "criterion": problem.criterion,
        "latin": problem.latin,
        "points": problem.points,
        "factors": problem.factors,
    }
    compute(job | {"starts": 1, "iterations": 1})  # To compile the kernels.
    seconds, shards = timed(lambda: compute(job))
    work = str(problem)
    target = problem.target
    if CRITERIA[problem.criterion].maximise:
        best = final_values(shards).max()
        yield Row(
            work=work,
            ours=f"{best:.4f}",
            against=f"{target}",
            ratio=best / target,
            at_least=1,
            has_rival=False,
        )
    else:
        best = final_values(shards).min()
        yield Row(
            work=work,
            ours=f"{best:.4g}",
            against=f"{target}",
            ratio=best / target,
            at_most=1,
            has_rival=False,
        )
    yield Row(
        work="Its time",
        ours=f"{seconds:.1f} s",
        against=f"SciPy, {seconds_allowed:.1f} s",
        ratio=seconds / seconds_allowed,
        at_most=1,
    )


def _against_dice_design() -> Iterator[Row]:
    """Both searches are at their defaults, whose efforts differ widely, so time has no target."""
    job = {"kind": "optimize", "seed": 1, "criterion": "mindist", "points": 50, "factors": 5}
    our_shards: Shards = {}
    their_mindist = np.nan

    def our_seconds() -> float:
        nonlocal our_shards
        seconds, our_shards = timed(lambda: compute(job))
        return seconds

    def their_seconds() -> float:
        nonlocal their_mindist
        search = run_in_r(
            "DiceDesign",
            "maximinESE_LHS(start)",
            setup="start <- lhsDesign(50, 5, randomized = FALSE, seed = 1)$design",
            report="mindist(answer$design)",
        )
        their_mindist = search.numbers[0]
        return search.seconds

    ours, theirs = side_by_side(our_seconds, their_seconds)
    our_mindist = final_values(our_shards).max()
    yield Row(
        work="(50, 5) Latin, mindist",
        ours=f"{our_mindist:.4f}",
        against=f"`maximinESE_LHS`, {their_mindist:.4f}",
        ratio=our_mindist / their_mindist,
        at_least=1,
    )
    yield Row(work="Its time", ours=f"{ours:.1f} s", against=f"{theirs:.1f} s", ratio=ours / theirs)


def _in_one_line(work: str, kind: str, keys: Job) -> Row:
    """A design from one call, against the same job run on a local cluster and then exported."""
    function = cx.strauss_design if kind == "strauss" else cx.optimal_design

    def as_call() -> None:
        function(**keys, seed=1)

    def as_job() -> None:
        with scratch_folder() as folder:
            cx.run(keys | {"kind": kind, "seed": 1}, folder / "store")
            cx.export(folder / "store")

    as_call()  # To compile the kernels.
    ours, theirs = side_by_side(
        lambda: wall_seconds(as_call), lambda: wall_seconds(as_job), rounds=5
    )
    return Row(
        work=f"{work}, wall time",
        ours=f"{ours:.2f} s",
        against=f"`run` and `export`, {theirs:.2f} s",
        ratio=ours / theirs,
        at_most=1,
    )


def rows() -> Iterator[Row]:
    typed = {"load": (1, 5), "alloy": ["steel", "brass"]}
    yield _in_one_line(
        "30 runs of a range and a category", "optimize", {"points": 30, "factors": typed}
    )
    yield _in_one_line("30 runs of 3 ranges", "optimize", {"points": 30, "factors": 3})
    yield _in_one_line("Strauss, 20 runs of 2 ranges", "strauss", {"points": 20, "factors": 2})
    seconds_allowed = _scipy_seconds()
    for problem in _PROBLEMS:
        yield from _against_target(problem, seconds_allowed)
    if has_r_package("DiceDesign"):
        yield from _against_dice_design()
