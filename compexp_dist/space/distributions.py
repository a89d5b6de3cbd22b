"""A factor that follows a distribution of scipy.stats.

A value's unit coordinate is its cumulative probability.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np

from compexp_dist.errors import InputError, join_names, suggestion
from compexp_dist.ndarrays import Array, FloatArray
from compexp_dist.space.factors import Factor

Parameters = tuple[tuple[str, float], ...]

_ALIASES = {
    "normal": "norm",
    "lognormal": "lognorm",
    "exponential": "expon",
    "weibull": "weibull_min",
    "triangular": "triang",
    "gumbel": "gumbel_r",
}
_TAIL = 1e-12  # The probability that stands for an end which is infinite.
_USUAL_TAIL = 1e-3  # The probability that `as_range` may leave out at such an end.
_MIN_PROBABILITY = 1e-290  # A range with no more than this is empty.


@dataclass(frozen=True)
class Distributed(Factor):
    """A distribution that is truncated to the factor's range, whose ends may be infinite."""

    family: str = "norm"
    parameters: Parameters = ()

    noun = "a distribution"

    @classmethod
    def of(
        cls,
        name: str,
        family: str,
        parameters: Mapping[str, float],
        bounds: tuple[float, float] = (-math.inf, math.inf),
    ) -> Self:
        family = _scipy_family(name, family)
        _check_parameter_names(name, family, parameters)
        pairs = tuple(sorted(parameters.items()))
        with np.errstate(all="ignore"):
            low, high = map(float, _frozen(family, pairs).support())
        if not low < high:
            assignments = join_names(f"{key} = {value:g}" for key, value in pairs)
            raise InputError(f"{name}: {family} is not defined for {assignments}")
        if family == "vonmises" and bounds != (-math.inf, math.inf):
            low, high = _one_turn(parameters, bounds)
        return cls(name, max(low, bounds[0]), min(high, bounds[1]), family=family, parameters=pairs)

    def __post_init__(self) -> None:
        if not (self.low < self.high and abs(self._ends[1] - self._ends[0]) > _MIN_PROBABILITY):
            raise InputError(
                f"{self.name}: its {self.family} distribution has no probability in its range; "
                "check both, and put the range's lower end first"
            )

    @property
    def keys(self) -> dict[str, Any]:
        ends = [end if math.isfinite(end) else None for end in (self.low, self.high)]
        parameters = {k: v if math.isfinite(v) else str(v) for k, v in self.parameters}
        return {"distribution": self.family, "parameters": parameters, "range": ends}

    @property
    def _law(self) -> Any:
        return _frozen(self.family, self.parameters)

    @cached_property
    def _is_upper_tail(self) -> bool:
        """Whether the range lies above the median.

        Far out there the distribution function rounds to 1, but the survival function is exact.
        """
        if self.family == "vonmises":
            return False
        return math.isfinite(self.low) and bool(self._law.cdf(self.low) > 0.5)

    def _probability(self, values: FloatArray) -> FloatArray:
        """The distribution function, or in the upper tail the survival function."""
        function = self._law.sf if self._is_upper_tail else self._law.cdf
        return np.asarray(function(values))

    @cached_property
    def _ends(self) -> FloatArray:
        """The `_probability` at each end of the range."""
        return self._probability(np.array([self.low, self.high]))

    def _quantiles(self, probabilities: FloatArray) -> FloatArray:
        """The inverse of `_probability`."""
        if self.family == "vonmises" and self.is_bounded:
            # An angle's distribution function goes on by 1 with each turn, and SciPy inverts one.
            turns, within = np.divmod(probabilities, 1)
            turn = 2 * math.pi * dict(self.parameters).get("scale", 1.0)
            return np.asarray(self._law.ppf(within.clip(_TAIL, 1 - _TAIL)) + turn * turns)
        function = self._law.isf if self._is_upper_tail else self._law.ppf
        return np.asarray(function(probabilities))

    def from_unit(self, unit: FloatArray) -> FloatArray:
        least = _TAIL if math.isinf(self.low) else 0.0
        greatest = 1 - _TAIL if math.isinf(self.high) else 1.0
        unit = np.clip(unit, least, greatest)
        first, last = self._ends
        values = np.clip(self._quantiles(first + unit * (last - first)), self.low, self.high)
        return self._with_exact_ends(unit, values)

    def to_unit(self, values: FloatArray) -> FloatArray:
        first, last = self._ends
        return np.asarray((self._probability(values) - first) / (last - first))

    def takes(self, values: FloatArray) -> Array:
        slack = 1e-9 * np.abs(values)
        return np.asarray((self.low - slack <= values) & (values <= self.high + slack))

    def as_range(self, values: FloatArray) -> Factor:
        """A plain range that holds these values, and all but the distribution's far tails."""
        low, high = self.from_unit(np.array([_USUAL_TAIL, 1 - _USUAL_TAIL]))
        low = min(low, values.min())
        high = max(high, values.max())
        is_log = self.family in ("lognorm", "loguniform", "reciprocal") and low > 0
        # A finite end is kept, if the scale can reach it.
        if math.isfinite(self.low) and (self.low > 0 or not is_log):
            low = self.low
        if math.isfinite(self.high):
            high = self.high
        return Factor(self.name, float(low), float(high), bool(is_log))


