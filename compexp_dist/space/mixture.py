"""Factors that are the parts of a whole, each within its own range."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from compexp_dist.errors import InputError, join_names, suggestion
from compexp_dist.ndarrays import Array, FloatArray
from compexp_dist.space.factors import Factor

MAX_PARTS = 100
_GRID = 1 << 14
_ROUNDING = 5e-3  # Of the total: a file may give thirds as 0.333.
_THINNEST = 1e-9


@dataclass(frozen=True)
class Mixture:
    """The places of its parts, which its methods take and give, lie on a plane in their cube."""

    columns: tuple[int, ...]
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
        least, most = (sum(getattr(p, end) for p in self.parts) for end in ("low", "high"))
        for ends, reached, room, remedy in (
            ("lower", least, self.total - least, "lower"),
            ("upper", most, most - self.total, "raise"),
        ):
            if room < _THINNEST * self.total:
                outcome = "no mixture" if room < -_THINNEST * self.total else "only one mixture"
                raise InputError(
                    f"the {ends} bounds of {join_names(self.names)} add up to {reached:.12g}, so "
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

    def surplus(self, places: FloatArray) -> FloatArray:
        """Of each sum of the parts over the total."""
        return np.asarray(places @ self.widths - self.spare)

    def adds_up(self, places: FloatArray) -> Array:
        return np.asarray(np.abs(self.surplus(places)) <= _ROUNDING * self.total)

    def snapped(self, places: FloatArray) -> FloatArray:
        """The nearest places that add up and are within the ranges.

        Each is clip(x - t w), whose surplus falls in t, and is linear between the t at which a
        part reaches an end.
        """
        widths, rows = self.widths, np.arange(len(places))
        knots = np.sort(np.hstack([places / widths, (places - 1) / widths]), axis=1)

        def moved(knot: Array) -> FloatArray:
            return np.asarray((places - knots[rows, knot, None] * widths).clip(0, 1))

        above, below = np.zeros(len(places), np.int64), np.full(len(places), 2 * len(widths) - 1)
        for _ in range((2 * len(widths)).bit_length()):
            is_above = self.surplus(moved(middle := (above + below) // 2)) > 0
            above, below = np.where(is_above, middle, above), np.where(is_above, below, middle)
        first, last = moved(above), moved(below)
        share = self.surplus(first) / (self.surplus(first) - self.surplus(last))
        return np.asarray((first + share[:, None] * (last - first)).clip(0, 1))

    def placed(self, uniform: FloatArray) -> FloatArray:
        """Uniform over all mixtures: each part by its distribution given the ones before it."""
        order, spare, grid, sums = self._conditionals
        places, left = np.empty(uniform.shape), np.full(len(uniform), spare)
        for at, (k, cumulative) in enumerate(zip(order, sums, strict=False)):
            least = np.maximum(left - self.widths[k], 0)
            most = np.minimum(left, self.widths[order[at + 1 :]].sum())
            first, last = (np.interp(end, grid, cumulative) for end in (most, least))
            rest = np.interp(first + uniform[:, k] * (last - first), cumulative, grid)
            rest = np.minimum(np.maximum(rest, least), most)
            places[:, k], left = (left - rest) / self.widths[k], rest
        places[:, order[-1]] = left / self.widths[order[-1]]
        return (places if spare == self.spare else 1 - places).clip(0, 1)

    @cached_property
    def _conditionals(self) -> tuple[Array, float, FloatArray, list[FloatArray]]:
        """For each part, narrowest first, the distribution function of the sum of the later ones.

        Parts that are nearly full are counted down from their tops, where that function is exact.
        """
        order, spare = self.widths.argsort(), min(self.spare, self.widths.sum() - self.spare)
        grid = np.linspace(0, spare, _GRID)
        sums = [np.minimum(grid, self.widths[order[-1]])]
        for k in order[-2:0:-1]:
            density = sums[0] - np.interp(grid - self.widths[k], grid, sums[0])
            cumulative = np.append(0, np.cumsum(density[1:] + density[:-1]))
            sums.insert(0, cumulative / cumulative[-1])
        return order, spare, grid, sums
