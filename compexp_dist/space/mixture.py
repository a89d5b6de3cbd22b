"""Factors that are the parts of a whole, each within its own range."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from compexp_dist.errors import InputError, join_names, suggestion
from compexp_dist.ndarrays import Array, FloatArray, IntArray
from compexp_dist.space.factors import Factor

MAX_PARTS = 100
_GRID_POINTS = 1 << 14  # The distribution of a sum of parts is tabulated at so many values.
# These are shares of the total.
_ROUNDING = 5e-3  # A file may give thirds as 0.333.
_MIN_ROOM = 1e-9  # Bounds that leave less room than this allow only one mixture.


@dataclass(frozen=True)
class Mixture:
    """Parts that add up to a total, and so lie on a plane in their unit cube.

    Its methods take and give unit coordinates of the parts alone, as (point, part).
    """

    columns: tuple[int, ...]  # The positions of the parts among all the factors.
    parts: tuple[Factor, ...]
    total: float

    @classmethod
    def of(cls, factors: Sequence[Factor], names: Sequence[str], total: float) -> Self:
        known = [factor.name for factor in factors]
        for name in names:
            if name not in known:
                raise InputError(f"there is no factor {name}; {suggestion(name, known)}")
            if names.count(name) > 1:
                raise InputError(f"{name} is listed twice; list each part once")
        columns = tuple(sorted(map(known.index, names)))
        return cls(columns, tuple(factors[k] for k in columns), total)

    def __post_init__(self) -> None:
        for part in self.parts:
            if not part.is_range or part.log or part.low < 0:
                raise InputError(
                    f"{part.name} cannot be a part: each is a plain range of 0 or more, "
                    "such as [0, 0.5]"
                )
        least = sum(part.low for part in self.parts)
        most = sum(part.high for part in self.parts)
        self._check_room(self.total - least, side="lower", bounds_sum=least, remedy="lower")
        self._check_room(most - self.total, side="upper", bounds_sum=most, remedy="raise")

    def _check_room(self, room: float, side: str, bounds_sum: float, remedy: str) -> None:
        if room < _MIN_ROOM * self.total:
            outcome = "no mixture" if room < -_MIN_ROOM * self.total else "only one mixture"
            raise InputError(
                f"the {side} bounds of {join_names(self.names)} add up to {bounds_sum:.12g}, so "
                f"{outcome} has the total {self.total:g}; {remedy} one, or change the total"
            )

    @property
    def names(self) -> list[str]:
        return [part.name for part in self.parts]

    @cached_property
    def widths(self) -> FloatArray:
        return np.array([part.high - part.low for part in self.parts])

    @property
    def spare(self) -> float:
        """What is left to share out, once each part has its least."""
        return self.total - sum(part.low for part in self.parts)

    def surplus(self, unit_points: FloatArray) -> FloatArray:
        """How far each point's parts add up to more than the total."""
        return np.asarray(unit_points @ self.widths - self.spare)

    @property
    def tolerance(self) -> float:
        """How far from the total the parts of a point may add up."""
        return _ROUNDING * self.total

    def adds_up(self, unit_points: FloatArray) -> Array:
        return np.asarray(np.abs(self.surplus(unit_points)) <= self.tolerance)

    def snapped(self, unit_points: FloatArray) -> FloatArray:
        """The nearest points that add up and are within the ranges.

        Each is clip(x - t w), for the widths w. Its surplus falls in t, and is linear between the
        *knots*: the t at which a part reaches an end. Bisection finds the two around the root.
        """
        widths = self.widths
        count = len(unit_points)
        knots = np.sort(np.hstack([unit_points / widths, (unit_points - 1) / widths]), axis=1)
        knot_count = knots.shape[1]

        def at_knot(index: IntArray) -> FloatArray:
            t = knots[np.arange(count), index, None]
            return np.asarray((unit_points - t * widths).clip(0, 1))

        low = np.zeros(count, np.int64)
        high = np.full(count, knot_count - 1)
        for _ in range(knot_count.bit_length()):
            middle = (low + high) // 2
            has_surplus = self.surplus(at_knot(middle)) > 0
            low = np.where(has_surplus, middle, low)
            high = np.where(has_surplus, high, middle)
        over, under = at_knot(low), at_knot(high)
        fraction = self.surplus(over) / (self.surplus(over) - self.surplus(under))
        return np.asarray((over + fraction[:, None] * (under - over)).clip(0, 1))

    def placed(self, uniform: FloatArray) -> FloatArray:
        """Turn uniform points of the cube into points that are uniform over all mixtures.

        Each part in turn takes its share of what remains. What it leaves is drawn from the
        distribution of the later parts' sum, by inversion, within the limits that both can meet.
        """
        order, to_share, grid, cdfs = self._conditionals
        unit_points = np.empty(uniform.shape)
        remaining = np.full(len(uniform), to_share)
        for turn, (part, cdf) in enumerate(zip(order[:-1], cdfs, strict=True)):
            least_left = np.maximum(remaining - self.widths[part], 0)
            most_left = np.minimum(remaining, self.widths[order[turn + 1 :]].sum())
            first = np.interp(most_left, grid, cdf)
            last = np.interp(least_left, grid, cdf)
            left = np.interp(first + uniform[:, part] * (last - first), cdf, grid)
            left = np.minimum(np.maximum(left, least_left), most_left)
            unit_points[:, part] = (remaining - left) / self.widths[part]
            remaining = left
        unit_points[:, order[-1]] = remaining / self.widths[order[-1]]
        is_counted_down = to_share != self.spare
        if is_counted_down:
            unit_points = 1 - unit_points
        return unit_points.clip(0, 1)

    @cached_property
    def _conditionals(self) -> tuple[Array, float, FloatArray, list[FloatArray]]:
        """The parts from the narrowest, the amount to share out, a grid up to that, and the CDFs.

        Each part but the last has a CDF on the grid: that of the sum of the later parts, but for a
        constant factor. Parts that are nearly full are counted down from their tops, where that
        function is exact, and then what they lack is shared out.
        """
        order = self.widths.argsort()
        to_share = min(self.spare, self.widths.sum() - self.spare)
        grid = np.linspace(0, to_share, _GRID_POINTS)
        cdf = np.minimum(grid, self.widths[order[-1]])
        cdfs = [cdf]
        for part in reversed(order[1:-1]):
            # Convolve with this part's uniform density, and integrate by trapezoids.
            density = cdf - np.interp(grid - self.widths[part], grid, cdf)
            integral = np.append(0, np.cumsum(density[1:] + density[:-1]))
            cdf = integral / integral[-1]
            cdfs.insert(0, cdf)
        return order, to_share, grid, cdfs
