"""Patterns in a design that no check on its own runs can see past.

If all runs lie on parallel planes, some wave cos(2 pi h.x) is constant on them, and a response
that holds it looks like one that does not. That is aliasing. The levels of a grid hide what lies
between them in the same way, and runs that change one factor at a time hide all interactions.

`others` are points that could have been run, spread evenly over the runs' ranges. A pattern that
they share, such as the planes of an integer factor, hides nothing.
"""

import itertools
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from compexp_dist.ndarrays import Array, FloatArray, IntArray

# A wave of this amplitude shows a quarter of its variance to leave-one-out errors.
_REGULAR = 0.85
_CHANCE = 0.003  # That random runs seem regular.
_LEAST_BETWEEN = 2  # Runs that check what a pattern hides.

_MOST_CYCLES = 7.5  # Across a range. So a grid of nine levels is fine enough.
_WAVES_PER_RUN, _MOST_WAVES, _FEW_FACTORS = 16, 60_000, 4
_SCREENED_RUNS, _MEASURED_RUNS = 64, 5000
_SCREENED, _REFINED, _REFINEMENTS = 1024, 64, 6  # The waves that pass each stage, and the steps.
_FARTHEST_REFINEMENT = 0.55  # In cycles.
_SHARED = 0.5  # An amplitude that the others have too.
_SAME_LEVEL, _LEVEL_WIDTH = 1e-3, 0.01  # Of a range: between neighbours, and in all.
_LEAST_SHARE = 0.2  # Of the others, that must lie between for a pattern to hide anything.
_HELD, _LEAST_HELD, _OFF_CENTRE = 1 / 8, 4, 0.15  # The share and count of runs at a base value.
_MOST_CROSSES = 64
_ON_ONE_PLANE = 0.9  # A share of the runs, which are then merely correlated or bunched.
_SETTLING_RUNS = (3, 8)


class Planes(NamedTuple):
    """The runs lie where wave . x = phase, modulo 1."""

    strength: float  # The size of the mean of exp(2 pi i wave . x) over the runs.
    gap: float  # Between two planes, as a share of the runs' ranges.
    factors: tuple[int, ...]
    wave: FloatArray
    phase: float

    def depths(self, points: FloatArray) -> FloatArray:
        """From 0 on the pattern to 1 as far from it as can be. Above 1/2 a point is between."""
        return np.asarray(2 * np.abs((points @ self.wave - self.phase + 0.5) % 1 - 0.5))


class Levels(NamedTuple):
    """A factor takes only a few values, each of them many times. This is one gap between two."""

    strength: float  # The share of the runs that are at those levels.
    gap: float
    factors: tuple[int]
    low: float
    high: float
    is_one_of_many: bool = False

    def depths(self, points: FloatArray) -> FloatArray:
        shares = (points[:, self.factors[0]] - self.low) / (self.high - self.low)
        return np.asarray((1 - np.abs(2 * shares - 1)).clip(0))


class Cross(NamedTuple):
    """One of two factors is always at a base value, as in sweeps around some base cases."""

    strength: float  # The share of the runs in which it is.
    gap: float
    factors: tuple[int, int]
    bases: tuple[FloatArray, FloatArray]
    spans: FloatArray

    def depths(self, points: FloatArray) -> FloatArray:
        offsets = [
            _distances(points[:, k], bases) / span
            for k, bases, span in zip(self.factors, self.bases, self.spans, strict=True)
        ]
        return np.asarray((np.min(offsets, axis=0) / (2 * _OFF_CENTRE)).clip(0, 1))


def _distances(values: FloatArray, levels: FloatArray) -> FloatArray:
    """The distance from each value to the nearest level."""
    return np.asarray(np.abs(values[:, None] - levels).min(axis=1))


Pattern = Planes | Levels | Cross


def is_between(pattern: Pattern, points: FloatArray) -> Array:
    return np.asarray(pattern.depths(points) > 0.5)


def lacking_runs(pattern: Pattern, design: FloatArray) -> int:
    """How many more runs must lie between. Each of a factor's many gaps needs only one."""
    needed = 1 if isinstance(pattern, Levels) and pattern.is_one_of_many else _LEAST_BETWEEN
    return max(needed - int(is_between(pattern, design).sum()), 0)


def is_regular(pattern: Pattern, design: FloatArray) -> bool:
    """Some wave nearly fits a few random runs, so planes must also be stronger than chance.

    A wave has a phase and a length along each factor. Each run beyond those lies within e of its
    planes with a chance of the order of e, and the amplitude then falls short of 1 by about e^2.
    """
    if not isinstance(pattern, Planes):
        return pattern.strength >= _REGULAR
    runs, factors = len(design), int(np.count_nonzero(pattern.wave))
    tries, spare_runs = _WAVES_PER_RUN * runs * 2 ** min(factors, 12), runs - factors - 1
    if spare_runs < 1:
        return False
    return bool(pattern.strength >= max(_REGULAR, 1 - (_CHANCE / tries) ** (2 / spare_runs)))


