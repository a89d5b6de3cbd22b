"""The curves of several runs, each with an axis of its own, and all of them on a common one."""

import base64
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from compexp_dist.errors import InputError
from compexp_dist.ndarrays import FloatArray

_ROUNDING = 1e-6  # Coordinates are one if they differ by this share of the usual step.
_SHORTFALL = 1e-3  # A curve reaches a coordinate if it stops this share of its last step before.
_MOST_REFINEMENT = 2  # A common axis has at most so many times the points of the longest curve.


@dataclass(frozen=True, eq=False)
class Curve:
    """All its numbers are finite. The axis never falls, and stands still only at a jump."""

    axis: FloatArray
    values: FloatArray

    @classmethod
    def checked(cls, axis: FloatArray, values: FloatArray, along: str) -> Self:
        """A falling axis is turned round. An error's message follows the name of the output."""
        if len(axis) != len(values):
            raise InputError(f"has {len(values):,} values, and {along} has {len(axis):,}")
        if not np.isfinite(axis).all():
            raise InputError(f"has a {along} that is no finite number")
        if not np.isfinite(values).all():
            row = np.isfinite(values).argmin()
            fault = "NaN" if np.isnan(values[row]) else "infinite"
            raise InputError(f"is {fault} at {along} = {axis[row]:.10g}")
        if not len(axis) or not np.ptp(axis):
            raise InputError(f"is no curve, since it has under two values of {along}")
        steps = np.diff(axis)
        if steps.min() < 0 < steps.max():
            raise InputError(
                f"is no curve, since {along} both rises and falls, as after a restart or in a loop"
            )
        order = slice(None, None, -1 if steps.min() < 0 else 1)
        return cls(axis[order].astype(np.float64), values[order].astype(np.float64))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Curve) and self.as_json() == other.as_json()

    def __hash__(self) -> int:
        return hash(self.values.tobytes())

    def as_json(self) -> dict[str, str]:
        return {"axis": encoded(self.axis), "values": encoded(self.values)}

    @classmethod
    def of_json(cls, record: dict[str, str]) -> Self:
        return cls(decoded(record["axis"]), decoded(record["values"]))

    def at(self, coordinates: FloatArray) -> FloatArray:
        """The values there, by Akima's cubics, which hardly overshoot. Beyond its ends, NaN."""
        from scipy.interpolate import Akima1DInterpolator  # A run's own process has no use for it.

        axis, steps = self.axis, np.diff(self.axis)
        if np.array_equal(axis, coordinates):
            return self.values
        inside = coordinates.clip(axis[0], axis[-1])
        if steps.all() and len(axis) > 2:
            scale = np.abs(self.values).max() or 1.0
            values = scale * Akima1DInterpolator(axis, self.values / scale, method="makima")(inside)
            rows = axis.searchsorted(inside)
            values = np.where(axis[rows] == inside, self.values[rows], values)
        else:
            values = np.interp(inside, axis, self.values)
        first, last = axis[0] - _SHORTFALL * steps[0], axis[-1] + _SHORTFALL * steps[-1]
        return np.where((first <= coordinates) & (coordinates <= last), values, np.nan)


def means_of(curves: Iterable[Curve | None]) -> FloatArray:
    """A number to stand for each curve where runs are compared or checked, or NaN for none."""
    return np.array([curve.values.mean() if curve else np.nan for curve in curves])


def wide_headings(name: str, along: str, axis: FloatArray) -> list[str]:
    """What a table with a row for each run calls a curve's columns."""
    return [f"{name}({along}={coordinate!r})" for coordinate in axis.tolist()]


def encoded(numbers: FloatArray) -> str:
    """Numbers as text that keeps every bit, and is quick to read."""
    return base64.b64encode(numbers.astype("<f8").tobytes()).decode()


def decoded(text: str) -> FloatArray:
    return np.frombuffer(base64.b64decode(text), "<f8")


def on_common_axis(curves: Sequence[Curve | None]) -> tuple[FloatArray, FloatArray]:
    """An axis that spans them all, and their values as (run, coordinate).

    A curve is NaN where it does not reach. With no curve at all, the axis is one NaN.
    """
    axes = {curve.axis.tobytes(): curve.axis for curve in curves if curve}
    axis = _common_axis(list(axes.values())) if axes else np.array([np.nan])
    values = np.full((len(curves), len(axis)), np.nan)
    for row, curve in zip(values, curves, strict=True):
        if curve:
            row[:] = curve.at(axis)
    return axis, values


def _common_axis(axes: Sequence[FloatArray]) -> FloatArray:
    """All their coordinates if those are few. Else some, as densely as the runs have them."""
    pooled = np.unique(np.concatenate(axes))
    longest = max(axes, key=len)
    steps = np.diff(np.unique(longest))
    usual_steps = np.interp(pooled[1:], np.unique(longest)[1:], steps)
    distinct = pooled[np.append(True, np.diff(pooled) > _ROUNDING * usual_steps)]
    if len(distinct) <= len(longest) + 2:
        return np.asarray(distinct)
    count = min(_MOST_REFINEMENT * len(longest), len(distinct))
    return _spread_like(distinct, count, axes)


def _spread_like(pooled: FloatArray, count: int, axes: Sequence[FloatArray]) -> FloatArray:
    """About so many coordinates, among them the ends of the span that all the axes cover."""
    ranks = np.linspace(0, len(pooled) - 1, count).round().astype(np.int64)
    axis = pooled[ranks]
    for end in (max(one[0] for one in axes), min(one[-1] for one in axes)):
        nearest = 1 + np.abs(axis[1:-1] - end).argmin()
        if axis[0] < end < axis[-1]:
            axis[nearest] = end
    return np.unique(axis)
