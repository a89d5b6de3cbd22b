"""From curves to their scores, and back.

A curve's *heights* are its compressed values. It is aligned by a piecewise linear map of its
positions, which takes its landmarks to their mean places, the `knots`. Its scores are first those
of its landmarks, and then those of its aligned heights.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from compexp_dist.ndarrays import FloatArray, IntArray, spread_evenly
from compexp_dist.surrogates.curves.compression import Compression
from compexp_dist.surrogates.curves.interpolation import Interpolation, cells_of
from compexp_dist.surrogates.curves.landmarks import in_order

_LEAST_NODES = 1500  # Straight lines between so many stand for a spline.
_MOST_HEIGHT_SCORES, _MOST_LANDMARK_SCORES = 64, 4
_NEGLIGIBLE_HEIGHT, _NEGLIGIBLE_SHIFT = 1e-7, 1e-3  # As shares of the greatest singular value.
_CURVES_IN_A_SPLINE = 16
_MOST_LONGER_ROWS, _MOST_COMPARED_NODES, _RIDGE = 100, 200, 1e-6
_ROUNDING = 1e-9


@dataclass(frozen=True)
class AxisScale:
    """Puts an axis on positions from 0 to 1, by its logarithm if that spaces it more evenly."""

    low: float
    high: float
    is_log: bool

    @classmethod
    def of(cls, axis: FloatArray) -> "AxisScale":
        scales = [cls(float(axis[0]), float(axis[-1]), is_log=False)]
        if axis[0] > 0:
            scales.append(cls(float(axis[0]), float(axis[-1]), is_log=True))
        return min(scales, key=lambda scale: float(np.square(np.diff(scale(axis))).sum()))

    def __call__(self, coordinates: FloatArray) -> FloatArray:
        if self.is_log:
            return np.log(coordinates / self.low) / math.log(self.high / self.low)
        return (coordinates - self.low) / (self.high - self.low)


class PrincipalComponents(NamedTuple):
    """Rows are about `mean` + `scores` @ `basis`. Each score has a mean square of 1."""

    mean: FloatArray
    scores: FloatArray
    basis: FloatArray

    @classmethod
    def of(cls, rows: FloatArray, most: int, negligible: float) -> "PrincipalComponents":
        mean = rows[0] + (rows - rows[0]).mean(axis=0)  # It is exact where all the rows agree.
        centred = rows - mean
        if not centred.any():
            return cls(mean, rows[:, :0], rows[:0])
        is_wide = len(rows) <= rows.shape[1]
        gram = centred @ centred.T if is_wide else centred.T @ centred
        squares, vectors = eigh(gram, subset_by_index=[max(len(gram) - most, 0), len(gram) - 1])
        count = int(np.sum(squares > negligible**2 * squares[-1]))
        scores = vectors[:, ::-1][:, :count]
        if not is_wide:
            scores = np.linalg.qr(centred @ scores)[0]
        scores = scores * math.sqrt(len(rows))
        scores *= np.sign(scores[np.abs(scores).argmax(axis=0), np.arange(count)])
        return cls(mean, scores, scores.T @ centred / len(rows))


class Lookup(NamedTuple):
    """Where some aligned positions lie among the nodes, as (curve, position)."""

    cells: IntArray
    fractions: FloatArray

    def in_rows(self, rows: FloatArray) -> FloatArray:
        """The value there of each curve's own row, of (curve, node)."""
        flat_cells = self.cells + rows.shape[1] * np.arange(len(rows))[:, None]
        left = rows.take(flat_cells)
        return np.asarray(left + self.fractions * (rows.take(flat_cells + 1) - left))

    def in_columns(self, columns: FloatArray) -> FloatArray:
        """The values there of all the columns of (node, column), as (curve, position, column)."""
        left = columns.take(self.cells, axis=0)
        rise = columns.take(self.cells + 1, axis=0) - left
        return np.asarray(left + self.fractions[..., None] * rise)


