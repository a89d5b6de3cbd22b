"""The factors of an experiment, with their units and constraints."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from compexp_dist.errors import InputError
from compexp_dist.json_values import finite
from compexp_dist.ndarrays import Array, FloatArray, IntArray
from compexp_dist.space.discrete import Category
from compexp_dist.space.distributions import Distributed
from compexp_dist.space.factors import Factor
from compexp_dist.space.mixture import Mixture

Vector = tuple[float, ...]

_ROUNDING = 1e-12  # A sum of listed numbers may equal a limit, and then meets it.


class PointFunction(Protocol):
    """The user's code, which takes (point, factor) in the user's units."""

    def load(self) -> object: ...

    def __call__(self, points: Array) -> Array: ...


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
    mixture: Mixture | None = None
    unloaded: tuple[str, ...] = ()  # The predicates that it lacks, since their code is not at hand.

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

    @cached_property
    def levels(self) -> IntArray:
        return np.array([factor.levels for factor in self], np.int64)

    @cached_property
    def categories(self) -> IntArray:
        """The levels of each factor that is unordered, and 0 for the others."""
        return np.array([f.levels * isinstance(f, Category) for f in self], np.int64)

    @property
    def parts(self) -> list[int]:
        return list(self.mixture.columns) if self.mixture else []

    @cached_property
    def is_box(self) -> bool:
        """Whether it has only ranges, and no mixture of them."""
        return not self.mixture and all(factor.is_range for factor in self)

    @property
    def is_continuous(self) -> bool:
        """Whether every place in the cube is a run, but for the constraints."""
        return not self.mixture and not self.levels.any()

    @property
    def is_constrained(self) -> bool:
        return bool(self.limits or self.predicates)

    @cached_property
    def limits_only_ranges(self) -> bool:
        """Whether `scales` is all that the linear constraints need."""
        return all(f.is_range or not row[k] for row in self.rows for k, f in enumerate(self))

    @property
    def extents(self) -> dict[str, Any]:
        """For JSON: the `ranges` of the ordered factors, and the `categories` if there are any."""
        labels = {f.name: list(f.labels) for f in self if isinstance(f, Category)}
        ends = {f.name: [finite(f.low), finite(f.high)] for f in self if f.name not in labels}
        return {"ranges": ends} | ({"categories": labels} if labels else {})

    def refuse(self, is_refused: Callable[[Factor], object], taker: str, remedy: str) -> None:
        """Such factors, which `taker` cannot take."""
        for factor in filter(is_refused, self):
            noun = factor.noun + " without a finite range" * (not factor.is_bounded)
            raise InputError(f"{factor.name} is {noun}, which {taker} cannot take; {remedy}")

    def refuse_mixture(self, taker: str, remedy: str) -> None:
        if self.mixture:
            raise InputError(f"{taker} cannot take a mixture; {remedy}")

    def _by_column(self, method: str, table: FloatArray) -> list[Array]:
        return [getattr(f, method)(x) for f, x in zip(self, table.T, strict=True)]

    def from_unit(self, places: FloatArray) -> FloatArray:
        return np.column_stack(self._by_column("from_unit", places))

    def to_unit(self, points: FloatArray) -> FloatArray:
        return np.column_stack(self._by_column("to_unit", points))

    def columns(self, places: FloatArray) -> list[Array]:
        """Each factor's values as the user would write them: floats, integers or labels."""
        return self._by_column("labelled", self.from_unit(places))

    def runs(self, places: FloatArray) -> list[list[Any]]:
        """The same, as rows."""
        return self.labelled_rows(self.from_unit(places))

    def labelled_rows(self, points: FloatArray) -> list[list[Any]]:
        columns = (column.tolist() for column in self._by_column("labelled", points))
        return list(map(list, zip(*columns, strict=True)))

    def labelled(self, points: FloatArray) -> Array:
        """Values as one array for the user: of floats, or of objects if there is a category."""
        if not self.categories.any():
            return points
        return np.column_stack([c.astype(object) for c in self._by_column("labelled", points)])

    def by_value(self, runs: FloatArray) -> Callable[[FloatArray], FloatArray]:
        """From places to the points of a model of these runs. A response is smooth in a factor's
        values, and not in their probabilities, so each distribution becomes a range."""
        laws = [(k, f) for k, f in enumerate(self) if isinstance(f, Distributed)]
        ranges = [f.as_range(f.from_unit(runs[:, k])) for k, f in laws]

        def points(places: FloatArray) -> FloatArray:
            found = places.copy()
            for (k, law), own in zip(laws, ranges, strict=True):
                found[:, k] = own.to_unit(law.from_unit(places[:, k]))
            return found

        return points

    def placed(self, uniform: FloatArray) -> FloatArray:
        """The places that points uniform in the cube stand for. Constraints are not heeded."""
        return self._on_plane("placed", uniform)

    def snapped(self, places: FloatArray) -> FloatArray:
        """The nearest places that the factors have. Constraints are not heeded."""
        return self._on_plane("snapped", places)

    def _on_plane(self, method: str, given: FloatArray) -> FloatArray:
        places = np.column_stack(self._by_column(method, given))
        if self.mixture:
            places[:, self.parts] = getattr(self.mixture, method)(given[:, self.parts])
        return places

    @property
    def scales(self) -> tuple[FloatArray, FloatArray, Array]:
        """(low, span, log): on a range, a place x is low + span x, or the exp of that."""
        ranges = [f if f.is_range else Factor(f.name) for f in self]
        ends = [(math.log(f.low), math.log(f.high)) if f.log else (f.low, f.high) for f in ranges]
        low, high = np.array(ends, np.float64).T.copy()
        return low, high - low, np.array([factor.log for factor in ranges])

    def excess(self, places: FloatArray) -> tuple[float, FloatArray]:
        """The sum of the squares of how far places are beyond each limit or off the mixture's
        plane, and its gradient along the ranges."""
        total, gradient = self._beyond_limits(places) if self.limits else (0.0, 0 * places)
        if self.mixture:
            normal = self.mixture.widths / (size := np.linalg.norm(self.mixture.widths))
            off = self.mixture.surplus(places[:, self.parts]) / size
            total += float(off @ off)
            gradient[:, self.parts] += 2 * np.outer(off, normal)
        return total, gradient

    def _beyond_limits(self, places: FloatArray) -> tuple[float, FloatArray]:
        rows, (low, span, log) = np.array(self.rows), self.scales

        def values(x: FloatArray) -> FloatArray:
            return np.where(log, np.exp((scaled := low + x * span) * log), scaled)

        found = values(places)
        for k in (k for k, f in enumerate(self) if not f.is_range and rows[:, k].any()):
            found[:, k] = self.factors[k].from_unit(places[:, k])
        # In widths of the cube, so that no constraint counts for more by its units.
        sizes = np.linalg.norm(rows * (values(np.ones(1)) - values(np.zeros(1))), axis=1)
        beyond = np.maximum(found @ rows.T - self.limits, 0) / sizes
        slopes = np.where(log, found, 1.0) * span
        return float(np.square(beyond).sum()), 2 * (beyond / sizes) @ rows * slopes

    def within_limits(self, places: FloatArray) -> Array:
        rows, is_within = np.array(self.rows), np.ones(len(places), np.bool_)
        used = np.flatnonzero(rows.any(axis=0))
        points = np.column_stack([self.factors[k].from_unit(places[:, k]) for k in used])
        for row, limit in zip(rows[:, used], self.limits, strict=True):
            is_within &= points @ row <= limit + _ROUNDING * (np.abs(points) @ np.abs(row))
        return is_within

    def passing(self, points: Array) -> Array:
        """The rows that every predicate accepts. Each sees only what the ones before accept."""
        rows = np.arange(len(points))
        for predicate in self.predicates:
            rows = rows[predicate(points[rows]) == 1] if len(rows) else rows
        return rows
