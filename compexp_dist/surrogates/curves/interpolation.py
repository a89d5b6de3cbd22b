"""How the runs' curves go on between their coordinates, and how far off that may be.

No run that is left out shows this error, since every run has the same coordinates. A *cell* is the
stretch between two of those.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.interpolate import Akima1DInterpolator, CubicSpline, make_interp_spline

from compexp_dist.ndarrays import FloatArray, IntArray, spread_evenly
from compexp_dist.surrogates.curves.compression import Compression

_MOST_CURVES = 64
_STEP_RATIO = 4.0  # A cell holds a step if it is so many times as steep as both its neighbours.
_STEP_EDGE = 0.01  # Within this share of a cell, a position is its end, but for a file's rounding.
_RIVAL_DEGREE = 5
_RIVAL_WIDENING = 3.0  # On a coarse axis, the two splines share most of their error.


@dataclass(frozen=True, eq=False)
class Interpolation:
    """Splines through *ordinates*, which are either the values or their heights."""

    positions: FloatArray
    curves: FloatArray  # Some of the runs'.
    compression: Compression
    is_of_heights: bool

    @classmethod
    def best(cls, positions: FloatArray, curves: FloatArray, compression: Compression) -> Self:
        """Heights are the smoother in a long decay, and values where a curve crosses 0."""
        some = curves[spread_evenly(len(curves), _MOST_CURVES)]
        of_heights, of_values = (cls(positions, some, compression, one) for one in (True, False))
        if compression.knee and of_values._disagreement < of_heights._disagreement:
            return of_values
        return of_heights

    def _ordinates_of(self, curves: FloatArray) -> FloatArray:
        return self.compression.heights(curves) if self.is_of_heights else curves

    def heights_of(self, ordinates: FloatArray) -> FloatArray:
        return ordinates if self.is_of_heights else self.compression.heights(ordinates)

    @cached_property
    def _steps(self) -> FloatArray:
        """The rise of each step as (curve, cell), and 0 in the other cells."""
        slopes = np.abs(np.diff(self.curves)) / np.diff(self.positions)
        is_step = slopes[:, 1:-1] > _STEP_RATIO * np.maximum(slopes[:, :-2], slopes[:, 2:])
        steps = np.zeros(slopes.shape)
        steps[:, 1:-1] = np.where(is_step, np.diff(self._ordinates_of(self.curves))[:, 1:-1], 0)
        return steps

    @cached_property
    def _has_common_step(self) -> bool:
        return bool(((self._steps != 0).mean(axis=0) > 0.5).any())

    def cubics(self, curves: FloatArray) -> FloatArray:
        """The coefficients, as (power, cell, curve). A spline would ring beside a step."""
        ordinates = self._ordinates_of(curves).T
        if self._has_common_step:
            return np.asarray(Akima1DInterpolator(self.positions, ordinates, method="makima").c)
        return np.asarray(CubicSpline(self.positions, ordinates).c)

    @cached_property
    def _middles(self) -> tuple[FloatArray, FloatArray]:
        """Each cell's middle ordinate as (cell, curve), by the cubics and by a rival spline."""
        positions, ordinates = self.positions, self._ordinates_of(self.curves).T
        half_widths = np.diff(positions) / 2
        cubic = np.asarray(np.polyval(self.cubics(self.curves), half_widths[:, None]), np.float64)
        if len(positions) == 2:  # Nothing shows how they bend.
            return cubic, ordinates[:1]
        degree = _RIVAL_DEGREE if len(positions) > _RIVAL_DEGREE else 1
        return cubic, make_interp_spline(positions, ordinates, degree)(positions[:-1] + half_widths)

    @property
    def _disagreement(self) -> float:
        cubic, rival = map(self.heights_of, self._middles)
        return float(np.square(cubic - rival).mean())

    @cached_property
    def cell_variances(self) -> tuple[FloatArray, FloatArray]:
        """The variances from bends, in the middle of each cell, and from steps, anywhere in it."""
        cubic, rival = self._middles
        of_bends = np.square(_RIVAL_WIDENING * (cubic - rival)).mean(axis=1)
        return of_bends, np.square(self._steps / 2).mean(axis=0)

    def variances(self, positions: FloatArray, heights: FloatArray) -> FloatArray | float:
        """The variance of the error of these heights. It is 0 at the runs' own positions."""
        cells = cells_of(self.positions, positions)
        fractions = (positions - self.positions[cells]) / np.diff(self.positions)[cells]
        depths = (fractions * (1 - fractions)).clip(0)
        if not depths.any():
            return 0.0
        of_bends, of_steps = self.cell_variances
        variances = of_bends[cells] * np.square(4 * depths)
        variances += of_steps[cells] * np.square(np.minimum(depths / _STEP_EDGE, 1))
        if self.is_of_heights:
            return np.asarray(variances)
        sizes = self.compression.values(np.abs(heights))
        return np.square(self.compression.heights(sizes + np.sqrt(variances)) - np.abs(heights))


def cells_of(nodes: FloatArray, places: FloatArray) -> IntArray:
    return np.asarray((nodes.searchsorted(places, "right") - 1).clip(0, len(nodes) - 2))
