"""The values that the next runs keep to: one for a fixed factor, and those that can be written."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from compexp_dist.errors import InputError, join_names
from compexp_dist.ndarrays import Array, FloatArray
from compexp_dist.space import Space
from compexp_dist.space.mixture import Mixture

_SAME_VALUE = 1e-9  # In the unit cube.


@dataclass(frozen=True, eq=False)
class Fixed:
    space: Space
    values: Mapping[str, float] = field(default_factory=dict)  # A category has its level.
    # Gives points, in the user's units, as the simulator will read them.
    rounded: Callable[[FloatArray], FloatArray] | None = None

    @classmethod
    def of(cls, space: Space, values: Mapping[str, float]) -> "Fixed":
        """If only one part of a mixture is left free, that is fixed too."""
        fixed, mixture = cls(space, values), space.mixture
        if mixture and len(free := fixed._free_parts) < 2:
            last = free[0] if free else mixture.names[-1]
            others = [name for name in mixture.names if name != last]
            rest = mixture.total - sum(values[name] for name in others)
            part = space.factors[space.names.index(last)]
            if not part.takes(np.array(rest)) or not np.isclose(values.get(last, rest), rest):
                raise InputError(
                    f"with those values, {join_names(mixture.names)} cannot add up to "
                    f"{mixture.total:g}"
                )
            fixed = cls(space, {last: float(np.clip(rest, part.low, part.high))} | dict(values))
        _ = fixed.free_space  # It refuses values that leave the other parts no room.
        return fixed

    @property
    def _free_parts(self) -> list[str]:
        names = self.space.mixture.names if self.space.mixture else []
        return [name for name in names if name not in self.values]

    @cached_property
    def free_space(self) -> Space:
        """The space, with a mixture of only the parts that are not fixed."""
        space, free = self.space, self._free_parts
        if not space.mixture or free == space.mixture.names:
            return space
        rest = space.mixture.total - sum(self.values.get(name, 0) for name in space.mixture.names)
        return replace(space, mixture=Mixture.of(space.factors, free, rest) if free else None)

    @cached_property
    def is_fixed(self) -> Array:
        """Whether each factor is."""
        return np.array([name in self.values for name in self.space.names])

    @cached_property
    def _coordinates(self) -> FloatArray:
        factors = [factor for factor in self.space if factor.name in self.values]
        return np.array([f.to_unit(np.array([self.values[f.name]]))[0] for f in factors])

    def applied(self, points: FloatArray) -> FloatArray:
        """These points of the unit cube, rounded and moved to the fixed values."""
        moved = points.copy()
        if self.rounded:
            moved = self.space.to_unit(self.rounded(self.space.from_unit(points)))
        moved[:, self.is_fixed] = self._coordinates
        return moved

    def are_met(self, points: FloatArray) -> Array:
        gaps = np.abs(points[:, self.is_fixed] - self._coordinates)
        return np.asarray((gaps <= _SAME_VALUE).all(axis=1))
