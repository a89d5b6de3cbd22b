"""Factors that take only some values: integers, ordered lists of numbers, and categories.

A *level* is the index of a value. The first level's unit coordinate is 0, and the last one's is 1.
"""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from compexp_dist.errors import InputError, join_names
from compexp_dist.ndarrays import Array, FloatArray, IntArray
from compexp_dist.space.factors import Factor

Label = str | bool | int | float

# An integer's unit coordinate must tell it from its neighbours, on a log scale too.
_LARGEST_INTEGER = 10**12
_ROUNDING = 1e-6  # The relative error that a listed number may have in a file.


class Discrete(Factor, ABC):
    @abstractmethod
    def value_at(self, levels: IntArray) -> FloatArray: ...

    @abstractmethod
    def nearest_level(self, values: FloatArray) -> IntArray: ...

    def place_at(self, levels: IntArray) -> FloatArray:
        """The unit coordinate of each level."""
        return self.to_unit(self.value_at(levels))

    def level_at(self, unit: FloatArray) -> IntArray:
        """The level that is nearest to each unit coordinate, in the user's units."""
        return self.nearest_level(super().from_unit(unit))

    def from_unit(self, unit: FloatArray) -> FloatArray:
        return self.value_at(self.level_at(unit))

    def snapped(self, unit: FloatArray) -> FloatArray:
        return self.place_at(self.level_at(unit))

    def placed(self, uniform: FloatArray) -> FloatArray:
        levels = np.minimum(uniform * self.levels, self.levels - 1).astype(np.int64)
        return self.place_at(levels)

    def takes(self, values: FloatArray) -> Array:
        return np.asarray(values == self.value_at(self.nearest_level(values)))


class Integer(Discrete):
    noun = "an integer"

    def __post_init__(self) -> None:
        super().__post_init__()
        if any(end % 1 or abs(end) > _LARGEST_INTEGER for end in (self.low, self.high)):
            raise InputError(
                f"{self.name} is an integer, so its range must be whole numbers within "
                f"{_LARGEST_INTEGER:.0e} of 0, not {self.low:g} and {self.high:g}"
            )

    @property
    def levels(self) -> int:
        return int(self.high - self.low) + 1

    @property
    def keys(self) -> dict[str, Any]:
        return super().keys | {"type": "integer"}

    @property
    def refusal(self) -> str:
        return f"is not a whole number from {self.low:.0f} to {self.high:.0f}"

    def value_at(self, levels: IntArray) -> FloatArray:
        return np.asarray(self.low + levels)

    def nearest_level(self, values: FloatArray) -> IntArray:
        return np.asarray(np.rint(np.clip(values, self.low, self.high) - self.low), np.int64)

    def placed(self, uniform: FloatArray) -> FloatArray:
        if not self.log:
            return super().placed(uniform)
        # Each integer n gets the share of the log scale that lies between n and n + 1.
        values = np.floor(self.low * ((self.high + 1) / self.low) ** uniform)
        return self.to_unit(np.minimum(values, self.high))

    def labelled(self, values: FloatArray) -> Array:
        return values.astype(np.int64)


@dataclass(frozen=True)
class NumberList(Discrete):
    """An ordered list of numbers, whose unit coordinates are spaced as the numbers are."""

    values: tuple[float, ...] = ()

    noun = "a list of numbers"

    @classmethod
    def of(cls, name: str, values: Sequence[float], log: bool = False) -> Self:
        # Adding 0 turns -0.0 into 0.0.
        _check_distinct(name, [repr(float(value) + 0).removesuffix(".0") for value in values])
        ordered = tuple(sorted(map(float, values)))
        return cls(name, ordered[0], ordered[-1], log, ordered)

    @property
    def levels(self) -> int:
        return len(self.values)

    @property
    def keys(self) -> dict[str, Any]:
        values = self.labelled(np.array(self.values)).tolist()
        return {"values": values, "scale": super().keys["scale"]}

    @property
    def refusal(self) -> str:
        return f"is not among its values: {join_names(f'{value:.12g}' for value in self.values)}"

    def value_at(self, levels: IntArray) -> FloatArray:
        return np.asarray(np.take(self.values, levels))

    def nearest_level(self, values: FloatArray) -> IntArray:
        listed = np.array(self.values)
        midpoints = listed[:-1] + np.diff(listed) / 2
        return np.asarray(np.searchsorted(midpoints, values))

    def takes(self, values: FloatArray) -> Array:
        nearest = self.value_at(self.nearest_level(values))
        return np.isclose(values, nearest, rtol=_ROUNDING, atol=0)

    def labelled(self, values: FloatArray) -> Array:
        are_whole = all(v.is_integer() and abs(v) <= _LARGEST_INTEGER for v in self.values)
        return values.astype(np.int64) if are_whole else values


@dataclass(frozen=True)
class Category(Discrete):
    """A list of labels. Its values are its levels, whose order and spacing mean nothing."""

    labels: tuple[Label, ...] = ()

    noun = "a category"

    @classmethod
    def of(cls, name: str, labels: Sequence[Label]) -> Self:
        texts = list(map(str, labels))
        for text in texts:
            is_escape = text.startswith(("'=", "'+", "'-", "'@"))  # How CSV files hold =x.
            if not text or text != text.strip() or not text.isprintable() or is_escape:
                raise InputError(
                    f"{name} has the value {text!r}, which would not read back from a table; "
                    "give printable text with no outer space, and no apostrophe before a sign"
                )
        _check_distinct(name, texts)
        return cls.seen(name, labels)

    @classmethod
    def seen(cls, name: str, labels: Sequence[Label]) -> Self:
        """The category of the labels seen in a table. They are not checked, and may be just one."""
        return cls(name, low=0.0, high=max(len(labels) - 1.0, 1.0), labels=tuple(labels))

    @property
    def levels(self) -> int:
        return len(self.labels)

    @property
    def keys(self) -> dict[str, Any]:
        return {"values": list(self.labels), "type": "category"}

    @property
    def refusal(self) -> str:
        return f"is not among its categories: {join_names(map(str, self.labels), 40)}"

    def value_at(self, levels: IntArray) -> FloatArray:
        return np.asarray(levels, np.float64)

    def nearest_level(self, values: FloatArray) -> IntArray:
        return np.asarray(np.rint(np.clip(values, self.low, self.high)), np.int64)

    def labelled(self, values: FloatArray) -> Array:
        labels = np.array(self.labels, object)
        return np.asarray(labels[self.nearest_level(values)], object)

    def value_of(self, labelled: Any) -> float:
        return float(self.labels.index(labelled))


def _check_distinct(name: str, texts: Sequence[str]) -> None:
    for text, count in Counter(texts).items():
        if count > 1:
            raise InputError(f"{name} lists the value {text} {count} times; list each once")
    if len(texts) < 2:
        raise InputError(f"{name} needs at least 2 values; leave out a factor that does not vary")
