"""The emulator of a curve, against one Gaussian process for all its points, and against surmise."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize
from scipy.stats import gmean

import compexp_dist as cx
from benchmarks import families
from benchmarks.curve_simulators import HELD_OUT, TUNED_ON
from benchmarks.harness import Row, has_package, map_on_all_cores, wall_seconds
from compexp_dist.ndarrays import FloatArray
from compexp_dist.surrogates.prediction import covered, rmse, variance_of

_SIMULATORS = TUNED_ON | HELD_OUT
_SEEDS = range(100, 103)
_TEST_POINTS = 300
_LONG_RUNS, _LONG_POINTS = 100, 20_000


@dataclass(frozen=True)
class _SharedProcess:
    """The model of `ppgasp` (Gu and Berger 2016): each point has its own mean and variance, and all
    share the ranges of a product of Matern 5/2 kernels."""

    x: FloatArray
    curves: FloatArray

    def _correlations(self, points: FloatArray, log_rates: FloatArray) -> FloatArray:
        gaps = np.sqrt(5) * np.abs(points[:, None] - self.x) * np.exp(log_rates)
        return np.prod((1 + gaps + gaps**2 / 3) * np.exp(-gaps), axis=2)

    def _solved(self, log_rates: FloatArray) -> tuple[float, FloatArray, FloatArray]:
        """The negative marginal log-likelihood of a point, the means and the weights."""
        runs = len(self.x)
        factor = cho_factor(self._correlations(self.x, log_rates) + 1e-10 * np.eye(runs))
        of_ones = cho_solve(factor, np.ones(runs))
        means = of_ones @ self.curves / of_ones.sum()
        weights = cho_solve(factor, self.curves - means)
        varies = self.curves.std(axis=0) > 1e-9 * self.curves.std()
        misfits = np.sum(weights * (self.curves - means), axis=0)[varies]
        spread = np.log(of_ones.sum()) + (runs - 1) * np.log(misfits).mean()
        return np.log(factor[0].diagonal()).sum() + spread / 2, means, weights

    def predict(self, points: FloatArray) -> FloatArray:
        factors = self.x.shape[1]
        searches = [
            minimize(
                lambda rates: self._solved(rates)[0],
                np.full(factors, start),
                bounds=[(-5, 4)] * factors,
            )
            for start in (-1.0, 1.0)
        ]
        log_rates = min(searches, key=lambda search: search.fun).x
        _, means, weights = self._solved(log_rates)
        return means + self._correlations(points, log_rates) @ weights


def _with_surmise(
    x: FloatArray, curves: FloatArray, axis: FloatArray, points: FloatArray, method: str
) -> FloatArray:
    import surmise
    from surmise.emulation import emulator

    surmise.set_RNG(np.random.default_rng(0))
    varies = np.ptp(curves, axis=0) > 1e-9 * np.ptp(curves)  # It divides by each point's sd.
    model = emulator(x=axis[varies, None], theta=x, f=curves[:, varies].T, method=method)
    predicted = np.tile(curves.mean(axis=0), (len(points), 1))
    predicted[:, varies] = model.predict(x=axis[varies, None], theta=points).mean().T
    return predicted


def _figures(task: tuple[str, int]) -> list[float]:
    """The three errors over the curves' sd, and our coverage. surmise's is the best of two."""
    name, seed = task
    simulator = _SIMULATORS[name]
    x = families.random_cd(simulator.runs, len(simulator.ranges), seed)
    points = families.random_points(_TEST_POINTS, len(simulator.ranges), seed=0)
    curves, truth = simulator(x), simulator(points)

    model = cx.Emulator(factors={"factors": x.shape[1]}).fit(x, curves, along=simulator.axis)
    of_surmise = [
        _with_surmise(x, curves, simulator.axis, points, one) for one in ("PCGP", "PCGPwM")
    ]
    errors = [
        rmse(truth, model.predict(points)),
        rmse(truth, _SharedProcess(x, curves).predict(points)),
        np.nanmin([rmse(truth, predicted) for predicted in of_surmise]),
    ]
    return [
        *errors / np.sqrt(variance_of(truth)),
        covered(truth, np.array(model.predict_interval(points))),
    ]


def _accuracy() -> Iterator[Row]:
    tasks = [(name, seed) for name in _SIMULATORS for seed in _SEEDS]
    figures = np.reshape(map_on_all_cores(_figures, tasks), (len(_SIMULATORS), len(_SEEDS), -1))
    for (name, simulator), of_seeds in zip(_SIMULATORS.items(), figures, strict=True):
        ours, shared, of_surmise = gmean(of_seeds[:, :3])
        coverage = of_seeds[:, 3].mean()
        held_out = ", held out" if name in HELD_OUT else ""
        yield Row(
            work=f"`{name}`, {len(simulator.ranges)} factors, {simulator.runs} runs{held_out}",
            ours=f"{ours:.2g}, covering {coverage:.0%}",
            against=f"shared {shared:.2g}, surmise {of_surmise:.2g}",
            ratio=ours / shared,
            at_most=0.6,
        )
        yield Row(work="That over surmise's", ratio=ours / of_surmise, at_most=1, is_detail=True)
        yield Row(work="Its coverage", ratio=coverage, at_least=0.93, at_most=0.98, is_detail=True)


def _long_curve() -> Row:
    simulator = TUNED_ON["moving_peak"]._replace(axis=np.linspace(0, 1, _LONG_POINTS))
    x = families.random_cd(_LONG_RUNS, len(simulator.ranges), seed=0)
    curves = simulator(x)
    cx.Emulator().fit(
        x[:12], curves[:12, ::200], along=simulator.axis[::200]
    )  # It loads the kernels.
    seconds = wall_seconds(lambda: cx.Emulator().fit(x, curves, along=simulator.axis))
    return Row(
        work=f"Wall time to fit {_LONG_RUNS} curves of {_LONG_POINTS:,} points",
        ours=f"{seconds:.1f} s",
        against="10 s",
        ratio=seconds / 10,
        at_most=1,
        has_rival=False,
    )


def rows() -> Iterator[Row]:
    if has_package("surmise"):
        yield from _accuracy()
    yield _long_curve()
