"""How many arrays a family has: from its classes, and in closed form."""

import math
from dataclasses import replace

import numpy as np

from compexp_dist.designs.orthogonal.walk import Classes, Family
from compexp_dist.ndarrays import Array


def fixing_orders(classes: Classes) -> Array:
    """The orders of a class's columns that give one array. It has d! over that many arrays."""
    columns = classes.columns
    orders = classes.symmetries.astype(np.int64 if columns.shape[1] <= 20 else object)
    run = np.ones(len(columns), np.int64)
    for repeats in (columns[:, 1:] == columns[:, :-1]).T:  # Equal columns can swap, too.
        run = np.where(repeats, run + 1, 1)
        orders = orders * run
    return orders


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
