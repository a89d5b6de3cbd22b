"""The simulator runs that Sobol indices cost, against SALib's sampling, and our coverage.

An array of indices has two rows, the first-order and the total, and a column for each factor.
"""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.stats import qmc

from benchmarks.harness import Row, has_package
from benchmarks.simulators import SIMULATORS
from compexp_dist import Emulator, design, sensitivity
from compexp_dist.ndarrays import FloatArray

_RUNS = 120
_DESIGNS = 5
_SEEDS = 20
_ERROR_ALLOWED = 0.02
_SALIB_POWERS = range(4, 18)  # Its base sample has 2^power rows.
_RUNS_FOR_COVERAGE = {"ishigami": 50, "friedman": 30, "sobol_g": 60, "hartmann3": 30, "piston": 35}


@cache
def _true_indices(name: str) -> FloatArray:
    """The indices from two samples A and B, of a million Sobol points each.

    Let d be the change in the response when one factor of A is taken from B. That factor's
    first-order variance is the covariance of d and f(B), and its total variance half the mean d^2.
    """
    simulator = SIMULATORS[name]
    a, b = np.hsplit(qmc.Sobol(2 * simulator.factors, rng=0).random_base2(20), 2)
    at_a = simulator(a)
    at_b = simulator(b)
    swaps = np.eye(simulator.factors, dtype=bool)
    changes = np.array([simulator(np.where(is_swapped, b, a)) - at_a for is_swapped in swaps])
    first = changes @ (at_b - at_b.mean())
    total = (changes**2).sum(axis=1) / 2
    return np.array([first, total]) / len(a) / at_a.var()


class Estimate(NamedTuple):
    """The indices' means, and the ends of their 95% intervals."""

    mean: FloatArray
    low: FloatArray
    high: FloatArray


def _our_estimate(name: str, runs: int, seed: int) -> Estimate:
    simulator = SIMULATORS[name]
    points = design(runs, simulator.factors, seed=seed)
    analysis = sensitivity(Emulator().fit(points, simulator(points.unit)), workers=1)
    means = []
    intervals = []
    for order in ("first", "total"):
        means.append([index["mean"] for index in analysis[order].values()])
        intervals.append([index["ci"] for index in analysis[order].values()])
    ends = np.array(intervals)
    return Estimate(np.array(means), low=ends[..., 0], high=ends[..., 1])


def _worst_error(name: str, indices: FloatArray) -> float:
    return np.abs(indices - _true_indices(name)).max()


def _salib_error(name: str, base_rows: int) -> float:
    """SALib's error in its worst index, as a mean over the seeds."""
    from SALib.analyze.sobol import analyze
    from SALib.sample.sobol import sample

    simulator = SIMULATORS[name]
    problem = {
        "num_vars": simulator.factors,
        "names": list("abcdefghij"[: simulator.factors]),
        "bounds": [[0, 1]] * simulator.factors,
    }
    errors = []
    for seed in range(1, _SEEDS + 1):
        y = simulator(sample(problem, base_rows, calc_second_order=False, seed=seed))
        analysis = analyze(problem, y, calc_second_order=False, num_resamples=2)
        errors.append(_worst_error(name, np.array([analysis["S1"], analysis["ST"]])))
    return float(np.mean(errors))


def _salib_runs_for(name: str, wanted_error: float) -> float:
    """The runs that SALib needs for this error.

    Its sample doubles until it is enough, and the last two sizes are interpolated in logs.
    """
    powers = []
    errors = []
    for power in _SALIB_POWERS:
        powers.append(power)
        errors.append(_salib_error(name, 2**power))
        if errors[-1] <= wanted_error:
            break
    needed_power = np.interp(-np.log(wanted_error), -np.log(errors[-2:]), powers[-2:])
    runs_per_row = SIMULATORS[name].factors + 2
    return 2**needed_power * runs_per_row


def _against_salib(name: str) -> Iterator[Row]:
    errors = [_worst_error(name, _our_estimate(name, _RUNS, seed).mean) for seed in range(_DESIGNS)]
    yield Row(
        work=f"Worst index of `{name}` from {_RUNS} runs, in {_DESIGNS} designs",
        ours=f"{max(errors):.2g}",
        against=f"{_ERROR_ALLOWED}",
        ratio=max(errors) / _ERROR_ALLOWED,
        at_most=1,
        has_rival=False,
    )
    mean_error = np.mean(errors)
    their_runs = _salib_runs_for(name, mean_error)
    yield Row(
        work=f"Runs for its mean error of {mean_error:.2g}",
        ours=f"{_RUNS}",
        against=f"SALib, {their_runs:,.0f}",
        ratio=their_runs / _RUNS,
        at_least=20,
    )


def _coverage(name: str, runs: int) -> Row:
    # The truth has an error of its own, so an index of 0 may come out just beside it.
    truth = _true_indices(name).round(5)
    estimates = [_our_estimate(name, runs, seed) for seed in range(_SEEDS)]
    low = np.array([estimate.low for estimate in estimates])
    high = np.array([estimate.high for estimate in estimates])
    share = np.mean((low <= truth.clip(0)) & (truth <= high))
    return Row(
        work=f"Coverage of the indices of `{name}` from {runs} runs, in {_SEEDS} designs",
        ours=f"{share:.0%}, {np.mean(high - low):.3f} wide",
        ratio=share,
        at_least=0.85,
        has_rival=False,
    )


def rows() -> Iterator[Row]:
    if has_package("SALib"):
        for name in ("friedman", "genz_oscillatory", "ishigami", "piston"):
            yield from _against_salib(name)
    for name, runs in _RUNS_FOR_COVERAGE.items():
        yield _coverage(name, runs)
