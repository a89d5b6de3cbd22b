"""How regular a design is in its space, and which runs would show what that hides.

`patterns` defines the terms: a pattern, its strength, the reference points, and lying between.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from compexp_dist.criteria.categories import embedded
from compexp_dist.criteria.patterns import (
    Cross,
    Levels,
    Pattern,
    find_patterns,
    is_regular,
    runs_lacking,
    settling_runs,
)
from compexp_dist.criteria.planes import Planes
from compexp_dist.errors import join_names
from compexp_dist.json_values import Json
from compexp_dist.ndarrays import FloatArray
from compexp_dist.space import Space
from compexp_dist.space.factors import Factor

_REFERENCE_POINTS = 512
_DRAWS_UNDER_CONSTRAINTS = 4096
_MOST_SETTLING_ROUNDS = 4
_MAJORITY_STRENGTH = 0.7  # Above this, "most runs" follow a pattern.
_MOST_SD_OF_MIXTURE_TOTAL = 0.02  # As a share of the sd of its parts.
_LEAST_MIXTURE_WEIGHT = 0.05  # A factor with less weight in a constant sum is no part of it.
_MOST_GRID_LEVELS = 12
_MOST_NAMED_FACTORS = 6


@dataclass(frozen=True, eq=False)
class Regularity:
    """The patterns of one design, and the runs that would check them."""

    design: FloatArray  # In the unit cube.
    space: Space
    guessed: Collection[str] = ()  # The names of the factors whose types the user did not give.
    distributions: Mapping[str, Factor] = field(default_factory=dict)  # For ranges that have one.

    @cached_property
    def others(self) -> FloatArray:
        """The reference points, which could have been run, spread over the runs' ranges."""
        random = np.random.default_rng(0)
        if self.space.unloaded or self._has_undeclared_mixture:
            return self._draw_between_runs(_REFERENCE_POINTS, random)
        if self.space.limits:
            drawn = self._draw_within_ranges(_DRAWS_UNDER_CONSTRAINTS, random)
            points = drawn[self.space.within_limits(drawn)][:_REFERENCE_POINTS]
        else:
            points = self._draw_within_ranges(_REFERENCE_POINTS, random)
        return np.vstack([points, self._draw_between_runs(_REFERENCE_POINTS - len(points), random)])

    def _draw_within_ranges(self, count: int, random: np.random.Generator) -> FloatArray:
        """Random points within the ranges that the runs span. Constraints are not heeded."""
        low, high = self.design.min(axis=0), self.design.max(axis=0)
        uniform = self.space.correlated(random.random((count, len(self.space))))
        points = self.space.placed(uniform)
        for k, factor in enumerate(self.space):
            if k in self.space.parts:
                continue
            if distribution := self.distributions.get(factor.name):
                values = distribution.from_unit(uniform[:, k])
                points[:, k] = factor.to_unit(values).clip(low[k], high[k])
            elif k in self._count_columns:
                points[:, k] = random.choice(np.unique(self.design[:, k]), count)
            elif factor.levels:
                points[:, k] = points[:, k].clip(low[k], high[k])
            else:
                points[:, k] = low[k] + uniform[:, k] * (high[k] - low[k])
        return points

    def _draw_between_runs(self, count: int, random: np.random.Generator) -> FloatArray:
        """Points on lines between runs, for a region that is not known or is too small to hit."""
        first, second = random.choice(self.design, (2, count))
        shares = random.random((count, 1)) * (self.space.levels == 0)
        points: FloatArray = first + shares * (second - first)
        if self.space.limits:
            is_outside = ~self.space.within_limits(points)
            points[is_outside] = first[is_outside]
        return points

    @property
    def _has_undeclared_mixture(self) -> bool:
        """Whether some factors have a constant sum, with positive weights."""
        is_candidate = (self.space.categories == 0) & (np.ptp(self.design, axis=0) > 0)
        is_candidate[self.space.parts] = False
        has_runs_to_tell = is_candidate.sum() <= len(self.design) / 2 - 2
        if is_candidate.sum() < 2 or not has_runs_to_tell:
            return False
        variances, directions = np.linalg.eigh(np.corrcoef(self.design[:, is_candidate].T))
        weights = directions[:, 0]  # The weighted sum that varies least.
        signs = np.sign(weights[np.abs(weights) > _LEAST_MIXTURE_WEIGHT])
        is_constant = variances[0] < _MOST_SD_OF_MIXTURE_TOTAL**2
        return bool(is_constant and (signs == signs[0]).all())

    @cached_property
    def _count_columns(self) -> list[int]:
        """The columns that look like counts: whole numbers with none missing, outside a grid."""
        values_by_column = {
            k: np.unique(factor.from_unit(self.design[:, k]))
            for k, factor in enumerate(self.space)
            if not factor.levels
        }
        most_levels = min(_MOST_GRID_LEVELS, len(self.design) / 2)
        is_grid = all(len(values) <= most_levels for values in values_by_column.values())
        if is_grid:
            return []
        return [
            k
            for k, values in values_by_column.items()
            if self.space.names[k] in self.guessed and _are_consecutive_integers(values)
        ]

    @cached_property
    def patterns(self) -> list[Pattern]:
        return find_patterns(self.design, self.others, is_ordered=self.space.categories == 0)

    @property
    def unchecked(self) -> list[Pattern]:
        """The regular patterns that have too few runs between."""
        return [
            pattern
            for pattern in self.patterns
            if is_regular(pattern, self.design) and runs_lacking(pattern, self.design)
        ]

    @property
    def checked(self) -> list[Pattern]:
        """The patterns that most runs follow, and that enough runs lie between.

        Only planes arise by chance, so only they must also be regular.
        """
        return [
            pattern
            for pattern in self.patterns
            if pattern.strength > _MAJORITY_STRENGTH
            and (not isinstance(pattern, Planes) or is_regular(pattern, self.design))
            and not runs_lacking(pattern, self.design)
        ]

    def check_runs(self, patterns: list[Pattern]) -> FloatArray:
        """A few runs between these patterns, and between any that would then be left unchecked."""
        extended = self.design
        for _ in range(_MOST_SETTLING_ROUNDS):
            extended = np.vstack([extended, settling_runs(patterns, extended, self.others)])
            patterns = replace(self, design=extended).unchecked
            if not patterns:
                break
        return extended[len(self.design) :]

    @cached_property
    def clustering(self) -> float:
        """How far the reference points are from the runs, over how far runs are from each other."""
        runs = np.unique(self._to_euclidean(self.design), axis=0)
        if len(runs) < 2:
            return 1.0
        tree = KDTree(runs)
        some_runs = runs[:: 1 + len(runs) // _REFERENCE_POINTS]
        to_self_and_neighbour, _ = tree.query(some_runs, 2)
        from_reference, _ = tree.query(self._to_euclidean(self.others))
        return float(from_reference.mean() / to_self_and_neighbour[:, 1].mean())

    def farthest(self, count: int) -> FloatArray:
        """Choose reference points, each the farthest from the runs and from those before it."""
        reference = self._to_euclidean(self.others)
        distances, _ = KDTree(self._to_euclidean(self.design)).query(reference)
        chosen = []
        for _ in range(count):
            best = int(distances.argmax())
            chosen.append(best)
            distances = np.minimum(distances, np.linalg.norm(reference - reference[best], axis=1))
        return np.asarray(self.others[chosen])

    def _to_euclidean(self, points: FloatArray) -> FloatArray:
        """The points in coordinates where the runs span 1, and two categories are 1 apart."""
        spans = np.where(self.space.categories, 1, np.ptp(self.design, axis=0))
        return embedded(points / np.where(spans, spans, 1), self.space.categories, gap=1.0)

    def described(self, patterns: list[Pattern]) -> str:
        """The first of these patterns in words, to follow "the runs"."""
        first = patterns[0]
        alike = [pattern for pattern in patterns if type(pattern) is type(first)]
        if isinstance(first, Levels):
            return f"have only a few levels of {self._factor_names(alike)}"
        if isinstance(first, Cross):
            return f"change only one of {self._factor_names(alike)} at a time"
        return (
            f"lie on parallel planes across {self._factor_names([first])}, "
            f"which are {first.gap:.0%} of the ranges apart"
        )

    def _factor_names(self, patterns: list[Pattern]) -> str:
        columns = sorted({k for pattern in patterns for k in pattern.factors})
        return join_names([self.space.names[k] for k in columns], _MOST_NAMED_FACTORS)

    @property
    def summary(self) -> Json:
        """The strength of the strongest pattern, and what it is if the runs cannot check it."""
        strength = max((pattern.strength for pattern in self.patterns), default=0.0)
        unchecked = self.unchecked
        return {
            "value": round(strength, 4),
            "pattern": f"the runs {self.described(unchecked)}" if unchecked else None,
        }


def _are_consecutive_integers(values: FloatArray) -> bool:
    integers = np.rint(values[0]) + np.arange(len(values))
    return bool(np.allclose(values, integers, rtol=0, atol=1e-6))
