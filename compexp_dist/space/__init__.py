"""The factors of an experiment, with their units, constraints and correlations.

Here `points` are in the user's units, and `unit_points` in the unit cube. Both are (point, factor).
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from compexp_dist.errors import InputError
from compexp_dist.json_values import finite
from compexp_dist.ndarrays import Array, FloatArray, IntArray
from compexp_dist.space.copula import Copula, symmetric_root
from compexp_dist.space.discrete import Category
from compexp_dist.space.distributions import Distributed
from compexp_dist.space.factors import Factor
from compexp_dist.space.mixture import Mixture

Vector = tuple[float, ...]

_ROUNDING = 1e-12  # A sum of listed numbers may equal a limit, and then meets it.
_LEAST_PROBABILITY = 1e-12  # The ends of the unit interval have no finite normal score.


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
    copula: Copula | None = None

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
        """How many values each factor takes, and 0 for those that are continuous."""
        return np.array([factor.levels for factor in self], np.int64)

    @cached_property
    def categories(self) -> IntArray:
        """The levels of each factor that is unordered, and 0 for the others."""
        return np.array([f.levels if isinstance(f, Category) else 0 for f in self], np.int64)

    @property
    def parts(self) -> list[int]:
        """The columns of the factors that are parts of the mixture."""
        return list(self.mixture.columns) if self.mixture else []

    @property
    def coupled(self) -> list[int]:
        """The columns of the factors that have a correlation."""
        names = set(self.copula.names) if self.copula else set()
        return [k for k, factor in enumerate(self) if factor.name in names]

    @cached_property
    def correlation_matrix(self) -> FloatArray:
        """The correlations between the factors' normal scores."""
        return self.copula.matrix(self.names) if self.copula else np.eye(len(self))

    @cached_property
    def correlation_root(self) -> FloatArray:
        """The symmetric matrix that turns independent normal scores into correlated ones."""
        root, block = np.eye(len(self)), np.ix_(self.coupled, self.coupled)
        root[block] = symmetric_root(self.correlation_matrix[block])
        return root

    def with_copula(self, copula: Copula | None) -> "Space":
        """The space with those correlations that are between its own factors."""
        return replace(self, copula=copula and copula.among(self.names))

    def correlated(self, uniform: FloatArray) -> FloatArray:
        """Map points whose coordinates are independent and uniform to points of the copula."""
        return self._with_scores_mapped(uniform, self.correlation_root)

    def decorrelated(self, unit_points: FloatArray) -> FloatArray:
        """The inverse of `correlated`."""
        return self._with_scores_mapped(
            unit_points, np.asarray(np.linalg.inv(self.correlation_root))
        )

    def _with_scores_mapped(self, points: FloatArray, matrix: FloatArray) -> FloatArray:
        if not self.copula:
            return points
        from scipy.special import ndtr, ndtri  # SciPy is slow to load.

        columns, mapped = self.coupled, points.copy()
        scores = ndtri(points[:, columns].clip(_LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY))
        mapped[:, columns] = ndtr(scores @ matrix[np.ix_(columns, columns)])
        return mapped

    @cached_property
    def is_box(self) -> bool:
        """Whether it has only ranges, and no mixture of them."""
        return not self.mixture and all(factor.is_range for factor in self)

    @property
    def is_continuous(self) -> bool:
        """Whether every point of the cube is a run, but for the constraints."""
        return not self.mixture and not self.levels.any()

    @property
    def is_constrained(self) -> bool:
        return bool(self.limits or self.predicates)

    @cached_property
    def limits_only_ranges(self) -> bool:
        """Whether the linear constraints involve only ranges, so `scales` is all that they need."""
        return all(f.is_range or not row[k] for row in self.rows for k, f in enumerate(self))

    @property
    def extents(self) -> dict[str, Any]:
        """The JSON of the ordered factors' `ranges`, and of the `categories` if there are any."""
        categories = {f.name: list(f.labels) for f in self if isinstance(f, Category)}
        ranges = {f.name: [finite(f.low), finite(f.high)] for f in self if f.name not in categories}
        if categories:
            return {"ranges": ranges, "categories": categories}
        return {"ranges": ranges}

    def refuse(self, is_refused: Callable[[Factor], object], taker: str, remedy: str) -> None:
        """Raise an error if any factor `is_refused`. `taker` names what cannot take it."""
        factor = next(filter(is_refused, self), None)
        if factor is not None:
            noun = factor.noun if factor.is_bounded else f"{factor.noun} without a finite range"
            raise InputError(f"{factor.name} is {noun}, which {taker} cannot take; {remedy}")

    def refuse_correlations(self, taker: str, remedy: str) -> None:
        if self.copula:
            raise InputError(f"{taker} cannot take correlations; {remedy}")

    def refuse_mixture(self, taker: str, remedy: str) -> None:
        if self.mixture:
            raise InputError(f"{taker} cannot take a mixture; {remedy}")

    def _by_column(self, method: str, table: FloatArray) -> list[Array]:
        """Call this method of each factor on that factor's column."""
        return [getattr(f, method)(column) for f, column in zip(self, table.T, strict=True)]

    def from_unit(self, unit_points: FloatArray) -> FloatArray:
        return np.column_stack(self._by_column("from_unit", unit_points))

    def to_unit(self, points: FloatArray) -> FloatArray:
        return np.column_stack(self._by_column("to_unit", points))

    def columns(self, unit_points: FloatArray) -> list[Array]:
        """Each factor's values as the user would write them: floats, integers or labels."""
        return self._by_column("labelled", self.from_unit(unit_points))

    def runs(self, unit_points: FloatArray) -> list[list[Any]]:
        """Each point's values as the user would write them."""
        return self.labelled_rows(self.from_unit(unit_points))

    def labelled_rows(self, points: FloatArray) -> list[list[Any]]:
        """The `runs` of points that are already in the user's units."""
        columns = [column.tolist() for column in self._by_column("labelled", points)]
        return [list(row) for row in zip(*columns, strict=True)]

    def labelled(self, points: FloatArray) -> Array:
        """The points as one array for the user: of floats, or of objects if there is a category."""
        if not self.categories.any():
            return points
        return np.column_stack([c.astype(object) for c in self._by_column("labelled", points)])

    def with_ranges(self, values: FloatArray) -> "Space":
        """The space for a model of runs with these values: each distribution becomes a range.

        A response is smooth in a factor's values, and not in their probabilities.
        """
        factors = [
            replace(factor.as_range(column), unit=factor.unit)
            if isinstance(factor, Distributed)
            else factor
            for factor, column in zip(self, values.T, strict=True)
        ]
        return replace(self, factors=tuple(factors))

    def convert(self, points: FloatArray, target: "Space") -> FloatArray:
        """The same runs as points of a space whose factors have other ranges or distributions."""
        converted = points.copy()
        for k, (factor, target_factor) in enumerate(zip(self, target, strict=True)):
            if factor != target_factor:
                converted[:, k] = target_factor.to_unit(factor.from_unit(points[:, k]))
        return converted

    def placed(self, uniform: FloatArray) -> FloatArray:
        """Spread uniform unit points over the levels and the mixture, and heed nothing else."""
        unit_points = np.column_stack(self._by_column("placed", uniform))
        if self.mixture:
            unit_points[:, self.parts] = self.mixture.placed(uniform[:, self.parts])
        return unit_points

    def snapped(self, unit_points: FloatArray) -> FloatArray:
        """The nearest unit points on the levels and the mixture's plane, ignoring constraints."""
        nearest = np.column_stack(self._by_column("snapped", unit_points))
        if self.mixture:
            nearest[:, self.parts] = self.mixture.snapped(unit_points[:, self.parts])
        return nearest

    @property
    def scales(self) -> tuple[FloatArray, FloatArray, Array]:
        """Each factor's (low, span, log). A range maps x to low + span x, or to the exp of that.

        The other types of factor get the map that leaves x as it is.
        """
        ranges = [f if f.is_range else Factor(f.name) for f in self]
        ends = [(math.log(f.low), math.log(f.high)) if f.log else (f.low, f.high) for f in ranges]
        low, high = np.array(ends, np.float64).T.copy()
        return low, high - low, np.array([factor.log for factor in ranges])

    def excess(self, unit_points: FloatArray) -> tuple[float, FloatArray]:
        """A penalty for points that are not allowed, and its gradient along the ranges.

        It sums the squares of how far they are beyond each limit, and off the mixture's plane.
        """
        if self.limits:
            penalty, gradient = self._excess_over_limits(unit_points)
        else:
            penalty, gradient = 0.0, 0 * unit_points
        if self.mixture:
            length = np.linalg.norm(self.mixture.widths)
            normal = self.mixture.widths / length
            off_plane = self.mixture.surplus(unit_points[:, self.parts]) / length
            penalty += float(off_plane @ off_plane)
            gradient[:, self.parts] += 2 * np.outer(off_plane, normal)
        return penalty, gradient

    def _excess_over_limits(self, unit_points: FloatArray) -> tuple[float, FloatArray]:
        rows = np.array(self.rows)
        low, span, is_log = self.scales

        def on_ranges(unit: FloatArray) -> FloatArray:
            """Like `from_unit`, but going on smoothly beyond the cube."""
            linear = low + unit * span
            exponents = np.where(is_log, linear, 0.0)  # The others might overflow.
            return np.where(is_log, np.exp(exponents), linear)

        points = on_ranges(unit_points)
        for k, factor in enumerate(self):
            if not factor.is_range and rows[:, k].any():
                points[:, k] = factor.from_unit(unit_points[:, k])
        # The excess is in widths of the cube, so that no constraint counts for more by its units.
        widths = on_ranges(np.ones(1)) - on_ranges(np.zeros(1))
        row_lengths = np.linalg.norm(rows * widths, axis=1)
        excess = np.maximum(points @ rows.T - self.limits, 0) / row_lengths
        slopes = np.where(is_log, points, 1.0) * span
        return float(np.square(excess).sum()), 2 * (excess / row_lengths) @ rows * slopes

    def within_limits(self, unit_points: FloatArray) -> Array:
        """Whether each point meets all the linear constraints."""
        rows = np.array(self.rows)
        used = np.flatnonzero(rows.any(axis=0))
        points = np.column_stack([self.factors[k].from_unit(unit_points[:, k]) for k in used])
        is_within = np.ones(len(points), np.bool_)
        for row, limit in zip(rows[:, used], self.limits, strict=True):
            slack = _ROUNDING * (np.abs(points) @ np.abs(row))
            is_within &= points @ row <= limit + slack
        return is_within

    def passing(self, points: Array) -> Array:
        """The rows that every predicate accepts. Each sees only what the ones before accept."""
        rows = np.arange(len(points))
        for predicate in self.predicates:
            if len(rows) == 0:
                break
            rows = rows[predicate(points[rows]) == 1]
        return rows
