"""One array at a time: its runs, its rank and its strength."""

import math
from fractions import Fraction

import numpy as np

from compexp_dist.arrays.field import Field, digits
from compexp_dist.ndarrays import IntArray


def generator_of(columns: IntArray, levels: int, rank: int) -> IntArray:
    """The k x d matrix with these coded columns."""
    return digits(columns.astype(np.int64), levels, rank).T


def systematic(columns: IntArray, levels: int, rank: int) -> IntArray:
    """Coded columns that include the unit vectors, in the paper's order (Q | I)."""
    units = [list(columns).index(levels**row) for row in range(rank)]
    return np.concatenate([np.delete(columns, units), columns[units]])


def runs_of(generator: IntArray, field: Field) -> IntArray:
    """The levels of every run: (run, factor). Run m combines the rows by the digits of m."""
    runs: IntArray = np.zeros((1, generator.shape[1]), np.uint8)
    for row in generator:
        runs = field.add[field.multiply[:, None, row], runs].reshape(-1, len(row))
    return runs


def is_full_rank(generator: IntArray, field: Field) -> bool:
    return bool(runs_of(generator, field)[1:].any(axis=1).all())


def word_lengths(generator: IntArray, field: Field) -> list[int]:
    """How many words of the dual have each weight from 0 to d, by MacWilliams' identity."""
    runs, q, factors = runs_of(generator, field), field.levels, generator.shape[1]
    weights = np.bincount(np.count_nonzero(runs, axis=1)).tolist()

    def krawtchouk(length: int, weight: int) -> int:
        return sum(
            (-1) ** j
            * (q - 1) ** (length - j)
            * math.comb(weight, j)
            * math.comb(factors - weight, length - j)
            for j in range(min(length, weight) + 1)
        )

    return [
        int(Fraction(sum(n * krawtchouk(length, w) for w, n in enumerate(weights) if n), len(runs)))
        for length in range(factors + 1)
    ]


def strength(generator: IntArray, field: Field) -> int:
    """The largest t for which every t columns are independent: the dual's least weight less one."""
    words = word_lengths(generator, field)[1:]
    return next((t for t, count in enumerate(words) if count), len(words))
