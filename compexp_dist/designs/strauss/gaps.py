"""New coordinates that aim at the gaps in a factor's margin, which a blind draw seldom hits.

The factor's range is cut into bins. A bin is open unless all of it lies within the margin's radius
of some other point. The proposal's density is `base` in every bin, plus 1 in an open one, which is
close to the law that the margin alone would give. It does not depend on where the point is now, so
the Hastings ratio is that of two densities.
"""

import math
from typing import NamedTuple

import numpy as np

from compexp_dist.compiled.jit import inline, outline
from compexp_dist.designs.strauss.model import Model
from compexp_dist.ndarrays import Array, FloatArray, IntArray

_BINS_PER_RADIUS, _MOST_BINS_PER_POINT = 4, 16
_MARGIN = np.dtype(
    [
        ("bins", np.int64),
        ("reach", np.float64),  # the radius, in bins
        ("base", np.float64),
        ("log_ratio", np.float64),  # of the density in an open bin to that in another
        ("open", np.int64),  # how many bins are, while this factor is swept
    ],
    align=True,
)


class Gaps(NamedTuple):
    margins: Array  # (factor,), or empty if coordinates are drawn blindly
    cover: IntArray  # (bin,): the points that cover it
    open: IntArray  # The open bins, in any order,
    rank: IntArray  # and (bin,): the place of each in that list.


def gaps_for(model: Model) -> Gaps:
    """With an intensity or constraints, the widest gaps would be those where no point can go."""
    own = {p.axes[0]: p for p in model.potentials[1:] if len(p.axes) == 1}
    is_aimed = own and not (model.domain.mean or model.domain.is_restricted)
    margins = np.zeros(model.factors if is_aimed else 0, _MARGIN)
    margins[:] = 1, 0.0, 1.0, 0.0, 0
    for factor, p in own.items() if is_aimed else ():
        bins = math.ceil(min(_BINS_PER_RADIUS / p.radius, _MOST_BINS_PER_POINT * model.total))
        base = max(p.gamma ** (1 / (1 + p.alpha)), 1e-9)  # The mean potential is 1 / (1 + alpha).
        margins[factor] = bins, min(p.radius, 1) * bins, base, math.log1p(1 / base), 0
    return Gaps(margins, *np.zeros((3, margins["bins"].max(initial=0)), np.uint32))


@outline
def find(gaps: Gaps, design: FloatArray, factor: int) -> None:
    margin = gaps.margins[factor]
    for b in range(margin.bins):
        gaps.cover[b] = 0
    for point in range(len(design)):
        for b in _covered(gaps, factor, design[point, factor]):
            gaps.cover[np.uint32(b)] += 1
    count = 0
    for b in range(margin.bins):
        gaps.open[np.uint32(count)], gaps.rank[b] = b, count
        count += gaps.cover[b] == 0
    margin.open = count


@inline
def _covered(gaps: Gaps, factor: int, x: float) -> range:
    margin = gaps.margins[factor]
    low, high = x * margin.bins - margin.reach, x * margin.bins + margin.reach
    return range(int(max(low + 1, 0.0)), min(int(high), margin.bins))


@inline
def lift(gaps: Gaps, factor: int, x: float, chance: float) -> tuple[float, float]:
    """Take a point out. Gives it a new coordinate, with the log of the Hastings ratio."""
    margin = gaps.margins[factor]
    count = margin.open
    for number in _covered(gaps, factor, x):
        b = np.uint32(number)
        gaps.cover[b] -= 1
        # Written whether or not it is open: a branch here would often be mispredicted.
        gaps.open[np.uint32(count)], gaps.rank[b] = b, count
        count += gaps.cover[b] == 0
    margin.open, everywhere = count, margin.base * margin.bins
    mass = chance * (everywhere + count)
    if mass < everywhere or not count:
        new = min(mass / everywhere, 1.0)
    else:
        rank = min(int(mass - everywhere), count - 1)
        new = min((gaps.open[rank] + (mass - everywhere - rank)) / margin.bins, 1.0)
    return new, margin.log_ratio * (_is_open(gaps, factor, x) - _is_open(gaps, factor, new))


@inline
def _is_open(gaps: Gaps, factor: int, x: float) -> int:
    bins = gaps.margins[factor].bins
    return int(gaps.cover[np.uint32(min(int(x * bins), bins - 1))] == 0)


@inline
def lay(gaps: Gaps, factor: int, x: float) -> None:
    """Put the point back, moved or not."""
    margin = gaps.margins[factor]
    for number in _covered(gaps, factor, x):
        b = np.uint32(number)
        if gaps.cover[b] == 0:
            margin.open -= 1
            last = gaps.open[np.uint32(margin.open)]
            gaps.open[gaps.rank[b]], gaps.rank[last] = last, gaps.rank[b]
        gaps.cover[b] += 1
