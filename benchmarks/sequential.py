"""Batches of four, against three other optimisers, and against one whole design.

*Regret* is how far the best run is above the true minimum.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.stats import gmean

import compexp_dist as cx
from benchmarks import families
from benchmarks.harness import Row, has_package
from benchmarks.optimisers import (
    RIVALS,
    about,
    comparison_row,
    searches,
    tally_row,
    time_row,
    with_compexp,
)
from benchmarks.problems import Problem
from benchmarks.simulators import SEQUENTIAL_ONLY, SIMULATORS
from compexp_dist.ndarrays import FloatArray
from compexp_dist.surrogates.prediction import rmse

_SIMULATORS = SIMULATORS | SEQUENTIAL_ONLY
_TEST_POINTS = 2000
_ACCURACY_SEEDS = range(100, 106)

# The first runs, the runs in all, and the minimum.
_MINIMISATIONS = {
    "branin": (10, 30, 0.397887358),
    "camel": (10, 30, -1.031628453),
    "hartmann3": (12, 40, -3.86277979),
    "rosenbrock": (16, 60, 0),
    "styblinski_tang": (16, 60, -156.664662816),
    "levy": (16, 60, 0),
    "hartmann6": (20, 72, -3.32236801),
    "ackley_8": (24, 80, 0),
}


def _only_output(name: str, *columns: FloatArray) -> list[FloatArray]:
    return [_SIMULATORS[name].formula(*columns)]


def _problem(name: str, first_runs: int, budget: int, minimum: float = np.nan) -> Problem:
    ranges = _SIMULATORS[name].ranges.tolist()
    return Problem(partial(_only_output, name), ranges, first_runs, budget, minimum)


def _against_optimisers() -> Iterator[Row]:
    wins = []
    for name, figures in _MINIMISATIONS.items():
        problem = _problem(name, *figures)
        found = searches(problem, (*RIVALS, "egobox"))
        regrets = {
            method: np.median([runs.min() for runs in one.objectives]) - problem.minimum
            for method, one in found.items()
        }
        work = f"Regret of {about(name, problem)}"
        row, is_win = comparison_row(work, regrets, best_of=min, digits=2)
        wins.append(is_win)
        yield row
        yield time_row(found)
    yield tally_row("Functions with no more regret than the best rival", wins)


def _against_one_design(name: str, first_runs: int, budget: int) -> Row:
    """The emulator's error from a design grown for accuracy, and from one made all at once."""
    simulator = _SIMULATORS[name]
    test_points = families.random_points(_TEST_POINTS, simulator.factors, seed=0)
    truth = simulator(test_points)

    def maximin_design(runs: int, seed: int) -> FloatArray:
        return cx.optimal_design(runs, simulator.factors, seed=seed, starts=2).unit

    def error_from(x: FloatArray) -> float:
        emulator = cx.Emulator(factors={"factors": simulator.factors}).fit(x, simulator(x))
        return rmse(truth, emulator.predict(test_points))

    errors = []  # (seed, grown or whole)
    for seed in _ACCURACY_SEEDS:
        start = maximin_design(first_runs, seed)
        whole = maximin_design(budget, seed)
        grown = with_compexp(_problem(name, first_runs, budget), start, seed, "accuracy")
        errors.append([error_from(grown), error_from(whole)])
    ours, theirs = gmean(errors)
    return Row(
        work=f"Test RMSE of `{name}`, {first_runs} to {budget} runs",
        ours=f"{ours:.2g}",
        against=f"one design, {theirs:.2g}",
        ratio=ours / theirs,
        at_most=1,
    )


def rows() -> Iterator[Row]:
    if all(map(has_package, ("egobox", "optuna", "botorch"))):
        yield from _against_optimisers()
    # These simulators have local features, for a grown design to find.
    yield _against_one_design("gramacy_lee", first_runs=20, budget=52)
    yield _against_one_design("peak", first_runs=20, budget=48)
    yield _against_one_design("franke", first_runs=16, budget=40)
    yield _against_one_design("front", first_runs=24, budget=60)
    yield _against_one_design("currin", first_runs=12, budget=28)
    yield _against_one_design("jump", first_runs=24, budget=60)
