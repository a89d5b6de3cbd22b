"""EISE against scikit-learn's `predict`, in chunks of 1,000 points."""

from collections.abc import Iterator

import numpy as np
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF

from benchmarks.harness import Job, Row, compute, cpu, load, side_by_side
from compexp_dist.engine.stage import Index, Values
from compexp_dist.kinds.eise.stages.errors import Fit, Grid
from compexp_dist.ndarrays import FloatArray

_EIGHT_FACTORS = [[1, 1, 1, 1, 1, 1, 1, 0], [1, 2, 3, 4, 5, 6, 0, 1]]


def _scikit_learn(factors: int) -> float:
    """Nanoseconds a point, for 49 runs. It is spared the function, the trend and the grid."""
    random = np.random.default_rng(0)
    model = GaussianProcessRegressor(RBF(0.1**0.5), optimizer=None)
    model.fit(random.random((49, factors)), random.random(49))
    chunks = random.random((1000, 1000, factors))
    return cpu(lambda: [model.predict(chunk) for chunk in chunks]) * 1e3


def job(design: Job, factors: int, theta: list[float]) -> Job:
    keys = {"function": "jourdan", "trend": "trigonometric", "grid": 10, "factors": factors}
    return {"kind": "eise", "theta": theta, "designs": [{"levels": 7} | design]} | keys


def _errors(done: dict[tuple[str, Index], Values]) -> FloatArray:
    return np.vstack([found["eise"] for (stage, _), found in done.items() if stage == "score"])


def _all_classes() -> Iterator[Row]:
    thetas: list[float] = [1, 2, 3, 5, 10, 20, 35, 50]
    many = job({"runs": 49}, 6, thetas)
    ours, theirs = side_by_side(
        lambda: cpu(lambda: compute(many)), lambda: _scikit_learn(6) * 1e-3 * 658 * 8
    )
    yield Row(
        "EISE of 658 classes at 8 thetas on 10^6 points",
        f"{ours:.1f} s",
        f"scikit-learn, {theirs:,.0f} s",
        theirs / ours,
        500,
    )
    fit = Fit(load(many).work[0][-1].designs, 658)
    lattice = fit.designs.problem.lattice()
    direct = Grid(fit, lattice, 1, lattice.tiles).compute((0, 0), [fit.compute((0,), [])])
    error = np.abs(
        _errors(compute(many)) * lattice.points / direct["squared_error"][:, 0] - 1
    ).max()
    yield Row(
        "Their largest relative error",
        f"{error:.1e}",
        "1e-6, from the direct sum",
        error / 1e-6,
        at_most=1,
    )


def rows() -> Iterator[Row]:
    one, every = job({"generator": _EIGHT_FACTORS}, 8, [5]), job({"runs": 49}, 8, [5])
    compute(one)
    single, family, theirs = side_by_side(
        lambda: cpu(lambda: compute(one)),
        lambda: cpu(lambda: compute(every)),
        lambda: _scikit_learn(8),
    )
    yield Row(
        "EISE of 49 runs on 10^8 points",
        f"{10 * single:.1f} ns a point",
        f"scikit-learn, {theirs:.0f} ns",
        theirs / (10 * single),
        100,
    )
    yield Row(
        "EISE of 834 classes on 10^8 points",
        f"{family:.1f} s",
        f"one design, {single:.2f} s",
        family / single,
        at_most=20,
    )
    yield from _all_classes()
