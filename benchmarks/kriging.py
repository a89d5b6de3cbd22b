"""Kriging of 500 runs in 10 factors, against scikit-learn's GaussianProcessRegressor."""

import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel

from benchmarks.harness import Row, cpu, scratch, side_by_side, usage
from compexp_dist import Kriging
from compexp_dist.ndarrays import FloatArray
from compexp_dist.simulators.builtin import BUILTINS

_STARTS = 3
_MEAN = """
import sys, numpy, compexp_dist
compexp_dist.load_model(sys.argv[1]).predict(numpy.random.default_rng(0).random((10**6, 10)))
"""


def _fits(function: str, x: FloatArray) -> Iterator[Row]:
    y, ours = BUILTINS[function](list(x.T)), Kriging(anisotropic=True, starts=_STARTS)
    # Within its default bounds, its random starts land where the likelihood is flat, and end there.
    rivals = {"scikit-learn": ((0.1, 1000), 3), "its default bounds": ((1e-5, 1e5), 0)}
    for name, (bounds, target) in rivals.items():
        theirs = GaussianProcessRegressor(
            ConstantKernel() * RBF(np.ones(10), bounds),
            normalize_y=True,
            n_restarts_optimizer=_STARTS - 1,
            random_state=0,
        )
        with warnings.catch_warnings(action="ignore"):
            fast, slow = side_by_side(*(partial(cpu, partial(m.fit, x, y)) for m in (ours, theirs)))
        work = f"Anisotropic fit of `{function}`"
        yield Row(work, f"{fast:.2f} s", f"{name}, {slow:.1f} s", slow / fast, target)
        high = ours.summary_["loglik"]
        low = theirs.log_marginal_likelihood_value_ - len(y) * np.log(y.std())
        ratio = np.exp((high - low) / len(y))
        yield Row("Its log-likelihood; ratio for each run", f"{high:.1f}", f"{low:.1f}", ratio, 1)


def _means(x: FloatArray) -> Iterator[Row]:
    y, points = BUILTINS["jourdan"](list(x.T)), np.random.default_rng(1).random((10**6, 10))
    ours = Kriging(theta=np.full(10, 0.5)).fit(x, y)
    theirs = GaussianProcessRegressor(RBF(np.ones(10)), optimizer=None).fit(x, y)
    ours.predict(x)
    fast, slow = side_by_side(
        lambda: cpu(lambda: ours.predict(points)),
        lambda: cpu(lambda: [theirs.predict(chunk) for chunk in np.split(points, 1000)]),
    )
    yield Row(
        "The mean at 10^6 points", f"{fast:.2f} s", f"scikit-learn, {slow:.1f} s", slow / fast, 3
    )
    with scratch() as folder:
        ours.save(folder / "model")
        megabytes = usage("-c", _MEAN, folder / "model").megabytes
    yield Row("That process's memory", f"{megabytes:.0f} MB", "500 MB", megabytes / 500, at_most=1)


def rows() -> Iterator[Row]:
    x = np.random.default_rng(0).random((500, 10))
    for function in ("friedman", "jourdan"):
        yield from _fits(function, x)
    yield from _means(x)