def _check_parameter_names(name: str, family: str, parameters: Mapping[str, float]) -> None:
    accepted = _parameter_names(family)
    takes = f"{name}: {family} takes the parameters {', '.join(accepted)}"
    if unknown := parameters.keys() - set(accepted):
        raise InputError(f"{takes}, and not {join_names(sorted(unknown))}")
    if missing := [shape for shape in _shapes(family) if shape not in parameters]:
        raise InputError(f"{takes}; give {join_names(missing)} in parameters")


def _one_turn(parameters: Mapping[str, float], bounds: tuple[float, float]) -> tuple[float, float]:
    """The range of an angle. One of much more than a turn is cut to the turn around the mode."""
    half_turn = math.pi * parameters.get("scale", 1.0)
    if bounds[1] - bounds[0] <= 2.01 * half_turn:
        return bounds
    mode = parameters.get("loc", 0.0)
    return mode - half_turn, mode + half_turn


def fixed_support(name: str, family: str) -> tuple[float, float] | None:
    """The ends of a family's standard form, if they are finite and do not depend on its shape."""
    from scipy import stats

    law = getattr(stats, _scipy_family(name, family))
    return (float(law.a), float(law.b)) if math.isfinite(law.b - law.a) else None


def name_in_scipy(law: Any) -> str:
    """The name of a distribution, which must be one of SciPy's.

    Its class is checked, since a user's subclass of rv_continuous may have such a name too.
    """
    from scipy import stats

    name = str(law.name)
    if type(law) is not type(getattr(stats, name, None)):
        raise InputError(
            f"the distribution {name} is not one of scipy.stats, and a store can name no "
            "other; give a factor from 0 to 1, and apply its ppf in your simulator"
        )
    return name


def with_moments(name: str, family: str, mean: float, sd: float) -> dict[str, float]:
    """The parameters that give a distribution this mean and sd, before any truncation."""
    family = _scipy_family(name, family)
    if family in ("lognorm", "gamma") and mean <= 0:
        raise InputError(f"{name}: the mean of {family} must be above 0")
    if family == "gamma":
        return {"a": (mean / sd) ** 2, "scale": sd**2 / mean}
    if family == "lognorm":
        log_variance = math.log1p((sd / mean) ** 2)
        return {"s": math.sqrt(log_variance), "scale": mean * math.exp(-log_variance / 2)}
    if not _shapes(family):
        standard_mean, standard_variance = _frozen(family, ()).stats()
        if math.isfinite(standard_variance):
            scale = sd / math.sqrt(standard_variance)
            return {"loc": float(mean - scale * standard_mean), "scale": scale}
    raise InputError(
        f"{name}: mean and sd do not settle {family}; give parameters with "
        f"{', '.join(_parameter_names(family))} instead"
    )


def _scipy_family(name: str, written: str) -> str:
    """SciPy's name for the continuous family that the user has written for the factor `name`."""
    from scipy import stats

    family = _ALIASES.get(written, written)
    law = getattr(stats, family, None)
    if isinstance(law, stats.rv_discrete):
        raise InputError(f'{name}: {written} is not continuous; use type = "integer", or values')
    if not isinstance(law, stats.rv_continuous):
        known = [
            key for key, value in vars(stats).items() if isinstance(value, stats.rv_continuous)
        ]
        raise InputError(
            f"{name}: scipy.stats has no continuous distribution {written}; "
            f"{suggestion(written, [*_ALIASES, *known])}"
        )
    return family


def _parameter_names(family: str) -> list[str]:
    return [*_shapes(family), "loc", "scale"]


def _shapes(family: str) -> list[str]:
    """The names of a family's shape parameters, which have no defaults."""
    from scipy import stats

    return str(getattr(stats, family).shapes or "").replace(",", " ").split()


@lru_cache(maxsize=1024)
def _frozen(family: str, parameters: Parameters) -> Any:
    from scipy import stats

    return getattr(stats, family)(**dict(parameters))
