"""MARS against R's earth, on the same 200 designs of 100 random points in 10 factors.

A table of runs has the 10 factors, and then the response as its last column.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from benchmarks.harness import Row, RunInR, cpu_seconds, has_r_package, run_in_r, side_by_side
from compexp_dist.ndarrays import FloatArray
from compexp_dist.simulators.builtin import BUILTINS
from compexp_dist.surrogates.mars.model import Mars

_DESIGNS = 200
_POINTS = 100
_FACTORS = 10
_TEST_POINTS = 2000


def with_responses(function: str, points: FloatArray) -> FloatArray:
    return np.column_stack([points, BUILTINS[function](list(points.T))])


def fit_mars(runs: FloatArray) -> Mars:
    return Mars.fitted(runs[:, :-1], runs[:, -1])


def squared_errors(models: Iterable[Mars], test: FloatArray) -> FloatArray:
    """Each model's mean squared error on a table of runs."""
    return np.array([np.mean((model.mean(test[:, :-1]) - test[:, -1]) ** 2) for model in models])


def fit_mars_in_r(package: str, function: str, runs: FloatArray, test: FloatArray) -> RunInR:
    """Time an R function's fits, one to each 100 rows of `runs`, and report each test RMSE."""
    return run_in_r(
        package,
        f"lapply(rows, function(i) {function}(runs[i, 1:10], runs[i, 11], degree = 2))",
        setup="rows <- split(seq_len(nrow(runs)), (seq_len(nrow(runs)) - 1) %/% 100)",
        report="sapply(answer, function(f) sqrt(mean((predict(f, test[, 1:10]) - test[, 11])^2)))",
        runs=runs,
        test=test,
    )


def _against_earth(function: str) -> Iterator[Row]:
    random = np.random.default_rng(0)
    runs = with_responses(function, random.random((_POINTS * _DESIGNS, _FACTORS)))
    test = with_responses(function, random.random((_TEST_POINTS, _FACTORS)))
    our_models: list[Mars] = []
    their_errors: list[float] = []

    def fit_ours() -> None:
        nonlocal our_models
        our_models = [fit_mars(design) for design in np.split(runs, _DESIGNS)]

    def their_seconds() -> float:
        nonlocal their_errors
        seconds, their_errors = fit_mars_in_r("earth", "earth", runs, test)
        return seconds

    fit_mars(runs[:_POINTS])  # To compile the kernels.
    ours, theirs = side_by_side(lambda: cpu_seconds(fit_ours), their_seconds)

    our_rmse = np.median(squared_errors(our_models, test)) ** 0.5
    their_rmse = np.median(their_errors)
    yield Row(
        work=f"MARS of `{function}`, median RMSE",
        ours=f"{our_rmse:,.5g}",
        against=f"earth, {their_rmse:,.5g}",
        ratio=our_rmse / their_rmse,
        at_most=1.1,
    )
    yield Row(
        work="Its time for a fit",
        ours=f"{1e3 * ours / _DESIGNS:.1f} ms",
        against=f"earth, {1e3 * theirs / _DESIGNS:.1f} ms",
        ratio=ours / theirs,
        at_most=1,
    )


def rows() -> Iterator[Row]:
    if has_r_package("earth"):
        yield from _against_earth("jin")
        yield from _against_earth("friedman")
