"""Curves with their errors, from scores with theirs."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from compexp_dist.ndarrays import Array, FloatArray, IntArray
from compexp_dist.surrogates.curves.decomposition import Decomposition, Lookup
from compexp_dist.surrogates.emulator.sign import Sign
from compexp_dist.surrogates.prediction import STUDENT_DF, Prediction

_OUTER_NODE = math.sqrt(3)  # Of Gauss and Hermite's three. Each of the two has a weight of 1 / 6.
_ROUNDING = 1e-12  # The least sd, as a share of a height.


class ScoreMoments(NamedTuple):
    """What is predicted of the scores, as (point, score). Their errors count as independent."""

    means: FloatArray
    sds: FloatArray


class FactoredErrors(NamedTuple):
    """A curve's errors, as those of independent standard normal sources and a white remainder."""

    loadings: FloatArray  # (point, position, source)
    variances: FloatArray  # (point, position)


@dataclass(frozen=True, eq=False)
class CurveForecast:
    """A `Forecast` whose arrays are (point, position)."""

    decomposition: Decomposition
    moments: ScoreMoments
    positions: FloatArray
    sign: Sign
    widening: float = 1.0  # It multiplies every sd.

    @cached_property
    def _aligned_heights(self) -> FloatArray:
        return self.decomposition.aligned_heights(self.moments.means)

    @cached_property
    def _aligned_positions(self) -> FloatArray:
        return self.decomposition.aligned_positions(self.moments.means, self.positions)

    @cached_property
    def _lookup(self) -> Lookup:
        return self.decomposition.lookup(self._aligned_positions)

    @cached_property
    def heights(self) -> FloatArray:
        return self._lookup.in_rows(self._aligned_heights)

    @cached_property
    def _height_variance(self) -> FloatArray:
        """The variance at each place of the aligned curve."""
        decomposition = self.decomposition
        variances = np.square(self.moments.sds[:, decomposition.shift_count :])
        at_nodes = variances @ np.square(decomposition.heights.basis)
        at_places = self._lookup.in_rows(at_nodes + decomposition.cut_off_variance)
        between = decomposition.interpolation.variances(self.positions, self.heights)
        return self.widening**2 * at_places + between + np.square(_ROUNDING * self.heights)

    @cached_property
    def _shifts(self) -> list[FloatArray]:
        """How far an error of one sd in each landmark score moves the aligned positions."""
        shifts = []
        for k in range(self.decomposition.shift_count):
            scores = self.moments.means[:, : self.decomposition.shift_count].copy()
            scores[:, k] += self.widening * self.moments.sds[:, k]
            moved = self.decomposition.aligned_positions(scores, self.positions)
            shifts.append(moved - self._aligned_positions)
        return shifts

    def _changes(self, shift: FloatArray) -> FloatArray:
        """How the heights change if the curve slides so far, as (either way, point, position)."""
        lookups = (self.decomposition.lookup(self._aligned_positions + s) for s in (shift, -shift))
        return np.array([one.in_rows(self._aligned_heights) - self.heights for one in lookups])

    def height_margins(self, sds: float) -> FloatArray:
        """How far a band of so many sds reaches, as (below or above, point, position).

        The curve is slid, and not linearised, so that a band takes in both sides of a sharp front.
        """
        squares = np.array([sds**2 * self._height_variance] * 2)
        if self._shifts:
            changes = self._changes(sds * np.sqrt(np.sum(np.square(self._shifts), axis=0)))
            squares[0] += np.square(changes.min(axis=0).clip(max=0))
            squares[1] += np.square(changes.max(axis=0).clip(min=0))
        return np.asarray(np.sqrt(squares))

    def _ends(self, sds: float) -> FloatArray:
        below, above = self.height_margins(sds)
        heights = np.array([self.heights - below, self.heights + above])
        return self.decomposition.compression.values(heights)

    @cached_property
    def centre(self) -> FloatArray:
        return self.decomposition.compression.values(self.heights)

    @cached_property
    def _sd(self) -> FloatArray:
        squares = np.square(self._ends(_OUTER_NODE) - self.centre)
        return np.asarray(np.sqrt(squares.sum(axis=0) / 6))

    @cached_property
    def _keeps_sign(self) -> Array:
        holds = self.sign.holds(self.centre.ravel(), lambda crossed: self._sd.ravel()[crossed])
        return holds.reshape(self.centre.shape)

    @cached_property
    def mean(self) -> FloatArray:
        return self.sign.kept(self.centre, self._keeps_sign)

    @property
    def prediction(self) -> Prediction:
        return Prediction(self.mean, self._sd, self._sd)

    def interval(self, confidence: float, observation: bool = True) -> FloatArray:
        """The band for each position on its own. It is always that of a new run, with any noise."""
        # It moves with a mean that is brought back to 0, and so keeps a width.
        ends = self._ends(sds_of_interval(confidence)) + (self.mean - self.centre)
        return self.sign.kept(ends, self._keeps_sign)

    def errors(self, height_scores: IntArray) -> FactoredErrors:
        """The errors of `centre`, with a source for each landmark score and each of these."""
        decomposition = self.decomposition
        sds = self.widening * self.moments.sds[:, decomposition.shift_count + height_scores]
        basis = np.ascontiguousarray(decomposition.heights.basis[height_scores].T)
        loadings = self._lookup.in_columns(basis) * sds[:, None, :]
        variances = self._height_variance - np.einsum("ptk,ptk->pt", loadings, loadings)
        slides = []
        for shift in self._shifts:
            ahead, behind = self._changes(_OUTER_NODE * shift)
            slides.append((ahead - behind)[..., None] / (2 * _OUTER_NODE))
            variances += np.square(ahead + behind) / 12  # What the slope misses, as at a peak.

        slopes = decomposition.compression.slopes(self.centre)
        loadings = np.concatenate([*slides, loadings], axis=2) * slopes[..., None]
        return FactoredErrors(loadings, variances.clip(0) * np.square(slopes))


def sds_of_interval(confidence: float) -> float:
    """Half the width of an interval, in sds of Student's law."""
    return float(stdtrit(STUDENT_DF, (1 + confidence) / 2)) * math.sqrt(1 - 2 / STUDENT_DF)
