"""Patterns in a design that no check on its own runs can see past.

If all runs lie on parallel planes, some wave cos(2 pi h.x) is constant on them, and a response
that holds it looks like one that does not. That is aliasing. The levels of a grid hide what lies
between them in the same way, and runs that change one factor at a time hide all interactions.

- A pattern's *strength*, from 0 to 1, says how well the runs follow it.
- A point's *depth* is 0 on the pattern, and 1 as far from it as can be. Above 1/2 the point lies
  *between* the pattern, and a run there checks what the pattern hides.
- The *reference* points are ones that could have been run, spread evenly over the runs' ranges. A
  pattern that they share, such as the planes of an integer factor, hides nothing.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from compexp_dist.criteria.planes import MOST_CYCLES, Planes, find_planes
from compexp_dist.ndarrays import Array, FloatArray, IntArray

# A wave of this amplitude shows a quarter of its variance to leave-one-out errors.
_REGULAR_STRENGTH = 0.85
_BETWEEN_DEPTH = 0.5
_LEAST_RUNS_BETWEEN = 2
_MOST_MEASURED_RUNS = 5000
_LEAST_HIDDEN_SHARE = 0.2  # A pattern hides nothing unless so many reference points lie between.
_LEAST_SETTLING_RUNS = 3
_MOST_SETTLING_RUNS = 8

# Values are one level if each is this near to the next, and all lie within this width. Both are
# shares of the factor's range.
_LEVEL_STEP = 1e-3
_LEVEL_WIDTH = 0.01
_LEAST_SHARE_AT_LEVELS = 0.5

# A base value is one that this share of the runs have, and at least this many.
_LEAST_SHARE_AT_BASE = 1 / 8
_LEAST_RUNS_AT_BASE = 4
_OFF_BASE = 0.15  # A point lies between a cross if both factors are this share of a range off base.
_MOST_CROSSES = 64


class Levels(NamedTuple):
    """One gap between two levels, of a factor that takes only a few values, each many times."""

    strength: float  # The share of the runs that are at the factor's levels.
    gap: float  # As a share of the runs' range.
    factors: tuple[int]
    low: float
    high: float
    is_one_of_many: bool = False  # Whether the factor has three such gaps or more.

    def depths(self, points: FloatArray) -> FloatArray:
        shares = (points[:, self.factors[0]] - self.low) / (self.high - self.low)
        return np.asarray((1 - np.abs(2 * shares - 1)).clip(0))


class Cross(NamedTuple):
    """Two factors of which one is always at a base value, as in sweeps around some base cases."""

    strength: float  # The share of the runs in which one of them is at a base value.
    gap: float  # Always 1, since a cross leaves whole ranges open.
    factors: tuple[int, int]
    bases: tuple[FloatArray, FloatArray]
    spans: FloatArray  # The runs' range along each of the two.

    def depths(self, points: FloatArray) -> FloatArray:
        offsets = [
            _distances_to_levels(points[:, k], bases) / span
            for k, bases, span in zip(self.factors, self.bases, self.spans, strict=True)
        ]
        return np.asarray((np.min(offsets, axis=0) / (2 * _OFF_BASE)).clip(0, 1))


Pattern = Planes | Levels | Cross


def is_between(pattern: Pattern, points: FloatArray) -> Array:
    return np.asarray(pattern.depths(points) > _BETWEEN_DEPTH)


def runs_lacking(pattern: Pattern, design: FloatArray) -> int:
    """How many more runs must lie between. Each of a factor's many gaps needs only one."""
    needed = 1 if isinstance(pattern, Levels) and pattern.is_one_of_many else _LEAST_RUNS_BETWEEN
    return max(needed - int(is_between(pattern, design).sum()), 0)


def is_regular(pattern: Pattern, design: FloatArray) -> bool:
    """Whether the pattern is strong enough to hide something, and is no work of chance."""
    if isinstance(pattern, Planes) and not pattern.exceeds_chance(len(design)):
        return False
    return pattern.strength >= _REGULAR_STRENGTH


def find_patterns(design: FloatArray, reference: FloatArray, is_ordered: Array) -> list[Pattern]:
    """All the patterns in the design's ordered factors, however weak.

    The strongest come first. The regular ones count as equally strong, and are sorted by their
    type and then by their gaps, the widest first.
    """
    if len(design) > _MOST_MEASURED_RUNS:
        design = np.random.default_rng(0).choice(design, _MOST_MEASURED_RUNS, replace=False)
    factors = np.flatnonzero(is_ordered & (np.ptp(design, axis=0) > 0))
    patterns: list[Pattern] = []
    for k in factors.tolist():
        patterns += _find_level_gaps(design, reference, k)
    for cross in _find_crosses(design, factors):
        if is_between(cross, reference).mean() > _LEAST_HIDDEN_SHARE / 2:
            patterns.append(cross)
    if len(factors) > 1:
        patterns += find_planes(design, reference, factors)

    def sort_key(pattern: Pattern) -> tuple[float, int, float]:
        type_rank = [Levels, Cross, Planes].index(type(pattern))
        return -min(pattern.strength, _REGULAR_STRENGTH), type_rank, -pattern.gap

    return sorted(patterns, key=sort_key)


