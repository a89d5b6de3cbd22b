"""How many arrays a family has: from its classes, and in closed form."""

import math
from collections import Counter
from dataclasses import replace

import numpy as np

from compexp_dist.arrays.walk import Classes, Family


def arrays_in(classes: Classes) -> int:
    """The subspaces in these classes: d! over the column orders that give the same array."""
    columns, total = classes.columns, 0
    orders = math.factorial(columns.shape[1])
    repeats = (columns[:, 1:] == columns[:, :-1]).any(axis=1)
    for order, count in zip(
        *np.unique(classes.symmetries[~repeats], return_counts=True), strict=True
    ):
        total += int(count) * (orders // int(order))
    for row, order in zip(
        columns[repeats].tolist(), classes.symmetries[repeats].tolist(), strict=True
    ):
        total += orders // (order * math.prod(map(math.factorial, Counter(row).values())))
    return total


def closed_form(family: Family) -> int | None:
    """The number of subspaces in a family, where a formula gives it."""
    q, k, d, t = family.levels, family.rank, family.factors, family.strength
    if d == k:
        return 1
    if d == k + 1:  # The dual is one word, of weight above t.
        return sum(math.comb(d, w) * int((q - 1) ** (w - 1)) for w in range(t + 1, d + 1))
    if t <= 2:
        # Moebius inversion over the subspaces that the columns span, then any basis.
        spanning = sum(
            (-1) ** (k - j) * q ** math.comb(k - j, 2) * _subspaces(q, k, j) * _tuples(q, j, d, t)
            for j in range(k + 1)
        )
        return int(spanning // _bases(q, k, k))
    if t == k and d - k < k:  # The dual of an array of index one has index one.
        return closed_form(replace(family, rank=d - k, strength=d - k))
    return None


def _tuples(q: int, rank: int, length: int, strength: int) -> int:
    """The ordered columns from GF(q)^rank that have strength 1 or 2, spanning or not."""
    if strength == 1:
        return int((q**rank - 1) ** length)
    return int(math.perm((q**rank - 1) // (q - 1), length) * (q - 1) ** length)


def _bases(q: int, rank: int, size: int) -> int:
    return int(math.prod(q**rank - q**i for i in range(size)))


def _subspaces(q: int, rank: int, size: int) -> int:
    return _bases(q, rank, size) // _bases(q, size, size)
