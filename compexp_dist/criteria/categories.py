"""The distance between two categories, which have no order.

Here and throughout the criteria, `categories` has one count for each factor: the number of its
categories, or 0 if the factor is ordered.
"""

import numpy as np

from compexp_dist.ndarrays import FloatArray, IntArray

# The gap between the coordinates of any two categories is at least 1 once it is multiplied by this.
# So min(gap * CATEGORY_STRETCH, 1) tells whether they differ, with no branch.
CATEGORY_STRETCH = 1e6


def squared_gaps(categories: IntArray, points: int) -> FloatArray:
    """What each factor adds to the squared distance of two points that differ in its category.

    In p ordered factors, n points lie about n^(-1/p) apart, and the n/m points of one category
    (n/m)^(-1/p) apart. The squared gap is the difference of the squares of those two, so that near
    pairs count alike across categories and within them.
    """
    ordered = np.count_nonzero(categories == 0)
    if not ordered:
        return np.ones(len(categories))
    shares = np.maximum(categories, 1) / points
    return np.asarray(np.clip(shares ** (2 / ordered) - points ** (-2 / ordered), 0, 1))


def embedded(designs: FloatArray, categories: IntArray, gap: float | None = None) -> FloatArray:
    """The designs, in coordinates whose Euclidean distances are right between categories too.

    The column of a categorical factor becomes 0, and each of its categories gets an indicator
    column at the end. Two categories are `gap` apart, or by default as `squared_gaps` says.
    """
    if not categories.any():
        return designs
    if gap:
        squares = np.full(len(categories), gap**2)
    else:
        squares = squared_gaps(categories, designs.shape[-2])
    heights = np.sqrt(squares / 2)  # Two categories differ in two indicators.
    columns = [designs * (categories == 0)]
    for k, count in enumerate(categories):
        if count:
            codes = np.rint(designs[..., k, None] * (count - 1))
            columns.append(heights[k] * (codes == np.arange(count)))
    return np.concatenate(columns, axis=-1)
