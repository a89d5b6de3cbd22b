"""One factor in the user's units, and its map to and from the unit interval."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from compexp_dist.errors import InputError
from compexp_dist.ndarrays import FloatArray

Range = tuple[float, float] | tuple[float, float, str]


@dataclass(frozen=True)
class Factor:
    name: str
    low: float = 0.0
    high: float = 1.0
    log: bool = False

    def __post_init__(self) -> None:
        if not math.isfinite(self.high - self.low) or not self.low < self.high:
            raise InputError(
                f"the range of {self.name} must be two finite numbers, the lower first, "
                f"not {self.low:g} and {self.high:g}"
            )
        if self.log and self.low <= 0:
            raise InputError(f"{self.name} has a log scale, so its range must be above 0")

    def from_unit(self, unit: FloatArray) -> FloatArray:
        if self.log:
            values = np.exp(math.log(self.low) + unit * (math.log(self.high) - math.log(self.low)))
        else:
            values = self.low + unit * (self.high - self.low)
        # Rounding must not take a point past its range, or off an end.
        values = np.minimum(np.maximum(values, self.low), self.high)
        return np.where(unit == 0, self.low, np.where(unit == 1, self.high, values))

    def to_unit(self, values: FloatArray) -> FloatArray:
        if not self.log:
            return (values - self.low) / (self.high - self.low)
        low, high = np.log([self.low, self.high])
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.asarray((np.log(values) - low) / (high - low))


def ranged(ranges: Mapping[str, Range] | None) -> list[Factor]:
    """From each name's (low, high) or (low, high, "log")."""
    if not isinstance(ranges, Mapping | None):
        raise InputError('ranges must map names to ranges, as in {"x1": (0, 5)}')
    found = []
    for name, bounds in (ranges or {}).items():
        if len(bounds) < 2 or tuple(bounds[2:]) not in ((), ("log",), ("linear",)):
            raise InputError(f'the range of {name} must be (low, high) or (low, high, "log")')
        found.append(Factor(name, float(bounds[0]), float(bounds[1]), "log" in bounds[2:]))
    return found
