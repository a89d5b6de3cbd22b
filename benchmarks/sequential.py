"""Batches of four, against egobox and Optuna one run at a time, and against one whole design.

*Regret* is how far the best run is above the true minimum.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.stats import gmean

import compexp_dist as cx
from benchmarks import families
from benchmarks.harness import Row, has_package
from benchmarks.simulators import SEQUENTIAL_ONLY, SIMULATORS, Simulator
from compexp_dist.ndarrays import FloatArray
from compexp_dist.surrogates.prediction import rmse

_SIMULATORS = SIMULATORS | SEQUENTIAL_ONLY
_BATCH = 4
_TEST_POINTS = 2000
_MINIMISING_SEEDS = range(100, 110)
_ACCURACY_SEEDS = range(100, 106)


class Minimisation(NamedTuple):
    minimum: float
    first_runs: int  # The size of the design that all the methods start from.
    budget: int  # The runs in all.


_MINIMISATIONS = {
    "branin": Minimisation(0.397887358, first_runs=10, budget=30),
    "camel": Minimisation(-1.031628453, first_runs=10, budget=30),
    "hartmann3": Minimisation(-3.86277979, first_runs=12, budget=40),
    "rosenbrock": Minimisation(0, first_runs=16, budget=60),
    "styblinski_tang": Minimisation(-156.664662816, first_runs=16, budget=60),
    "levy": Minimisation(0, first_runs=16, budget=60),
    "hartmann6": Minimisation(-3.32236801, first_runs=20, budget=72),
    "ackley_8": Minimisation(0, first_runs=24, budget=80),
}


def _grow_design(
    simulator: Simulator, x: FloatArray, budget: int, goal: str, seed: int
) -> FloatArray:
    """Add our suggested batches to the design x until it has `budget` runs."""
    factors = {"factors": simulator.factors}
    while len(x) < budget:
        runs = {f"x{number}": column for number, column in enumerate(x.T, start=1)}
        runs["y"] = simulator(x)
        batch = cx.suggest(runs, "y", goal=goal, points=_BATCH, seed=seed, factors=factors)
        x = np.vstack([x, batch])
    return x


def _our_minimum(simulator: Simulator, x: FloatArray, budget: int, seed: int) -> float:
    return simulator(_grow_design(simulator, x, budget, "minimize", seed)).min()


def _egobox_minimum(simulator: Simulator, x: FloatArray, budget: int, seed: int) -> float:
    from egobox import Egor

    def as_column(points: FloatArray) -> FloatArray:
        return simulator(points)[:, None]

    optimiser = Egor([[0.0, 1.0]] * simulator.factors, x_doe=x, y_doe=as_column(x))
    search = optimiser.minimize(as_column, max_iters=budget - len(x), seed=seed)
    return float(search.result.y_doe.min())


def _optuna_minimum(simulator: Simulator, x: FloatArray, budget: int, seed: int) -> float:
    import optuna

    names = "abcdefgh"[: simulator.factors]

    def objective(trial: optuna.Trial) -> float:
        point = [trial.suggest_float(name, 0, 1) for name in names]
        return simulator(np.array([point]))[0]

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed))
    for point in x:
        study.enqueue_trial(dict(zip(names, point, strict=True)))
    study.optimize(objective, n_trials=budget)
    return study.best_value


def _median_regrets(simulator: Simulator, problem: Minimisation) -> FloatArray:
    """Our regret, egobox's and Optuna's."""
    methods = (_our_minimum, _egobox_minimum, _optuna_minimum)
    minima = []  # (seed, method)
    for seed in _MINIMISING_SEEDS:
        x = families.random_cd(problem.first_runs, simulator.factors, seed)
        minima.append([method(simulator, x, problem.budget, seed) for method in methods])
    return np.median(minima, axis=0) - problem.minimum


def _against_optimisers() -> Iterator[Row]:
    wins = 0
    for name, problem in _MINIMISATIONS.items():
        simulator = _SIMULATORS[name]
        ours, egobox, optuna = _median_regrets(simulator, problem)
        best_rival = min(egobox, optuna)
        if ours <= best_rival:
            wins += 1
        yield Row(
            work=f"`{name}`, {simulator.factors} factors, "
            f"{problem.first_runs} to {problem.budget} runs",
            ours=f"{ours:.2g}",
            against=f"egobox {egobox:.2g}, Optuna's TPE {optuna:.2g}",
            ratio=ours / best_rival,
        )
    share_won = wins / len(_MINIMISATIONS)
    yield Row(
        work="Functions with no more regret",
        ours=f"{wins} of {len(_MINIMISATIONS)}",
        against="5 of 6",
        ratio=share_won / (5 / 6),
        at_least=1,
        has_rival=False,
    )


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
        grown = _grow_design(simulator, start, budget, "accuracy", seed)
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
    if has_package("egobox") and has_package("optuna"):
        yield from _against_optimisers()
    # These simulators have local features, for a grown design to find.
    yield _against_one_design("gramacy_lee", first_runs=20, budget=52)
    yield _against_one_design("peak", first_runs=20, budget=48)
    yield _against_one_design("franke", first_runs=16, budget=40)
    yield _against_one_design("front", first_runs=24, budget=60)
    yield _against_one_design("currin", first_runs=12, budget=28)
    yield _against_one_design("jump", first_runs=24, budget=60)
