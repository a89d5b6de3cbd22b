"""Optimised designs at default settings, in the time that SciPy takes for ten of its own."""

import time
from collections.abc import Callable, Iterator
from functools import partial

from scipy.stats import qmc

import compexp_dist as cx
from benchmarks.harness import (
    Job,
    Row,
    compute,
    cpu,
    final_values,
    has_r_package,
    in_r,
    scratch,
    side_by_side,
)
from compexp_dist.criteria.catalogue import CRITERIA

_TARGETS = [
    (100, 10, True, "mindist", 0.95),
    (100, 10, False, "maxpro", 29.0),
    (100, 10, True, "centered_l2", 0.128),
    (20, 2, False, "mindist", 0.2860),
]


def _optimised(
    points: int, factors: int, latin: bool, criterion: str, target: float, budget: float
) -> Iterator[Row]:
    job = {"kind": "optimize", "seed": 1, "criterion": criterion, "latin": latin}
    job |= {"points": points, "factors": factors}
    compute(job | {"starts": 1, "iterations": 1})
    done = {}
    seconds = cpu(lambda: done.update(compute(job)))
    values = final_values(done)
    work = f"({points}, {factors}) {'Latin' if latin else 'free'}, {criterion}"
    if CRITERIA[criterion].maximise:
        yield Row(work, f"{values.max():.4f}", f"{target}", values.max() / target, at_least=1)
    else:
        yield Row(work, f"{values.min():.4g}", f"{target}", values.min() / target, at_most=1)
    yield Row("Its time", f"{seconds:.1f} s", f"SciPy, {budget:.1f} s", seconds / budget, at_most=1)


def _against_ese() -> Iterator[Row]:
    """Both at their defaults, which ask for very different efforts, so the time has no target."""
    job = {"kind": "optimize", "seed": 1, "criterion": "mindist", "points": 50, "factors": 5}
    start = "start <- lhsDesign(50, 5, randomized = FALSE, seed = 1)$design"
    done, theirs = {}, []

    def search_theirs() -> float:
        call = "maximinESE_LHS(start)"
        seconds, *theirs[:] = in_r("DiceDesign", call, start, "mindist(found$design)")
        return seconds

    fast, slow = side_by_side(lambda: cpu(lambda: done.update(compute(job))), search_theirs)
    ours = final_values(done).max()
    rival = f"`maximinESE_LHS`, {theirs[0]:.4f}"
    yield Row("(50, 5) Latin, mindist", f"{ours:.4f}", rival, ours / theirs[0], at_least=1)
    yield Row("Its time", f"{fast:.1f} s", f"{slow:.1f} s", fast / slow)


def _wall(action: Callable[[], object]) -> float:
    began = time.perf_counter()
    action()
    return time.perf_counter() - began


def _in_one_line() -> Iterator[Row]:
    """Against the same job on a local cluster and a disk, with its export."""
    typed = {"load": (1, 5), "alloy": ["steel", "brass"]}
    for work, function, job in (
        ("30 runs of a range and a category", cx.optimal_design, {"points": 30, "factors": typed}),
        ("30 runs of 3 ranges", cx.optimal_design, {"points": 30, "factors": 3}),
        ("Strauss, 20 runs of 2 ranges", cx.strauss_design, {"points": 20, "factors": 2}),
    ):

        def as_job(job: Job = job, is_strauss: bool = function is cx.strauss_design) -> None:
            with scratch() as folder:
                kind = {"kind": "strauss" if is_strauss else "optimize", "seed": 1}
                cx.run(job | kind, folder / "store")
                cx.export(folder / "store")

        (call := partial(function, **job, seed=1))()
        ours, theirs = side_by_side(partial(_wall, call), partial(_wall, as_job), rounds=5)
        against = f"`run` and `export`, {theirs:.2f} s"
        yield Row(f"{work}, wall time", f"{ours:.2f} s", against, ours / theirs, at_most=1)


def rows() -> Iterator[Row]:
    yield from _in_one_line()
    sampler = qmc.LatinHypercube(10, optimization="random-cd", rng=0)
    budget = cpu(lambda: [sampler.random(100) for _ in range(10)])
    for problem in _TARGETS:
        yield from _optimised(*problem, budget)
    if has_r_package("DiceDesign"):
        yield from _against_ese()
