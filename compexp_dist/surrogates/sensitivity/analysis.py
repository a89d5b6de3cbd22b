"""Variance-based indices, main effects and the law of the output, by quasi-Monte Carlo.

A *sample* has two independent matrices of points, A and B, and others between them. It gives all
the *figures* for each of some paths, and for a *control*: the mean of one process, which is the
same in every sample.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from compexp_dist.dataset.joint import JointDistribution
from compexp_dist.ndarrays import FloatArray
from compexp_dist.space import Space
from compexp_dist.space.discrete import Discrete
from compexp_dist.space.factors import Factor
from compexp_dist.surrogates.protocols import Surrogate
from compexp_dist.surrogates.sensitivity.shapley import ShapleySample
from compexp_dist.surrogates.sensitivity.sobol import SobolSample

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)

# How many rows of A give the paths' anchors, the covariance of their remainder, and a main effect.
_POOL_ROWS, _REMAINDER_ROWS, _EFFECT_ROWS = 512, 16, 32
_EFFECT_VALUES, _EFFECT_TAIL = 25, 0.005
_TRIMMED_SHARE = 0.05  # This share of the paths is dropped at each end.
_UNSTEADY_SD = 0.04  # How much the output's sd may vary between samples, as a share of itself.
# A model's errors cancel less over the cube than its paths do. This is set by the coverage.
_WIDENING = 1.3


class FactorSample(Protocol):
    """The points of one sample, and the way from the output there to the indices."""

    blocks: FloatArray  # (block, row, factor). The first two are A and B.

    def held(self, column: int, coordinates: FloatArray, rows: int) -> FloatArray:
        """Points as (coordinate, row, factor), at which one factor has each of the coordinates."""

    def estimates(self, standardised: FloatArray) -> FloatArray:
        """The indices as (index, factor, column), from outputs as (block, row, column). Those have
        the mean 0 and the sd 1, and may be of only the first rows."""


class Figures(NamedTuple):
    """Views of the rows of one array."""

    indices: dict[str, FloatArray]  # Each factor's "first" and "total", or its "shapley".
    moments: FloatArray  # The output's mean and sd.
    quantiles: FloatArray
    effects: list[FloatArray]  # For each factor, the mean output at its `effect_points`.


class Sample(NamedTuple):
    """Both parts come from the same points, so their difference has almost no sampling error."""

    paths: FloatArray  # (figure, path)
    control: FloatArray  # (figure,)


@dataclass(frozen=True, eq=False)
class Analysis:
    joint: JointDistribution

    samples: ClassVar[int] = 24
    paths: ClassVar[int] = 40  # In each sample.

    @property
    def space(self) -> Space:
        return self.joint.space

    @property
    def _sample_type(self) -> type[SobolSample | ShapleySample]:
        return ShapleySample if self.space.copula else SobolSample

    @property
    def rows(self) -> int:
        """How many rows A and B have."""
        if len(self.space) <= 8:
            return self._thinning * 1024
        return self._thinning * (512 if len(self.space) <= 40 else 128)

    @property
    def _thinning(self) -> int:
        """How many times as many rows the control gets as the paths. Shapley effects need more."""
        if not self.space.copula:
            return 2
        return 16 if len(self.space) <= 8 else 8

    @cached_property
    def effect_points(self) -> list[FloatArray]:
        """Where each factor's main effect is taken, in its unit interval."""
        return list(map(self._effect_points, self.space))

    def _effect_points(self, factor: Factor) -> FloatArray:
        is_narrowed = factor.name in self.joint.held or factor.name in self.joint.distributions
        if factor.name in self.joint.held or (is_narrowed and factor.levels):
            return np.unique(self.joint.quantiles(factor, np.linspace(0, 1, 2 * _EFFECT_VALUES)))
        if isinstance(factor, Discrete) and factor.levels <= 2 * _EFFECT_VALUES:
            return factor.place_at(np.arange(factor.levels))
        is_correlated = self.space.names.index(factor.name) in self.space.coupled
        if factor.name in self.joint.distributions or is_correlated:
            low, high = self.joint.quantiles(factor, np.array([_EFFECT_TAIL, 1 - _EFFECT_TAIL]))
            return np.linspace(low, high, _EFFECT_VALUES)
        return np.unique(factor.snapped(np.linspace(0, 1, _EFFECT_VALUES)))

    @property
    def _figure_counts(self) -> list[int]:
        indices = len(self._sample_type.indices) * len(self.space)
        return [indices, 2, len(QUANTILES), *map(len, self.effect_points)]

    @property
    def figure_count(self) -> int:
        return sum(self._figure_counts)

    def _figures(self, rows: FloatArray) -> Figures:
        ends = np.cumsum(self._figure_counts)
        indices, moments, quantiles, *effects = np.split(rows, ends[:-1])
        names = self._sample_type.indices
        by_name = dict(zip(names, np.split(indices, len(names)), strict=True))
        return Figures(by_name, moments, quantiles, effects)

    def factor_sample(self, random: np.random.Generator) -> FactorSample:
        return self._sample_type(self.joint, self.rows, random)

    def sample(self, surrogate: Surrogate, number: int, random: np.random.Generator) -> Sample:
        """The sample of this number, which picks the process that gives its paths."""
        process, control = surrogate.process(number % surrogate.process_count), surrogate.process(0)
        drawn = self.factor_sample(random)
        matrices = drawn.blocks
        held = np.concatenate(
            [drawn.held(k, points, _EFFECT_ROWS) for k, points in enumerate(self.effect_points)]
        )

        # The paths cost far more than the control, and differ little from it. So they get only the
        # first rows, and the control makes up for the rest.
        paths = process.posterior.paths(matrices[0, :_POOL_ROWS], self.paths, random)
        thinned = first_rows(matrices, self._thinning)
        remainder = paths.remainder(thinned, _REMAINDER_ROWS)
        of_paths = _estimates(
            drawn,
            process.responses_of(at_blocks(paths, thinned) + remainder),
            process.responses_of(at_blocks(paths, first_rows(held))),
        )
        mean = control.posterior.quick_mean
        at_matrices, at_held = (control.responses_of(at_blocks(mean, b)) for b in (matrices, held))
        of_control = _estimates(drawn, at_matrices, at_held)
        of_first = _estimates(drawn, first_rows(at_matrices, self._thinning), first_rows(at_held))
        return Sample(of_paths + (of_control - of_first), of_control[:, 0])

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
        points = np.transpose(
            [self.joint.quantiles(factor, probabilities) for factor in self.space]
        )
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
        for indices in figures.indices.values():
            # Every path varies a little along every factor, so its index is never 0, though the
            # simulator's may be. The interval reaches as far down as up.
            estimate, low, high = indices.T
            low[:] = np.minimum(low, 2 * estimate - high)
            indices[:] = indices.clip(0, 1)
        if "total" in figures.indices:
            total = figures.indices["total"]
            total[:] = np.maximum(total, figures.indices["first"])
        return figures


