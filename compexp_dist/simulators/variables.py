"""What a simulator may be given besides its factors: constants, and values derived by formulas."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from compexp_dist.simulators.formulas import Formula

CORES = "cores"  # The name of a run's number of cores, unless the job gives it another meaning.
_DIGITS = 12  # As for the points that compexp chooses: a solver may read only 20 characters.


@dataclass(frozen=True)
class Variables:
    constants: Mapping[str, Any] = field(default_factory=dict)
    derived: Mapping[str, Formula] = field(default_factory=dict)  # Each after those that it uses.
    cores: int = 1

    @property
    def names(self) -> list[str]:
        return [*self.constants, *self.derived]

    def at(self, point: Mapping[str, Any]) -> dict[str, Any]:
        """The point with the constants and the derived values, which are NaN where undefined."""
        values = {**self.constants, **point}  # An earlier run's point has its own constants.
        for name, formula in self.derived.items():
            value = formula.value(self.with_cores(values))
            values[name] = float(f"{value:.{_DIGITS}g}") if isinstance(value, float) else value
        return values

    def with_cores(self, values: Mapping[str, Any]) -> dict[str, Any]:
        return {CORES: self.cores, **values}

    def undefined(self, values: Mapping[str, Any], used: Iterable[str]) -> str | None:
        """The first of the `used` names that is derived, and has no finite value."""
        derived = (name for name in used if name in self.derived)
        return next((name for name in derived if not math.isfinite(values[name])), None)

    def with_sources(self, names: Iterable[str]) -> set[str]:
        """These names, and all that they are derived from."""
        sources = set(names)
        for name in reversed(list(self.derived)):
            if name in sources:
                sources.update(self.derived[name].names)
        return sources
