"""The factors of an experiment, with their units and constraints."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from compexp_dist.ndarrays import Array, FloatArray
from compexp_dist.space.factors import Factor

Vector = tuple[float, ...]


class PointFunction(Protocol):
    """The user's code, which takes (point, factor) in the user's units."""

    def load(self) -> object: ...

    def __call__(self, points: FloatArray) -> Array: ...


@dataclass(frozen=True)
class Space:
    """Designs lie in the unit cube, and this maps them to the user's units.

    In those units, a point v is allowed if `rows` v <= `limits` and every predicate holds.
    """

    factors: tuple[Factor, ...]
    rows: tuple[Vector, ...] = ()
    limits: Vector = ()
    predicates: tuple[PointFunction, ...] = ()
    is_named: bool = True  # Else the user gave only the number of factors.

    @classmethod
    def cube(cls, factors: int) -> "Space":
        return cls(tuple(Factor(f"x{k + 1}") for k in range(factors)), is_named=False)

    def __len__(self) -> int:
        return len(self.factors)

    def __iter__(self) -> Iterator[Factor]:
        return iter(self.factors)

    @property
    def names(self) -> list[str]:
        return [factor.name for factor in self]

    @property
    def is_constrained(self) -> bool:
        return bool(self.limits or self.predicates)

    def from_unit(self, places: FloatArray) -> FloatArray:
        return np.column_stack([f.from_unit(x) for f, x in zip(self, places.T, strict=True)])

    def to_unit(self, points: FloatArray) -> FloatArray:
        return np.column_stack([f.to_unit(x) for f, x in zip(self, points.T, strict=True)])

    @property
    def scales(self) -> tuple[FloatArray, FloatArray, Array]:
        """(low, span, log): a place x is low + span x in the user's units, or the exp of that."""
        ends = [(math.log(f.low), math.log(f.high)) if f.log else (f.low, f.high) for f in self]
        low, high = np.array(ends, np.float64).T.copy()
        return low, high - low, np.array([factor.log for factor in self])

    def excess(self, places: FloatArray) -> tuple[float, FloatArray]:
        """The sum of the squares of how far places are beyond each limit, and its gradient."""
        rows, (low, span, log) = np.array(self.rows), self.scales

        def values(x: FloatArray) -> FloatArray:
            return np.where(log, np.exp((scaled := low + x * span) * log), scaled)

        # In widths of the cube, so that no constraint counts for more by its units.
        sizes = np.linalg.norm(rows * (values(np.ones(1)) - values(np.zeros(1))), axis=1)
        beyond = np.maximum((found := values(places)) @ rows.T - self.limits, 0) / sizes
        slopes = np.where(log, found, 1.0) * span
        return float(np.square(beyond).sum()), 2 * (beyond / sizes) @ rows * slopes

    def passing(self, points: FloatArray) -> Array:
        """The rows that every predicate accepts. Each sees only what the ones before accept."""
        rows = np.arange(len(points))
        for predicate in self.predicates:
            rows = rows[predicate(points[rows]) == 1] if len(rows) else rows
        return rows
