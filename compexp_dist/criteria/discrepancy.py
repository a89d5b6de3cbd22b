"""L2 discrepancies (Hickernell 1998; Zhou, Fang and Ning 2013), as square roots.

For n points in d factors, each discrepancy has its own constant c and functions f and K in

    D^2 = c^d - (2/n) sum_i prod_k f(x_ik) + (1/n^2) sum_ij prod_k K(x_ik, x_jk).

For a categorical factor, K is 3/2 within one category and 5/4 across two, as in the discrete
discrepancy of Qin and Fang (2004). Its c and f are then the mean of K.
"""

from typing import Any

import numpy as np

from compexp_dist.compiled import simd
from compexp_dist.compiled.jit import inline, kernel
from compexp_dist.criteria.categories import CATEGORY_STRETCH
from compexp_dist.ndarrays import FloatArray, IntArray

# The kinds of discrepancy, as kernels take them.
CENTERED, WRAPAROUND, MIXTURE, STAR = range(4)
DISCREPANCIES = {
    "centered_l2": CENTERED,
    "wraparound_l2": WRAPAROUND,
    "mixture_l2": MIXTURE,
    "star_l2": STAR,
}
_CONSTANTS = {CENTERED: 13 / 12, WRAPAROUND: 4 / 3, MIXTURE: 19 / 12, STAR: 1 / 3}  # c
_ROUNDING = 1e-14  # A D^2 below this share of c^d is taken for 0.
_LANES = 8


@inline
def point_term(kind: int, categories: int, x: float) -> float:
    """f(x), for a factor with so many categories."""
    if categories:
        return 1.25 + 0.25 / categories
    off_centre = abs(x - 0.5)
    if kind == CENTERED:
        return 1 + off_centre * (1 - off_centre) / 2
    if kind == MIXTURE:
        return 5 / 3 - off_centre * (1 + off_centre) / 4
    if kind == STAR:
        return (1 - x * x) / 2
    return 4 / 3


@inline
def pair_term(kind: int, categories: int, a: Any, b: Any) -> Any:
    """K(a, b), lane by lane, for a factor with so many categories.

    With gap = |a - b| and off_centre = |a - 1/2| + |b - 1/2|, the kinds have

        wrap-around   3/2 - gap (1 - gap)
        star          1 - max(a, b)
        centered      1 + (off_centre - gap) / 2
        mixture       15/8 - off_centre / 4 - 3 gap / 4 + gap^2 / 2
    """
    gap = simd.maximum(a - b, b - a)
    half, one = simd.like(0.5, a), simd.like(1.0, a)
    if categories:
        differs = simd.minimum(gap * simd.like(CATEGORY_STRETCH, a), one)
        return simd.fma(differs, simd.like(-0.25, a), simd.like(1.5, a))
    if kind == WRAPAROUND:
        return simd.fma(gap, gap - one, simd.like(1.5, a))
    if kind == STAR:
        return one - simd.maximum(a, b)
    off_centre = simd.maximum(a - half, half - a) + simd.maximum(b - half, half - b)
    if kind == CENTERED:
        return simd.fma(off_centre - gap, half, one)
    gap_terms = simd.fma(gap, simd.fma(gap, half, simd.like(-0.75, a)), simd.like(15 / 8, a))
    return simd.fma(off_centre, simd.like(-0.25, a), gap_terms)


def constant_term(kind: int, categories: IntArray) -> float:
    """The term c^d, where each categorical factor brings its own c."""
    counts = categories[categories > 0]
    with np.errstate(over="ignore"):
        ordered_part = np.float64(_CONSTANTS[kind]) ** (len(categories) - len(counts))
        return float(ordered_part * np.prod(1.25 + 0.25 / counts))


def l2(designs: FloatArray, kind: int, categories: IntArray) -> FloatArray:
    """The discrepancy D of each design, or NaN where floating point cannot hold it."""
    count, points, factors = designs.shape
    order = np.argsort(categories > 0, kind="stable")  # The ordered factors come first.
    columns = np.zeros((count, factors, points + -points % _LANES))
    columns[:, :, :points] = designs.mT[:, order] if categories.any() else designs.mT
    constant = constant_term(kind, categories)
    squared = np.empty(count)
    _squared_discrepancies(columns, points, kind, categories[order], constant, squared)
    if categories.all():  # Only then can a design be exactly uniform.
        return np.asarray(np.sqrt(squared * (squared > _ROUNDING * constant)))
    return np.asarray(np.sqrt(np.where(squared > 0, squared, np.nan)))


@kernel
def _squared_discrepancies(
    columns: FloatArray,
    points: int,
    kind: int,
    categories: IntArray,
    constant: float,
    out: FloatArray,
) -> None:
    """Write D^2 of each design to `out`. `columns` is (design, factor, point), padded to vectors.

    The sums nearly cancel in a large, even design, so the `constant` c^d is taken out of each term
    to keep digits. The categorical factors come last, which keeps a test out of the innermost loop.
    """
    width = columns.shape[2]
    pair_terms = np.empty(width)
    ordered = 0
    for count in categories:
        ordered += count == 0
    for i in range(len(out)):
        design = columns[i]
        pair_sum = point_sum = 0.0
        for point in range(points):
            point_product = 1.0
            for k in range(len(design)):
                point_product *= point_term(kind, categories[k], design[k, point])
            for at in range(0, point + 1, _LANES):
                product = simd.splat(1.0, _LANES)
                for k in range(ordered):
                    others = simd.load(design, k * width + at, _LANES)
                    x = simd.like(design[k, point], others)
                    product = product * pair_term(kind, 0, x, others)
                for k in range(ordered, len(design)):
                    others = simd.load(design, k * width + at, _LANES)
                    x = simd.like(design[k, point], others)
                    product = product * pair_term(kind, 1, x, others)
                simd.store(pair_terms, at, product - simd.like(constant, product))
            with_earlier = 0.0
            for j in range(point):
                with_earlier += pair_terms[j]
            pair_sum += 2 * with_earlier + pair_terms[point]
            point_sum += point_product - constant
        out[i] = pair_sum / points**2 - 2 * point_sum / points
