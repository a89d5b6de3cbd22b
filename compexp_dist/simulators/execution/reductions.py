"""One number from a column of them, which may lie *along* another, such as the time."""

from typing import Literal

import numpy as np

from compexp_dist.errors import InputError
from compexp_dist.ndarrays import FloatArray

Reduction = Literal["max", "min", "mean", "rms", "integral"]

_ROUNDING = 1e-9  # An axis may end short of a wanted position by this share of its length.


def reduced(values: FloatArray, axis: FloatArray | None, reduction: Reduction) -> float:
    """Along an axis, the integral and both means are by the trapezoidal rule."""
    if reduction in ("max", "min"):
        return float(values.max() if reduction == "max" else values.min())
    with np.errstate(over="ignore", invalid="ignore"):
        if reduction == "mean":
            return _mean(values, axis)
        if reduction == "rms":
            scale = np.abs(values).max() or 1.0  # The squares themselves might overflow.
            return float(scale * np.sqrt(_mean((values / scale) ** 2, axis)))
        assert axis is not None
        return _integral(values, axis)


def _mean(values: FloatArray, axis: FloatArray | None) -> float:
    if axis is None:
        return float(values.mean())
    axis, values = _rising(axis, values)
    return _integral(values, axis) / float(axis[-1] - axis[0])


def _integral(values: FloatArray, axis: FloatArray) -> float:
    """The rows are taken in their order, so that a loop gives the area within it."""
    if not np.ptp(axis):
        raise InputError("has only one value")
    return float(np.diff(axis) @ (values[1:] + values[:-1]) / 2)


def interpolated(values: FloatArray, axis: FloatArray, position: float) -> float:
    """The value on the straight line between the two rows around a position."""
    axis, values = _rising(axis, values)
    slack = _ROUNDING * (axis[-1] - axis[0])
    if not axis[0] - slack <= position <= axis[-1] + slack:
        raise InputError(f"goes from {axis[0]:.10g} to {axis[-1]:.10g}, and not to {position:.10g}")
    if len(np.unique(values[axis == position])) > 1:
        raise InputError(f"is {position:.10g} in several rows, whose values differ")
    return float(np.interp(position, axis, values))


def _rising(axis: FloatArray, values: FloatArray) -> tuple[FloatArray, FloatArray]:
    steps = np.diff(axis)
    if (steps >= 0).all():
        return axis, values
    if (steps <= 0).all():
        return axis[::-1], values[::-1]
    raise InputError("both rises and falls, as after a restart or in a loop")