def patterns(design: FloatArray, others: FloatArray, is_ordered: Array) -> list[Pattern]:
    """All that it has, however weakly: the strongest first, and of the regular ones the widest."""
    if len(design) > _MEASURED_RUNS:
        design = np.random.default_rng(0).choice(design, _MEASURED_RUNS, replace=False)
    factors = np.flatnonzero(is_ordered & (np.ptp(design, axis=0) > 0))
    if not len(factors):
        return []
    hiding: list[Pattern] = [gap for k in factors.tolist() for gap in _levels(design, others, k)]
    crosses = _crosses(design, factors)
    hiding += [cross for cross in crosses if is_between(cross, others).mean() > _LEAST_SHARE / 2]
    if len(factors) > 1:
        hiding += _planes(design, others, factors)

    def order(pattern: Pattern) -> tuple[float, int, float]:
        kind = [Levels, Cross, Planes].index(type(pattern))
        return -min(pattern.strength, _REGULAR), kind, -pattern.gap

    return sorted(hiding, key=order)


def settling_runs(hiding: Sequence[Pattern], design: FloatArray, others: FloatArray) -> FloatArray:
    """A few of the others, so that enough runs would lie between each of these patterns."""
    depths = np.array([pattern.depths(others) for pattern in hiding])
    lacking = np.array([max(lacking_runs(pattern, design), 1) for pattern in hiding])
    chosen: list[int] = []
    distances = KDTree(design).query(others)[0]  # To the nearest run, old or new.
    least, most = _SETTLING_RUNS
    while len(chosen) < least or (lacking.any() and len(chosen) < most):
        gains = (lacking + 0.01) @ ((depths > 0.5) * depths)
        chosen.append(int((gains * distances**0.25).argmax()))
        lacking = np.maximum(lacking - (depths[:, chosen[-1]] > 0.5), 0)
        distances = np.minimum(distances, np.linalg.norm(others - others[chosen[-1]], axis=1))
    return np.asarray(others[list(dict.fromkeys(chosen))])


def _repeated_values(column: FloatArray) -> tuple[FloatArray, IntArray]:
    """The values that several runs have, and how many have each."""
    ordered, tail = np.sort(column), len(column) // 20
    spread = ordered[-1 - tail] - ordered[tail] or np.ptp(column)  # A far value does not widen it.
    starts = np.flatnonzero(np.diff(ordered, prepend=-np.inf) > _SAME_LEVEL * spread)
    ends = np.append(starts[1:], len(column))
    is_narrow = ordered[ends - 1] - ordered[starts] < _LEVEL_WIDTH * spread
    is_level = is_narrow & (ends - starts > 1)
    return ordered[starts[is_level]], (ends - starts)[is_level]


def _levels(design: FloatArray, others: FloatArray, k: int) -> list[Levels]:
    """The wide gaps of one factor. Its ends count as levels, as in a central composite design."""
    column, span = design[:, k], float(np.ptp(design[:, k]))
    values, counts = _repeated_values(column)
    if len(values) < 2:
        return []
    ends = np.array([column.min(), column.max()])
    ends = ends[_distances(ends, values) > _LEVEL_WIDTH * span]
    strength = float(counts.sum() + len(ends)) / len(column)
    if strength < 0.5:
        return []
    gaps = [
        Levels(strength, (high - low) / span, (k,), low, high)
        for low, high in itertools.pairwise(np.sort([*values, *ends]).tolist())
        if (high - low) * _MOST_CYCLES > span
    ]
    is_unseen = ~np.isin(others[:, k].round(9), column.round(9))  # Discrete values may all be run.
    shares = [(is_between(gap, others) & is_unseen).mean() for gap in gaps]
    if sum(shares) < _LEAST_SHARE:
        return []
    gaps = list(itertools.compress(gaps, shares))
    return [gap._replace(is_one_of_many=len(gaps) > 2) for gap in gaps]


def _crosses(design: FloatArray, factors: IntArray) -> Iterator[Cross]:
    """The strongest ones. A factor that is always at one of several values has levels instead."""
    bases, is_swept, spans = {}, [], np.ptp(design, axis=0)
    for k in factors.tolist():
        values, counts = _repeated_values(design[:, k])
        is_base = counts >= max(_HELD * len(design), _LEAST_HELD)
        has_levels = is_base.sum() > 1 and counts[is_base].sum() >= _REGULAR * len(design)
        if is_base.any() and not has_levels:
            bases[k] = values[is_base]
            is_swept.append(_distances(design[:, k], bases[k]) > _LEVEL_WIDTH * spans[k])
    if len(bases) < 2:
        return
    columns, swept = list(bases), np.array(is_swept, np.float64)
    firsts, seconds = np.triu_indices(len(bases), 1)
    strengths = 1 - (swept @ swept.T)[firsts, seconds] / len(design)
    for i in np.argsort(-strengths, kind="stable")[:_MOST_CROSSES]:
        a, b = columns[firsts[i]], columns[seconds[i]]
        yield Cross(float(strengths[i]), 1.0, (a, b), (bases[a], bases[b]), spans[[a, b]])


