"""What a program reads of each factor, once a format has rounded it or run out of room."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from compexp_dist.ndarrays import FloatArray
from compexp_dist.simulators.execution.templates import Placeholder
from compexp_dist.space import Space
from compexp_dist.space.discrete import Category
from compexp_dist.space.factors import Factor

FIELD_CHARACTERS = 20  # CalculiX and Abaqus read no more of a number, and say nothing.
_PROBES = np.concatenate([[0, 1e-6, 1 - 1e-6, 1], (np.arange(1, 200) * 0.6180339887498949) % 1])


@dataclass(frozen=True)
class Field:
    """A factor at one placeholder."""

    factor: Factor
    placeholder: Placeholder

    def text(self, value: float) -> str:
        return self.placeholder.written(self.factor.labelled(np.array([value])).tolist()[0])

    def read(self, value: float) -> float:
        """The number that the program gets. A format such as a percentage is taken to be exact."""
        if not self.placeholder.format or isinstance(self.factor, Category):
            return value
        if self.placeholder.format[-1] in "bcoxX":
            return value
        try:
            return float(self.text(value))
        except ValueError:
            return value

    @cached_property
    def probes(self) -> FloatArray:
        """Values from all over the factor's range."""
        factor = self.factor
        if 0 < factor.levels <= 1000:
            return factor.from_unit(factor.placed((np.arange(factor.levels) + 0.5) / factor.levels))
        return factor.from_unit(_PROBES)

    @cached_property
    def probes_as_read(self) -> FloatArray:
        return np.array(list(map(self.read, self.probes.tolist())))

    @cached_property
    def worst(self) -> tuple[float, float]:
        """The largest share of the range by which rounding moves a value, and that value."""
        read = self.probes_as_read
        errors = np.abs(self.factor.to_unit(read) - self.factor.to_unit(self.probes))
        errors[read == self.probes] = 0
        errors = np.nan_to_num(errors, nan=math.inf, posinf=math.inf)
        return float(errors.max()), float(self.probes[errors.argmax()])

    def overflowing(self) -> str | None:
        """The longest text of a value, if that is wider than the format's width."""
        longest = max(map(self.text, self.probes.tolist()), key=len)
        return longest if len(longest) > self.placeholder.width else None


@dataclass(frozen=True)
class Rounding:
    """The move of points to what the program will read, so that the store records that."""

    space: Space
    fields: tuple[Field, ...] = ()
    in_templates: frozenset[str] = frozenset()  # The factors that a template has with every digit.

    def applied(self, points: FloatArray, is_chosen: bool) -> FloatArray:
        """Points that `is_chosen` by compexp get 12 digits. The user's own keep theirs."""
        rounded = self._each(points, is_chosen)
        if is_chosen and (mixture := self.space.mixture):
            parts = np.array(self.space.parts)
            surplus = rounded[:, parts].sum(axis=1) - mixture.total
            places = self.space.to_unit(rounded)[:, parts]
            roomiest = parts[(np.minimum(places, 1 - places) * mixture.widths).argmax(axis=1)]
            rounded[np.arange(len(rounded)), roomiest] -= surplus
            rounded = self._each(rounded, is_chosen)
        return rounded

    def _each(self, points: FloatArray, is_chosen: bool) -> FloatArray:
        rounded = points.copy()
        for factor, column in zip(self.space, rounded.T, strict=True):
            if factor.levels:
                continue
            if is_chosen:
                column[:] = factor.shortened(column)
            if field := self.finest(factor):
                column[:] = [_within_range(field, value) for value in column.tolist()]
            elif factor.name in self.in_templates:
                column[:] = list(map(_fitting_a_field, column.tolist()))
        return rounded

    def finest(self, factor: Factor) -> Field | None:
        """The field that rounds the factor least. None if one has it exactly."""
        fields = (field for field in self.fields if field.factor.name == factor.name)
        finest = min(fields, key=lambda field: field.worst[0], default=None)
        return finest if finest and finest.worst[0] > 0 else None


def _inwards(factor: Factor, value: float) -> Iterator[float]:
    """The value, and then others that lie ever nearer to the middle of the range."""
    yield value
    middle = float(factor.from_unit(np.array([0.5]))[0])
    for share in np.geomspace(1e-15, 1, 200).tolist():
        yield value + share * (middle - value)


def _within_range(field: Field, value: float) -> float:
    """The nearest number in the factor's range that the field writes exactly."""
    for candidate in _inwards(field.factor, value):
        if field.factor.low <= (read := field.read(candidate)) <= field.factor.high:
            return read
    return value


def _fitting_a_field(value: float) -> float:
    """The value with as many digits as fit, which are at least 13."""
    shorter, digits = value, 17
    while len(repr(shorter)) > FIELD_CHARACTERS:
        digits -= 1
        shorter = float(f"{value:.{digits}g}")
    return shorter
