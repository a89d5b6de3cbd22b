"""The models that are weighed, their parameters, and the prior of both."""

import itertools
import math
from functools import cached_property
from typing import Literal, NamedTuple, get_args

import numpy as np

from compexp_dist.ndarrays import Array, FloatArray, IntArray
from compexp_dist.surrogates.emulator.transforms import TRANSFORMS, TransformName
from compexp_dist.surrogates.kriging.kernels import KernelName

# The additive form is the product form, with a prior that makes all its weights small.
Form = Literal["radial", "product", "additive"]
TrendName = Literal["constant", "linear", "quadratic"]

_LOG_ODDS: dict[KernelName, float] = {"gaussian": 0.0, "matern52": -1.0, "matern32": -2.0}
_HEAVY, _NORMAL = 4.0, 1e3  # Degrees of freedom.


class Candidate(NamedTuple):
    kernel: KernelName
    form: Form
    transform: TransformName
    trend: TrendName = "constant"
    warped: bool = False

    @property
    def log_odds(self) -> float:
        """Before the runs are seen. Smoother and plainer ones are likelier."""
        extras = (self.transform != "none") + (self.trend != "constant") + self.warped
        return _LOG_ODDS[self.kernel] - extras - (self.form == "additive")


_FORMS: tuple[Form, ...] = ("radial", "product")
KERNELS: list[tuple[KernelName, Form]] = list(itertools.product(_LOG_ODDS, _FORMS))
CANDIDATES = [
    Candidate(*choices)
    for choices in itertools.product(
        _LOG_ODDS, get_args(Form), TRANSFORMS, get_args(TrendName), (False, True)
    )
]


class Parameters(NamedTuple):
    """Views of a *place*: one vector, of the same length for every candidate."""

    log_theta: FloatArray  # (factor,)
    weight: FloatArray  # (factor,): the logit of each w of the product form
    warp: FloatArray  # (factor,): ln of how much more the low end is stretched than the high
    log_nugget: FloatArray  # The last three have one entry each.
    shape: FloatArray  # Of the transform.
    log_trend: FloatArray  # The trend's variance, over that of the process.

    @classmethod
    def of(cls, place: FloatArray) -> "Parameters":
        k = len(place) // 3 - 1
        each = place[:k], place[k : 2 * k], place[2 * k : -3]
        return cls(*each, place[-3:-2], place[-2:-1], place[-1:])


def place_length(factors: int) -> int:
    return 3 * factors + 3


class Prior:
    """Independent Student laws of linear functions of the free parameters.

    The thetas have a common level and each a departure from it, and so have the weights. The tails
    of the departures are heavy, so that some factors may have no effect at all.
    """

    def __init__(self, candidate: Candidate, is_ordered: Array) -> None:
        self.centre = np.zeros(place_length(len(is_ordered)))
        self._rows: list[tuple[FloatArray, float]] = []
        at = Parameters.of(np.arange(len(self.centre)))  # type: ignore[arg-type]
        self._add_group(at.log_theta, 0.0, 2.5, 1.7)
        if candidate.form == "product":
            self._add_group(at.weight, -1.0, 2.0, 1.5)
        if candidate.form == "additive":
            self._add_group(at.weight, -9.0, 3.0, 1.5)
        if candidate.warped:
            self._add(np.compress(is_ordered, at.warp), 0.0, 0.5, _HEAVY)
        self._add(at.log_nugget, -18.0, 7.0, 30.0)
        if candidate.transform == "power":
            self._add(at.shape, 0.0, 0.5, _HEAVY)
        if candidate.transform == "shifted_log":
            self._add(at.shape, -1.0, 2.0, _NORMAL)
        if candidate.trend != "constant":
            self._add(at.log_trend, 0.0, 4.0, 30.0)
        self._matrix, self._freedoms = map(np.array, zip(*self._rows, strict=True))
        self.free: IntArray = np.flatnonzero(self._matrix.any(axis=0))

    def _add(self, entries: Array, centre: float, scale: float, freedom: float) -> None:
        self.centre[entries] = centre
        self._rows += [(row / scale, freedom) for row in np.eye(len(self.centre))[entries]]

    def _add_group(self, entries: Array, centre: float, of_level: float, own: float) -> None:
        self.centre[entries] = centre
        level = (each := np.eye(len(self.centre))[entries]).mean(axis=0)
        self._rows.append((level / math.hypot(of_level, own / math.sqrt(len(each))), _NORMAL))
        self._rows += [((row - level) / own, _HEAVY) for row in each]

    @cached_property
    def root(self) -> FloatArray:
        """(parameter, direction): a square root of the covariance that normal laws would have."""
        matrix, root = self._matrix[:, self.free], np.zeros((len(self.centre), len(self.free)))
        values, vectors = np.linalg.eigh(matrix.T @ matrix)
        root[self.free] = vectors / np.sqrt(values) @ vectors.T
        return root

    def information(self, place: FloatArray) -> FloatArray:
        """Of the free parameters: that of the normal laws which have the same slopes here."""
        scores, matrix = self._matrix @ (place - self.centre), self._matrix[:, self.free]
        return np.asarray(matrix.T * ((self._freedoms + 1) / (self._freedoms + scores**2)) @ matrix)

    def log_density(self, place: FloatArray) -> tuple[float, FloatArray]:
        """Over that at the centre, and its gradient."""
        scores, freedoms = self._matrix @ (place - self.centre), self._freedoms
        spreads = 1 + scores * scores / freedoms
        slopes = (1 + 1 / freedoms) * scores / spreads
        return -float((freedoms + 1) @ np.log(spreads)) / 2, -slopes @ self._matrix
