"""How many arrays a family has: from its classes, and in closed form."""

import math
from dataclasses import replace

import numpy as np

from compexp_dist.designs.orthogonal.walk import ClassBatch, Family
from compexp_dist.ndarrays import Array

_MAX_INT64_FACTORIAL = 20


def count_dtype(factors: int) -> type:
    """A dtype that holds any count up to the factorial of `factors` exactly."""
    return np.int64 if factors <= _MAX_INT64_FACTORIAL else object


def stabiliser_sizes(classes: ClassBatch) -> Array:
    """How many orders of its d factors give the very same array, for each class.

    The class has d! over that many arrays.
    """
    columns = classes.columns
    sizes: Array = classes.symmetries.astype(count_dtype(columns.shape[1]))
    # The columns are sorted, and m equal ones in a row can be permuted in m! more ways.
    multiplicities = np.ones(len(columns), np.int64)
    for is_repeat in (columns[:, 1:] == columns[:, :-1]).T:
        multiplicities = np.where(is_repeat, multiplicities + 1, 1)
        sizes = sizes * multiplicities
    return sizes


def closed_form(family: Family) -> int | None:
    """The number of arrays in a family, where a formula gives it.

    They are the k-dimensional subspaces of GF(q)^d whose strength is at least t.
    """
    q, k, d, t = family.levels, family.rank, family.factors, family.strength
    if d == k:
        return 1
    if d == k + 1:  # The dual is the multiples of one word, which must be longer than t.
        lengths = range(t + 1, d + 1)
        return sum(math.comb(d, length) * int((q - 1) ** (length - 1)) for length in lengths)
    if t <= 2:
        # Moebius inversion over the subspaces that the columns may span leaves the generators of
        # full rank. An array has one of those for each basis.
        generators = 0
        for j in range(k + 1):
            moebius = (-1) ** (k - j) * q ** math.comb(k - j, 2)
            generators += moebius * _count_subspaces(q, k, j) * _count_matrices(q, j, d, t)
        return int(generators // _count_independent_lists(q, k, k))
    if t == k and d - k < k:  # The dual of an array of index one, with q^t runs, has index one.
        return closed_form(replace(family, rank=d - k, strength=d - k))
    return None


def _count_matrices(q: int, rows: int, columns: int, strength: int) -> int:
    """The number of matrices over GF(q), of any rank, that give strength 1 or 2.

    For strength 1 no column is 0, and for strength 2 none is a multiple of another.
    """
    if strength == 1:
        return int((q**rows - 1) ** columns)
    directions = (q**rows - 1) // (q - 1)
    return int(math.perm(directions, columns) * (q - 1) ** columns)


def _count_independent_lists(q: int, rank: int, length: int) -> int:
    """The number of lists of `length` independent vectors in GF(q)^rank."""
    return int(math.prod(q**rank - q**i for i in range(length)))


def _count_subspaces(q: int, rank: int, dimension: int) -> int:
    """The number of subspaces of GF(q)^rank that have this dimension."""
    bases_of_one = _count_independent_lists(q, dimension, dimension)
    return _count_independent_lists(q, rank, dimension) // bases_of_one
