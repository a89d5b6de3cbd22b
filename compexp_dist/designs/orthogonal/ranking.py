"""The best arrays of a search, in an order that does not depend on how it was cut up."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from compexp_dist.criteria.ties import levelled
from compexp_dist.designs.orthogonal.spacing import spacing
from compexp_dist.designs.orthogonal.spec import Arrays, ArraySpec
from compexp_dist.ndarrays import FloatArray

# Arrays that mirror each other have one score, but for rounding. Some stores hold merits to eight
# decimals, and keep their order since this is less than a unit of the last.
TIE = 9e-9
_DIGITS = 3
_SPACING_KEYS = 2  # Mindist, and minus the number of pairs that have it.


def histogram(values: FloatArray) -> Counter[str]:
    """Counts by value to three digits. Such bins need no range, so every shard has the same."""
    distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    with np.errstate(divide="ignore"):
        exponents = np.floor(np.log10(np.abs(distinct))).clip(-300)
        bin_widths = 10.0 ** (exponents + 1 - _DIGITS)
    rounded = np.round(distinct / bin_widths) * bin_widths + 0.0  # Adding 0 turns -0 into 0.
    centres, bins = np.unique(rounded, return_inverse=True)
    counts_by_label = Counter[str]()
    for centre, count in zip(centres.tolist(), np.bincount(bins, counts).tolist(), strict=True):
        counts_by_label[f"{centre:.{_DIGITS}g}"] += int(count)
    return counts_by_label


@dataclass(frozen=True)
class BestArrays:
    """The leaders of one ranking, best first."""

    arrays: Arrays
    merit: FloatArray  # (array, key): larger is better, and later keys break ties
    values: FloatArray  # (array, theta): the criterion itself

    @classmethod
    def empty(cls, spec: ArraySpec, keys: int, thetas: int) -> "BestArrays":
        arrays = Arrays.unshifted(spec, np.empty((0, spec.factors), np.uint16))
        return cls(arrays, np.empty((0, keys + _SPACING_KEYS)), np.empty((0, thetas)))

    def merged(self, other: "BestArrays", keep: int) -> "BestArrays":
        """The best `keep` of both.

        The smaller generator wins a full tie. A class's variants that tie count once.
        """
        arrays = self.arrays + other.arrays
        merit = np.vstack([self.merit, other.merit])
        values = np.vstack([self.values, other.values])
        keys = np.column_stack([levelled(merit[:, 0], TIE), merit[:, 1:]])
        # Sorted within each part, the columns are the same for all orders of a class.
        sorted_parts = [np.sort(arrays.columns[:, part.factors]) for part in arrays.spec.parts]
        classes = np.hstack(sorted_parts)

        sort_keys = [*(-keys).T, *classes.T, *arrays.columns.T, *arrays.shifts.T]
        order = np.lexsort(sort_keys[::-1])  # It takes the last key as the first.
        earlier, later = order[:-1], order[1:]
        is_tied = (keys[later] == keys[earlier]).all(axis=1)
        is_same_class = (classes[later] == classes[earlier]).all(axis=1)
        repeats = 1 + np.flatnonzero(is_tied & is_same_class)
        kept = np.delete(order, repeats)[:keep]
        return BestArrays(arrays[kept], merit[kept], values[kept])

    def updated_with(
        self, arrays: Arrays, merit: FloatArray, values: FloatArray, keep: int
    ) -> "BestArrays":
        """The best `keep` of these leaders and some newly scored arrays.

        Ties in `merit` go to the larger mindist, then to fewer pairs at that distance. A NaN, which
        stands for an ill-conditioned score, comes after every number.
        """
        merit = np.where(np.isnan(merit), -np.inf, merit)
        if len(self.merit) < keep < len(arrays) / 8:  # The likeliest first, to rule out the rest.
            shortlist = 4 * keep
            threshold = np.partition(merit[:, 0], -shortlist)[-shortlist] - TIE
            is_top = merit[:, 0] >= threshold
            if not is_top.all():
                best = self.updated_with(arrays[is_top], merit[is_top], values[is_top], keep)
                return best.updated_with(arrays[~is_top], merit[~is_top], values[~is_top], keep)
        if len(self.merit) == keep:
            contends = merit[:, 0] >= self.merit[:, 0].min() - TIE
            arrays, merit, values = arrays[contends], merit[contends], values[contends]
        if not len(arrays):
            return self
        mindist, pairs = spacing(arrays)
        contenders = BestArrays(arrays, np.column_stack([merit, mindist, -pairs]), values)
        return self.merged(contenders, keep)
