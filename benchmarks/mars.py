"""MARS against R's earth, on the same 200 designs of 100 random points in 10 factors."""

from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Row, cpu, has_r_package, in_r, side_by_side
from compexp_dist.ndarrays import FloatArray
from compexp_dist.simulators.builtin import BUILTINS
from compexp_dist.surrogates.mars.model import Mars

_DESIGNS = 200
ROWS_OF_DESIGNS = "rows <- split(seq_len(nrow(runs)), (seq_len(nrow(runs)) - 1) %/% 100)"
_FITS = "lapply(rows, function(i) earth(runs[i, 1:10], runs[i, 11], degree = 2))"
_RMSE = "median(sapply(found, function(f) sqrt(mean((predict(f, test[, 1:10]) - test[, 11])^2))))"


def _against_earth(function: str) -> Iterator[Row]:
    def with_responses(x: FloatArray) -> FloatArray:
        return np.column_stack([x, BUILTINS[function](list(x.T))])

    random = np.random.default_rng(0)
    runs, test = (with_responses(random.random((n, 10))) for n in (100 * _DESIGNS, 2000))
    Mars.fitted(runs[:100, :10], runs[:100, 10])
    fits: list[Mars] = []
    theirs = []

    def fit_ours() -> None:
        fits[:] = (Mars.fitted(x[:, :10], x[:, 10]) for x in np.split(runs, _DESIGNS))

    def fit_theirs() -> float:
        seconds, *theirs[:] = in_r("earth", _FITS, ROWS_OF_DESIGNS, _RMSE, runs=runs, test=test)
        return seconds

    fast, slow = side_by_side(lambda: cpu(fit_ours), fit_theirs)
    ours = np.median([np.mean((fit.mean(test[:, :10]) - test[:, 10]) ** 2) for fit in fits]) ** 0.5
    work = f"MARS of `{function}`, median RMSE"
    yield Row(work, f"{ours:,.5g}", f"earth, {theirs[0]:,.5g}", ours / theirs[0], at_most=1.1)
    times = (f"{1e3 * seconds / _DESIGNS:.1f} ms" for seconds in (fast, slow))
    yield Row("Its time for a fit", next(times), f"earth, {next(times)}", fast / slow, at_most=1)


def rows() -> Iterator[Row]:
    for function in ("jin", "friedman") if has_r_package("earth") else ():
        yield from _against_earth(function)