def settling_runs(
    patterns: Sequence[Pattern], design: FloatArray, reference: FloatArray
) -> FloatArray:
    """A few reference points to run, so that enough runs would lie between each of the patterns.

    Each in turn is the one that lies deepest between the patterns that still lack runs, with a
    slight preference for points that are far from all runs.
    """
    depths = np.array([pattern.depths(reference) for pattern in patterns])  # (pattern, point)
    lies_between = depths > _BETWEEN_DEPTH
    lacking = np.array([max(runs_lacking(pattern, design), 1) for pattern in patterns])
    distances, _ = KDTree(design).query(reference)  # To the nearest run, old or new.
    chosen: list[int] = []
    while len(chosen) < _MOST_SETTLING_RUNS:
        if len(chosen) >= _LEAST_SETTLING_RUNS and not lacking.any():
            break
        gains = (lacking + 0.01) @ (lies_between * depths)  # A settled pattern still breaks ties.
        best = int((gains * distances**0.25).argmax())
        chosen.append(best)
        lacking = np.maximum(lacking - lies_between[:, best], 0)
        distances = np.minimum(distances, np.linalg.norm(reference - reference[best], axis=1))
    return np.asarray(reference[list(dict.fromkeys(chosen))])


def _distances_to_levels(values: FloatArray, levels: FloatArray) -> FloatArray:
    """The distance from each value to the nearest level."""
    return np.asarray(np.abs(values[:, None] - levels).min(axis=1))


def _repeated_values(column: FloatArray) -> tuple[FloatArray, IntArray]:
    """The values that several runs have, and how many have each."""
    ordered = np.sort(column)
    tail = len(column) // 20  # Left out of the spread, so that a far value does not widen it.
    spread = (ordered[-1 - tail] - ordered[tail]) or np.ptp(column)
    starts = np.flatnonzero(np.diff(ordered, prepend=-np.inf) > _LEVEL_STEP * spread)
    ends = np.append(starts[1:], len(column))
    counts = ends - starts
    is_narrow = ordered[ends - 1] - ordered[starts] < _LEVEL_WIDTH * spread
    is_level = is_narrow & (counts > 1)
    return ordered[starts[is_level]], counts[is_level]


def _find_level_gaps(design: FloatArray, reference: FloatArray, k: int) -> list[Levels]:
    """The wide gaps of factor k. Its ends count as levels, as in a central composite design."""
    column = design[:, k]
    span = float(np.ptp(column))
    levels, counts = _repeated_values(column)
    if len(levels) < 2:
        return []
    ends = np.array([column.min(), column.max()])
    lone_ends = ends[_distances_to_levels(ends, levels) > _LEVEL_WIDTH * span]
    strength = float(counts.sum() + len(lone_ends)) / len(column)
    if strength < _LEAST_SHARE_AT_LEVELS:
        return []
    gaps = [
        Levels(strength, (high - low) / span, (k,), low, high)
        for low, high in itertools.pairwise(np.sort([*levels, *lone_ends]).tolist())
        if (high - low) * MOST_CYCLES > span
    ]
    # A gap hides only values that no run has, and a discrete factor may have had them all run.
    is_unseen = ~np.isin(reference[:, k].round(9), column.round(9))
    hidden_shares = [(is_between(gap, reference) & is_unseen).mean() for gap in gaps]
    if sum(hidden_shares) < _LEAST_HIDDEN_SHARE:
        return []
    gaps = [gap for gap, share in zip(gaps, hidden_shares, strict=True) if share > 0]
    return [gap._replace(is_one_of_many=len(gaps) > 2) for gap in gaps]


def _base_values(column: FloatArray) -> FloatArray:
    """The values that many runs have. A factor that is always at one of several has none.

    Such a factor has levels instead.
    """
    values, counts = _repeated_values(column)
    is_base = counts >= max(_LEAST_SHARE_AT_BASE * len(column), _LEAST_RUNS_AT_BASE)
    has_levels = is_base.sum() > 1 and counts[is_base].sum() >= _REGULAR_STRENGTH * len(column)
    return np.empty(0) if has_levels else values[is_base]


def _find_crosses(design: FloatArray, factors: IntArray) -> Iterator[Cross]:
    """The strongest crosses among these factors."""
    bases = {k: _base_values(design[:, k]) for k in factors.tolist()}
    columns = [k for k in bases if len(bases[k])]
    if len(columns) < 2:
        return
    spans = np.ptp(design, axis=0)
    is_off_base = np.array(
        [_distances_to_levels(design[:, k], bases[k]) > _LEVEL_WIDTH * spans[k] for k in columns],
        np.float64,
    )
    firsts, seconds = np.triu_indices(len(columns), 1)
    runs_off_both = (is_off_base @ is_off_base.T)[firsts, seconds]
    strengths = 1 - runs_off_both / len(design)
    for pair in np.argsort(-strengths, kind="stable")[:_MOST_CROSSES]:
        first, second = columns[firsts[pair]], columns[seconds[pair]]
        yield Cross(
            strength=float(strengths[pair]),
            gap=1.0,
            factors=(first, second),
            bases=(bases[first], bases[second]),
            spans=spans[[first, second]],
        )
