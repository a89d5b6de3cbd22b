"""tr(V_k V V_l V) on a field with holes, by counting loops of four plots.

A loop goes from a plot by a lag a, on to t, to b and back. Each of its four sides is a lag of some
component, and how many such loops the field holds is a count of bits in four shifted masks.
"""

import numpy as np
from scipy.signal import fftconvolve

from compexp_dist.ndarrays import Array, FloatArray
from compexp_dist.variogram.layout import Layout

_BLOCK_WORDS = 1 << 16


def _numbers(layout: Layout) -> Array:
    """Each lag's component from 1, or else 0, around a centre."""
    return layout.stencil(np.arange(1.0, len(layout.components) + 1)).astype(np.intp)


def seconds(layout: Layout) -> float:
    used = _numbers(layout).astype(np.bool_).astype(np.float64)
    corners = fftconvolve(used, used).round()
    words = np.prod(np.add(layout.present.shape, used.shape)) / 64
    return float(np.square(corners).sum() * (2e-8 + 8e-10 * words) + 5e-5 * corners.size)


class _Masks:
    """The plots as bits, in rows with room for any shift."""

    def __init__(self, present: Array, reach: Array) -> None:
        padded = np.pad(present, [(reach[0] + 1, reach[0] + 2), (0, reach[1])])
        self._stride, self._origin = padded.shape[1], (reach[0] + 1) * padded.shape[1]
        self._bytes = 8 * -(-len(present) * self._stride // 64)
        bits = np.append(padded, np.zeros(72, np.bool_))
        self._packed = [np.packbits(bits[offset:]) for offset in range(8)]

    def shifted(self, lag: Array) -> Array:
        start, offset = divmod(int(self._origin + lag[0] * self._stride + lag[1]), 8)
        return self._packed[offset][start : start + self._bytes].view(np.uint64)


def _shared(masks: Array) -> Array:
    """(mask, mask): the bits that both have."""
    width, counts = max(16, _BLOCK_WORDS // len(masks) ** 2), np.zeros((len(masks),) * 2)
    for start in range(0, masks.shape[1], width):
        part = masks[:, start : start + width]
        counts += np.bitwise_count(part[:, None] & part).sum(axis=2, dtype=np.uint32)
    return counts


def traces(layout: Layout, gamma: FloatArray) -> FloatArray:
    numbers, count = _numbers(layout), len(gamma)
    reach = np.array(numbers.shape) // 2
    lags, firsts = np.argwhere(numbers) - reach, numbers[numbers > 0] - 1
    wide = np.pad(numbers, 2 * reach[:, None].repeat(2, axis=1)) - 1
    masks, found = _Masks(layout.present, 2 * reach), np.zeros((count, count))
    here, near = masks.shifted(np.zeros(2, np.intp)), np.array(list(map(masks.shifted, lags)))
    # The loops across -t are those across t, walked from their far corner.
    for t in np.ndindex(*(4 * reach + 1)):
        if (across := tuple((t - 2 * reach).tolist())) < (0, 0):
            continue
        seconds = wide[tuple((across - lags + 3 * reach).T)]
        if len(corners := np.flatnonzero(seconds >= 0)):
            loops = _shared(near[corners] & (here & masks.shifted(np.array(across))))
            first, second = firsts[corners], seconds[corners]
            part = (np.eye(count)[first].T * gamma[second]) @ loops
            part = (part * gamma[first]) @ np.eye(count)[second]
            found += part + part.T * any(across)
    return found
