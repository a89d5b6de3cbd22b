"""L2 discrepancies (Hickernell 1998; Zhou, Fang and Ning 2013), as square roots.

Each is D^2 = c^d - (2/n) sum_i prod_k f(x_ik) + (1/n^2) sum_ij prod_k K(x_ik, x_jk).
"""

import numpy as np

from compexp_dist.compiled.jit import inline, kernel
from compexp_dist.ndarrays import FloatArray

CENTERED, WRAPAROUND, MIXTURE, STAR = range(4)
CONSTANTS = (13 / 12, 4 / 3, 19 / 12, 1 / 3)  # c


def l2(designs: FloatArray, kind: int) -> FloatArray:
    count, points, factors = designs.shape
    off = np.abs(designs - 0.5)
    if kind == CENTERED:
        single = 1 + off / 2 - off**2 / 2
    elif kind == WRAPAROUND:
        single = np.full_like(off, 4 / 3)
    elif kind == MIXTURE:
        single = 5 / 3 - off / 4 - off**2 / 4
    else:
        single = (1 - designs**2) / 2
    # The three terms nearly cancel in a large, even design. Taking c^d out of each keeps digits.
    whole, pairs = CONSTANTS[kind] ** factors, np.zeros(count)
    _pair_sums(designs.transpose(0, 2, 1).copy(), kind, whole, np.empty(points), pairs)
    squared = pairs / points**2 - 2 * (single.prod(axis=2) - whole).mean(axis=1)
    return np.asarray(np.sqrt(np.where(squared > 0, squared, np.nan)))


@kernel
def _pair_sums(
    columns: FloatArray, kind: int, whole: float, row: FloatArray, out: FloatArray
) -> None:
    for i in range(len(out)):
        for point in range(len(row)):
            for j in range(point + 1):
                row[j] = 1.0
            for k in range(columns.shape[1]):
                _multiply(kind, columns[i, k], point, row)
            before = 0.0
            for j in range(point):
                before += row[j] - whole
            out[i] += 2 * before + (row[point] - whole)


@inline
def _multiply(kind: int, column: FloatArray, point: int, row: FloatArray) -> None:
    x, off = column[point], abs(column[point] - 0.5)
    if kind == CENTERED:
        for j in range(point + 1):
            row[j] *= 1 + (off + abs(column[j] - 0.5) - abs(x - column[j])) / 2
    elif kind == WRAPAROUND:
        for j in range(point + 1):
            gap = abs(x - column[j])
            row[j] *= 1.5 - gap * (1 - gap)
    elif kind == MIXTURE:
        for j in range(point + 1):
            gap = abs(x - column[j])
            row[j] *= 15 / 8 - (off + abs(column[j] - 0.5) + 3 * gap) / 4 + gap * gap / 2
    else:
        for j in range(point + 1):
            row[j] *= 1 - max(x, column[j])
