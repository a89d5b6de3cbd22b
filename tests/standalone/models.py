"""A model of each type, on every type of factor. Each is fitted once in a process."""

from dataclasses import replace
from functools import cache

import numpy as np

import compexp_dist as cx
from compexp_dist.surrogates.emulator.candidates import CANDIDATES
from tests.spaces import MIXTURE, PARTS, TYPED, space

FACTORS = TYPED | {"speed": {"range": [10, 1000], "scale": "log", "unit": "rpm"}}
BOX = {"a": [0, 2], "b": [-1, 1]}
TIMES = np.linspace(0, 10, 60)


def random_points(factors, count, seed, mixture=None):
    chosen = space(factors, mixture)
    unit = chosen.placed(np.random.default_rng(seed).random((count, len(chosen))))
    return dict(zip(chosen.names, chosen.columns(unit), strict=True))


def stress(x):
    alloy = np.select([x["alloy"] == "steel", x["alloy"] == "brass"], [1.0, 1.4], 0.8)
    return alloy * x["load"] ** 2 * np.log(x["speed"]) / x["blades"] + x["mesh"] + x["wind"] / 9


def every_candidate(responses, transform):
    """An ensemble with drawn parameters, which has every kernel, form, trend and warp."""
    x = random_points(FACTORS, 30, seed=1)
    estimator = cx.Emulator(factors=FACTORS).fit(x, {"y": responses(stress(x))})
    (model,) = estimator._models
    labels = [label for label, one in CANDIDATES.items() if one.transform in ("none", transform)]
    labels = [*labels[::5], labels[0]]
    parameters = np.random.default_rng(2).normal(size=(len(labels), 3 * len(FACTORS) + 3))
    parameters[:, -3] -= 9  # The nugget's logarithm.
    parameters[-1] = parameters[0]  # A draw that is repeated.
    state = {"candidate": np.array(labels, "T"), "parameters": parameters}
    estimator._fitted = [replace(model, arrays=model.arrays | state)]
    return estimator, FACTORS, None


def several_outputs():
    x = random_points(FACTORS, 30, seed=1)
    x = {name: np.concatenate([column, column[:5]]) for name, column in x.items()}
    noise = np.random.default_rng(3).normal(size=35)
    y = {
        "noisy": stress(x) + noise,
        "floored": np.maximum(x["load"] - 3, 0) * x["mesh"],
        "constant": np.full(35, 7.0),
    }
    return cx.Emulator(factors=FACTORS).fit(x, y), FACTORS, None


def kriging(factors, **keys):
    x = random_points(factors, 40, seed=4)
    y = stress(x) if factors is FACTORS else 1e6 + np.sin(3 * x["a"]) * x["b"]
    return cx.Kriging(factors=factors, starts=1, **keys).fit(x, y), factors, None


def projection(basis):
    x = random_points(BOX, 200, seed=5)
    y = np.cos(np.pi * x["a"]) + x["b"] ** 3
    return cx.Projection(basis=basis, degree=2, centre=True, factors=BOX).fit(x, y), BOX, None


def mixture():
    x = random_points(PARTS, 14, 6, MIXTURE)
    job = {"kind": "optimize", "points": 9, "factors": PARTS, "mixture": MIXTURE}
    return cx.Emulator(factors=job).fit(x, x["sand"] * x["clay"] + x["silt"]), PARTS, MIXTURE


def curve(shape, axis):
    x = random_points(BOX, 20, seed=7)
    y = shape(x["a"][:, None], x["b"][:, None], axis)
    return cx.Emulator(factors=BOX).fit(x, y, along={"t": axis}), BOX, None


def moving_peak(a, b, t):
    return (2 + b) * np.exp(-((t - 3 - 2 * a) ** 2) / (0.5 + 0.2 * b))


def roll_off(a, b, f):
    return (1.5 + b) / (1 + (f / 10 ** (1 + a / 2)) ** 2)


def _fails_at_the_end(x):
    return np.where(x[:, 0] > 0.75, np.nan, 1 + x[:, 0] * x[:, 1])


@cache
def study():
    """A model of a job that has a title, a constant, a constraint and failed runs."""
    constraint = {"coefficients": {"z": 1, "x": -1}, "max": 0.7}
    keys = {"title": "A beam", "constants": {"load": 2000}, "constraints": [constraint]}
    runs = cx.simulate(_fails_at_the_end, 24, {"x": (0, 1), "z": (0, 1)}, seed=1, **keys)
    return cx.Emulator().fit(runs)


def leaning_below_zero():
    a = np.linspace(0.3, 1, 10)
    y = np.abs(a - 0.28 + np.random.default_rng(1).normal(0, 0.02, 10))
    return cx.Emulator(ranges={"a": (0, 1)}).fit({"a": a}, y)


_MAKERS = {
    "power": lambda: every_candidate(lambda y: y, "power"),
    "shifted log": lambda: every_candidate(lambda y: 10 - y, "shifted_log"),
    "several outputs": several_outputs,
    "kriging": lambda: kriging(FACTORS, kernel="matern32", trend="linear", eta2=1e3),
    "ill-conditioned kriging": lambda: kriging(BOX, theta=0.5, trend="trigonometric"),
    "legendre": lambda: projection("legendre"),
    "fourier": lambda: projection("fourier"),
    "mixture": mixture,
    "moving peak": lambda: curve(moving_peak, TIMES),
    "roll-off": lambda: curve(roll_off, np.geomspace(1, 1e4, 41)),
    "decay": lambda: curve(lambda a, b, t: np.exp(4 * a + b - t * (1 + b / 9)), TIMES[::4]),
}
NAMES = list(_MAKERS)


@cache
def fitted(name):
    """The estimator, its factors and their mixture."""
    return _MAKERS[name]()


def figures(estimator, points, response, confidence=0.95, observation=True, **along):
    """The mean, and the ends of the interval."""
    ends = estimator.predict_interval(
        points, confidence, observation=observation, response=response, **along
    )
    return np.array([estimator.predict(points, response=response, **along), *ends])


def assert_close(actual, expected):
    """Rounding counts for more in a very narrow interval."""
    width, size = expected[2] - expected[1], np.abs(expected[0]).max()
    assert actual.shape == expected.shape
    assert (
        np.abs(actual - expected) <= 1e-3 * width + 1e-7 * np.ptp(expected) + 1e-11 * size
    ).all()
