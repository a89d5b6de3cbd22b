"""New coordinates that aim at the gaps in a factor's margin, which a blind draw seldom hits.

The factor's range is cut into bins. A point *covers* the bins that lie wholly within the margin's
radius of it, and a bin is *open* if no point covers it but the one being moved. The proposal's
density is proportional to `base` in every bin, plus 1 in an open one, which is close to the law
that the margin alone would give. It does not depend on where the point is now, so the Hastings
ratio is that of two densities.

A sweep works on one factor. It calls `count_cover` once, and then for each point `remove_point`,
`draw_coordinate` and, whether or not the point moved, `add_point`.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from compexp_dist.compiled.jit import inline, outline
from compexp_dist.designs.strauss.model import Model
from compexp_dist.ndarrays import Array, FloatArray, IntArray

_BINS_PER_RADIUS = 4
_MAX_BINS_PER_POINT = 16
_MIN_BASE = 1e-9

_MARGIN = np.dtype(
    [
        ("bins", np.int64),
        ("reach", np.float64),  # the radius, in bins
        ("base", np.float64),
        ("log_ratio", np.float64),  # of the density in an open bin to that in a covered one
        ("open_count", np.int64),  # how many bins are open, while this factor is swept
    ],
    align=True,
)


class Gaps(NamedTuple):
    margins: Array  # (factor,) of _MARGIN. Empty if coordinates are drawn blindly.
    cover: IntArray  # (bin,): how many points cover it
    open_bins: IntArray  # The first `open_count` are the open bins, in any order.
    position: IntArray  # (bin,): where an open bin is in `open_bins`


def gaps_for(model: Model) -> Gaps:
    margins = _binned_margins(model)
    cover, open_bins, position = np.zeros((3, margins["bins"].max(initial=0)), np.uint32)
    return Gaps(margins, cover, open_bins, position)


def _binned_margins(model: Model) -> Array:
    by_factor = {margin.axes[0]: margin for margin in model.potentials[1:] if len(margin.axes) == 1}
    # With an intensity or constraints, the widest gaps would be those where no point can go.
    if not by_factor or model.domain.mean or model.domain.is_restricted:
        return np.zeros(0, _MARGIN)
    margins = np.zeros(model.factors, _MARGIN)
    # A factor without a margin has one bin, so its draws are uniform.
    margins["bins"] = 1
    margins["base"] = 1.0
    for factor, potential in by_factor.items():
        most_bins = _MAX_BINS_PER_POINT * model.total
        bins = math.ceil(min(_BINS_PER_RADIUS / potential.radius, most_bins))
        mean_value = 1 / (1 + potential.alpha)  # The mean over pairs within the radius.
        base = max(potential.gamma**mean_value, _MIN_BASE)
        margin = margins[factor]
        margin["bins"] = bins
        margin["reach"] = min(potential.radius, 1) * bins
        margin["base"] = base
        margin["log_ratio"] = math.log1p(1 / base)
    return margins


@outline
def count_cover(gaps: Gaps, design: FloatArray, factor: int) -> None:
    """Count the points that cover each of a factor's bins, and list the open bins."""
    margin = gaps.margins[factor]
    for bin_ in range(margin.bins):
        gaps.cover[bin_] = 0
    for point in range(len(design)):
        for bin_ in _covered_bins(gaps, factor, design[point, factor]):
            gaps.cover[np.uint32(bin_)] += 1
    open_count = 0
    for bin_ in range(margin.bins):
        open_count = _list_if_open(gaps, bin_, open_count)
    margin.open_count = open_count


@inline
def remove_point(gaps: Gaps, factor: int, coordinate: float) -> None:
    """Take a point's cover off its bins, and list those that open."""
    margin = gaps.margins[factor]
    open_count = margin.open_count
    for number in _covered_bins(gaps, factor, coordinate):
        bin_: Any = np.uint32(number)
        gaps.cover[bin_] -= 1
        open_count = _list_if_open(gaps, bin_, open_count)
    margin.open_count = open_count


@inline
def add_point(gaps: Gaps, factor: int, coordinate: float) -> None:
    """Put a point's cover on its bins, and take those that close off the list."""
    margin = gaps.margins[factor]
    for number in _covered_bins(gaps, factor, coordinate):
        bin_ = np.uint32(number)
        if gaps.cover[bin_] == 0:
            # The last bin of the list takes this one's position.
            margin.open_count -= 1
            last = gaps.open_bins[np.uint32(margin.open_count)]
            position = gaps.position[bin_]
            gaps.open_bins[position] = last
            gaps.position[last] = position
        gaps.cover[bin_] += 1


@inline
def draw_coordinate(gaps: Gaps, factor: int, old: float, uniform: float) -> tuple[float, float]:
    """A new coordinate for the point that was removed at `old`, and the log of the Hastings ratio.

    The one number `uniform` chooses between the whole range and the open bins, and also where.
    """
    margin = gaps.margins[factor]
    open_count = margin.open_count
    base_mass = margin.base * margin.bins
    mass = uniform * (base_mass + open_count)
    if mass < base_mass or not open_count:
        new = min(mass / base_mass, 1.0)
    else:
        position = min(int(mass - base_mass), open_count - 1)
        within_bin = mass - base_mass - position
        new = min((gaps.open_bins[position] + within_bin) / margin.bins, 1.0)
    return new, margin.log_ratio * (_is_open(gaps, factor, old) - _is_open(gaps, factor, new))


@inline
def _covered_bins(gaps: Gaps, factor: int, coordinate: float) -> range:
    margin = gaps.margins[factor]
    low = coordinate * margin.bins - margin.reach
    high = coordinate * margin.bins + margin.reach
    return range(int(max(low + 1, 0.0)), min(int(high), margin.bins))


@inline
def _list_if_open(gaps: Gaps, bin_: int, open_count: int) -> int:
    """Append a bin to the list if it is open. Returns the list's new length."""
    # Written whether or not it is open: a branch here would often be mispredicted.
    gaps.open_bins[np.uint32(open_count)] = bin_
    gaps.position[bin_] = open_count
    return open_count + int(gaps.cover[bin_] == 0)


@inline
def _is_open(gaps: Gaps, factor: int, coordinate: float) -> int:
    """1 if the bin that holds a coordinate is open, else 0."""
    bins = gaps.margins[factor].bins
    return int(gaps.cover[np.uint32(min(int(coordinate * bins), bins - 1))] == 0)
