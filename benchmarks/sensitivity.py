"""The simulator runs that Sobol indices cost, against SALib's sampling, and our coverage."""

from collections.abc import Iterator
from functools import cache

import numpy as np
from scipy.stats import qmc

from benchmarks.harness import Row, has_package
from benchmarks.simulators import SIMULATORS, Simulator
from compexp_dist import Emulator, design, sensitivity
from compexp_dist.ndarrays import FloatArray

_RUNS, _DESIGNS, _SEEDS, _MOST_POWER = 120, 5, 20, 17
_COVERED = {"ishigami": 50, "friedman": 30, "sobol_g": 60, "hartmann3": 30, "piston": 35}


@cache
def _true(name: str) -> FloatArray:
    """(first or total, factor), from a million rows of Sobol points."""
    simulator = SIMULATORS[name]
    factors = simulator.factors
    a, b = np.hsplit(qmc.Sobol(2 * factors, rng=0).random_base2(20), 2)
    at_a, at_b = simulator(a), simulator(b)
    changes = np.array([simulator(np.where(own, b, a)) - at_a for own in np.eye(factors) > 0])
    return np.array([changes @ (at_b - at_b.mean()), (changes**2).sum(1) / 2]) / len(a) / at_a.var()


def _ours(simulator: Simulator, runs: int, seed: int) -> FloatArray:
    """(mean, low or high; first or total; factor)."""
    points = design(runs, simulator.factors, seed=seed)
    found = sensitivity(Emulator().fit(points, simulator(points.unit)), workers=1)
    rows = [[[v["mean"], *v["ci"]] for v in found[key].values()] for key in ("first", "total")]
    return np.moveaxis(rows, 2, 0)


@cache
def _salib_error(name: str, rows: int) -> float:
    from SALib.analyze.sobol import analyze
    from SALib.sample.sobol import sample

    simulator, truth = SIMULATORS[name], _true(name)
    factors, errors = simulator.factors, []
    problem = {
        "num_vars": factors,
        "names": list("abcdefghij"[:factors]),
        "bounds": [[0, 1]] * factors,
    }
    for seed in range(1, _SEEDS + 1):
        y = simulator(sample(problem, rows, calc_second_order=False, seed=seed))
        found = analyze(problem, y, calc_second_order=False, num_resamples=2)
        errors.append(np.abs([found["S1"], found["ST"]] - truth).max())
    return float(np.mean(errors))


def _against_salib(name: str) -> Iterator[Row]:
    """An error is that of the worst index, on average. SALib's runs are interpolated in logs."""
    simulator, truth = SIMULATORS[name], _true(name)
    found = [_ours(simulator, _RUNS, seed)[0] for seed in range(_DESIGNS)]
    errors = np.abs(found - truth).max(axis=(1, 2))
    work = f"Worst index of `{name}` from {_RUNS} runs, in {_DESIGNS} designs"
    yield Row(work, f"{max(errors):.2g}", "0.02", max(errors) / 0.02, at_most=1)
    powers, theirs = [], []
    while not theirs or (theirs[-1] > np.mean(errors) and powers[-1] < _MOST_POWER):
        powers.append(4 + len(powers))
        theirs.append(_salib_error(name, 2 ** powers[-1]))
    power = np.interp(-np.log(np.mean(errors)), -np.log(theirs[-2:]), powers[-2:])
    runs = 2**power * (simulator.factors + 2)
    work = f"Runs for its mean error of {np.mean(errors):.2g}"
    yield Row(work, f"{_RUNS}", f"SALib, {runs:,.0f}", runs / _RUNS, 20)


def _coverage(name: str, runs: int) -> Row:
    truth, simulator = _true(name).round(5), SIMULATORS[name]
    _, low, high = np.swapaxes([_ours(simulator, runs, seed) for seed in range(_SEEDS)], 0, 1)
    share, width = np.mean((low <= truth.clip(0)) & (truth <= high)), np.mean(high - low)
    work = f"Coverage of the indices of `{name}` from {runs} runs, in {_SEEDS} designs"
    return Row(work, f"{share:.0%}, {width:.3f} wide", "", share, 0.85)


def rows() -> Iterator[Row]:
    for name in ("friedman", "genz_oscillatory", "ishigami", "piston") * has_package("SALib"):
        yield from _against_salib(name)
    yield from map(_coverage, _COVERED, _COVERED.values())
