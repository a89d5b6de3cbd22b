"""MARS against R's earth, on the same 200 designs of 100 random points in 10 factors."""

import shutil
import subprocess
import sys
from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Row, cpu, scratch
from compexp_dist.ndarrays import FloatArray
from compexp_dist.simulators.builtin import BUILTINS
from compexp_dist.surrogates.mars.model import Mars

_DESIGNS = 200
_EARTH = """
suppressMessages(library(earth))
runs <- as.matrix(read.table("runs")); test <- as.matrix(read.table("test"))
rows <- split(seq_len(nrow(runs)), (seq_len(nrow(runs)) - 1) %/% 100)
took <- system.time(fits <- lapply(rows, function(i) earth(runs[i, 1:10], runs[i, 11], degree = 2)))
errors <- sapply(fits, function(fit) sqrt(mean((predict(fit, test[, 1:10]) - test[, 11])^2)))
cat(took[["user.self"]] + took[["sys.self"]], median(errors))
"""


def _has_earth() -> bool:
    asked = ["Rscript", "-e", "library(earth)"]
    return (
        bool(shutil.which("Rscript")) and not subprocess.run(asked, capture_output=True).returncode
    )


def _against_earth(function: str) -> Iterator[Row]:
    def with_responses(x: FloatArray) -> FloatArray:
        return np.column_stack([x, BUILTINS[function](list(x.T))])

    random = np.random.default_rng(0)
    runs, test = (with_responses(random.random((n, 10))) for n in (100 * _DESIGNS, 2000))
    with scratch() as folder:
        np.savetxt(folder / "runs", runs)
        np.savetxt(folder / "test", test)
        said = subprocess.check_output(["Rscript", "-e", _EARTH], cwd=folder)
    slow, theirs = map(float, said.split())
    Mars.fitted(runs[:100, :10], runs[:100, 10])
    fits: list[Mars] = []
    fast = cpu(
        lambda: fits.extend(Mars.fitted(x[:, :10], x[:, 10]) for x in np.split(runs, _DESIGNS))
    )
    ours = np.median([np.mean((fit.mean(test[:, :10]) - test[:, 10]) ** 2) for fit in fits]) ** 0.5
    work = f"MARS of `{function}`, median RMSE"
    yield Row(work, f"{ours:,.5g}", f"earth, {theirs:,.5g}", ours / theirs, at_most=1.1)
    times = (f"{1e3 * seconds / _DESIGNS:.1f} ms" for seconds in (fast, slow))
    yield Row("Its time for a fit", next(times), f"earth, {next(times)}", fast / slow, at_most=1)


def rows() -> Iterator[Row]:
    if not _has_earth():
        print("MARS is not measured: it needs R's earth (Debian's r-cran-earth).", file=sys.stderr)
        return
    for function in ("jin", "friedman"):
        yield from _against_earth(function)
