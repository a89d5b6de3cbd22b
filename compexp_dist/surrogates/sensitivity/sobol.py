"""Variance-based indices, main effects and the law of the output, by quasi-Monte Carlo.

A *sample* is two independent matrices of points, A and B. It gives all the *figures* for each of
some paths, and for a *control*: the mean of one process, which is the same in every sample.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np
from scipy.stats import qmc

from compexp_dist.dataset.scope import column_of, repeated
from compexp_dist.ndarrays import FloatArray
from compexp_dist.space import Space
from compexp_dist.space.discrete import Discrete, Label
from compexp_dist.space.factors import Factor
from compexp_dist.surrogates.protocols import Surrogate

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)

# How many rows of A give the paths' anchors, the covariance of their remainder, and a main effect.
_POOL_ROWS, _REMAINDER_ROWS, _EFFECT_ROWS = 512, 16, 32
_EFFECT_VALUES, _EFFECT_TAIL = 25, 0.005
_TRIMMED_SHARE = 0.05  # This share of the paths is dropped at each end.
_UNSTEADY_SD = 0.04  # How much the output's sd may vary between samples, as a share of itself.
# A model's errors cancel less over the cube than its paths do. This is set by the coverage.
_WIDENING = 1.3


class Figures(NamedTuple):
    """Views of the rows of one array."""

    first: FloatArray  # Each factor's first-order index.
    total: FloatArray  # Each factor's total index.
    moments: FloatArray  # The output's mean and sd.
    quantiles: FloatArray
    effects: list[FloatArray]  # For each factor, the mean output at its `effect_points`.


class Sample(NamedTuple):
    """Both parts come from the same points, so their difference has almost no sampling error."""

    paths: FloatArray  # (figure, path)
    control: FloatArray  # (figure,)


@dataclass(frozen=True, eq=False)
class Analysis:
    """A factor without a distribution is spread as a design would spread it."""

    space: Space
    distributions: Mapping[str, Factor]  # Any factor will do for one, such as a narrower range.
    held: Mapping[str, Label] = field(default_factory=dict)

    samples: ClassVar[int] = 24
    paths: ClassVar[int] = 40  # In each sample.

    @property
    def rows(self) -> int:
        """How many rows A and B have."""
        if len(self.space) <= 8:
            return 2048
        return 1024 if len(self.space) <= 40 else 256

    def _quantiles(self, factor: Factor, probabilities: FloatArray) -> FloatArray:
        """The quantiles of a factor, in the model's unit interval."""
        if factor.name in self.held:
            entries = repeated(self.held[factor.name], len(probabilities))
            return factor.to_unit(column_of(factor, entries))
        if distribution := self.distributions.get(factor.name):
            values = distribution.from_unit(distribution.placed(probabilities))
            return factor.to_unit(column_of(factor, distribution.labelled(values)))
        return factor.placed(probabilities)

    def _points(self, uniform: FloatArray) -> FloatArray:
        """The points that stand for uniform ones."""
        return np.transpose(list(map(self._quantiles, self.space, uniform.T)))

    @cached_property
    def effect_points(self) -> list[FloatArray]:
        """Where each factor's main effect is taken, in its unit interval."""
        return list(map(self._effect_points, self.space))

    def _effect_points(self, factor: Factor) -> FloatArray:
        is_narrowed = factor.name in self.held or factor.name in self.distributions
        if factor.name in self.held or (is_narrowed and factor.levels):
            return np.unique(self._quantiles(factor, np.linspace(0, 1, 2 * _EFFECT_VALUES)))
        if isinstance(factor, Discrete) and factor.levels <= 2 * _EFFECT_VALUES:
            return factor.place_at(np.arange(factor.levels))
        if factor.name in self.distributions:
            low, high = self._quantiles(factor, np.array([_EFFECT_TAIL, 1 - _EFFECT_TAIL]))
            return np.linspace(low, high, _EFFECT_VALUES)
        return np.unique(factor.snapped(np.linspace(0, 1, _EFFECT_VALUES)))

    @property
    def _figure_counts(self) -> list[int]:
        factors = len(self.space)
        return [factors, factors, 2, len(QUANTILES), *map(len, self.effect_points)]

    @property
    def figure_count(self) -> int:
        return sum(self._figure_counts)

    def _figures(self, rows: FloatArray) -> Figures:
        ends = np.cumsum(self._figure_counts)
        first, total, moments, quantiles, *effects = np.split(rows, ends[:-1])
        return Figures(first, total, moments, quantiles, effects)

    def matrices(self, random: np.random.Generator) -> FloatArray:
        """A, B, and for each factor A with that column from B."""
        factors = len(self.space)
        uniform = qmc.Sobol(2 * factors, rng=random).random(self.rows)
        a, b = self._points(uniform[:, :factors]), self._points(uniform[:, factors:])
        return np.array([a, b, *(np.where(is_own, b, a) for is_own in np.eye(factors, dtype=bool))])

    def sample(self, surrogate: Surrogate, number: int, random: np.random.Generator) -> Sample:
        """The sample of this number, which picks the process that gives its paths."""
        process, control = surrogate.process(number % surrogate.process_count), surrogate.process(0)
        matrices = self.matrices(random)
        a, is_factor = matrices[0], np.eye(len(self.space), dtype=bool)
        # For each point of each factor's effect, some rows of A with the factor held there.
        held = np.concatenate(
            [
                np.where(is_own, values[:, None, None], a[:_EFFECT_ROWS])
                for is_own, values in zip(is_factor, self.effect_points, strict=True)
            ]
        )

        # The paths cost far more than the control, and differ little from it. So they get half of
        # the rows, and the control makes up for the rest.
        paths = process.posterior.paths(a[:_POOL_ROWS], self.paths, random)
        remainder = paths.remainder(first_half(matrices), _REMAINDER_ROWS)
        of_paths = _estimates(
            process.responses_of(at_blocks(paths, first_half(matrices)) + remainder),
            process.responses_of(at_blocks(paths, first_half(held))),
        )
        mean = control.posterior.quick_mean
        controls = [control.responses_of(at_blocks(mean, blocks)) for blocks in (matrices, held)]
        of_control, of_half = _estimates(*controls), _estimates(*map(first_half, controls))
        return Sample(of_paths + (of_control - of_half), of_control[:, 0])

    def has_heavy_tail(self, samples: Sequence[Sample]) -> bool:
        """Whether rare points hold so much of the variance that each sample misses some of it."""
        _, sds = self._figures(np.transpose([sample.control for sample in samples])).moments
        return self._is_unsteady(sds)

    @staticmethod
    def _is_unsteady(sds: FloatArray) -> bool:
        return bool(sds.std() > _UNSTEADY_SD * sds.mean())

    def chances_beyond(self, runs: FloatArray) -> FloatArray:
        """The chance that each factor lies outside the span of these runs."""
        probabilities = (np.arange(1000) + 0.5) / 1000
        points = np.transpose([self._quantiles(factor, probabilities) for factor in self.space])
        is_beyond = (points < runs.min(axis=0) - 1e-9) | (points > runs.max(axis=0) + 1e-9)
        return np.asarray(is_beyond.mean(axis=0))

    def summary(self, samples: Sequence[Sample], confidence: float) -> Figures:
        """A row for each figure, with its estimate and the two ends of its interval."""
        controls = np.array([sample.control for sample in samples])
        departures = np.hstack([sample.paths - sample.control[:, None] for sample in samples])
        standard_errors = controls.std(axis=0, ddof=1) / np.sqrt(len(samples))
        normal = np.random.default_rng(0).normal(size=departures.shape[1])
        draws = departures + np.outer(standard_errors, normal) + controls.mean(axis=0)[:, None]
        draws = np.sort(draws, axis=1)

        cut = int(_TRIMMED_SHARE * draws.shape[1])
        ends = np.quantile(draws, [(1 - confidence) / 2, (1 + confidence) / 2], axis=1)
        means = draws[:, cut:-cut].mean(axis=1).clip(*ends)
        lows, highs = means + _WIDENING * (ends - means)
        figures = self._figures(np.column_stack([means, lows, highs]))
        for indices in (figures.first, figures.total):
            # Every path varies a little along every factor, so its index is never 0, though the
            # simulator's may be. The interval reaches as far down as up.
            estimate, low, high = indices.T
            low[:] = np.minimum(low, 2 * estimate - high)
            indices[:] = indices.clip(0, 1)
        figures.total[:] = np.maximum(figures.total, figures.first)
        return figures


