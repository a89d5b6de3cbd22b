"""The least of one output while others keep to limits, against Optuna's GPSampler and BoTorch.

*Regret* is how far the best run that meets the limits is above the true minimum, as a share of it.
"""

from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Row, has_package
from benchmarks.optimisers import (
    OURS,
    RIVALS,
    Searches,
    about,
    comparison_row,
    searches,
    tally_row,
    time_row,
)
from benchmarks.problems import WITH_LIMITS, Problem

_REGRETS_ALLOWED = {"g24": 1e-4, "welded_beam": 0.05}


def _median_regret(problem: Problem, found: Searches) -> float:
    """A search that has met the limits in no run has an infinite one."""
    minima = [objectives.min(initial=np.inf) for objectives in found.objectives]
    return float(np.median(minima) - problem.minimum) / abs(problem.minimum)


def rows() -> Iterator[Row]:
    if not (has_package("optuna") and has_package("botorch")):
        return
    wins = []
    for name, problem in WITH_LIMITS.items():
        found = searches(problem, RIVALS)
        regrets = {method: _median_regret(problem, one) for method, one in found.items()}
        work = f"Regret of {about(name, problem)}"
        row, is_win = comparison_row(work, regrets, best_of=min, digits=2)
        wins.append(is_win)
        yield row
        yield time_row(found)
        if allowed := _REGRETS_ALLOWED.get(name):
            yield Row(
                work="That regret",
                against=f"{allowed:g}",
                ratio=regrets[OURS] / allowed,
                at_most=1,
                is_detail=True,
            )
    yield tally_row("Problems with no more regret than the better rival", wins)
