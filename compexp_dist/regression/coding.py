"""How the runs of an experiment become the columns of a model.

In an *array*, each pair of factors shows every pair of values about equally often, and a factor
has a contrast for each value but one. Other runs are taken for a *surface*, where a number is
scaled to run from -1 to 1, and has powers.
"""

import itertools
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from compexp_dist.ndarrays import Array, FloatArray, IntArray
from compexp_dist.regression.terms import MOST_POWER, Term, contrasts, name_of, products
from compexp_dist.space.discrete import Category
from compexp_dist.space.factors import Factor

# Words whose order is not that of the alphabet, from low to high.
_ORDERED_WORDS = (
    *("-", "\N{MINUS SIGN}", "minus", "low", "lo", "l", "min", "small", "short", "slow", "cold"),
    *("0", "mid", "middle", "medium", "m", "centre", "center"),
    *("+", "plus", "high", "hi", "h", "max", "large", "long", "fast", "hot"),
)
_LACKING_SHARE = 1 / 8  # An array may have lost so many of its runs.
_SQUARE_RUNS = 9
_EVEN = 0.005  # A share of the range.


@dataclass(frozen=True, eq=False)
class CodedFactor:
    name: str
    labels: list[Any]  # Its values in the runs, from low to high.
    levels: IntArray  # Each run's position among them.
    numbers: FloatArray | None  # The values, or their logarithms if `is_log`. A category has none.
    is_log: bool = False
    has_powers: bool = False  # Else it has contrasts.

    @classmethod
    def of(cls, factor: Factor, values: FloatArray) -> Self:
        if isinstance(factor, Category):
            order = sorted(np.unique(values).tolist(), key=lambda v: _rank(factor, int(v)))
            levels = np.array([order.index(value) for value in values.tolist()])
            return cls(factor.name, [factor.labels[int(v)] for v in order], levels, None)
        distinct, levels = np.unique(values, return_inverse=True)
        is_log = distinct[0] > 0 and (
            factor.log or (not factor.is_range and _is_geometric(distinct))
        )
        numbers = np.log(distinct) if is_log else distinct
        return cls(factor.name, factor.labelled(distinct).tolist(), levels, numbers, bool(is_log))

    @property
    def degree(self) -> int:
        """The highest power that the runs could show."""
        return min(len(self.labels) - 1, MOST_POWER) if self.has_powers else 1

    @property
    def scale(self) -> tuple[float, float]:
        """The middle of its numbers, and half their range."""
        assert self.numbers is not None
        return float(self.numbers[0] + self.numbers[-1]) / 2, float(np.ptp(self.numbers)) / 2

    def basis(self, power: int = 1) -> FloatArray:
        """The columns at each of the values, as (level, column)."""
        if not self.has_powers:
            return contrasts(len(self.labels))
        assert self.numbers is not None
        middle, half_range = self.scale
        return np.asarray(((self.numbers - middle) / half_range)[:, None] ** power)


def _is_geometric(values: FloatArray) -> bool:
    """Whether rising, positive values lie evenly about their middle only on a log scale."""

    def asymmetry(numbers: FloatArray) -> float:
        return float(np.ptp(numbers + numbers[::-1]) / np.ptp(numbers))

    return asymmetry(np.log(values)) < _EVEN < asymmetry(values) / 10


def _rank(factor: Category, level: int) -> int:
    words = [str(label).casefold() for label in factor.labels]
    if all(word in _ORDERED_WORDS for word in words):
        return _ORDERED_WORDS.index(words[level])
    return level


@dataclass(frozen=True, eq=False)
class Coding:
    factors: Sequence[CodedFactor]

    @property
    def names(self) -> list[str]:
        return [factor.name for factor in self.factors]

    @property
    def degrees(self) -> list[int]:
        return [factor.degree for factor in self.factors]

    @cached_property
    def levels(self) -> IntArray:
        """Each run's levels, as (run, factor)."""
        return np.column_stack([factor.levels for factor in self.factors])

    def name_of(self, term: Term) -> str:
        return name_of(term, self.names)

    def columns(self, term: Term) -> FloatArray:
        powers = [(self.factors[k], power) for k, power in Counter(term).items()]
        return products(factor.basis(power)[factor.levels] for factor, power in powers)

    def with_powers(self) -> Self:
        factors = [replace(one, has_powers=one.numbers is not None) for one in self.factors]
        return replace(self, factors=factors)

    @cached_property
    def is_centre(self) -> Array:
        """Which runs are the centre points of a design that has two levels otherwise."""
        sizes = [len(factor.labels) for factor in self.factors]
        with_middle = [factor for factor in self.factors if len(factor.labels) == 3]
        are_numbers = all(factor.numbers is not None for factor in with_middle)
        if max(sizes) == 3 and len(with_middle) > 1 and are_numbers:
            is_middle = np.array([factor.levels == 1 for factor in with_middle])
            if (is_middle == is_middle[0]).all():
                return np.asarray(is_middle[0])
        return np.zeros(len(self.levels), np.bool_)

    @property
    def is_array(self) -> bool:
        """Whether each number of over two values is balanced against every other factor."""
        graded = [one for one in self.factors if one.numbers is not None and len(one.labels) > 2]
        if len(graded) == len(self.factors) == 2 and len(self.levels) < 2 * _SQUARE_RUNS:
            return False  # A small grid of two numbers is the least central composite design.
        for first, second in itertools.product(graded, self.factors):
            counts = Counter(zip(first.levels.tolist(), second.levels.tolist(), strict=True))
            cells = len(first.labels) * (1 if first is second else len(second.labels))
            runs = len(first.levels)
            lacking = cells * max(counts.values()) - runs
            if lacking > max(1, _LACKING_SHARE * runs) or len(first.labels) > runs / 2:
                return False
        return True
