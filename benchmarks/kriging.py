"""Kriging of 500 runs in 10 factors, against scikit-learn and DiceKriging."""

import warnings
from collections.abc import Iterator

import numpy as np
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel

from benchmarks.harness import (
    Row,
    command_usage,
    cpu_seconds,
    has_r_package,
    python_usage,
    run_in_r,
    scratch_folder,
    side_by_side,
)
from compexp_dist import Kriging
from compexp_dist.ndarrays import FloatArray
from compexp_dist.simulators.builtin import BUILTINS

_RUNS = 500
_FACTORS = 10
_STARTS = 3

# Bounds on scikit-learn's length scales. Within its default ones, its random starts land where the
# likelihood is flat, and end there.
_GOOD_BOUNDS = (0.1, 1000)
_DEFAULT_BOUNDS = (1e-5, 1e5)

# DiceKriging's fit, which needs a nugget to factorise this kernel's matrix.
_KM = 'km(~1, data.frame(x), c(y), "gauss", nugget = 1e-8 * var(c(y)), control = list(trace = 0))'

_PREDICT_A_MILLION = """
import sys, numpy, compexp_dist
compexp_dist.load_model(sys.argv[1]).predict(numpy.random.default_rng(0).random((10**6, 10)))
"""


def _responses(function: str, x: FloatArray) -> FloatArray:
    return BUILTINS[function](list(x.T))


def _likelihood_row(our_loglik: float, their_loglik: float, at_least: float) -> Row:
    """A check that a faster fit has found as high a maximum."""
    return Row(
        work="Its log-likelihood; ratio for each run",
        ours=f"{our_loglik:.1f}",
        against=f"{their_loglik:.1f}",
        ratio=np.exp((our_loglik - their_loglik) / _RUNS),
        at_least=at_least,
    )


def _against_sklearn(
    function: str, x: FloatArray, rival: str, bounds: tuple[float, float], speedup: float = 0
) -> Iterator[Row]:
    y = _responses(function, x)
    our_model = Kriging(anisotropic=True, starts=_STARTS)
    their_model = GaussianProcessRegressor(
        ConstantKernel() * RBF(np.ones(_FACTORS), bounds),
        normalize_y=True,
        n_restarts_optimizer=_STARTS - 1,
        random_state=0,
    )
    with warnings.catch_warnings(action="ignore"):
        ours, theirs = side_by_side(
            lambda: cpu_seconds(lambda: our_model.fit(x, y)),
            lambda: cpu_seconds(lambda: their_model.fit(x, y)),
        )
    yield Row(
        work=f"Anisotropic fit of `{function}`",
        ours=f"{ours:.2f} s",
        against=f"{rival}, {theirs:.1f} s",
        ratio=theirs / ours,
        at_least=speedup,
    )
    # scikit-learn gives the likelihood of the responses divided by their sd.
    their_loglik = their_model.log_marginal_likelihood_value_ - len(y) * np.log(y.std())
    yield _likelihood_row(our_model.summary_["loglik"], their_loglik, at_least=1)


def _against_dice_kriging(x: FloatArray) -> Iterator[Row]:
    y = _responses("jourdan", x)
    our_model = Kriging(anisotropic=True, starts=1)
    their_loglik = np.nan

    def their_seconds() -> float:
        nonlocal their_loglik
        fit = run_in_r("DiceKriging", _KM, setup="set.seed(1)", report="answer@logLik", x=x, y=y)
        their_loglik = fit.numbers[0]
        return fit.seconds

    ours, theirs = side_by_side(lambda: cpu_seconds(lambda: our_model.fit(x, y)), their_seconds)
    yield Row(
        work="Anisotropic fit of `jourdan`, one start",
        ours=f"{ours:.2f} s",
        against=f"DiceKriging, {theirs:.1f} s",
        ratio=theirs / ours,
        at_least=3,
    )
    yield _likelihood_row(our_model.summary_["loglik"], their_loglik, at_least=0.999)


def _predictions(x: FloatArray) -> Iterator[Row]:
    y = _responses("jourdan", x)
    points = np.random.default_rng(1).random((10**6, _FACTORS))
    # The two kernels are the same, since theta is 1 / (2 length^2).
    our_model = Kriging(theta=np.full(_FACTORS, 0.5)).fit(x, y)
    their_model = GaussianProcessRegressor(RBF(np.ones(_FACTORS)), optimizer=None).fit(x, y)

    def predict_in_chunks() -> list[FloatArray]:
        return [their_model.predict(chunk) for chunk in np.split(points, 1000)]

    our_model.predict(x)  # To compile the kernels.
    ours, theirs = side_by_side(
        lambda: cpu_seconds(lambda: our_model.predict(points)),
        lambda: cpu_seconds(predict_in_chunks),
    )
    yield Row(
        work="The mean at 10^6 points",
        ours=f"{ours:.2f} s",
        against=f"scikit-learn, {theirs:.1f} s",
        ratio=theirs / ours,
        at_least=3,
    )

    with scratch_folder() as folder:
        our_model.save(folder / "model")
        megabytes = python_usage("-c", _PREDICT_A_MILLION, folder / "model").megabytes
    yield Row(
        work="That process's memory",
        ours=f"{megabytes:.0f} MB",
        against="500 MB",
        ratio=megabytes / 500,
        at_most=1,
        has_rival=False,
    )


def _predict_command() -> Row:
    points = np.random.default_rng(2).random((10**6, 5))
    x = points[:50]
    with scratch_folder() as folder:
        Kriging().fit(x, _responses("friedman", x)).save(folder / "model")
        np.savetxt(folder / "points.csv", points, fmt="%.17g", delimiter=",")
        command = ["predict", folder / "model", folder / "points.csv", "-o", folder / "out.csv"]
        command_usage(*command)  # To compile the kernels.
        (seconds,) = side_by_side(lambda: command_usage(*command).wall)
    return Row(
        work="`compexp predict` for 10^6 rows of 5 factors, 50 runs, wall time",
        ours=f"{seconds:.1f} s",
        against="5 s",
        ratio=seconds / 5,
        at_most=1,
        has_rival=False,
    )


def rows() -> Iterator[Row]:
    x = np.random.default_rng(0).random((_RUNS, _FACTORS))
    for function in ("friedman", "jourdan"):
        yield from _against_sklearn(function, x, "scikit-learn", _GOOD_BOUNDS, speedup=3)
        yield from _against_sklearn(function, x, "its default bounds", _DEFAULT_BOUNDS)
    if has_r_package("DiceKriging"):
        yield from _against_dice_kriging(x)
    yield from _predictions(x)
    yield _predict_command()
