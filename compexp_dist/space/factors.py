"""One factor in the user's units, and its map to and from the unit interval.

A *unit coordinate* is a number in that interval. A *value* is one in the user's units, or a
category's index.
"""

import decimal
import math
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from compexp_dist.errors import InputError
from compexp_dist.ndarrays import Array, FloatArray

_SLACK = 1e-9  # A file's rounding may put a point at an end this far outside.
# The significant digits of a shortened value.
_USUAL_DIGITS = 12
_VARYING_DIGITS = 5  # At least so many follow those that the whole range shares.
_DOUBLE_DIGITS = 17


def with_unit(name: str, unit: str | None) -> str:
    """What heads a column or an axis."""
    return f"{name} ({unit})" if unit else name


@dataclass(frozen=True)
class Factor:
    """A continuous range. The other types of factor derive from it."""

    name: str
    low: float = 0.0
    high: float = 1.0
    log: bool = False
    unit: str | None = field(default=None, kw_only=True, compare=False)  # It is only shown.

    noun: ClassVar[str] = "a range"  # What messages call this type of factor.

    def __post_init__(self) -> None:
        if not math.isfinite(self.high - self.low) or not self.low < self.high:
            raise InputError(
                f"the range of {self.name} must be two finite numbers, the lower first, "
                f"not {self.low:g} and {self.high:g}"
            )
        if self.log and self.low <= 0:
            raise InputError(f"{self.name} has a log scale, so its range must be above 0")

    @property
    def levels(self) -> int:
        """How many values it takes, or 0 if it is continuous."""
        return 0

    @property
    def is_range(self) -> bool:
        return type(self) is Factor

    @property
    def is_bounded(self) -> bool:
        return math.isfinite(self.high - self.low)

    @property
    def keys(self) -> dict[str, Any]:
        """The keys that describe this factor in a job file."""
        return {"range": [self.low, self.high], "scale": "log" if self.log else "linear"}

    @property
    def heading(self) -> str:
        return with_unit(self.name, self.unit)

    @property
    def refusal(self) -> str:
        """What is wrong with a value that it does not take."""
        return f"is outside its range, {self.low:g} to {self.high:g}"

    def takes(self, values: FloatArray) -> Array:
        """Whether each value is one that this factor can have."""
        return np.asarray(np.abs(self.to_unit(values) - 0.5) <= 0.5 + _SLACK)

    def placed(self, uniform: FloatArray) -> FloatArray:
        """Turn numbers that are uniform on [0, 1] into the unit coordinates of random values."""
        return uniform

    def snapped(self, unit: FloatArray) -> FloatArray:
        """The nearest unit coordinates of values that this factor takes."""
        return unit.clip(0, 1)

    def labelled(self, values: FloatArray) -> Array:
        """The values as the user would write them."""
        return values

    def value_of(self, labelled: Any) -> float:
        """The value that the user writes in this way: the inverse of `labelled`."""
        return float(labelled)

    def shortened(self, values: FloatArray) -> FloatArray:
        """The values rounded to 12 significant digits, within the range.

        A solver may read only the start of a longer number. A range that is very narrow beside its
        values gets more digits.
        """
        if self.levels:
            return values
        low, high = self.from_unit(np.array([0.1, 0.9])).tolist()
        if high > low:
            shared_digits = math.ceil(math.log10(max(abs(low), abs(high)) / (high - low)))
            digits = min(max(_USUAL_DIGITS, shared_digits + _VARYING_DIGITS), _DOUBLE_DIGITS)
        else:
            digits = _DOUBLE_DIGITS
        return np.array([self._rounded(value, digits) for value in values.tolist()])

    def _rounded(self, value: float, digits: int) -> float:
        """The nearest number of so many digits that does not leave the range."""
        nearest = float(f"{value:.{digits}g}")
        if nearest < self.low:
            inwards = decimal.ROUND_CEILING
        elif nearest > self.high:
            inwards = decimal.ROUND_FLOOR
        else:
            return nearest
        return float(decimal.Context(digits, inwards).create_decimal(value))

    def from_unit(self, unit: FloatArray) -> FloatArray:
        if self.log:
            values = np.exp(math.log(self.low) + unit * (math.log(self.high) - math.log(self.low)))
        else:
            values = self.low + unit * (self.high - self.low)
        # Rounding must not take a point past its range, or off an end.
        values = np.minimum(np.maximum(values, self.low), self.high)
        return self._with_exact_ends(unit, values)

    def _with_exact_ends(self, unit: FloatArray, values: FloatArray) -> FloatArray:
        values = np.where(unit == 0, self.low, values)
        return np.where(unit == 1, self.high, values)

    def to_unit(self, values: FloatArray) -> FloatArray:
        if not self.log:
            return (values - self.low) / (self.high - self.low)
        low, high = np.log([self.low, self.high])
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.asarray((np.log(values) - low) / (high - low))