def first_rows(blocks: FloatArray, thinning: int = 2) -> FloatArray:
    return blocks[:, : blocks.shape[1] // thinning]


def at_blocks(function: Callable[[FloatArray], FloatArray], blocks: FloatArray) -> FloatArray:
    """The values as (block, row, path), at points as (block, row, factor)."""
    return function(blocks.reshape(-1, blocks.shape[2])).reshape(*blocks.shape[:2], -1)


def _estimates(drawn: FactorSample, at_matrices: FloatArray, at_held: FloatArray) -> FloatArray:
    """The figures as (figure, path), from the values at its points as (block, row, path)."""
    indices, *of_output = index_estimates(drawn, at_matrices)
    return np.vstack([*indices, *of_output, at_held.mean(axis=1)])


def index_estimates(drawn: FactorSample, at_matrices: FloatArray) -> tuple[FloatArray, ...]:
    """The indices, mean, sd and quantiles of each column of (block, row, column)."""
    independent = at_matrices[:2].reshape(-1, at_matrices.shape[2])
    mean, sd = independent.mean(axis=0), independent.std(axis=0)
    indices = drawn.estimates((at_matrices - mean) / np.where(sd, sd, 1))
    quantiles = np.quantile(np.sort(independent.T), QUANTILES, axis=1)  # Sorting is the quicker.
    return indices, mean, sd, quantiles
