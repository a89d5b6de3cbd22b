"""What a program reads of each factor, once a format has rounded it or run out of room.

A template that has {x:.3f} gives the program less than the design has. Each point is therefore
moved, before it is run, to just what the program will read, and the store records that.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from compexp_dist.ndarrays import FloatArray
from compexp_dist.simulators.execution.templates import Placeholder
from compexp_dist.space import Space
from compexp_dist.space.discrete import Category
from compexp_dist.space.factors import Factor
from compexp_dist.space.mixture import Mixture

_LONGEST_NUMBER = 20  # Characters. CalculiX and Abaqus read no more of a number, and say nothing.
_DIGITS_OF_DOUBLE = 17
_NOT_DECIMAL_FORMATS = ("b", "c", "o", "x", "X")
_MOST_PROBED_LEVELS = 1000
_COARSE_SHARE = 1e-6  # Of a range.
# The ends of [0, 1] and their neighbours, then multiples of the golden ratio, which are spread
# evenly and are no round numbers.
_UNIT_PROBES = np.concatenate(
    [[0, 1e-6, 1 - 1e-6, 1], (np.arange(1, 200) * 0.6180339887498949) % 1]
)


class WorstRounding(NamedTuple):
    share: float  # How far the value is moved, as a share of the factor's range.
    value: float


@dataclass(frozen=True)
class Field:
    """A factor at one placeholder."""

    factor: Factor
    placeholder: Placeholder

    def text(self, value: float) -> str:
        """The text that is filled in for a value, which for a category is a level."""
        (labelled,) = self.factor.labelled(np.array([value])).tolist()
        return self.placeholder.written(labelled)

    def read(self, value: float) -> float:
        """The number that the program gets. A format such as a percentage is taken to be exact."""
        spec = self.placeholder.format
        if not spec or spec.endswith(_NOT_DECIMAL_FORMATS) or isinstance(self.factor, Category):
            return value
        try:
            return float(self.text(value))
        except ValueError:
            return value

    @cached_property
    def probes(self) -> FloatArray:
        """Values to try the format on: all the factor's levels, or some from all over its range."""
        factor = self.factor
        if 0 < factor.levels <= _MOST_PROBED_LEVELS:
            middles = (np.arange(factor.levels) + 0.5) / factor.levels
            return factor.from_unit(factor.placed(middles))
        return factor.from_unit(_UNIT_PROBES)

    @cached_property
    def probes_as_read(self) -> FloatArray:
        return np.array([self.read(probe) for probe in self.probes.tolist()])

    @cached_property
    def worst(self) -> WorstRounding:
        """The probe that rounding moves furthest, and how far."""
        as_read = self.probes_as_read
        shares = np.abs(self.factor.to_unit(as_read) - self.factor.to_unit(self.probes))
        shares[as_read == self.probes] = 0
        shares = np.nan_to_num(shares, nan=math.inf, posinf=math.inf)
        return WorstRounding(float(shares.max()), float(self.probes[shares.argmax()]))

    def overflowing(self) -> str | None:
        """The longest text of a value, if that is wider than the format's width."""
        longest = max(map(self.text, self.probes.tolist()), key=len)
        return longest if len(longest) > self.placeholder.width else None


@dataclass(frozen=True)
class Rounding:
    """The move of points to what the program will read."""

    space: Space
    fields: tuple[Field, ...] = ()
    in_templates: frozenset[str] = frozenset()  # The factors that a template has with every digit.

    def applied(self, points: FloatArray, is_chosen: bool) -> FloatArray:
        """The points, in the user's units, as the program will read them.

        Points that compexp has chosen are first cut to 12 digits, and their mixture is kept to its
        total. The user's own points keep their digits.
        """
        rounded = self._round_each_factor(points, is_chosen)
        if is_chosen and self.space.mixture:
            self._restore_total(rounded, self.space.mixture)
            rounded = self._round_each_factor(rounded, is_chosen)
        return rounded

    @property
    def is_coarse(self) -> bool:
        """Whether it may turn two points that a search tells apart into one."""
        fields = (self.finest(factor) for factor in self.space if not factor.levels)
        return any(field.worst.share > _COARSE_SHARE for field in fields if field)

    def finest(self, factor: Factor) -> Field | None:
        """The field that rounds the factor least. None if one has it exactly, or none has it."""
        fields = (field for field in self.fields if field.factor.name == factor.name)
        finest = min(fields, key=lambda field: field.worst.share, default=None)
        return finest if finest and finest.worst.share > 0 else None

    def _round_each_factor(self, points: FloatArray, is_chosen: bool) -> FloatArray:
        rounded = points.copy()
        for factor, column in zip(self.space, rounded.T, strict=True):
            if factor.levels:
                continue
            if is_chosen:
                column[:] = factor.shortened(column)
            if field := self.finest(factor):
                column[:] = [_round_within_range(field, value) for value in column.tolist()]
            elif factor.name in self.in_templates:
                column[:] = [_shorten_to_fit(value) for value in column.tolist()]
        return rounded

    def _restore_total(self, points: FloatArray, mixture: Mixture) -> None:
        """Take each point's surplus from the mixture's part that is furthest from its bounds."""
        parts = np.array(self.space.parts)
        surplus = points[:, parts].sum(axis=1) - mixture.total
        unit = self.space.to_unit(points)[:, parts]
        room = np.minimum(unit, 1 - unit) * mixture.widths
        points[np.arange(len(points)), parts[room.argmax(axis=1)]] -= surplus


def _round_within_range(field: Field, value: float) -> float:
    """The nearest number in the factor's range that the field writes exactly."""
    factor = field.factor
    for candidate in _towards_middle(factor, value):
        as_read = field.read(candidate)
        if factor.low <= as_read <= factor.high:
            return as_read
    return value


def _towards_middle(factor: Factor, value: float) -> Iterator[float]:
    """The value, and then others that lie ever nearer to the middle of the range."""
    yield value
    middle = float(factor.from_unit(np.array([0.5]))[0])
    for share in np.geomspace(1e-15, 1, 200).tolist():
        yield value + share * (middle - value)


def _shorten_to_fit(value: float) -> float:
    """The value with as many digits as fit in `_LONGEST_NUMBER` characters: at least 13."""
    shorter = value
    digits = _DIGITS_OF_DOUBLE
    while len(repr(shorter)) > _LONGEST_NUMBER:
        digits -= 1
        shorter = float(f"{value:.{digits}g}")
    return shorter
