"""Designs for correlated factors. One is made for independent factors, and then mapped."""

from dataclasses import dataclass, replace

import numpy as np

from compexp_dist.ndarrays import Array, FloatArray
from compexp_dist.space import Space


def as_independent(space: Space) -> Space:
    """The space to search. A point is allowed there if it is so once it is `correlated`."""
    if not space.copula:
        return space
    constraints = zip(space.rows, space.limits, strict=True)
    kept = [(row, limit) for row, limit in constraints if not np.take(row, space.coupled).any()]
    needs_mapping = bool(space.predicates) or len(kept) < len(space.rows)
    return replace(
        space,
        rows=tuple(row for row, _ in kept),
        limits=tuple(limit for _, limit in kept),
        predicates=(_AllowedOnceCorrelated(space),) if needs_mapping else (),
        copula=None,
    )


def with_same_values(design: FloatArray, space: Space) -> FloatArray:
    """A correlated design in which each factor has the values that it had, so that a Latin design
    stays one. They are put in the order of the mapped points (Iman and Conover 1982)."""
    if not space.copula:
        return design
    columns = design[:, space.coupled]
    centred = design.copy()
    centred[:, space.coupled] = (_ranks(columns) + 0.5) / len(design)
    ranks = _ranks(space.correlated(centred)[:, space.coupled])
    reordered = design.copy()
    reordered[:, space.coupled] = np.take_along_axis(np.sort(columns, axis=0), ranks, axis=0)
    return reordered


def _ranks(columns: FloatArray) -> Array:
    return columns.argsort(axis=0, kind="stable").argsort(axis=0)


@dataclass(frozen=True)
class _AllowedOnceCorrelated:
    """A `PointFunction` that stands for all the constraints of a space with correlations."""

    space: Space

    def load(self) -> object:
        return [predicate.load() for predicate in self.space.predicates]

    def __call__(self, points: Array) -> Array:
        space = self.space
        values = np.empty(points.shape)
        for k, factor in enumerate(space):
            is_category = space.categories[k] > 0
            values[:, k] = list(map(factor.value_of, points[:, k])) if is_category else points[:, k]
        unit_points = space.correlated(space.to_unit(values))
        rows = np.arange(len(points))
        if space.limits:
            rows = rows[space.within_limits(unit_points)]
        is_allowed = np.zeros(len(points))
        is_allowed[rows[space.passing(space.labelled(space.from_unit(unit_points[rows])))]] = 1
        return is_allowed
