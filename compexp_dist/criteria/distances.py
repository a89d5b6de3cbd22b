"""Criteria built on the distances between points. Each takes (design, point, factor).

Those that take `fixed` leave out the pairs among the first so many points.
"""

import math

import numpy as np

from compexp_dist.compiled import simd
from compexp_dist.compiled.jit import inline, kernel
from compexp_dist.criteria.categories import APART
from compexp_dist.ndarrays import Array, FloatArray
from compexp_dist.space import Space

_LANES = 16
# The lanes from _LANES - m on, added to a vector, make all but its first m infinite.
_LATER = np.repeat([0, np.inf], _LANES)
_SORT_FROM = 400  # points


def mindist(designs: FloatArray, fixed: int = 0, suspects: Array | None = None) -> FloatArray:
    """`suspects` is a (design, point) mask that is known to include the closest pair."""
    count, points, _ = designs.shape
    suspects = np.ones((count, points), np.bool_) if suspects is None else suspects
    if points < _SORT_FROM:
        return _scan(designs, suspects, fixed, ordered=False)
    return np.array(
        [
            _large(x[fixed:][kept[fixed:]], x[:fixed][kept[:fixed]])
            for x, kept in zip(designs, suspects, strict=True)
        ]
    )


def _large(free: FloatArray, fixed: FloatArray) -> float:
    everything = np.ones((1, len(free)), np.bool_)
    least = float(_scan(free[None, free[:, 0].argsort()], everything, 0, ordered=True)[0])
    if not len(fixed):
        return least
    from scipy.spatial import KDTree

    return min(least, float(KDTree(fixed).query(free, distance_upper_bound=least)[0].min()))