def first_half(blocks: FloatArray) -> FloatArray:
    return blocks[:, : blocks.shape[1] // 2]


def at_blocks(function: Callable[[FloatArray], FloatArray], blocks: FloatArray) -> FloatArray:
    """The values as (block, row, path), at points as (block, row, factor)."""
    return function(blocks.reshape(-1, blocks.shape[2])).reshape(*blocks.shape[:2], -1)


def _estimates(at_matrices: FloatArray, at_held: FloatArray) -> FloatArray:
    """The figures as (figure, path), from the values at its points as (block, row, path)."""
    return np.vstack([*index_estimates(at_matrices), at_held.mean(axis=1)])


def index_estimates(at_matrices: FloatArray) -> tuple[FloatArray, ...]:
    """The first and total indices, mean, sd and quantiles of each column of (block, row, column).

    First-order indices are as in Saltelli et al. (2010), and total ones as in Jansen (1999).
    """
    _, rows, paths = at_matrices.shape
    independent = at_matrices[:2].reshape(-1, paths)
    mean, sd = independent.mean(axis=0), independent.std(axis=0)
    scaled = (at_matrices - mean) / np.where(sd, sd, 1)
    at_a, at_b, at_mixed = scaled[0], scaled[1], scaled[2:]
    changes = at_mixed - at_a
    first = np.einsum("krp,rp->kp", changes, at_b) / rows
    total = np.einsum("krp,krp->kp", changes, changes) / (2 * rows)
    quantiles = np.quantile(np.sort(independent.T), QUANTILES, axis=1)  # Sorting is the quicker.
    return first, total, mean, sd, quantiles
