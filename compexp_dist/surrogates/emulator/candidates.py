"""The kinds of Gaussian process that the emulator weighs, and their parameters."""

import itertools
from typing import Literal, NamedTuple, get_args

from compexp_dist.ndarrays import Array, FloatArray
from compexp_dist.surrogates.emulator.transforms import TRANSFORMS, TransformName
from compexp_dist.surrogates.kriging.kernels import KernelName

# The additive form is the product form, with a prior that makes all its weights small.
Form = Literal["radial", "product", "additive"]
TrendName = Literal["constant", "linear", "quadratic"]

_KERNEL_LOG_ODDS: dict[KernelName, float] = {"gaussian": 0.0, "matern52": -1.0, "matern32": -2.0}


class Candidate(NamedTuple):
    kernel: KernelName
    form: Form
    transform: TransformName
    trend: TrendName = "constant"
    warped: bool = False

    @property
    def log_odds(self) -> float:
        """The prior log odds. A smoother kernel is likelier, and each complication costs 1."""
        complications = [
            self.transform != "none",
            self.trend != "constant",
            self.warped,
            self.form == "additive",
        ]
        return _KERNEL_LOG_ODDS[self.kernel] - sum(complications)

    @property
    def label(self) -> str:
        """The candidate's name in a store, such as "gaussian radial none constant unwarped"."""
        warp = "warped" if self.warped else "unwarped"
        return f"{self.kernel} {self.form} {self.transform} {self.trend} {warp}"


class Draw(NamedTuple):
    candidate: Candidate
    parameters: FloatArray


_STARTING_FORMS: tuple[Form, ...] = ("radial", "product")
KERNELS: list[tuple[KernelName, Form]] = list(itertools.product(_KERNEL_LOG_ODDS, _STARTING_FORMS))
_CHOICES = _KERNEL_LOG_ODDS, get_args(Form), TRANSFORMS, get_args(TrendName), (False, True)
CANDIDATES = {
    candidate.label: candidate
    for candidate in itertools.starmap(Candidate, itertools.product(*_CHOICES))
}


class Parameters(NamedTuple):
    """Named views of a vector of parameters, which has the same length for every candidate.

    Writing to a view changes the vector.
    """

    # These have an entry for each factor.
    log_theta: FloatArray
    weight: FloatArray  # The logit of each weight of the product form.
    warp: FloatArray  # The logarithm of how much more the low end is stretched than the high.
    # These have one entry each.
    log_nugget: FloatArray
    shape: FloatArray  # The parameter of the transform.
    log_trend: FloatArray  # The logarithm of the trend's variance over that of the process.

    @classmethod
    def of(cls, vector: Array) -> "Parameters":
        factors = len(vector) // 3 - 1
        return cls(
            log_theta=vector[:factors],
            weight=vector[factors : 2 * factors],
            warp=vector[2 * factors : -3],
            log_nugget=vector[-3:-2],
            shape=vector[-2:-1],
            log_trend=vector[-1:],
        )


def parameter_count(factors: int) -> int:
    return 3 * factors + 3
