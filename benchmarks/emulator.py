"""The emulator's accuracy, coverage and speed, against scikit-learn, libKriging and egobox."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.stats import gmean
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, Matern

from benchmarks import families
from benchmarks.harness import NO_LIMIT, Row, cpu_seconds, has_package, side_by_side
from benchmarks.simulators import SIMULATORS, TUNED_ON, label_of
from compexp_dist import Emulator
from compexp_dist.ndarrays import FloatArray
from compexp_dist.surrogates.prediction import covered, rmse

_RUNS_PER_FACTOR = 10
_TEST_POINTS = 2000
_FIRST_SEED = 100
_LEAST_RATIO = 0.1  # One simulator that a transform makes linear must not decide the mean.

_MATERN = partial(Matern, nu=2.5)
# Bounds on scikit-learn's length scales. Within its default ones, it often ends on a constant.
_GOOD_BOUNDS = (0.05, 1000)
_DEFAULT_BOUNDS = (1e-5, 1e5)


def _sklearn_model(
    kernel: Callable, factors: int, bounds: tuple[float, float]
) -> GaussianProcessRegressor:
    return GaussianProcessRegressor(
        ConstantKernel() * kernel(np.ones(factors), bounds),
        alpha=1e-8,
        normalize_y=True,
        n_restarts_optimizer=5,
        random_state=0,
    )


def _by_sklearn(kernel: Callable, x: FloatArray, y: FloatArray, new: FloatArray) -> FloatArray:
    return _sklearn_model(kernel, x.shape[1], _GOOD_BOUNDS).fit(x, y).predict(new)


def _by_libkriging(kernel: str, x: FloatArray, y: FloatArray, new: FloatArray) -> FloatArray:
    import pylibkriging

    # The flags ask for no sd, covariance or derivatives.
    mean, *_ = pylibkriging.Kriging(y, x, kernel).predict(new, False, False, False)
    return mean


def _by_egobox(x: FloatArray, y: FloatArray, new: FloatArray) -> FloatArray:
    import egobox

    return egobox.Gpx.builder(seed=0).fit(x, y).predict(new)


# Each peer fits the responses y at the points x, and predicts at the points `new`.
_PEERS = {
    "scikit-learn, Matern": partial(_by_sklearn, _MATERN),
    "scikit-learn, Gaussian": partial(_by_sklearn, RBF),
    "libKriging, Matern": partial(_by_libkriging, "matern5_2"),
    "libKriging, Gaussian": partial(_by_libkriging, "gauss"),
    "egobox": _by_egobox,
}


class Comparison(NamedTuple):
    """Our emulator and the best peer on one simulator. An error is a test RMSE, in sd."""

    our_error: float
    our_coverage: float
    best_peer: str
    best_peer_error: float

    @property
    def ratio(self) -> float:
        return self.our_error / self.best_peer_error


def _compare_on(name: str) -> Comparison:
    """The means over several Latin hypercubes, of which every other one is optimised."""
    simulator = SIMULATORS[name]
    factors = simulator.factors
    new = families.random_points(_TEST_POINTS, factors, seed=0)
    truth = simulator(new)

    errors = []  # (design, ours and then each peer's)
    coverages = []
    designs = 2 if factors > 10 else 6
    for seed in range(_FIRST_SEED, _FIRST_SEED + designs):
        family = families.random_cd if seed % 2 else families.latin_hypercube
        x = family(_RUNS_PER_FACTOR * factors, factors, seed)
        y = simulator(x)
        emulator = Emulator(factors={"factors": factors}).fit(x, y)
        predictions = [emulator.predict(new)]
        predictions += [np.ravel(peer(x, y, new)) for peer in _PEERS.values()]
        errors.append([rmse(truth, predicted) / truth.std() for predicted in predictions])
        coverages.append(covered(truth, np.array(emulator.predict_interval(new))))

    our_error, *peer_errors = gmean(errors)
    return Comparison(
        our_error=our_error,
        our_coverage=float(np.mean(coverages)),
        best_peer=list(_PEERS)[np.argmin(peer_errors)],
        best_peer_error=min(peer_errors),
    )


def _summary(group: str, comparisons: list[Comparison]) -> Iterator[Row]:
    simulators = f"the {len(comparisons)} {group}"
    yield Row(
        work=f"Test RMSE on {simulators}",
        against="the best peer of each",
        ratio=gmean([max(comparison.ratio, _LEAST_RATIO) for comparison in comparisons]),
        at_most=0.9,
    )
    coverages = np.array([comparison.our_coverage for comparison in comparisons])
    yield Row(
        work=f"Mean coverage on {simulators}",
        ours=f"{coverages.mean():.1%}",
        ratio=coverages.mean(),
        at_least=0.93,
        at_most=0.98,
        has_rival=False,
    )
    yield Row(
        work=f"Least coverage on {simulators}",
        ours=f"{coverages.min():.1%}",
        ratio=coverages.min(),
        at_least=0.82,
        has_rival=False,
    )


def _accuracy() -> Iterator[Row]:
    tuned_on = []
    held_out = []
    for name in SIMULATORS:
        comparison = _compare_on(name)
        if name in TUNED_ON:
            tuned_on.append(comparison)
        else:
            held_out.append(comparison)
        yield Row(
            work=label_of(name),
            ours=f"{comparison.our_error:.2g} sd, covers {comparison.our_coverage:.0%}",
            against=f"{comparison.best_peer}, {comparison.best_peer_error:.2g}",
            ratio=comparison.ratio,
            is_detail=True,
        )
    yield from _summary("tuned on", tuned_on)
    yield from _summary("held out", held_out)


def _speed(name: str) -> Iterator[Row]:
    """The time of a fit in 10 factors. A simulator that has fewer ignores the last ones."""
    simulator = SIMULATORS[name]
    x = families.latin_hypercube(runs=100, factors=10, seed=1)
    y = simulator(x[:, : simulator.factors])
    emulator = Emulator().fit(x, y)  # To compile the kernels.
    good_rival = _sklearn_model(_MATERN, 10, _GOOD_BOUNDS)
    default_rival = _sklearn_model(_MATERN, 10, _DEFAULT_BOUNDS)
    ours, in_good_bounds, in_default_bounds = side_by_side(
        lambda: cpu_seconds(lambda: emulator.fit(x, y)),
        lambda: cpu_seconds(lambda: good_rival.fit(x, y)),
        lambda: cpu_seconds(lambda: default_rival.fit(x, y)),
        rounds=5,
    )
    for rival, theirs, at_most in (
        ("scikit-learn", in_good_bounds, 1),
        ("its default bounds", in_default_bounds, NO_LIMIT),
    ):
        yield Row(
            work=f"Fit of `{name}`, 100 x 10",
            ours=f"{ours:.2f} s",
            against=f"{rival}, {theirs:.2f} s",
            ratio=ours / theirs,
            at_most=at_most,
        )


def rows() -> Iterator[Row]:
    with warnings.catch_warnings(action="ignore"):
        yield from _speed("wing_weight")
        yield from _speed("friedman")
        if has_package("egobox") and has_package("pylibkriging"):
            yield from _accuracy()
