"""tr(V_k V V_l V) on a field with holes, by counting loops of four plots.

A loop goes from a plot by a lag a, on to its opposite corner at the lag t, to b and back. Each of
its four sides is a lag of some component, and how many such loops the field holds is a count of
bits in four shifted masks. Here t is the loop's *diagonal*, and a and b are its *corners*.
"""

import itertools
from collections.abc import Iterator

import numpy as np
from scipy.signal import fftconvolve

from compexp_dist.ndarrays import Array, FloatArray, IntArray
from compexp_dist.variogram.layout import Lag, Layout

_BLOCK_WORDS = 1 << 16
_NO_COMPONENT = -1


def traces(layout: Layout, gamma: FloatArray) -> FloatArray:
    """tr(V_k V V_l V) for each k and l."""
    component_at = _component_stencil(layout)
    reach = np.array(component_at.shape) // 2
    is_side = component_at != _NO_COMPONENT
    corners = np.argwhere(is_side) - reach
    first_sides = component_at[is_side]  # The component from the start to each corner.
    # A diagonal is up to twice the reach, so it is up to three times that from a corner.
    padding = [(2 * length, 2 * length) for length in reach]
    padded_component_at = np.pad(component_at, padding, constant_values=_NO_COMPONENT)

    masks = _PlotMasks(layout.present, 2 * reach)
    has_start = masks.shifted((0, 0))
    has_corner = np.array([masks.shifted(corner) for corner in corners])
    one_hot = np.eye(len(gamma))
    total = np.zeros((len(gamma), len(gamma)))
    for diagonal in _forward_diagonals(reach):
        rows, columns = (diagonal - corners + 3 * reach).T
        second_sides = padded_component_at[rows, columns]  # From each corner to the opposite one.
        usable = np.flatnonzero(second_sides != _NO_COMPONENT)
        if len(usable) == 0:
            continue
        loop_counts = _count_shared_bits(has_corner[usable] & (has_start & masks.shifted(diagonal)))
        # The two sides at corner a are V_k and V, and those at corner b are V and V_l.
        first, second = first_sides[usable], second_sides[usable]
        by_k = (one_hot[first].T * gamma[second]) @ loop_counts
        by_k_and_l = (by_k * gamma[first]) @ one_hot[second]
        if diagonal == (0, 0):
            total += by_k_and_l
        else:  # The loops across -t are those across t, walked from their far corner.
            total += by_k_and_l + by_k_and_l.T
    return total


def seconds(layout: Layout) -> float:
    """About how long `traces` takes."""
    is_side = (_component_stencil(layout) != _NO_COMPONENT).astype(np.float64)
    corners_by_diagonal = fftconvolve(is_side, is_side).round()
    words = np.prod(np.add(layout.present.shape, is_side.shape)) / 64
    counting = np.square(corners_by_diagonal).sum() * (2e-8 + 8e-10 * words)
    return float(counting + 5e-5 * corners_by_diagonal.size)


def _component_stencil(layout: Layout) -> IntArray:
    """The component of each lag around a centre, or `_NO_COMPONENT`."""
    counted_from_1 = layout.stencil(np.arange(1.0, len(layout.components) + 1))
    return counted_from_1.astype(np.intp) - 1


def _forward_diagonals(reach: IntArray) -> Iterator[Lag]:
    """One of t and -t, for each lag t that two sides of this reach can span."""
    height, width = (2 * reach).tolist()
    lags = itertools.product(range(height + 1), range(-width, width + 1))
    return (lag for lag in lags if lag >= (0, 0))


class _PlotMasks:
    """The plots as a string of bits, row by row, padded for any shift within `reach`."""

    def __init__(self, present: Array, reach: IntArray) -> None:
        rows_above = reach[0] + 1
        padded = np.pad(present, [(rows_above, rows_above + 1), (0, reach[1])])
        self._row_bits = padded.shape[1]
        self._first_bit = rows_above * self._row_bits
        words = -(-len(present) * self._row_bits // 64)
        self._mask_bytes = 8 * words
        bits = np.append(padded, np.zeros(64 + 8, np.bool_))  # A mask may end in a spare word.
        # With a copy for each offset within a byte, every shift is a slice of whole bytes.
        self._by_offset = [np.packbits(bits[offset:]) for offset in range(8)]

    def shifted(self, lag: Lag) -> Array:
        """Words with a bit for each cell of the grid: whether a plot lies that lag from it."""
        start, offset = divmod(int(self._first_bit + lag[0] * self._row_bits + lag[1]), 8)
        return self._by_offset[offset][start : start + self._mask_bytes].view(np.uint64)


def _count_shared_bits(masks: Array) -> FloatArray:
    """How many bits each two of these (mask, word) masks both have: (mask, mask)."""
    count, words = masks.shape
    block_width = max(16, _BLOCK_WORDS // count**2)
    shared = np.zeros((count, count))
    for start in range(0, words, block_width):
        block = masks[:, start : start + block_width]
        shared += np.bitwise_count(block[:, None] & block).sum(axis=2, dtype=np.uint32)
    return shared
