"""Kriging of 500 runs in 10 factors, against scikit-learn and DiceKriging."""

import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel

from benchmarks.harness import Row, cpu, has_r_package, in_r, scratch, side_by_side, usage
from compexp_dist import Kriging
from compexp_dist.ndarrays import FloatArray
from compexp_dist.simulators.builtin import BUILTINS

_STARTS = 3
_KM = 'km(~1, data.frame(x), c(y), "gauss", nugget = 1e-8 * var(c(y)), control = list(trace = 0))'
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


def _against_km(x: FloatArray) -> Iterator[Row]:
    """One start each. `km` needs a nugget to factorise this kernel's matrix."""
    y, ours, theirs = BUILTINS["jourdan"](list(x.T)), Kriging(anisotropic=True, starts=1), []

    def fit_theirs() -> float:
        seconds, *theirs[:] = in_r("DiceKriging", _KM, "set.seed(1)", "found@logLik", x=x, y=y)
        return seconds

    fast, slow = side_by_side(lambda: cpu(lambda: ours.fit(x, y)), fit_theirs)
    work, high = "Anisotropic fit of `jourdan`, one start", ours.summary_["loglik"]
    yield Row(work, f"{fast:.2f} s", f"DiceKriging, {slow:.1f} s", slow / fast, 3)
    ratio = np.exp((high - theirs[0]) / len(y))
    work = "Its log-likelihood; ratio for each run"
    yield Row(work, f"{high:.1f}", f"{theirs[0]:.1f}", ratio, 0.999)


def _predict_command() -> Row:
    points = np.random.default_rng(2).random((10**6, 5))
    with scratch() as folder:
        model = Kriging().fit(points[:50], BUILTINS["friedman"](list(points[:50].T)))
        model.save(folder / "model")
        np.savetxt(folder / "points.csv", points, "%.17g", ",")
        command = "predict", folder / "model", folder / "points.csv", "-o", folder / "out.csv"
        usage("-m", "compexp_dist", *command)
        (wall,) = side_by_side(lambda: usage("-m", "compexp_dist", *command).wall)
    work = "`compexp predict` for 10^6 rows of 5 factors, 50 runs, wall time"
    return Row(work, f"{wall:.1f} s", "5 s", wall / 5, at_most=1)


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
    if has_r_package("DiceKriging"):
        yield from _against_km(x)
    yield from _means(x)
    yield _predict_command()
