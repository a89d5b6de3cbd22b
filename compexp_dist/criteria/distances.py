"""Criteria built on the distances between points.

`designs` is (design, point, factor), and a criterion has one value for each design. A function that
takes `fixed_runs` leaves out the pairs among the first so many points.
"""

import math

import numpy as np

from compexp_dist.compiled import simd
from compexp_dist.compiled.jit import inline, kernel
from compexp_dist.criteria.categories import CATEGORY_STRETCH
from compexp_dist.ndarrays import Array, FloatArray
from compexp_dist.space import Space

SORT_FROM_POINTS = 400  # For so many points or more, `mindist` sorts them first.
_LANES = 16
# The vector that starts at _LANES - m here is 0 in its first m lanes, and infinite in the others.
_LANE_MASKS = np.repeat([0, np.inf], _LANES)
_TINY_PRODUCT = 1e-100  # A product of gaps is rescaled below this, well before it underflows.


def mindist(designs: FloatArray, fixed_runs: int = 0, suspects: Array | None = None) -> FloatArray:
    """The smallest distance between two points of each design.

    `suspects` is a (design, point) mask that is known to include the closest pair.
    """
    count, points, _ = designs.shape
    if suspects is None:
        suspects = np.ones((count, points), np.bool_)
    if points < SORT_FROM_POINTS:
        return _mindist_by_scan(designs, suspects, fixed_runs, is_sorted=False)
    smallest = np.empty(count)
    for i, (design, is_suspect) in enumerate(zip(designs, suspects, strict=True)):
        free_points = design[fixed_runs:][is_suspect[fixed_runs:]]
        fixed_points = design[:fixed_runs][is_suspect[:fixed_runs]]
        smallest[i] = _mindist_by_sorting(free_points, fixed_points)
    return smallest


def _mindist_by_sorting(free_points: FloatArray, fixed_points: FloatArray) -> float:
    in_order = free_points[None, free_points[:, 0].argsort()]
    suspects = np.ones((1, len(free_points)), np.bool_)
    among_free = float(_mindist_by_scan(in_order, suspects, fixed_runs=0, is_sorted=True)[0])
    if not len(fixed_points):
        return among_free
    from scipy.spatial import KDTree

    to_fixed, _ = KDTree(fixed_points).query(free_points, distance_upper_bound=among_free)
    return min(among_free, float(to_fixed.min()))


def _mindist_by_scan(
    designs: FloatArray, suspects: Array, fixed_runs: int, is_sorted: bool
) -> FloatArray:
    count, points, factors = designs.shape
    blocks = simd.aligned((math.ceil(points / _LANES), factors, _LANES), np.float64)
    indices = np.empty(points, np.uint32)
    out = np.empty(count)
    _mindist(np.ascontiguousarray(designs), suspects, fixed_runs, is_sorted, blocks, indices, out)
    return out


@kernel
def _mindist(
    designs: FloatArray,
    suspects: Array,
    fixed_runs: int,
    is_sorted: bool,
    blocks: FloatArray,
    indices: Array,
    out: FloatArray,
) -> None:
    for i in range(len(designs)):
        squared = _squared_mindist(designs[i], suspects[i], fixed_runs, is_sorted, blocks, indices)
        out[i] = math.sqrt(squared)


