"""Designs for a quadratic model, as (run, factor) of -1, 0 and 1, without their centre points."""

import itertools

import numpy as np

from compexp_dist.designs.orthogonal.constructions.hadamard import conference
from compexp_dist.ndarrays import Array, IntArray

CENTRAL_COMPOSITE = "central-composite"
BOX_BEHNKEN = "box-behnken"
DEFINITIVE_SCREENING = "definitive-screening"
# The fewest and the most factors of each.
FACTOR_LIMITS = {CENTRAL_COMPOSITE: (2, 17), BOX_BEHNKEN: (3, 16), DEFINITIVE_SCREENING: (3, 100)}


def central_composite(factors: int) -> IntArray:
    """A fraction of resolution V or more, and then the ends of each axis (Box and Wilson 1951)."""
    codes: list[int] = []
    sums = [{0}, set(), set(), set()]  # Of none, one, two and three of the codes, bit by bit.
    for code in itertools.count(1):
        if len(codes) == factors:
            break
        if not any(code in of_size for of_size in sums):
            codes.append(code)
            for size in (3, 2, 1):
                sums[size] |= {code ^ other for other in sums[size - 1]}
    bits = codes[-1].bit_length()
    basic = _corners(bits)
    cube = np.column_stack([basic[:, code >> np.arange(bits) & 1 == 1].prod(1) for code in codes])
    return np.vstack([cube, np.kron(np.eye(factors, dtype=np.int64), [[-1], [1]])])


def box_behnken(factors: int) -> IntArray:
    """A full factorial in each pair of factors, or in triples for six or seven of them."""
    groups: list[list[int]]
    if factors in (6, 7):
        groups = [[(first + step) % factors for step in (0, 1, 3)] for first in range(factors)]
    else:
        groups = list(map(list, itertools.combinations(range(factors), 2)))
    corners = _corners(len(groups[0]))
    runs = np.zeros((len(groups), len(corners), factors), np.int64)
    for of_group, group in zip(runs, groups, strict=True):
        of_group[:, group] = corners
    return runs.reshape(-1, factors)


def definitive_screening(has_two_levels: Array) -> IntArray:
    """Each row of a conference matrix and its negative (Xiao, Lin and Bai 2012).

    A factor of two levels has 1 for its 0 (Jones and Nachtsheim 2013).
    """
    matrices = map(conference, itertools.count(max(len(has_two_levels), 4)))
    matrix = next(one for one in matrices if one is not None)[:, : len(has_two_levels)]
    half = np.where(has_two_levels & (matrix == 0), 1, matrix)
    return np.stack([half, -half], axis=1).reshape(-1, half.shape[1])


def _corners(factors: int) -> IntArray:
    """The full factorial in standard order, where the first factor changes fastest."""
    return np.array(list(itertools.product((-1, 1), repeat=factors)))[:, ::-1]
