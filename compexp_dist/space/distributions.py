"""A factor that follows a distribution of scipy.stats. Its place is its cumulative probability."""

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

_ALIASES = {"normal": "norm", "lognormal": "lognorm", "exponential": "expon"}
_ALIASES |= {"weibull": "weibull_min", "triangular": "triang", "gumbel": "gumbel_r"}
_TAIL = 1e-12  # The probability that stands for an end which is infinite.
_USUAL_TAIL = 1e-3


@dataclass(frozen=True)
class Distributed(Factor):
    """It is truncated to its range, whose ends may be infinite."""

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
        shapes = _shapes(family := _family(name, family))
        takes = f"{name}: {family} takes the parameters {', '.join([*shapes, 'loc', 'scale'])}"
        if unknown := parameters.keys() - {*shapes, "loc", "scale"}:
            raise InputError(f"{takes}, and not {join_names(sorted(unknown))}")
        if missing := [shape for shape in shapes if shape not in parameters]:
            raise InputError(f"{takes}; give {join_names(missing)} in parameters")
        given = tuple(sorted(parameters.items()))
        with np.errstate(all="ignore"):
            low, high = map(float, _frozen(family, given).support())
        if not low < high:
            raise InputError(
                f"{name}: {family} is not defined for {join_names(f'{k} = {v:g}' for k, v in given)}"
            )
        if family == "vonmises" and bounds != (-math.inf, math.inf):
            low, high = _one_turn(parameters, bounds)
        return cls(name, max(low, bounds[0]), min(high, bounds[1]), False, family, given)

    def __post_init__(self) -> None:
        if not self.low < self.high or not abs(np.subtract(*self._ends)) > 1e-290:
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
        """There the distribution function rounds to 1, and the survival function is exact."""
        if self.family == "vonmises":
            return False
        return math.isfinite(self.low) and bool(self._law.cdf(self.low) > 0.5)

    def _probability(self, values: FloatArray) -> FloatArray:
        return np.asarray((self._law.sf if self._is_upper_tail else self._law.cdf)(values))

    @cached_property
    def _ends(self) -> FloatArray:
        return self._probability(np.array([self.low, self.high]))

    def _quantiles(self, probabilities: FloatArray) -> FloatArray:
        if self.family == "vonmises" and self.is_bounded:
            # An angle's distribution function goes on by 1 with each turn, and SciPy inverts one.
            turns, within = np.divmod(probabilities, 1)
            turn = 2 * math.pi * dict(self.parameters).get("scale", 1.0)
            return np.asarray(self._law.ppf(within.clip(_TAIL, 1 - _TAIL)) + turn * turns)
        return np.asarray((self._law.isf if self._is_upper_tail else self._law.ppf)(probabilities))

    def from_unit(self, unit: FloatArray) -> FloatArray:
        unit = np.clip(unit, _TAIL * math.isinf(self.low), 1 - _TAIL * math.isinf(self.high))
        first, last = self._ends
        values = np.clip(self._quantiles(first + unit * (last - first)), self.low, self.high)
        return np.where(unit == 0, self.low, np.where(unit == 1, self.high, values))

    def to_unit(self, values: FloatArray) -> FloatArray:
        first, last = self._ends
        return np.asarray((self._probability(values) - first) / (last - first))

    def takes(self, values: FloatArray) -> Array:
        slack = 1e-9 * np.abs(values)
        return np.asarray((self.low - slack <= values) & (values <= self.high + slack))

    def as_range(self, values: FloatArray) -> Factor:
        """One that holds these values, and all but the far tails."""
        is_log = self.family in ("lognorm", "loguniform", "reciprocal")
        low, high = self.from_unit(np.array([_USUAL_TAIL, 1 - _USUAL_TAIL]))
        low, high = min(low, values.min()), max(high, values.max())
        is_log = is_log and low > 0
        if math.isfinite(self.low) and (self.low > 0 or not is_log):
            low = self.low
        high = self.high if math.isfinite(self.high) else high
        return Factor(self.name, float(low), float(high), bool(is_log))


def _one_turn(parameters: Mapping[str, float], bounds: tuple[float, float]) -> tuple[float, float]:
    """The range of an angle. One of much more than a turn is cut to the turn around the mode."""
    half = math.pi * parameters.get("scale", 1.0)
    if bounds[1] - bounds[0] <= 2.01 * half:
        return bounds
    return parameters.get("loc", 0.0) - half, parameters.get("loc", 0.0) + half


def fixed_support(name: str, family: str) -> tuple[float, float] | None:
    """The ends of its standard form, if they are finite and do not depend on its shape."""
    from scipy import stats

    law = getattr(stats, _family(name, family))
    return (float(law.a), float(law.b)) if math.isfinite(law.b - law.a) else None


def name_in_scipy(law: Any) -> str:
    """The user's own subclass of rv_continuous may have the name of one of SciPy's."""
    from scipy import stats

    classes = {type(law), type(getattr(stats, str(law.name), None))}
    if len(classes) > 1:
        raise InputError(
            f"the distribution {law.name} is not one of scipy.stats, and a store can name no "
            "other; give a factor from 0 to 1, and apply its ppf in your simulator"
        )
    return str(law.name)


def with_moments(name: str, family: str, mean: float, sd: float) -> dict[str, float]:
    """The parameters that give a distribution this mean and sd, before any truncation."""
    if (family := _family(name, family)) in ("lognorm", "gamma"):
        if mean <= 0:
            raise InputError(f"{name}: the mean of {family} must be above 0")
        if family == "gamma":
            return {"a": (mean / sd) ** 2, "scale": sd**2 / mean}
        spread = math.log1p((sd / mean) ** 2)
        return {"s": math.sqrt(spread), "scale": mean * math.exp(-spread / 2)}
    centre, variance = (math.nan,) * 2 if _shapes(family) else _frozen(family, ()).stats()
    if not math.isfinite(variance):
        raise InputError(
            f"{name}: mean and sd do not settle {family}; give parameters with "
            f"{', '.join([*_shapes(family), 'loc', 'scale'])} instead"
        )
    scale = sd / math.sqrt(variance)
    return {"loc": float(mean - scale * centre), "scale": scale}


def _family(name: str, given: str) -> str:
    """Its name in SciPy."""
    from scipy import stats

    found = getattr(stats, family := _ALIASES.get(given, given), None)
    if isinstance(found, stats.rv_discrete):
        raise InputError(f'{name}: {given} is not continuous; use type = "integer", or values')
    if not isinstance(found, stats.rv_continuous):
        known = [n for n, v in vars(stats).items() if isinstance(v, stats.rv_continuous)]
        raise InputError(
            f"{name}: scipy.stats has no continuous distribution {given}; "
            f"{suggestion(given, [*_ALIASES, *known])}"
        )
    return family


def _shapes(family: str) -> list[str]:
    from scipy import stats

    return str(getattr(stats, family).shapes or "").replace(",", " ").split()


@lru_cache(maxsize=1024)
def _frozen(family: str, parameters: Parameters) -> Any:
    from scipy import stats

    return getattr(stats, family)(**dict(parameters))