class Decomposition:
    """Arrays of `scores` are (curve, score), and `positions` broadcast to (curve, position)."""

    def __init__(
        self, positions: FloatArray, curves: FloatArray, landmarks: FloatArray, knee: float
    ) -> None:
        self.landmarks = landmarks
        self.compression = Compression(knee)
        self.shifts = PrincipalComponents.of(landmarks, _MOST_LANDMARK_SCORES, _NEGLIGIBLE_SHIFT)
        self.shift_count = len(self.shifts.basis)
        self.knots = np.append(0, self.shifts.mean / self.shifts.mean[-1])
        self.nodes = _refined(positions)
        if self.shift_count:
            self.nodes = np.union1d(self.nodes, self.knots)

        self.interpolation = Interpolation.best(positions, curves, self.compression)
        aligned = self._aligned_heights(positions, curves)
        self.heights = PrincipalComponents.of(aligned, _MOST_HEIGHT_SCORES, _NEGLIGIBLE_HEIGHT)
        self.scores = np.hstack([self.shifts.scores, self.heights.scores])
        cut_off = aligned - self.heights.mean - self.heights.scores @ self.heights.basis
        self.cut_off_variance = np.square(cut_off).mean(axis=0)

    @property
    def height_sizes(self) -> FloatArray:
        """The root mean square of what a unit of each score adds to the aligned heights."""
        return np.asarray(np.sqrt(np.square(self.heights.basis).mean(axis=1)))

    def _aligned_heights(self, positions: FloatArray, curves: FloatArray) -> FloatArray:
        if not self.shift_count and len(self.nodes) == len(positions):
            return self.compression.heights(curves)
        aligned = np.empty((len(curves), len(self.nodes)))
        own_knots = self._own_knots(self.shifts.scores)
        longest = own_knots[:, -1].argmin()
        for top in range(0, len(curves), _CURVES_IN_A_SPLINE):
            cubics = self.interpolation.cubics(curves[top : top + _CURVES_IN_A_SPLINE])
            for row, cubic in enumerate(np.moveaxis(cubics, 2, 0), start=top):
                places = np.interp(self.nodes, self.knots, own_knots[row])
                is_beyond = (places > 1 + _ROUNDING) & (row != longest)
                places = places.clip(0, 1)
                cells = cells_of(positions, places)
                aligned[row] = np.polyval(cubic[:, cells], places - positions[cells])
                aligned[row, is_beyond] = np.nan
        return _completed(self.interpolation.heights_of(aligned))

    def _own_knots(self, scores: FloatArray) -> FloatArray:
        """Each curve's landmarks, after a 0."""
        landmarks = self.shifts.mean + scores[:, : self.shift_count] @ self.shifts.basis
        return np.column_stack([np.zeros(len(scores)), in_order(landmarks)])

    def aligned_positions(self, scores: FloatArray, positions: FloatArray) -> FloatArray:
        """Where each curve has these positions, once it is aligned."""
        if not self.shift_count:
            return positions
        own_knots = self._own_knots(scores)
        aligned = np.zeros(np.broadcast_shapes(positions.shape, (len(scores), 1)))
        for k, width in enumerate(np.diff(self.knots)):
            start, end = own_knots[:, k, None], own_knots[:, k + 1, None]
            aligned += width * ((positions - start) / (end - start)).clip(0, 1)
        return aligned

    def lookup(self, aligned_positions: FloatArray) -> Lookup:
        places = np.atleast_2d(aligned_positions).clip(0, 1)
        cells = cells_of(self.nodes, places)
        return Lookup(cells, (places - self.nodes[cells]) / np.diff(self.nodes)[cells])

    def aligned_heights(self, scores: FloatArray) -> FloatArray:
        """Each curve's heights, as (curve, node)."""
        return self.heights.mean + scores[:, self.shift_count :] @ self.heights.basis

    def curves(self, scores: FloatArray, positions: FloatArray) -> FloatArray:
        lookup = self.lookup(self.aligned_positions(scores, positions))
        return self.compression.values(lookup.in_rows(self.aligned_heights(scores)))


def _refined(positions: FloatArray) -> FloatArray:
    parts = math.ceil(_LEAST_NODES / (len(positions) - 1))
    steps = np.arange(parts * (len(positions) - 1) + 1) / parts
    return np.interp(steps, np.arange(len(positions)), positions)


def _completed(rows: FloatArray) -> FloatArray:
    """Continue each row that ends early, as the weighted sum of longer ones that is nearest to it.

    No prediction shows that part of a run's own curve. It only keeps the scores smooth.
    """
    lengths = np.isfinite(rows).sum(axis=1)
    order = np.argsort(-lengths, kind="stable")
    for rank, row in enumerate(order):
        last = lengths[row] - 1
        if last == rows.shape[1] - 1:
            continue
        longer = rows[order[spread_evenly(rank, _MOST_LONGER_ROWS)]]
        compared = spread_evenly(last + 1, _MOST_COMPARED_NODES)
        gram = longer[:, compared] @ longer[:, compared].T
        gram += _RIDGE * (gram.trace() or 1.0) * np.eye(len(gram))
        tail = np.linalg.solve(gram, longer[:, compared] @ rows[row, compared]) @ longer[:, last:]
        rows[row, last:] = tail + (rows[row, last] - tail[0])
    return rows
