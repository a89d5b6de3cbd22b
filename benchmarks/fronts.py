"""Pareto fronts of several objectives, against Optuna's GPSampler and BoTorch.

The *hypervolume* is that between the runs that meet the limits and the problem's reference point.
"""

from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Row, has_package
from benchmarks.optimisers import OURS, RIVALS, about, comparison_row, searches, tally_row, time_row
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
        work = f"Hypervolume of {about(name, problem)}"
        row, is_win = comparison_row(work, volumes, best_of=max, digits=5)
        wins.append(is_win)
        yield row
        yield time_row(found)
        if wanted := _HYPERVOLUMES_WANTED.get(name):
            yield Row(
                work="That hypervolume",
                against=f"{wanted}",
                ratio=volumes[OURS] / wanted,
                at_least=1,
                is_detail=True,
            )
    yield tally_row("Problems with no less hypervolume than the better rival", wins)