def _scan(designs: FloatArray, suspects: Array, fixed: int, ordered: bool) -> FloatArray:
    count, points, factors = designs.shape
    blocks, out = simd.aligned((-(-points // _LANES), factors, _LANES), np.float64), np.empty(count)
    listed = np.empty(points, np.uint32)
    _mindist(np.ascontiguousarray(designs), suspects, fixed, ordered, blocks, listed, out)
    return out


@kernel
def _mindist(
    designs: FloatArray,
    suspects: Array,
    fixed: int,
    ordered: bool,
    blocks: FloatArray,
    listed: Array,
    out: FloatArray,
) -> None:
    for i in range(len(designs)):
        out[i] = math.sqrt(_least_square(designs[i], suspects[i], fixed, ordered, blocks, listed))


@inline
def _least_square(
    design: FloatArray,
    suspects: Array,
    fixed: int,
    ordered: bool,
    blocks: FloatArray,
    listed: Array,
) -> float:
    """Compare each point with those before it, nearest block first if `ordered` by factor 0."""
    points, factors = design.shape
    count = skipped = 0
    for point in range(points):
        # Listed first, without a branch: one on `suspects` would often be mispredicted.
        listed[np.uint32(count)] = point
        count, skipped = count + suspects[point], skipped + (suspects[point] & (point < fixed))
    for i in range(count):
        for k in range(factors):
            blocks[np.uint32(i // _LANES), k, np.uint32(i % _LANES)] = design[listed[i], k]
    best = simd.splat(np.inf, _LANES)
    for point in range(max(1, skipped), count):
        own, lane = blocks[np.uint32(point // _LANES)], np.uint32(point % _LANES)
        block = (point - 1) // _LANES
        earlier, bound = point - block * _LANES, simd.least(best) if ordered else np.inf
        while block >= 0:
            squared = simd.splat(0.0, _LANES)
            for k in range(factors):
                gap = simd.load(blocks, (block * factors + k) * _LANES, _LANES)
                gap = gap - simd.splat(own[k, lane], _LANES)
                squared = simd.fma(gap, gap, squared)
            best = simd.minimum(squared + simd.load(_LATER, _LANES - earlier, _LANES), best)
            if ordered and (own[0, lane] - blocks[block, 0, 0]) ** 2 > bound:
                break
            block, earlier = block - 1, _LANES
    return float(simd.least(best))


@inline
def _squares_before(columns: FloatArray, point: int, out: FloatArray) -> None:
    """The squared distances from `point` to those before it in a (factor, point) array."""
    for j in range(point):
        out[j] = 0.0
    for k in range(len(columns)):
        column, centre = columns[k], columns[k, point]
        for j in range(point):
            out[j] += (column[j] - centre) ** 2


def _columns(designs: FloatArray) -> FloatArray:
    return designs.transpose(0, 2, 1).copy()


def nearest(designs: FloatArray) -> FloatArray:
    """The distance from each point to its nearest neighbour: (design, point)."""
    count, points, factors = designs.shape
    if points > 500 * 2 ** min(factors, 20):
        from scipy.spatial import KDTree

        return np.array([KDTree(x).query(x, k=[2])[0][:, 0] for x in designs])
    out = np.full((count, points), np.inf)
    _nearest(_columns(designs), np.empty(points), out)
    return np.asarray(np.sqrt(out))


def is_nearly(design: FloatArray, other: FloatArray) -> bool:
    """Whether most of its points lie near one of the `other`, far more than chance would put."""
    from scipy.spatial import KDTree

    gaps, _ = KDTree(other).query(design)
    return bool(np.median(gaps) < mindist(other[None])[0] / 4)


def coverage(lengths: FloatArray) -> FloatArray:
    """From the `nearest` distances, as is `mesh_ratio`."""
    return np.asarray(lengths.std(axis=1) / lengths.mean(axis=1))


def mesh_ratio(lengths: FloatArray) -> FloatArray:
    return np.asarray(lengths.max(axis=1) / lengths.min(axis=1))


@kernel
def _nearest(columns: FloatArray, row: FloatArray, out: FloatArray) -> None:
    for i in range(len(out)):
        least = out[i]
        for point in range(1, len(row)):
            _squares_before(columns[i], point, row)
            own = np.inf
            for j in range(point):
                least[j], own = min(least[j], row[j]), min(own, row[j])
            least[point] = own


def phi_p(designs: FloatArray, smallest: FloatArray, fixed: int = 0) -> FloatArray:
    """(sum over pairs of r^-50)^(1/50) (Morris and Mitchell 1995), given each design's mindist."""
    sums = np.zeros(len(designs))
    _relative_powers(_columns(designs), smallest**2, fixed, np.empty(designs.shape[1]), sums)
    return np.where(smallest > 0, sums ** (1 / 50) / smallest, np.inf)


@kernel
def _relative_powers(
    columns: FloatArray, least: FloatArray, fixed: int, row: FloatArray, out: FloatArray
) -> None:
    for i in range(len(out)):
        for point in range(fixed, len(row)):
            _squares_before(columns[i], point, row)
            for j in range(point):
                # The floor adds under 1e-250 and keeps slow subnormal numbers away.
                row[j] = max(least[i] / row[j], 1e-10) ** 25
            for j in range(point):
                out[i] += row[j]


def spanning_tree(designs: FloatArray) -> FloatArray:
    """The edge lengths of each design's minimum spanning tree, by Prim's algorithm."""
    count, points, _ = designs.shape
    out = np.full((count, points - 1), np.inf)
    _prim(_columns(designs), np.empty(points), out)
    return np.asarray(np.sqrt(out))


@kernel
def _prim(columns: FloatArray, row: FloatArray, out: FloatArray) -> None:
    """The tree grows from the last point down. `out` holds the others' distances to it."""
    for i in range(len(out)):
        design, reach = columns[i], out[i]
        for last in range(len(row) - 1, 0, -1):
            _squares_before(design, last, row)
            closest, least = 0, np.inf
            for j in range(last):
                reach[j] = min(reach[j], row[j])
                if reach[j] < least:
                    closest, least = j, reach[j]
            reach[closest], reach[last - 1] = reach[last - 1], reach[closest]
            for k in range(len(design)):
                design[k, closest], design[k, last - 1] = design[k, last - 1], design[k, closest]


def gap_offsets(space: Space) -> FloatArray:
    return np.array([1 / factor.levels if factor.levels else 0.0 for factor in space])


def maxpro(designs: FloatArray, fixed: int = 0, space: Space | None = None) -> FloatArray:
    """(mean over pairs of 1 / prod_k gap_k^2)^(1/d) (Joseph, Gul and Ba 2015).

    A factor of m values adds 1/m to each gap, and two categories are 1 apart (the same, 2020).
    """
    count, points, factors = designs.shape
    offsets = gap_offsets(space) if space else np.zeros(factors)
    columns = _columns(designs * np.where(space.categories, APART, 1) if space else designs)
    logs, pairs = np.empty(count), math.comb(points, 2) - math.comb(fixed, 2)
    _log_sum_of_inverse_products(columns, offsets, fixed, np.empty(points), np.empty(points), logs)
    return np.asarray(np.exp((logs - math.log(pairs)) / factors))


@kernel
def _log_sum_of_inverse_products(
    columns: FloatArray,
    offsets: FloatArray,
    fixed: int,
    product: FloatArray,
    shift: FloatArray,
    out: FloatArray,
) -> None:
    """A product over many factors underflows, so each is held as `product` times exp(`shift`)."""
    for i in range(len(out)):
        top, total = 0.0, 0.0  # The sum is total * exp(top).
        for point in range(fixed, len(product)):
            for j in range(point):
                product[j], shift[j] = 1.0, 0.0
            for k in range(columns.shape[1]):
                column, centre, tiny = columns[i, k], columns[i, k, point], False
                for j in range(point if offsets[k] else 0):
                    product[j] *= min(abs(column[j] - centre), 1.0) + offsets[k]
                    tiny |= product[j] < 1e-100
                for j in range(0 if offsets[k] else point):
                    product[j] *= abs(column[j] - centre)
                    tiny |= product[j] < 1e-100
                for j in range(point if tiny else 0):
                    if product[j] < 1e-100:
                        product[j], shift[j] = 1.0, shift[j] - 2 * math.log(product[j])
            for j in range(point):
                if shift[j] > top:
                    top, total = shift[j], total * math.exp(top - shift[j])
                scale = 1.0 if shift[j] == top else math.exp(shift[j] - top)
                total += scale / product[j] ** 2
        out[i] = top + math.log(total)
