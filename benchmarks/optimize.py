"""Optimised designs at default settings, in the time that SciPy takes for ten of its own."""

from collections.abc import Iterator

import numpy as np
from scipy.stats import qmc

from benchmarks.harness import Row, compute, cpu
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
    values = np.concatenate([found["progress"][:, -1] for found in done.values()])
    work = f"({points}, {factors}) {'Latin' if latin else 'free'}, {criterion}"
    if CRITERIA[criterion].maximise:
        yield Row(work, f"{values.max():.4f}", f"{target}", values.max() / target, at_least=1)
    else:
        yield Row(work, f"{values.min():.4g}", f"{target}", values.min() / target, at_most=1)
    yield Row("Its time", f"{seconds:.1f} s", f"SciPy, {budget:.1f} s", seconds / budget, at_most=1)


def rows() -> Iterator[Row]:
    sampler = qmc.LatinHypercube(10, optimization="random-cd", rng=0)
    budget = cpu(lambda: [sampler.random(100) for _ in range(10)])
    for problem in _TARGETS:
        yield from _optimised(*problem, budget)
