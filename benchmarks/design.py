"""How well the emulator predicts from the default design, beside the other families."""

import multiprocessing
import time
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.stats import gmean, qmc
from threadpoolctl import threadpool_limits

import compexp_dist as cx
from benchmarks.emulator import TUNED_ON
from benchmarks.harness import Row, side_by_side
from benchmarks.simulators import SIMULATORS
from compexp_dist.ndarrays import FloatArray
from compexp_dist.surrogates.emulator.ensemble import Ensemble
from compexp_dist.surrogates.emulator.gaussian_process import Data
from compexp_dist.surrogates.emulator.search import Search
from compexp_dist.surrogates.prediction import rmse

_RUNS_PER_FACTOR, _FIRST_SEED, _FEW_FACTORS = (5, 10, 20), 100, 4
_LEAST_ERROR = 1e-4  # In sd. Below it, the errors are those of rounding.
_DEFAULT, _RANDOM = "the default", "a random Latin hypercube"
_TYPED = {
    "load": (1, 5),
    "stiffness": (1, 1000, "log"),
    "blades": (3, 9, "int"),
    "mesh": {"values": [0.5, 1, 2, 4]},
    "alloy": ["steel", "brass", "titanium"],
    "wind": stats.weibull_min(2, scale=8),
}


def _optimal(runs: int, factors: int, seed: int, **keys: object) -> FloatArray:
    """One start of a quarter of the usual length, since there are hundreds to find."""
    moves = max(1000 * runs * factors, 100_000)
    return cx.optimal_design(runs, factors, seed=seed, starts=1, iterations=moves, **keys).unit


FAMILIES: dict[str, Callable[[int, int, int], FloatArray]] = {
    _DEFAULT: lambda n, d, seed: cx.design(n, d, seed=seed).unit,
    _RANDOM: lambda n, d, seed: qmc.LatinHypercube(d, rng=seed).random(n),
    "SciPy's `random-cd`": lambda n, d, seed: qmc.LatinHypercube(
        d, optimization="random-cd", rng=seed
    ).random(n),
    "Sobol": lambda n, d, seed: qmc.Sobol(d, rng=seed).random(n),
    "Halton": lambda n, d, seed: qmc.Halton(d, rng=seed).random(n),
    "`mindist`": partial(_optimal, criterion="mindist"),
    "`maxpro`": partial(_optimal, criterion="maxpro"),
    "free `maxpro`": partial(_optimal, criterion="maxpro", latin=False),
    "`centered_l2`": partial(_optimal, criterion="centered_l2"),
    "Strauss": lambda n, d, seed: (
        cx.strauss_design(n, d, gamma=1e-6, chains=1, burn_in=100, sweeps=100, seed=seed).unit
    ),
    "`mixture_l2`": partial(_optimal, criterion="mixture_l2"),
}


class Trial(NamedTuple):
    """One design, which every simulator of so many factors is run on."""

    family: str
    factors: int
    runs: int
    seed: int


class Errors(NamedTuple):
    """Both are in sd of the response."""

    of_emulator: float
    of_mean: float


@cache
def test_runs(name: str) -> tuple[FloatArray, FloatArray, float]:
    """Points, the simulator's values there, and its true mean."""
    simulator = SIMULATORS[name]
    points = qmc.Sobol(simulator.factors, rng=0).random_base2(16)
    values = simulator(points)
    return points[:2048], values[:2048], float(values.mean())


def turned(design: FloatArray, seed: int) -> FloatArray:
    """The design with its factors in a random order and direction, since searches end alike."""
    random = np.random.default_rng(seed)
    design = random.permutation(design, axis=1)
    return np.where(random.random(design.shape[1]) < 0.5, design, 1 - design)


def in_processes(function: Callable, tasks: Iterable) -> list:
    """Map on all cores, for work whose results count, and not its time."""
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(mp_context=context, initializer=_start_process) as pool:
        return list(pool.map(function, tasks))


def _start_process() -> None:
    import logging

    threadpool_limits(1)
    warnings.simplefilter("ignore")
    logging.getLogger("compexp").setLevel(logging.ERROR)