@inline
def _squared_mindist(
    design: FloatArray,
    suspects: Array,
    fixed_runs: int,
    is_sorted: bool,
    blocks: FloatArray,
    indices: Array,
) -> float:
    """Compare each suspect with those before it, a block of them at a time, the latest first.

    If the design is sorted by its first factor, the scan stops where that factor alone puts the
    rest too far away. `blocks`, which is (block, factor, lane), and `indices` are room to work.
    """
    points, factors = design.shape
    count = fixed_count = 0
    for point in range(points):
        # The suspects are listed without a branch, which would often be mispredicted.
        indices[np.uint32(count)] = point
        count += suspects[point]
        fixed_count += suspects[point] & (point < fixed_runs)
    for i in range(count):
        for k in range(factors):
            blocks[np.uint32(i // _LANES), k, np.uint32(i % _LANES)] = design[indices[i], k]
    least = simd.splat(np.inf, _LANES)
    for point in range(max(1, fixed_count), count):
        home_block, lane = blocks[np.uint32(point // _LANES)], np.uint32(point % _LANES)
        block = (point - 1) // _LANES
        earlier_lanes = point - block * _LANES
        bound = simd.least(least) if is_sorted else np.inf
        while block >= 0:
            squared = simd.splat(0.0, _LANES)
            for k in range(factors):
                gap = simd.load(blocks, (block * factors + k) * _LANES, _LANES)
                gap = gap - simd.splat(home_block[k, lane], _LANES)
                squared = simd.fma(gap, gap, squared)
            mask = simd.load(_LANE_MASKS, _LANES - earlier_lanes, _LANES)
            least = simd.minimum(squared + mask, least)
            if is_sorted and (home_block[0, lane] - blocks[block, 0, 0]) ** 2 > bound:
                break
            block -= 1
            earlier_lanes = _LANES
    return float(simd.least(least))


def is_nearly(design: FloatArray, other: FloatArray) -> bool:
    """Whether most points of a design lie far nearer to a point of the `other` than by chance."""
    from scipy.spatial import KDTree

    gaps, _ = KDTree(other).query(design)
    return bool(np.median(gaps) < mindist(other[None])[0] / 4)


def _as_columns(designs: FloatArray) -> FloatArray:
    """A copy of the designs that is (design, factor, point)."""
    return designs.transpose(0, 2, 1).copy()


@inline
def _squares_to_earlier(columns: FloatArray, point: int, out: FloatArray) -> None:
    """Write the squared distances from `point` to those before it in a (factor, point) array."""
    for j in range(point):
        out[j] = 0.0
    for k in range(len(columns)):
        column, x = columns[k], columns[k, point]
        for j in range(point):
            out[j] += (column[j] - x) ** 2


def neighbour_distances(designs: FloatArray) -> FloatArray:
    """The distance from each point to its nearest neighbour: (design, point)."""
    count, points, factors = designs.shape
    is_tree_faster = points > 500 * 2 ** min(factors, 20)
    if is_tree_faster:
        from scipy.spatial import KDTree

        # The second nearest point, since the nearest is the point itself.
        return np.array([KDTree(design).query(design, k=[2])[0][:, 0] for design in designs])
    squared = np.full((count, points), np.inf)
    _squared_neighbour_distances(_as_columns(designs), np.empty(points), squared)
    return np.asarray(np.sqrt(squared))


@kernel
def _squared_neighbour_distances(columns: FloatArray, row: FloatArray, out: FloatArray) -> None:
    for i in range(len(out)):
        least = out[i]
        for point in range(1, len(row)):
            _squares_to_earlier(columns[i], point, row)
            least_to_earlier = np.inf
            for j in range(point):
                least[j] = min(least[j], row[j])
                least_to_earlier = min(least_to_earlier, row[j])
            least[point] = least_to_earlier


def coverage(distances: FloatArray) -> FloatArray:
    """The coefficient of variation of each design's `neighbour_distances`."""
    return np.asarray(distances.std(axis=1) / distances.mean(axis=1))


def mesh_ratio(distances: FloatArray) -> FloatArray:
    """The largest of each design's `neighbour_distances`, over the smallest."""
    return np.asarray(distances.max(axis=1) / distances.min(axis=1))


def phi_p(designs: FloatArray, mindists: FloatArray, fixed_runs: int = 0) -> FloatArray:
    """(sum over pairs of r^-50)^(1/50) (Morris and Mitchell 1995), given each design's mindist."""
    count, points, _ = designs.shape
    sums = np.zeros(count)
    _sum_relative_powers(_as_columns(designs), mindists**2, fixed_runs, np.empty(points), sums)
    return np.where(mindists > 0, sums ** (1 / 50) / mindists, np.inf)


@kernel
def _sum_relative_powers(
    columns: FloatArray,
    squared_mindists: FloatArray,
    fixed_runs: int,
    row: FloatArray,
    out: FloatArray,
) -> None:
    """Add (mindist / r)^50 of each pair to `out`. No such term exceeds 1, so none overflows."""
    for i in range(len(out)):
        for point in range(fixed_runs, len(row)):
            _squares_to_earlier(columns[i], point, row)
            for j in range(point):
                # The floor adds under 1e-250 and keeps slow subnormal numbers away.
                row[j] = max(squared_mindists[i] / row[j], 1e-10) ** 25
            for j in range(point):
                out[i] += row[j]


def spanning_tree_edges(designs: FloatArray) -> FloatArray:
    """The edge lengths of each design's minimum spanning tree: (design, edge)."""
    count, points, _ = designs.shape
    squared = np.full((count, points - 1), np.inf)
    _prim(_as_columns(designs), np.empty(points), squared)
    return np.asarray(np.sqrt(squared))


@kernel
def _prim(columns: FloatArray, row: FloatArray, out: FloatArray) -> None:
    """Prim's algorithm, which grows the tree from the last point down and reorders `columns`.

    The points before `newest` are outside the tree, and `out` holds their squared distances to it.
    The closest of them is swapped to the end of that part, where its distance stays as an edge.
    """
    for i in range(len(out)):
        design, to_tree = columns[i], out[i]
        for newest in range(len(row) - 1, 0, -1):
            _squares_to_earlier(design, newest, row)
            closest, least = 0, np.inf
            for j in range(newest):
                to_tree[j] = min(to_tree[j], row[j])
                if to_tree[j] < least:
                    closest, least = j, to_tree[j]
            end = newest - 1
            to_tree[closest], to_tree[end] = to_tree[end], to_tree[closest]
            for k in range(len(design)):
                design[k, closest], design[k, end] = design[k, end], design[k, closest]


def maxpro_offsets(space: Space) -> FloatArray:
    """What `maxpro` adds to each gap along each factor: 1/m if it has m values, or else 0."""
    return np.array([1 / factor.levels if factor.levels else 0.0 for factor in space])


def maxpro(designs: FloatArray, fixed_runs: int = 0, space: Space | None = None) -> FloatArray:
    """(mean over pairs of 1 / prod_k gap_k^2)^(1/d) (Joseph, Gul and Ba 2015).

    A factor of m values adds 1/m to each gap, and two categories are 1 apart (Joseph, Gul and
    Ba 2020).
    """
    count, points, factors = designs.shape
    offsets = np.zeros(factors)
    if space:
        offsets = maxpro_offsets(space)
        designs = designs * np.where(space.categories, CATEGORY_STRETCH, 1)
    products, shifts = np.empty(points), np.empty(points)
    log_sums = np.empty(count)
    _log_sum_of_inverse_products(
        _as_columns(designs), offsets, fixed_runs, products, shifts, log_sums
    )
    pairs = math.comb(points, 2) - math.comb(fixed_runs, 2)
    return np.asarray(np.exp((log_sums - math.log(pairs)) / factors))


@kernel
def _log_sum_of_inverse_products(
    columns: FloatArray,
    offsets: FloatArray,
    fixed_runs: int,
    products: FloatArray,
    shifts: FloatArray,
    out: FloatArray,
) -> None:
    """Write the logarithm of each design's sum over pairs of 1 / prod_k gap_k^2 to `out`.

    A product over many factors underflows. So the term of the pair (point, j) is held as
    exp(shifts[j]) / products[j]^2, and the sum as exp(top_shift) * total.
    """
    for i in range(len(out)):
        top_shift = total = 0.0
        for point in range(fixed_runs, len(products)):
            for j in range(point):
                products[j], shifts[j] = 1.0, 0.0
            for k in range(columns.shape[1]):
                column, x = columns[i, k], columns[i, k, point]
                has_tiny = False
                if offsets[k]:
                    for j in range(point):
                        products[j] *= min(abs(column[j] - x), 1.0) + offsets[k]
                        has_tiny |= products[j] < _TINY_PRODUCT
                else:
                    for j in range(point):
                        products[j] *= abs(column[j] - x)
                        has_tiny |= products[j] < _TINY_PRODUCT
                if has_tiny:
                    for j in range(point):
                        if products[j] < _TINY_PRODUCT:
                            shifts[j] -= 2 * math.log(products[j])
                            products[j] = 1.0
            for j in range(point):
                if shifts[j] > top_shift:
                    total *= math.exp(top_shift - shifts[j])
                    top_shift = shifts[j]
                scale = 1.0 if shifts[j] == top_shift else math.exp(shifts[j] - top_shift)
                total += scale / products[j] ** 2
        out[i] = top_shift + math.log(total)
