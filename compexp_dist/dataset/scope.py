"""The part of a space that a study is about now, when earlier runs lie outside it.

Here the *inputs* of runs are columns by name, as the user would write them: numbers or labels.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from compexp_dist.errors import InputError
from compexp_dist.ndarrays import Array, FloatArray
from compexp_dist.space import Space
from compexp_dist.space.discrete import Category, Integer, Label, NumberList
from compexp_dist.space.factors import Factor
from compexp_dist.space.mixture import Mixture

Inputs = Mapping[str, Array]

_SAME_SHARE = 1e-11  # Two numbers are one if they differ by no more than a file's rounding.
_MOST_LISTED = 1000


@dataclass(frozen=True)
class Scope:
    space: Space  # The factors that vary, with their constraints.
    held: Mapping[str, Label] = field(default_factory=dict)  # The value of each other input.

    def inputs_at(self, values: FloatArray) -> dict[str, Array]:
        """The inputs of runs that have these values of its factors."""
        held = {name: repeated(value, len(values)) for name, value in self.held.items()}
        return inputs_of(self.space, values) | held

    def contains(self, inputs: Inputs) -> Array:
        """Whether each run has values that its factors take, and those that it holds.

        A run that breaks a constraint still counts, since it has been made.
        """
        values = values_of(self.space, inputs)
        checks = [_takes(f, column) for f, column in zip(self.space, values.T, strict=True)]
        checks += [_is_at(inputs[name], self.held[name]) for name in self.held if name in inputs]
        if self.space.mixture:
            checks.append(_adds_up(self.space, values))
        return np.asarray(np.all(checks, axis=0))

    def covering(self, inputs: Inputs) -> Space:
        """A space that has these runs too: its factors widened, and each held input that varies."""
        if self.contains(inputs).all():
            return self.space
        factors = [_widened(factor, inputs[factor.name]) for factor in self.space]
        for name, value in self.held.items():
            if name in inputs and not _is_at(inputs[name], value).all():
                factors.append(_around(name, value, inputs[name]))
        space, mixture = Space(tuple(factors), copula=self.space.copula), self.space.mixture
        if mixture:
            with suppress(InputError):
                mixed = replace(space, mixture=Mixture.of(factors, mixture.names, mixture.total))
                if _adds_up(mixed, values_of(mixed, inputs)).all():
                    return mixed
        return space

    def within(self, space: Space) -> "Scope":
        """What is left of it in a space that has lost some factors or categories."""
        kept = {factor.name: factor for factor in space}
        factors: list[Factor] = []
        for factor in self.space:
            match factor, kept.get(factor.name):
                case _, None:
                    continue
                case Category(labels=labels), Category(labels=left):
                    shared = [label for label in labels if label in left]
                    factors.append(
                        replace(Category.seen(factor.name, shared or left), unit=factor.unit)
                    )
                case _:
                    factors.append(factor)
        held = {
            name: value
            for name, value in self.held.items()
            if name in kept and np.isfinite(column_of(kept[name], repeated(value, 1))).all()
        }
        known = {factor.name for factor in factors} | held.keys()
        factors += [factor for factor in space if factor.name not in known]
        if [factor.name for factor in factors] == self.space.names:
            return Scope(replace(self.space, factors=tuple(factors)), held)
        return Scope(Space(tuple(factors)).with_copula(self.space.copula), held)


def repeated(value: Label, count: int) -> Array:
    """The input of runs that all have this value."""
    return np.full(count, value, object if isinstance(value, str | bool) else np.float64)


def inputs_of(space: Space, values: FloatArray) -> dict[str, Array]:
    """Numbers stay as they are, even those that their factor does not take."""
    return {
        factor.name: factor.labelled(column) if isinstance(factor, Category) else column
        for factor, column in zip(space, values.T, strict=True)
    }


def values_of(space: Space, inputs: Inputs) -> FloatArray:
    return np.column_stack([column_of(factor, inputs[factor.name]) for factor in space])


def column_of(factor: Factor, entries: Array) -> FloatArray:
    """An input as a factor's values. A label that a category lacks gives NaN."""
    if isinstance(factor, Category):
        levels = {label: level for level, label in enumerate(factor.labels)}
        return np.array([levels.get(entry, np.nan) for entry in entries.tolist()], np.float64)
    return _numbers(factor.name, entries)


def _numbers(name: str, entries: Array) -> FloatArray:
    if entries.dtype == object:
        for entry in entries.tolist():
            if isinstance(entry, str):
                raise InputError(f"{name} is a number now, and an earlier run has {entry!r}")
    return entries.astype(np.float64)


def _takes(factor: Factor, values: FloatArray) -> Array:
    is_known = np.isfinite(values)
    return np.asarray(is_known & factor.takes(np.where(is_known, values, 0.0)))


def _adds_up(space: Space, values: FloatArray) -> Array:
    assert space.mixture
    return space.mixture.adds_up(space.to_unit(np.nan_to_num(values))[:, space.parts])


def _is_at(entries: Array, value: Label) -> Array:
    if entries.dtype == object or isinstance(value, str):
        return np.array([entry == value for entry in entries.tolist()], np.bool_)
    return np.isclose(entries, value, rtol=_SAME_SHARE, atol=0)


def _widened(factor: Factor, entries: Array) -> Factor:
    values = column_of(factor, entries)
    is_outside = ~_takes(factor, values)
    if not is_outside.any():
        return factor
    if isinstance(factor, Category):  # Its own labels come first, and so keep their levels.
        labels = dict.fromkeys([*factor.labels, *entries.tolist()])
        return replace(Category.seen(factor.name, list(labels)), unit=factor.unit)

    ends = (
        [factor.low, factor.high] if factor.is_bounded else factor.from_unit(np.array([0.01, 0.99]))
    )
    low, high = float(min(values.min(), ends[0])), float(max(values.max(), ends[1]))
    is_log = factor.log and low > 0
    if isinstance(factor, Integer) and (values == values.round()).all():
        return Integer(factor.name, low, high, is_log, unit=factor.unit)
    if isinstance(factor, NumberList):
        listed = {*factor.values, *values[is_outside].tolist()}
        if len(listed) <= _MOST_LISTED:
            return replace(NumberList.of(factor.name, list(listed), is_log), unit=factor.unit)
    return Factor(factor.name, low, high, is_log, unit=factor.unit)


def _around(name: str, value: Label, entries: Array) -> Factor:
    """The factor of an input that is held at a value now, and has had others."""
    if isinstance(value, str | bool):
        return Category.seen(name, list(dict.fromkeys([value, *entries.tolist()])))
    values = np.append(_numbers(name, entries), value)
    return Factor(name, float(values.min()), float(values.max()))
