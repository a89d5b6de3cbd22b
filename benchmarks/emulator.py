"""The emulator's accuracy, coverage and speed, against scikit-learn, libKriging and egobox."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy.stats import gmean, qmc
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, Matern

from benchmarks.harness import Row, cpu, has_package, side_by_side
from benchmarks.simulators import SIMULATORS
from compexp_dist import Emulator
from compexp_dist.ndarrays import FloatArray
from compexp_dist.surrogates.prediction import covered, rmse

# The priors and the search were chosen on these alone.
TUNED_ON = (
    *("branin", "franke", "goldstein_price", "ishigami", "jump", "dette_curved", "park"),
    *("genz_continuous", "friedman", "sobol_g", "hartmann6", "borehole", "robot_arm", "welch"),
)
_RUNS_PER_FACTOR, _TEST_POINTS, _FIRST_SEED = 10, 2000, 100
_LEAST_RATIO = 0.1  # One simulator that a transform makes linear must not decide the mean.
_MATERN = partial(Matern, nu=2.5)
_LENGTHS = (0.05, 1000)  # Within its default bounds, it often ends on a constant.

Peer = Callable[[FloatArray, FloatArray, FloatArray], FloatArray]


def _sklearn(kernel: Callable, factors: int, lengths: tuple[float, float] = _LENGTHS):
    return GaussianProcessRegressor(
        ConstantKernel() * kernel(np.ones(factors), lengths),
        alpha=1e-8,
        normalize_y=True,
        n_restarts_optimizer=5,
        random_state=0,
    )


def _peers() -> dict[str, Peer]:
    import egobox
    import pylibkriging

    def sklearn(kernel: Callable) -> Peer:
        return lambda x, y, new: _sklearn(kernel, x.shape[1]).fit(x, y).predict(new)

    def libkriging(kernel: str) -> Peer:
        return lambda x, y, new: pylibkriging.Kriging(y, x, kernel).predict(
            new, False, False, False
        )[0]

    return {
        "scikit-learn, Matern": sklearn(_MATERN),
        "scikit-learn, Gaussian": sklearn(RBF),
        "libKriging, Matern": libkriging("matern5_2"),
        "libKriging, Gaussian": libkriging("gauss"),
        "egobox": lambda x, y, new: egobox.Gpx.builder(seed=0).fit(x, y).predict(new),
    }


def _trial(name: str, peers: dict[str, Peer]) -> tuple[float, float, str, float]:
    """Our error, that of the best peer and its name, and our coverage. Errors are in sd."""
    simulator, errors, coverages = SIMULATORS[name], [], []
    factors = simulator.factors
    truth = simulator(new := np.random.default_rng(0).random((_TEST_POINTS, factors)))
    for seed in range(_FIRST_SEED, _FIRST_SEED + (2 if factors > 10 else 6)):
        sampler = qmc.LatinHypercube(factors, optimization=[None, "random-cd"][seed % 2], rng=seed)
        y = simulator(x := sampler.random(_RUNS_PER_FACTOR * factors))
        ours = Emulator(factors={"factors": factors}).fit(x, y)
        means = [ours.predict(new), *(np.ravel(peer(x, y, new)) for peer in peers.values())]
        errors.append([rmse(truth, mean) / truth.std() for mean in means])
        coverages.append(covered(truth, np.array(ours.predict_interval(new))))
    our_error, *theirs = gmean(errors)
    return our_error, min(theirs), list(peers)[np.argmin(theirs)], float(np.mean(coverages))


def _accuracy() -> Iterator[Row]:
    peers, found = _peers(), {}
    for name in SIMULATORS:
        ours, theirs, best, coverage = _trial(name, peers)
        found[name] = max(ours / theirs, _LEAST_RATIO), coverage
        work = f"`{name}`, {SIMULATORS[name].factors} factors" + ", tuned on" * (name in TUNED_ON)
        yield Row(
            work, f"{ours:.2g} sd, covers {coverage:.0%}", f"{best}, {theirs:.2g}", ours / theirs
        )
    for title, is_tuned in (("tuned on", True), ("held out", False)):
        ratios, coverages = np.transpose(
            [v for n, v in found.items() if (n in TUNED_ON) == is_tuned]
        )
        those, mean, least = f"the {len(ratios)} {title}", coverages.mean(), coverages.min()
        yield Row(f"Test RMSE on {those}", "", "the best peer of each", gmean(ratios), at_most=0.9)
        yield Row(f"Mean coverage on {those}", f"{mean:.1%}", "", mean, 0.93, 0.98)
        yield Row(f"Least coverage on {those}", f"{least:.1%}", "", least, 0.82)


def _speed() -> Iterator[Row]:
    x = qmc.LatinHypercube(10, rng=1).random(100)
    for name in ("wing_weight", "friedman"):
        y, ours = SIMULATORS[name](x[:, : SIMULATORS[name].factors]), Emulator()
        models = ours.fit(x, y), _sklearn(_MATERN, 10), _sklearn(_MATERN, 10, (1e-5, 1e5))
        fast, *slow = side_by_side(*(partial(cpu, partial(m.fit, x, y)) for m in models), rounds=5)
        work, rivals = (
            f"Fit of `{name}`, 100 x 10",
            {"scikit-learn": 1, "its default bounds": np.inf},
        )
        for (rival, target), theirs in zip(rivals.items(), slow, strict=True):
            yield Row(work, f"{fast:.2f} s", f"{rival}, {theirs:.2f} s", fast / theirs, 0, target)


def rows() -> Iterator[Row]:
    with warnings.catch_warnings(action="ignore"):
        yield from _speed()
        if has_package("egobox") and has_package("pylibkriging"):
            yield from _accuracy()
