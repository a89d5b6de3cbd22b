"""The indices of a curve: at each coordinate, and for the curve as a whole.

An index of the whole is the mean of those along it, weighed by the variance there (Lamboni, Monod
and Makowski 2011).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from compexp_dist.ndarrays import FloatArray, spread_evenly
from compexp_dist.surrogates.curves.emulator import CurveEmulator, CurvesAt
from compexp_dist.surrogates.prediction import in_blocks
from compexp_dist.surrogates.protocols import Posterior, Surrogate
from compexp_dist.surrogates.sensitivity.analysis import (
    QUANTILES,
    Analysis,
    FactorSample,
    Sample,
    at_blocks,
    first_rows,
    index_estimates,
)

_MOST_POSITIONS = 256
_POOL_ROWS, _REMAINDER_ROWS = 192, 8
_MOST_UNSURE_MINOR_SCORES = 12  # The others are taken at their means.
_CURVES_IN_A_BLOCK = 256


@dataclass(frozen=True, eq=False, kw_only=True)
class CurveAnalysis(Analysis):
    """Each of its `Figures` is flattened from (..., position), and it has no main effects.

    The indices have one more position, at the end, for the whole curve.
    """

    axis: FloatArray

    samples, paths = 12, 8

    @cached_property
    def coordinates(self) -> FloatArray:
        return self.axis[spread_evenly(len(self.axis), _MOST_POSITIONS)]

    @property
    def rows(self) -> int:
        return 1024 if len(self.space) <= 10 else 256

    @property
    def _figure_counts(self) -> list[int]:
        factors, positions = len(self.space), len(self.coordinates)
        indices = len(self._sample_type.indices) * factors * (positions + 1)
        return [indices, 2 * positions, len(QUANTILES) * positions]

    def sample(self, surrogate: Surrogate, number: int, random: np.random.Generator) -> Sample:
        assert isinstance(surrogate, CurvesAt)
        emulator = surrogate.emulator
        drawn = self.factor_sample(random)
        matrices = drawn.blocks
        half = first_rows(matrices)
        means = np.array([emulator.mean_scores(block) for block in matrices])
        errors = self._score_errors(emulator, half, number, random)

        control = self._curves(emulator, means)
        weights = np.gradient(emulator.scale(self.coordinates))
        of_control = _estimates(drawn, control, weights)
        correction = of_control - _estimates(drawn, first_rows(control), weights)
        paths = (self._curves(emulator, first_rows(means) + error) for error in errors)
        of_paths = [_estimates(drawn, curves, weights) + correction for curves in paths]
        return Sample(np.transpose(of_paths), of_control)

    def _curves(self, emulator: CurveEmulator, scores: FloatArray) -> FloatArray:
        """The curves as (block, row, position), of scores as (block, row, score)."""
        positions = emulator.scale(self.coordinates)
        blocks = in_blocks(np.concatenate(scores), _CURVES_IN_A_BLOCK)
        curves = np.concatenate([emulator.decomposition.curves(one, positions) for one in blocks])
        return curves.reshape(*scores.shape[:2], -1)

    def _score_errors(
        self, emulator: CurveEmulator, blocks: FloatArray, number: int, random: np.random.Generator
    ) -> FloatArray:
        """Plausible errors of the scores, as (path, block, row, score)."""
        errors = np.zeros((self.paths, *blocks.shape[:2], emulator.decomposition.scores.shape[1]))
        for k, ensemble in enumerate(emulator.ensembles):
            process = ensemble.process(number % ensemble.process_count)
            mean, departures = _departures(process.posterior, blocks, self.paths, random)
            of_paths = process.responses_of(mean + departures)
            errors[..., k] = np.moveaxis(of_paths - at_blocks(ensemble.mean, blocks), 2, 0)
        if shared := emulator.shared:
            first, scales = len(emulator.ensembles), shared.scales[:_MOST_UNSURE_MINOR_SCORES]
            count = self.paths * len(scales)
            _, departures = _departures(shared.process.posterior, blocks, count, random)
            standard = departures.reshape(*blocks.shape[:2], self.paths, -1)
            standard /= np.sqrt(shared.process.sigma2)
            errors[..., first : first + len(scales)] = np.moveaxis(standard * scales, 2, 0)
        return emulator.widening * errors

    def has_heavy_tail(self, samples: Sequence[Sample]) -> bool:
        moments = self._figures(np.transpose([sample.control for sample in samples])).moments
        return self._is_unsteady(np.sqrt(np.square(np.split(moments, 2)[1]).mean(axis=0)))


def _departures(
    posterior: Posterior, blocks: FloatArray, count: int, random: np.random.Generator
) -> tuple[FloatArray, FloatArray]:
    """The mean as (block, row, 1), and how far some paths are from it, as (block, row, path)."""
    paths = posterior.paths(blocks[0, :_POOL_ROWS], count, random)
    mean = at_blocks(posterior.quick_mean, blocks)
    return mean, at_blocks(paths, blocks) - mean + paths.remainder(blocks, _REMAINDER_ROWS)


def _estimates(drawn: FactorSample, curves: FloatArray, weights: FloatArray) -> FloatArray:
    along, mean, sd, quantiles = index_estimates(drawn, curves)
    shares = weights * np.square(sd / (sd.max() or 1.0))
    shares /= shares.sum() or 1.0
    indices = np.dstack([along, along @ shares])
    return np.concatenate([indices.ravel(), mean, sd, quantiles.ravel()])
