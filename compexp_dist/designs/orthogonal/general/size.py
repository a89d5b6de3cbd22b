"""The size of an array, and the theorems that rule one out."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from compexp_dist.ndarrays import Array, IntArray


def symmetric_sums(values: Sequence[int], degree: int) -> list[int]:
    """The sum of the products of every j of the values, for each j from 0 to `degree`."""
    sums = [1] + [0] * degree
    for value in values:
        for j in range(degree, 0, -1):
            sums[j] += value * sums[j - 1]
    return sums


@dataclass(frozen=True)
class Size:
    """The runs, levels and strength of an array.

    The levels are in falling order, since the columns with the most are the hardest to add.
    """

    runs: int
    levels: tuple[int, ...]
    strength: int

    @classmethod
    def of(cls, runs: int, levels: Sequence[int], strength: int) -> "Size":
        return cls(runs, tuple(sorted(levels, reverse=True)), min(strength, len(levels)))

    @property
    def factors(self) -> int:
        return len(self.levels)

    @property
    def divisor(self) -> int:
        """What the runs must be a multiple of, for each set of factors to have full factorials."""
        # For each set of up to `strength` factors: their number, and the product of their levels.
        products = {(0, 1)}
        for levels, count in Counter(self.levels).items():
            products = {
                (used + more, product * levels**more)
                for used, product in products
                for more in range(min(count, self.strength - used) + 1)
            }
        return math.lcm(*(product for _, product in products))

    @property
    def least_runs(self) -> int:
        """Rao's (1947) bound: so many effects are orthogonal to each other."""
        degrees_of_freedom = [levels - 1 for levels in self.levels]
        half = self.strength // 2
        effects = sum(symmetric_sums(degrees_of_freedom, half))
        if self.strength % 2 == 1:  # So are the first factor's interactions with `half` others.
            effects += degrees_of_freedom[0] * symmetric_sums(degrees_of_freedom[1:], half)[half]
        return effects

    @property
    def obstacle(self) -> str | None:
        """Why there is no array, if a theorem says so."""
        if self.runs % self.divisor:
            factors = "each factor" if self.strength == 1 else f"any {self.strength} factors"
            return (
                f"divisibility rules it out: for {factors} to show all levels equally often, "
                f"runs must be a multiple of {self.divisor:,}"
            )
        if self.runs < self.least_runs:
            return f"Rao's bound asks for at least {self.least_runs:,} runs"
        return None

    def __str__(self) -> str:
        return f"{self.runs:,} runs, levels {exponents(self.levels)} and strength {self.strength}"


def exponents(levels: Sequence[int]) -> str:
    """The levels in their usual short form, as in 2 x 3^7."""
    return " x ".join(f"{q}^{n}" if n > 1 else str(q) for q, n in sorted(Counter(levels).items()))


def agreement_strides(levels: Sequence[int]) -> IntArray:
    """What each column adds to the *agreement* of two runs that have the same level in it.

    An agreement is a code with a digit for each number of levels, lowest first. The digit counts
    the columns of that kind in which the runs agree.
    """
    stride_by_levels = {}
    stride = 1
    for q, columns in sorted(Counter(levels).items()):
        stride_by_levels[q] = stride
        stride *= columns + 1
    return np.array([stride_by_levels[q] for q in levels], np.int64)


def in_order_of(levels: Sequence[int], arrays: Array) -> Array:
    """Arrays whose columns are in a `Size`'s order, put in that of factors with these levels."""
    factor_of_column = np.argsort(np.negative(levels), kind="stable")
    return np.ascontiguousarray(arrays[..., factor_of_column.argsort(), :])