def _planes(design: FloatArray, others: FloatArray, factors: IntArray) -> Iterator[Planes]:
    """The longest waves are screened on a few runs, and the strongest refined on all of them."""
    low, spans = design[:, factors].min(axis=0), np.ptp(design[:, factors], axis=0)
    ours, theirs = ((points[:, factors] - low) / spans for points in (design, others))
    waves = _long_waves(len(factors), len(design))
    shuffled = np.random.default_rng(0).permutation(ours)
    waves = _strongest(waves, shuffled[: _SCREENED_RUNS // 4], max(len(waves) // 8, _SCREENED))
    waves = _strongest(waves, shuffled[:_SCREENED_RUNS], _SCREENED)
    is_shared = np.abs(_mean_waves(theirs[: 2 * _SCREENED_RUNS], waves)) > _SHARED
    waves = _refined(ours, waves[~is_shared][:_REFINED])
    means, seen = _mean_waves(ours, waves), set()
    is_shared = np.abs(_mean_waves(theirs, waves)) > _SHARED
    for wave, mean in zip(waves[~is_shared], means[~is_shared], strict=True):
        cycles, name = float(np.linalg.norm(wave)), tuple(np.rint(2 * wave).tolist())
        if cycles > _MOST_CYCLES or name in seen:
            continue
        seen.add(name)
        planes = np.rint(ours @ wave - np.angle(mean) / (2 * np.pi))
        if np.unique(planes, return_counts=True)[1].max() > _ON_ONE_PLANE * len(ours):
            continue
        whole = np.zeros(design.shape[1])
        whole[factors] = wave / spans
        phase = float(np.angle(mean) / (2 * np.pi) + low @ whole[factors])
        across = tuple(factors[np.abs(wave) > 0.2 * np.abs(wave).max()].tolist())
        yield Planes(min(float(abs(mean)), 1.0), 1 / cycles, across, whole, phase)


def _strongest(waves: FloatArray, points: FloatArray, count: int) -> FloatArray:
    return np.asarray(waves[np.argsort(-np.abs(_mean_waves(points, waves)), kind="stable")[:count]])


def _mean_waves(points: FloatArray, waves: FloatArray) -> Array:
    """The mean of exp(2 pi i wave . x) for each wave. Single precision is several times as fast."""
    angles = (2 * np.pi * waves).astype(np.float32) @ points.T.astype(np.float32)
    return np.asarray(np.cos(angles).mean(axis=1) + 1j * np.sin(angles).mean(axis=1))


def _refined(points: FloatArray, waves: FloatArray) -> FloatArray:
    """Each wave climbs to a greater amplitude nearby, by the method of Gauss and Newton."""
    centred = points - points.mean(axis=0)
    projection, refined = np.linalg.pinv(centred, 1e-6), waves.copy()
    for _ in range(_REFINEMENTS):
        phases = np.angle(_mean_waves(centred, refined))
        misses = np.sin(2 * np.pi * centred @ refined.T - phases)
        change = refined - waves - (projection @ misses).T / (2 * np.pi)
        lengths = np.linalg.norm(change, axis=1, keepdims=True)
        refined = waves + change / np.maximum(lengths / _FARTHEST_REFINEMENT, 1)
    return refined


def _long_waves(factors: int, runs: int) -> FloatArray:
    """No design of so many runs could resolve a shorter one. In few factors they step by half a
    cycle, since the planes need not divide a range evenly."""
    count = _WAVES_PER_RUN * runs
    if factors <= _FEW_FACTORS:
        return _short_vectors(factors, _squared_radius(factors, count << factors, 2)) / 2
    return _short_vectors(factors, _squared_radius(factors, count, 1)) / 1


def _squared_radius(factors: int, count: int, steps_per_cycle: int) -> int:
    """The squared radius of the least ball with so many whole vectors, or else the most allowed."""
    most = int((_MOST_CYCLES * steps_per_cycle) ** 2)
    of_one = np.zeros(most + 1)  # The number of vectors of each squared length.
    of_one[np.arange(int(most**0.5) + 1) ** 2] = 2
    of_one[0], of_all = 1, np.ones(1)
    for _ in range(factors):
        of_all = np.minimum(np.convolve(of_all, of_one)[: most + 1], 1e18)
    within = np.cumsum(of_all) / 2
    enough = int(np.searchsorted(within, count))
    affordable = int(np.searchsorted(within, _MOST_WAVES, "right")) - 1
    return max(min(enough, affordable), 1)


@lru_cache(maxsize=16)
def _short_vectors(factors: int, squared_radius: int) -> IntArray:
    """The whole vectors within that ball, but for 0, with one of each opposite pair."""
    radius = int(squared_radius**0.5)
    entries = np.arange(-radius, radius + 1)
    vectors, squares = np.zeros((1, 0), np.int8), np.zeros(1, np.int64)
    for _ in range(factors):
        rows, columns = np.nonzero(squares[:, None] + entries**2 <= squared_radius)
        vectors = np.column_stack([vectors[rows], entries[columns].astype(np.int8)])
        squares = squares[rows] + entries[columns] ** 2
    return np.asarray(vectors[len(vectors) // 2 + 1 :])  # They are in order, with 0 in the middle.
