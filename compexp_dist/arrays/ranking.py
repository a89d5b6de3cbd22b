"""The best classes of a search, in an order that does not depend on how it was cut up."""

from typing import NamedTuple

import numpy as np

from compexp_dist.arrays.counting import arrays_in
from compexp_dist.arrays.entropy import entropy
from compexp_dist.arrays.space import space
from compexp_dist.arrays.spacing import spacing
from compexp_dist.arrays.walk import Family, Walk
from compexp_dist.ndarrays import FloatArray, IntArray

# Classes that mirror each other have one entropy, but for rounding.
_TIE_DIGITS = 8


class Leaders(NamedTuple):
    columns: IntArray  # (class, factor)
    merit: FloatArray  # (class, key): larger is better, and later keys break ties

    def best(self, keep: int) -> "Leaders":
        """The first `keep`. The smaller generator wins a full tie."""
        order = np.lexsort([*self.columns.T[::-1], *-self.merit.T[::-1]])[:keep]
        return Leaders(self.columns[order], self.merit[order])

    def merged(self, other: "Leaders", keep: int) -> "Leaders":
        columns = np.concatenate([self.columns, other.columns])
        return Leaders(columns, np.concatenate([self.merit, other.merit])).best(keep)


class Result(NamedTuple):
    leaders: Leaders
    classes: int
    arrays: int
    ill_conditioned: int  # classes whose entropy could not be computed


def no_leaders(factors: int) -> Leaders:
    return Leaders(np.empty((0, factors), np.uint16), np.empty((0, 3)))


def search(family: Family, walk: Walk, rank_by: str, theta: float, keep: int) -> Result:
    """Rank a walk's classes by `rank_by`, then by mindist, then by fewest pairs at that distance.

    An ill-conditioned class has no entropy, and comes after all that have one.
    """
    vectors, leaders = space(family.levels, family.rank), no_leaders(family.factors)
    classes = arrays = ill_conditioned = 0
    for batch in walk.batches():
        columns = batch.columns
        classes, arrays = classes + len(columns), arrays + arrays_in(batch)
        if rank_by == "entropy":
            first = entropy(vectors, columns, theta).round(_TIE_DIGITS)
            ill_conditioned += int(np.isnan(first).sum())
            first[np.isnan(first)] = -np.inf
        else:
            first = spacing(vectors, columns).squared.astype(np.float64)
        known = np.concatenate([first, leaders.merit[:, 0]])
        if len(known) > keep:
            contends = first >= np.partition(known, -keep)[-keep]
            columns, first = columns[contends], first[contends]
        close = spacing(vectors, columns)
        merit = np.column_stack([first, close.squared, -close.pairs])
        leaders = leaders.merged(Leaders(columns, merit), keep)
    return Result(leaders, classes, arrays, ill_conditioned)


def seconds_per_class(family: Family, rank_by: str) -> float:
    """The cost of scoring, roughly."""
    runs, factors = family.runs, family.factors
    if rank_by == "entropy":
        return (
            1e-6
            + (runs + 16) ** 2 * (runs + 12 * factors) * 6.5e-12
            + (runs > 700) * runs**2 * 1e-8
        )
    return 1e-7 + runs * factors * 1e-9
