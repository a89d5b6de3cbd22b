"""The prior of the unknown factors, and the points at which the emulators are asked."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from compexp_dist.dataset.scope import column_of
from compexp_dist.ndarrays import Array, FloatArray
from compexp_dist.space import Space
from compexp_dist.space.copula import symmetric_root

_LEAST_CHANCE = 1e-15  # A distribution has no finite value at 0 or 1.
_LEAST_SAMPLE, _SAMPLE_POINTS = 2000, 200_000


@dataclass(frozen=True, eq=False)
class NormalScores:
    """The law of the unknowns' normal scores, if they have correlations."""

    mean: FloatArray
    covariance: FloatArray

    @cached_property
    def root(self) -> FloatArray:
        return symmetric_root(self.covariance)


@dataclass(frozen=True, eq=False)
class Prior:
    unknowns: Space  # Each is spread as a design would spread it.
    model_space: Space  # With the linear constraints that the prior keeps to.
    scores: NormalScores | None = None

    def chances(self, normal: FloatArray) -> FloatArray:
        """Where each unknown lies in its own distribution, from 0 to 1."""
        scores = normal[:, : len(self.unknowns)]
        if self.scores:
            scores = self.scores.mean + scores @ self.scores.root
        return np.asarray(ndtr(scores).clip(_LEAST_CHANCE, 1 - _LEAST_CHANCE))

    def ranks(self, normal: FloatArray, settings: FloatArray) -> FloatArray:
        """The `chances` under the prior as constraints, a mixture and known factors leave it."""
        chances = self.chances(normal)
        is_conditional = self.scores and (self.scores.covariance.diagonal() < 1).any()
        if not (self.model_space.limits or self.unknowns.mixture or is_conditional):
            return chances
        count = max(_LEAST_SAMPLE, _SAMPLE_POINTS // len(settings))
        sample = np.random.default_rng(0).normal(size=(count, len(self.unknowns)))
        sample = sample[self.allows(self.points(sample, settings))]
        of_draws, of_prior = chances, self.chances(sample)
        if parts := self.unknowns.parts:
            for table in (of_draws, of_prior):
                table[:, parts] = self.unknowns.placed(table)[:, parts]
        pairs = zip(np.sort(of_prior.T), of_draws.T, strict=True)
        levels = np.linspace(0, 1, len(sample) + 2)
        ranks = [np.interp(column, [0, *ordered, 1], levels) for ordered, column in pairs]
        return np.transpose(ranks).clip(_LEAST_CHANCE, 1 - _LEAST_CHANCE)

    def values(self, normal: FloatArray) -> FloatArray:
        """The unknowns in the user's units, with a category as its index."""
        return self.unknowns.from_unit(self.unknowns.placed(self.chances(normal)))

    def points(self, normal: FloatArray, settings: FloatArray) -> FloatArray:
        """The model's points as (draw, setting, factor). `settings` has all but the unknowns."""
        points = np.tile(settings, (len(normal), 1, 1))
        for unknown, values in zip(self.unknowns, self.values(normal).T, strict=True):
            column = self.model_space.names.index(unknown.name)
            factor = self.model_space.factors[column]
            in_model = column_of(factor, unknown.labelled(values))
            points[:, :, column] = factor.to_unit(in_model)[:, None]
        return points

    def allows(self, points: FloatArray) -> Array:
        """Whether each draw of such points meets the constraints at every setting."""
        if not self.model_space.limits:
            return np.ones(len(points), np.bool_)
        is_within = self.model_space.within_limits(np.concatenate(points))
        return np.asarray(is_within.reshape(points.shape[:2]).all(axis=1))
