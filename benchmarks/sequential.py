"""Batches of four, against egobox and Optuna one run at a time, and against one whole design."""

from collections.abc import Iterator

import numpy as np
from scipy.stats import gmean, qmc

import compexp_dist as cx
from benchmarks.harness import Row, has_package
from benchmarks.simulators import OTHERS, SIMULATORS, Simulator
from compexp_dist.ndarrays import FloatArray
from compexp_dist.surrogates.prediction import rmse

_EVERY = SIMULATORS | OTHERS
_SEEDS = range(100, 110)
# The least value, the runs of the design that all start from, and the budget.
_MINIMA = {
    "branin": (0.397887358, 10, 30),
    "camel": (-1.031628453, 10, 30),
    "hartmann3": (-3.86277979, 12, 40),
    "rosenbrock": (0, 16, 60),
    "styblinski_tang": (-156.664662816, 16, 60),
    "levy": (0, 16, 60),
    "hartmann6": (-3.32236801, 20, 72),
    "ackley_8": (0, 24, 80),
}
_LOCAL = {"gramacy_lee": (20, 52), "peak": (20, 48), "franke": (16, 40), "front": (24, 60)}
_LOCAL |= {"currin": (12, 28), "jump": (24, 60)}


def _grown(simulator: Simulator, x: FloatArray, budget: int, goal: str, seed: int) -> FloatArray:
    while len(x) < budget:
        runs = {f"x{k + 1}": column for k, column in enumerate(x.T)} | {"y": simulator(x)}
        factors = {"factors": simulator.factors}
        x = np.vstack([x, cx.suggest(runs, "y", goal=goal, points=4, seed=seed, factors=factors)])
    return x


def _egobox(simulator: Simulator, x: FloatArray, budget: int, seed: int) -> float:
    from egobox import Egor

    search = Egor([[0.0, 1.0]] * simulator.factors, x_doe=x, y_doe=simulator(x)[:, None])
    found = search.minimize(lambda x: simulator(x)[:, None], max_iters=budget - len(x), seed=seed)
    return float(found.result.y_doe.min())


def _optuna(simulator: Simulator, x: FloatArray, budget: int, seed: int) -> float:
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study, names = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed)), "abcdefgh"
    for row in x:
        study.enqueue_trial(dict(zip(names, row, strict=False)))

    def objective(trial) -> float:
        return simulator(np.array([[trial.suggest_float(n, 0, 1) for n in names[: x.shape[1]]]]))[0]

    study.optimize(objective, budget)
    return study.best_value


def _regrets() -> Iterator[Row]:
    wins = 0
    for name, (least, first, budget) in _MINIMA.items():
        simulator, found = _EVERY[name], []
        for seed in _SEEDS:
            x = qmc.LatinHypercube(simulator.factors, optimization="random-cd", rng=seed).random(
                first
            )
            ours = simulator(_grown(simulator, x, budget, "minimize", seed)).min()
            found.append([ours, *(peer(simulator, x, budget, seed) for peer in (_egobox, _optuna))])
        ours, egobox, optuna = np.median(found, axis=0) - least
        wins += ours <= min(egobox, optuna)
        work = f"`{name}`, {simulator.factors} factors, {first} to {budget} runs"
        yield Row(
            work,
            f"{ours:.2g}",
            f"egobox {egobox:.2g}, Optuna {optuna:.2g}",
            ours / min(egobox, optuna),
        )
    share = wins / len(_MINIMA)
    yield Row(
        "Functions with no more regret", f"{wins} of {len(_MINIMA)}", "5 of 6", share / (5 / 6), 1
    )


def _error(name: str, first: int, budget: int) -> Row:
    simulator, errors = _EVERY[name], []
    truth = simulator(new := np.random.default_rng(0).random((2000, simulator.factors)))
    for seed in _SEEDS[:6]:
        start, whole = (
            cx.optimal_design(n, simulator.factors, seed=seed, starts=2).unit
            for n in (first, budget)
        )
        model = cx.Emulator(factors={"factors": simulator.factors})
        designs = _grown(simulator, start, budget, "accuracy", seed), whole
        errors.append([rmse(truth, model.fit(x, simulator(x)).predict(new)) for x in designs])
    ours, theirs = gmean(errors)
    work = f"Test RMSE of `{name}`, {first} to {budget} runs"
    return Row(work, f"{ours:.2g}", f"one design, {theirs:.2g}", ours / theirs, at_most=1)


def rows() -> Iterator[Row]:
    if has_package("egobox") and has_package("optuna"):
        yield from _regrets()
    for name, sizes in _LOCAL.items():
        yield _error(name, *sizes)
