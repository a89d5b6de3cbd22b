"""EISE against scikit-learn's `predict`, in chunks of 1,000 points."""

from collections.abc import Iterator

import numpy as np
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF

from benchmarks.harness import Job, Row, compute, cpu, side_by_side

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


def rows() -> Iterator[Row]:
    one = job({"generator": _EIGHT_FACTORS}, 8, [5])
    ours, theirs = side_by_side(lambda: cpu(lambda: compute(one)) * 10, lambda: _scikit_learn(8))
    yield Row(
        "EISE of 49 runs on 10^8 points",
        f"{ours:.1f} ns a point",
        f"scikit-learn, {theirs:.0f} ns",
        theirs / ours,
        40,
    )
