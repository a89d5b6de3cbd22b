"""What draws from a posterior show about the unknowns.

`chances` are the draws' places in the prior, from 0 to 1. Under the prior they are uniform.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Literal

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks
from scipy.special import ndtri

from compexp_dist.ndarrays import Array, FloatArray

Learned = Literal["pinned", "narrowed", "unchanged"]

_PRIOR_SD = math.sqrt(1 / 12)
_PINNED_WIDTH, _UNCHANGED_DISTANCE = 0.25, 0.12
_TIED_WIDTH, _TIED_RESIDUAL = 0.15, 0.3
_MOST_PARTNERS = 12
# A law presses on an end if its median is within the first of it, and its first decile within the
# second share of that. That share is 0.19 for a normal law that is cut at its mode.
_NEAR_END, _DECILE_SHARE = 0.25, 0.25
_FAR_TAIL = 1e-3
_BINS, _SMOOTHING_BINS, _VALLEY, _LEAST_MODE_SHARE = 200, 3.0, 0.25, 0.01


def width(chances: FloatArray, is_flat: bool = True) -> float:
    """The posterior's sd as a share of the prior's. A distribution's is on its normal scale."""
    return float(chances.std() / _PRIOR_SD if is_flat else ndtri(chances).std())


def learned(chances: FloatArray, is_flat: bool = True) -> Learned:
    if width(chances, is_flat) < _PINNED_WIDTH:
        return "pinned"
    uniform = (np.arange(len(chances)) + 0.5) / len(chances)
    is_alike = np.abs(np.sort(chances) - uniform).max() < _UNCHANGED_DISTANCE
    return "unchanged" if is_alike else "narrowed"


def pressed_end(chances: FloatArray, is_flat: bool) -> str | None:
    """The end of a flat prior that the law is densest at, or the tail that it lies far out in."""
    for end, gaps in (("low", chances), ("high", 1 - chances)):
        decile, median = np.quantile(gaps, [0.1, 0.5])
        is_densest = is_flat and median < _NEAR_END and decile < _DECILE_SHARE * median
        if is_densest or (not is_flat and median < _FAR_TAIL):
            return end
    return None


def modes(chances: FloatArray) -> list[Array]:
    """The draws of each mode, as masks. Between two, the density falls far below both."""
    low, high = np.quantile(chances, [0.002, 0.998])
    if not high > low:
        return [np.ones(len(chances), np.bool_)]
    counts, edges = np.histogram(chances, _BINS, (low, high))
    density = np.pad(gaussian_filter1d(counts.astype(np.float64), _SMOOTHING_BINS), 1)
    peaks, figures = find_peaks(density, prominence=0)
    peaks = peaks[figures["prominences"] > (1 - _VALLEY) * density[peaks]]
    cuts = [edges[a + density[a:b].argmin() - 1] for a, b in itertools.pairwise(peaks)]
    labels = np.searchsorted(cuts, chances)
    masks = [labels == label for label in range(len(cuts) + 1)]
    return [mask for mask in masks if mask.mean() >= _LEAST_MODE_SHARE]


def tied_groups(chances: FloatArray) -> list[list[int]]:
    """The sets of columns that are wide on their own, though each follows from the others."""
    wide = [k for k, column in enumerate(chances.T) if width(column) > _TIED_WIDTH]
    groups: list[set[int]] = []
    for column in wide:
        if partners := _partners(chances, column, [k for k in wide if k != column]):
            members = {column, *partners}
            joined = members.union(*(group for group in groups if group & members))
            groups = [group for group in groups if not group & members] + [joined]
    return sorted(map(sorted, groups))


def _partners(chances: FloatArray, column: int, others: list[int]) -> list[int]:
    """A least set of the others that the column follows from, or none."""
    if len(others) > _MOST_PARTNERS:
        precision = np.linalg.pinv(np.corrcoef(chances.T))
        others = sorted(others, key=lambda k: -abs(precision[column, k]))[:_MOST_PARTNERS]
    if not others or _unexplained(chances, column, others) > _TIED_RESIDUAL:
        return []
    while len(others) > 1:
        fewer = map(list, itertools.combinations(others, len(others) - 1))
        residual, best = min((_unexplained(chances, column, some), some) for some in fewer)
        if residual > _TIED_RESIDUAL:
            break
        others = best
    return others


def _unexplained(chances: FloatArray, column: int, others: Sequence[int]) -> float:
    """The share of a column's sd that a polynomial in the others leaves, or of its square's."""
    centred = chances - chances.mean(axis=0)
    regressors, regressand = centred[:, others].T, centred[:, column]
    products = [a * b for a, b in itertools.combinations_with_replacement(regressors, 2)]
    terms = np.column_stack(
        [np.ones(len(regressand)), *regressors, *products, *regressors**3, *regressors**4]
    )
    targets = np.column_stack([regressand, regressand**2])
    residuals = targets - terms @ np.linalg.lstsq(terms, targets)[0]
    return float(np.min(residuals.std(axis=0) / targets.std(axis=0)))
