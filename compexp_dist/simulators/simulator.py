"""The function that a design is judged on: built in, or the user's own."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from compexp_dist.ndarrays import FloatArray
from compexp_dist.simulators.builtin import BUILTINS
from compexp_dist.simulators.user import UserFunction
from compexp_dist.space import Space

_POINTS_PER_CALL = 1 << 16  # The user's function gets at most so many at once.
_COORDINATES_FOR_INTEGRAL = 1 << 21  # Points times factors, at least.


@dataclass(frozen=True)
class Simulator:
    """A function of the unit cube. The user's own is given points in the user's units."""

    name: str
    space: Space
    user: UserFunction | None  # None if it is built in, or named by a store, which runs no code.

    @property
    def user_code(self) -> tuple[UserFunction, ...]:
        return (self.user,) if self.user else ()

    @property
    def is_builtin(self) -> bool:
        return self.name in BUILTINS

    def __call__(self, columns: Sequence[FloatArray]) -> FloatArray:
        """The value at each point. `columns` has an array for each factor, and they broadcast."""
        if self.user is None:
            return BUILTINS[self.name](columns)
        space = self.space
        in_units = [factor.from_unit(column) for factor, column in zip(space, columns, strict=True)]
        full_columns = np.broadcast_arrays(*in_units)
        values = np.empty(full_columns[0].shape)
        height = max(1, _POINTS_PER_CALL * len(values) // values.size)
        for top in range(0, len(values), height):
            rows = slice(top, top + height)
            strip = np.stack([column[rows] for column in full_columns], axis=-1)
            points = space.labelled(strip.reshape(-1, len(space)))
            values[rows] = self.user.evaluate(points, space.names).reshape(strip.shape[:-1])
        return values

    def integral(self) -> float:
        """The mean over the cube, by Sobol points. NaN for the user's own, which may be costly."""
        from scipy.stats import qmc

        if not self.is_builtin:
            return np.nan
        log2_points = (_COORDINATES_FOR_INTEGRAL // len(self.space)).bit_length()
        uniform = qmc.Sobol(len(self.space), rng=0).random_base2(log2_points)
        points = self.space.placed(self.space.correlated(uniform))
        return float(self(list(points.T)).mean())
