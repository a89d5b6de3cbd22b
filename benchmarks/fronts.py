"""Pareto fronts of several objectives, against Optuna's GPSampler and BoTorch.

The *hypervolume* is that between the runs that meet the limits and the problem's reference point.
"""

from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Row, has_package
from benchmarks.optimisers import OURS, RIVALS, about, searches, tally_row, time_row
from benchmarks.problems import WITH_FRONTS, hypervolume

_HYPERVOLUMES_WANTED = {"branin_currin": 57}


def rows() -> Iterator[Row]:
    if not (has_package("optuna") and has_package("botorch")):
        return
    wins = []
    for name, problem in WITH_FRONTS.items():
        found = searches(problem, RIVALS)
        volumes = {
            method: np.median([hypervolume(runs, problem.reference) for runs in one.objectives])
            for method, one in found.items()
        }
        ours = volumes.pop(OURS)
        wins.append(ours >= max(volumes.values()))
        yield Row(
            work=f"Hypervolume of {about(name, problem)}",
            ours=f"{ours:.5g}",
            against=", ".join(f"{rival} {volume:.5g}" for rival, volume in volumes.items()),
            ratio=ours / max(volumes.values()),
        )
        yield time_row(found)
        if wanted := _HYPERVOLUMES_WANTED.get(name):
            yield Row(
                work="That hypervolume",
                against=f"{wanted}",
                ratio=ours / wanted,
                at_least=1,
                is_detail=True,
            )
    yield tally_row("Problems with no less hypervolume than the better rival", wins)
