"""The joint distribution of a model's factors."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.special import ndtr

from compexp_dist.dataset import Dataset
from compexp_dist.dataset.scope import column_of, repeated
from compexp_dist.ndarrays import Array, FloatArray
from compexp_dist.space import Space
from compexp_dist.space.discrete import Label
from compexp_dist.space.factors import Factor

# SciPy's quantiles are slow, so those of continuous factors are interpolated between these scores.
_MOST_SCORE, _STEPS = 7.0, 8192
_SCORES = np.linspace(-_MOST_SCORE, _MOST_SCORE, _STEPS + 1)


@dataclass(frozen=True, eq=False)
class JointDistribution:
    """A factor without a distribution is spread as a design would spread it.

    Points are in the unit cube of the model's space, or beyond it. *Scores* are their normal
    scores, and *normals* are the independent standard normal variables that those are made from.
    """

    space: Space  # The model's, with the correlations.
    distributions: Mapping[str, Factor]  # Any factor will do for one, such as a narrower range.
    held: Mapping[str, Label] = field(default_factory=dict)

    @classmethod
    def of_runs(cls, runs: Dataset, fixed: Mapping[str, Label] | None = None) -> Self:
        """The factors as the runs' study has them, for a model of those runs."""
        factors = {factor.name: factor for factor in runs.study.space}
        return cls(runs.model_space, factors, {**runs.study.held, **(fixed or {})})

    @property
    def keys(self) -> dict[str, Any]:
        """The `factors`, and any `correlations`, as a job has them."""
        keys: dict[str, Any] = {"factors": {f.name: self.marginal(f).keys for f in self.space}}
        if self.space.copula:
            keys["correlations"] = self.space.copula.keys
        return keys

    def marginal(self, factor: Factor) -> Factor:
        return self.distributions.get(factor.name, factor)

    def quantiles(self, factor: Factor, probabilities: FloatArray) -> FloatArray:
        """The quantiles of a factor, in the model's unit interval."""
        if factor.name in self.held:
            entries = repeated(self.held[factor.name], len(probabilities))
            return factor.to_unit(column_of(factor, entries))
        if distribution := self.distributions.get(factor.name):
            values = distribution.from_unit(distribution.placed(probabilities))
            return factor.to_unit(column_of(factor, distribution.labelled(values)))
        return factor.placed(probabilities)

    def at_probabilities(self, probabilities: FloatArray) -> FloatArray:
        """The points at which each factor has this cumulative probability."""
        return np.transpose(list(map(self.quantiles, self.space, probabilities.T)))

    @cached_property
    def is_smooth(self) -> Array:
        """Whether each factor moves with its score, and does not jump or stay."""
        factors = map(self.marginal, self.space)
        return np.array([not (f.levels or f.name in self.held) for f in factors])

    @cached_property
    def _table(self) -> FloatArray:
        """The quantiles at `_SCORES`, as (factor, score)."""
        return np.array([self.quantiles(factor, ndtr(_SCORES)) for factor in self.space])

    def at_scores(self, scores: FloatArray) -> FloatArray:
        positions = (scores + _MOST_SCORE) * (_STEPS / (2 * _MOST_SCORE))
        positions = positions.clip(0, _STEPS - 1e-6)
        steps = positions.astype(np.int64)
        entries = steps + np.arange(len(self.space)) * (_STEPS + 1)
        below, above = self._table.take(entries), self._table.take(entries + 1)
        points = below + (positions - steps) * (above - below)
        for k in np.flatnonzero(~self.is_smooth):
            points[:, k] = self.quantiles(self.space.factors[k], ndtr(scores[:, k]))
        return np.asarray(points)

    def scores_of(self, column: int, coordinates: FloatArray) -> FloatArray:
        """The scores of one factor at these coordinates: the inverse of `at_scores`."""
        return np.asarray(np.interp(coordinates, self._table[column], _SCORES))

    def scores(self, normals: FloatArray) -> FloatArray:
        return normals @ self.space.correlation_root if self.space.copula else normals

    def at_normals(self, normals: FloatArray) -> FloatArray:
        return self.at_scores(self.scores(normals))

    def values(self, points: FloatArray) -> FloatArray:
        """The points in the user's units, which may lie beyond the model's ranges."""
        low, span, is_log = self.space.scales
        linear = low + span * points
        of_ranges = np.where(is_log, np.exp(np.where(is_log, linear, 0.0)), linear)
        return np.where(self.space.levels, self.space.from_unit(points), of_ranges)
