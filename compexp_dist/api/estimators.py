"""Predictors in the manner of scikit-learn, whose tools accept them. They do not need it."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

from compexp_dist.api.estimator import FIT_KEYS, Estimator
from compexp_dist.api.inputs import Range
from compexp_dist.jobs.stored_models import open_models
from compexp_dist.json_values import Json
from compexp_dist.keywords import naming_keywords
from compexp_dist.kinds.model.settings import PredictorName
from compexp_dist.space.factors import Factor


@dataclass(eq=False, kw_only=True)
class Emulator(Estimator):
    """A surrogate model that needs no choices, as a scikit-learn estimator.

    It averages Gaussian processes with several kernels, trends, transforms of the response and
    nuggets, each weighed by the runs. Its intervals allow for the doubt about all of those. `y` may
    have a column for each of several outputs, and `fit` takes a `Simulation` with no `y`.

    After `fit`, `summary_` is what `compexp fit --auto --json` prints.

    Parameters
    ----------
    ranges
        For some inputs, as for `score`. The columns of an array are x1, x2 and so on.
    factors
        A job, a store, a `Design` or a mapping that describes all the inputs.
    seed
        Of the draws from the posterior.

    Examples
    --------
    >>> import compexp_dist as cx
    >>> design = cx.design(20, {"load": (1, 5), "length": (2, 4)}, seed=1)
    >>> model = cx.Emulator().fit(design, design["load"] * design["length"] ** 3)
    >>> low, high = model.predict_interval([[2, 3]])
    >>> bool(53.5 < low[0] < 54 < high[0] < 54.5)
    True
    """

    seed: int = 0

    _fixed_keys: ClassVar[Json] = {"auto": True}


@dataclass(eq=False, kw_only=True)
class Kriging(Estimator):
    """A Gaussian process, as a scikit-learn estimator. It predicts with an uncertainty.

    After `fit`, `summary_` is what `compexp fit --json` prints.

    Parameters
    ----------
    ranges
        For some inputs, as for `score`. The columns of an array are x1, x2 and so on.
    factors
        A job, a store, a `Design` or a mapping that describes all the inputs.
    trend, frequencies
        The mean: "constant", "linear", "quadratic", or "trigonometric" with these
        frequencies.
    kernel
        From the smoothest: "gaussian", "matern52" or "matern32".
    theta
        How fast the correlation falls with distance: one value, or one for each input. By
        default it is estimated.
    sigma2
        The variance of the process. By default it is estimated.
    eta2
        Adds a nugget of variance sigma2 / eta2: a number, or "estimate". Without it, the
        model passes through every run.
    anisotropic
        Estimate one theta for each input.
    reml
        Maximise the restricted likelihood.
    starts, seed
        Of the search for the maximum.

    Examples
    --------
    >>> import compexp_dist as cx
    >>> X, y = [[0], [1], [2], [3], [4]], [0, 1, 4, 9, 16]
    >>> mean, sd = cx.Kriging(kernel="matern52").fit(X, y).predict([[2.5]], return_std=True)
    >>> bool(abs(mean[0] - 6.25) < 0.1)
    True
    """

    trend: str | None = None
    frequencies: Any = None
    kernel: str = "gaussian"
    theta: float | Sequence[float] | None = None
    sigma2: float | None = None
    eta2: float | str | None = None
    anisotropic: bool = False
    reml: bool = False
    starts: int = 5
    seed: int = 0


@dataclass(eq=False, kw_only=True)
class Projection(Estimator):
    """A sum of orthonormal functions, as a scikit-learn estimator. Runs must be evenly spread.

    Parameters
    ----------
    ranges
        For some inputs, as for `score`. The columns of an array are x1, x2 and so on.
    factors
        A job, a store, a `Design` or a mapping that describes all the inputs.
    basis
        "legendre" or "fourier".
    degree
        The total degree: by default 2 for the first and 1 for the second.
    frequencies
        Those of a Fourier basis, in the place of a degree.
    centre
        Take off the mean response first, which lowers the noise.

    Examples
    --------
    >>> import compexp_dist as cx
    >>> design = cx.optimal_design(50, 1, seed=1)
    >>> model = cx.Projection(degree=1).fit(design, 2 * design["x1"])
    >>> round(float(model.predict([[0.25]])[0]), 2)
    0.5
    """

    basis: str = "legendre"
    degree: int | None = None
    frequencies: Any = None
    centre: bool = False


_ESTIMATORS: dict[PredictorName, type[Emulator | Kriging | Projection]] = {
    "emulator": Emulator,
    "kriging": Kriging,
    "projection": Projection,
}


@naming_keywords
def load_model(store: str | Path) -> Emulator | Kriging | Projection:
    """Open a model that `fit` or an estimator's `save` has stored.

    Parameters
    ----------
    store
        The model's store.

    Returns
    -------
    Emulator, Kriging or Projection
        It is fitted already.

    Examples
    --------
    >>> import compexp_dist as cx
    >>> runs = {"x": [0, 1, 2, 3, 4], "y": [0, 1, 4, 9, 16]}
    >>> _ = cx.fit(runs, "y", "model.zarr", kernel="matern52")
    >>> round(float(cx.load_model("model.zarr").predict([[3]])[0]), 2)
    9.0
    """
    models = open_models(store)
    settings = models[0].settings
    estimator = _ESTIMATORS[settings.predictor]()
    keys = settings.dumped()
    for keyword in estimator.get_params():
        key = FIT_KEYS.get(keyword, keyword)
        if key in keys:
            setattr(estimator, keyword, keys[key])
    estimator.ranges = {factor.name: _range_of(factor) for factor in models[0].space}
    estimator._adopt(models)
    return estimator


def _range_of(factor: Factor) -> Range:
    return (factor.low, factor.high, factor.keys["scale"]) if factor.is_range else factor.keys
