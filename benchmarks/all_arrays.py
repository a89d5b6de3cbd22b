"""Whole series of arrays against OApackage, and the search for minimum aberration."""

import subprocess
import sys
from collections.abc import Iterator
from functools import partial

import numpy as np

import compexp_dist as cx
from benchmarks.harness import Job, Row, compute, cpu_seconds, has_package, side_by_side
from compexp_dist.designs.orthogonal.general import tree
from compexp_dist.designs.orthogonal.general.survey import survey

_SECONDS_ALLOWED = 30  # For a search for minimum aberration.

# Its last line has its CPU seconds, then the classes of each number of factors above the strength.
_OAPACKAGE = """
import sys, time, oapackage
runs, strength, factors = map(int, sys.argv[1:])
size = oapackage.arraydata_t(2, runs, strength, factors)
options = oapackage.OAextend()
options.setAlgorithmAuto(size)
start = time.process_time()
arrays = [size.create_root()]
counts = []
for _ in range(strength, factors):
    arrays = oapackage.extend_arraylist(arrays, size, options)
    counts.append(len(arrays))
print("\\n", time.process_time() - start, *counts)
"""


def _against_oapackage(runs: int, strength: int, factors: int) -> Row:
    job = {
        "kind": "oa",
        "family": "all",
        "runs": runs,
        "levels": 2,
        "factors": factors,
        "strength": strength,
        "rank_by": "aberration",
    }
    tallies = np.sum([shard["tallies"][0] for shard in compute(job).values()], axis=0)
    our_counts = tallies[strength + 1 :, tree.CLASSES].tolist()

    def our_seconds() -> float:
        survey.cache_clear()  # Planning is part of the work.
        return cpu_seconds(lambda: compute(job))

    def their_seconds() -> float:
        command = [sys.executable, "-c", _OAPACKAGE, str(runs), str(strength), str(factors)]
        last_line = subprocess.check_output(command).splitlines()[-1]
        seconds, *counts = last_line.split()
        if list(map(int, counts)) != our_counts:
            raise AssertionError(f"OApackage counts other classes of {runs} runs: {counts}")
        return float(seconds)

    ours, theirs = side_by_side(our_seconds, their_seconds)
    return Row(
        work=f"Every two-level class of {runs} runs and strength {strength}",
        ours=f"{ours:.2f} s",
        against=f"OApackage, {theirs:.1f} s",
        ratio=theirs / ours,
        at_least=5,
    )


def _fraction_job(levels: int, runs: int, factors: int) -> Job:
    return {
        "kind": "oa",
        "rank_by": "aberration",
        "levels": levels,
        "runs": runs,
        "factors": factors,
    }


def _slowest_fraction(levels: int, runs: int, factor_counts: range) -> Row:
    timings = []
    for factors in factor_counts:
        job = _fraction_job(levels, runs, factors)
        timings.append((cpu_seconds(partial(compute, job)), factors))
    most_seconds, slowest_factors = max(timings)
    return Row(
        work=f"Minimum aberration in {runs} runs, "
        f"the slowest of {factor_counts[0]} to {factor_counts[-1]} factors",
        ours=f"{most_seconds:.2g} s, at {slowest_factors}",
        against=f"{_SECONDS_ALLOWED} s",
        ratio=most_seconds / _SECONDS_ALLOWED,
        at_most=1,
        has_rival=False,
    )


def _planned_times() -> Row:
    """The greatest factor by which `plan` is out, either way."""
    sizes = [(2, 24, 7, 2), (2, 28, 6, 2), (3, 27, 5, 2), (6, 36, 3, 2), (2, 48, 9, 3)]
    ratios = []
    for levels, runs, factors, strength in sizes:
        job = _fraction_job(levels, runs, factors) | {"family": "all", "strength": strength}
        ratios.append(cx.plan(job)["cpu_seconds"] / cpu_seconds(partial(compute, job)))
    return Row(
        work=f"`plan`'s CPU time for {len(sizes)} searches of all arrays",
        ours=f"{min(ratios):.2f} to {max(ratios):.2f} times",
        against="the true time",
        ratio=max(max(ratios), 1 / min(ratios)),
        at_most=2,
    )


def rows() -> Iterator[Row]:
    if has_package("oapackage"):
        yield _against_oapackage(runs=20, strength=2, factors=19)
        yield _against_oapackage(runs=32, strength=3, factors=16)
    for factors in (6, 12, 20):  # To compile the kernels.
        compute(_fraction_job(levels=3, runs=81, factors=factors))
    yield _slowest_fraction(levels=2, runs=32, factor_counts=range(6, 32))
    yield _slowest_fraction(levels=2, runs=64, factor_counts=range(7, 64))
    yield _slowest_fraction(levels=3, runs=81, factor_counts=range(5, 41))
    yield _slowest_fraction(levels=3, runs=243, factor_counts=range(6, 15))
    yield _planned_times()
