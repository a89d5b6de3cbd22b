"""Ways to find the places that correspond from curve to curve, such as each one's peak.

Positions run from 0 to 1. Landmarks are (run, landmark), and in order. The last is the curve's end.
That is 1, unless the curve would have to go on for longer to reach the end of another.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.signal import find_peaks

from compexp_dist.ndarrays import FloatArray

MOST_LANDMARKS = 9

_LEAST_GAP = 1e-6
_WIDEST_SDS, _SHARE_OF_ROOM = 3.0, 0.8
_SPARE_SWINGS = 1.15  # A new curve may swing faster than any run's.
_LEAST_PROMINENCE = 0.01  # As a share of a curve's span.

# It is given the positions and the curves. It gives only the end if the curves lack its kind.
Finder = Callable[[FloatArray, FloatArray], FloatArray]


def _none(positions: FloatArray, curves: FloatArray) -> FloatArray:
    return np.ones((len(curves), 1))


def _steepness(positions: FloatArray, curves: FloatArray, power: int) -> FloatArray:
    """Each step's share of the integral of a power of the slope, as (run, step)."""
    steps = np.diff(positions)
    slopes = np.abs(np.diff(curves)) / steps
    steepest = slopes.max(axis=1, keepdims=True)
    masses = np.where(steepest, slopes / np.where(steepest, steepest, 1), 1) ** power * steps
    return np.asarray(masses / masses.sum(axis=1, keepdims=True))


def _middles(positions: FloatArray) -> FloatArray:
    return (positions[1:] + positions[:-1]) / 2


def _centre(positions: FloatArray, curves: FloatArray, power: int) -> FloatArray:
    """The mean position of the steep parts, and a few of their sds to each side.

    Those are integrals, so they move smoothly, and not from one point of the axis to the next.
    """
    shares, middles = _steepness(positions, curves, power), _middles(positions)
    centres = shares @ middles
    sds = np.sqrt(np.sum(shares * (middles - centres[:, None]) ** 2, axis=1))
    sds = np.hypot(sds, shares @ np.diff(positions))
    before = min(_WIDEST_SDS, _SHARE_OF_ROOM * np.min(centres / sds))
    after = min(_WIDEST_SDS, _SHARE_OF_ROOM * np.min((1 - centres) / sds))
    return _with_end(np.column_stack([centres - before * sds, centres, centres + after * sds]))


def _steepest(positions: FloatArray, curves: FloatArray) -> FloatArray:
    """The place of a front, with two at a fixed distance, so that its sides move along with it."""
    centres = _steepness(positions, curves, power=6) @ _middles(positions)
    before, after = _SHARE_OF_ROOM * centres.min(), _SHARE_OF_ROOM * (1 - centres.max())
    return _with_end(np.column_stack([centres - before, centres, centres + after]))


def _quantiles(positions: FloatArray, curves: FloatArray, count: int) -> FloatArray:
    """The places by which each curve has made equal shares of all its rises and falls."""
    totals = np.pad(_steepness(positions, curves, power=1).cumsum(axis=1), [(0, 0), (1, 0)])
    levels = (np.arange(count) + 0.5) / count
    return _with_end(np.array([np.interp(levels, total, positions) for total in totals]))


def _extrema(positions: FloatArray, curves: FloatArray, signs: tuple[int, ...]) -> FloatArray:
    """The first peaks, or peaks and dips, as many as every curve has."""
    extrema = [_prominent(curve, signs)[: MOST_LANDMARKS - 1] for curve in curves]
    count = min(map(len, extrema))
    pairs = zip(curves, extrema, strict=True)
    places = [[_summit(positions, curve, i) for i in indices[:count]] for curve, indices in pairs]
    return _with_end(np.reshape(places, (len(curves), count)))


def _prominent(curve: FloatArray, signs: tuple[int, ...]) -> list[int]:
    prominence = _LEAST_PROMINENCE * np.ptp(curve)
    return sorted(i for sign in signs for i in find_peaks(sign * curve, prominence=prominence)[0])


def _summit(positions: FloatArray, curve: FloatArray, index: int) -> float:
    """Where a spline through the points around an extremum is level."""
    near = slice(max(index - 3, 0), index + 4)
    roots = CubicSpline(positions[near], curve[near]).derivative().roots(extrapolate=False)
    is_beside = (positions[index - 1] < roots) & (roots < positions[index + 1])
    if not is_beside.any():
        return float(positions[index])
    return float(min(roots[is_beside], key=lambda root: abs(root - positions[index])))


def _cycles(positions: FloatArray, curves: FloatArray) -> FloatArray:
    """The first extrema of an oscillation, and the end of as many swings as the fastest makes."""
    extrema = _extrema(positions, curves, signs=(1, -1))[:, :-1]
    if not extrema.size:
        return _with_end(extrema)
    first, last = extrema[:, 0], extrema[:, -1]
    paces = last - first if extrema.shape[1] > 1 else first
    swings = _SPARE_SWINGS * np.max((1 - last) / paces)
    return np.column_stack([extrema, last + swings * paces])


def _with_end(landmarks: FloatArray) -> FloatArray:
    return np.column_stack([landmarks, np.ones(len(landmarks))])


FINDERS: dict[str, Finder] = {
    "none": _none,
    "centre": partial(_centre, power=2),
    "front": _steepest,
    "quantiles": partial(_quantiles, count=6),
    "peaks": partial(_extrema, signs=(1,)),
    "extrema": partial(_extrema, signs=(1, -1)),
    "cycles": _cycles,
}


def in_order(landmarks: FloatArray) -> FloatArray:
    """The nearest landmarks that are in order, and apart from each other and from 0."""
    offsets = _LEAST_GAP * np.arange(1, landmarks.shape[1] + 1)
    packed = (landmarks - offsets).clip(0)
    return np.asarray(np.maximum.accumulate(packed, axis=1) + offsets)