def _errors(trial: Trial) -> dict[str, Errors]:
    design = turned(FAMILIES[trial.family](trial.runs, trial.factors, trial.seed), trial.seed)
    errors = {}
    for name, simulator in SIMULATORS.items():
        if simulator.factors == trial.factors:
            points, values, mean = test_runs(name)
            data = Data(design, simulator(design), np.zeros(trial.factors, np.int64))
            error = rmse(values, Ensemble(data, Search(data).draws()).mean(points)) / values.std()
            of_mean = abs(data.responses.mean() - mean) / values.std()
            errors[name] = Errors(max(error, _LEAST_ERROR), of_mean)
    return errors


def _trials() -> Iterator[Trial]:
    for factors in sorted({simulator.factors for simulator in SIMULATORS.values()}, reverse=True):
        seeds = 6 if factors <= _FEW_FACTORS else 3 if factors <= 10 else 1
        for family in FAMILIES:
            count = 2 * seeds if family in (_DEFAULT, _RANDOM) else seeds
            for runs_per_factor in _RUNS_PER_FACTOR:
                for seed in range(_FIRST_SEED, _FIRST_SEED + count):
                    yield Trial(family, factors, runs_per_factor * factors, seed)


def _ratios() -> dict[tuple[str, str], Errors]:
    """The errors of each family and simulator, over those of a random Latin hypercube."""
    trials, measured = list(_trials()), defaultdict(list)
    for trial, errors in zip(trials, in_processes(_errors, trials), strict=True):
        for name, (of_emulator, of_mean) in errors.items():
            measured[trial.family, name].append((of_emulator, trial.runs * of_mean**2))
    typical = {}
    for key, rows in measured.items():
        of_emulator, squares = np.transpose(rows)
        typical[key] = np.array([gmean(of_emulator), np.sqrt(squares.mean())])
    return {
        (family, name): Errors(*errors / typical[_RANDOM, name])
        for (family, name), errors in typical.items()
    }


def _accuracy() -> Iterator[Row]:
    ratios = _ratios()
    held_out = [name for name in SIMULATORS if name not in TUNED_ON]

    def mean(family: str, names: Iterable[str]) -> Errors:
        return Errors(*gmean([ratios[family, name] for name in names]))

    for name, simulator in SIMULATORS.items():
        work = f"`{name}`, {simulator.factors} factors"
        if name in TUNED_ON:
            work += ", tuned on"
        yield Row(work, "", _RANDOM, ratios[_DEFAULT, name].of_emulator, at_most=1.25)
    for title, names in (("tuned on", TUNED_ON), ("held out", held_out)):
        few = [name for name in names if SIMULATORS[name].factors <= _FEW_FACTORS]
        work = f"Error on the {len(few)} {title} of 2 to 4 factors"
        yield Row(work, "", _RANDOM, mean(_DEFAULT, few).of_emulator, at_most=0.7)
    ours = mean(_DEFAULT, held_out)
    for family in list(FAMILIES)[1:]:
        theirs = mean(family, held_out)
        few = mean(family, (n for n in held_out if SIMULATORS[n].factors <= _FEW_FACTORS))
        yield Row(
            f"Error on the {len(held_out)} held out",
            f"{ours.of_emulator:.2f}",
            f"{family}, {theirs.of_emulator:.2f} ({few.of_emulator:.2f} in few factors, "
            f"{theirs.of_mean:.2f} for the mean)",
            ours.of_emulator / theirs.of_emulator,
            at_most=1,
        )
    yield Row("Error of the runs' mean on those", "", _RANDOM, ours.of_mean, at_most=1)


def _seconds(runs: int, factors: object) -> float:
    start = time.perf_counter()
    cx.design(runs, factors, seed=1)
    return time.perf_counter() - start


def _speed() -> Iterator[Row]:
    for work, runs, factors, limit in (
        ("30 runs of 3 factors", 30, 3, 1),
        ("1,000 runs of 6 typed factors", 1000, _TYPED, 10),
    ):
        _seconds(30, factors)  # It compiles.
        (seconds,) = side_by_side(partial(_seconds, runs, factors))
        yield Row(work, f"{seconds:.2f} s", f"{limit} s", seconds / limit, at_most=1)


def rows() -> Iterator[Row]:
    yield from _speed()
    yield from _accuracy()
