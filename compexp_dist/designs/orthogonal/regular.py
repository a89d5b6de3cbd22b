"""Regular fractions of minimum aberration.

A fraction is a set of points of the projective geometry, one for each factor. Sets grow a point at
a time, one of each class. A set is only grown from the one without its point that is in the most
short words. So those words' number rises at a known rate, and a good design, which a narrow search
finds first, bounds it at every size (Xu 2009).

Past half of the points, the search is for the complement, which must have the most words of length
3 (Tang and Wu 1996; Suen, Chen and Wu 1997). With two levels, the best design is then the points
off a hyperplane, and the best design within it (Butler 2003).

A set's *weight* at a hyperplane is the number of its points that are off it. Those are the weights
of the fraction's runs, so they give its words by MacWilliams' identity.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from compexp_dist.designs.orthogonal.constructions.mixed import saturated
from compexp_dist.designs.orthogonal.existence import exists_by_theorem
from compexp_dist.designs.orthogonal.general.labelling import Labelling, canonical_form
from compexp_dist.designs.orthogonal.general.size import symmetric_sums
from compexp_dist.designs.orthogonal.walk import Family
from compexp_dist.ndarrays import Array, FloatArray, IntArray

MAX_POINTS = 2047
# A search's width is how many sets it keeps of each size.
_NARROW_WIDTH = 100
_MAX_WIDTH = 150_000
_WORK_PER_SIZE = 2e9  # The width times the square of the geometry's points.
_CHUNK_VALUES = 1 << 20
_COMPARED_LENGTHS = 3  # Sets are ranked by their words of so many lengths, from the shortest.
_HASH_PRIME = 65521  # The largest below 2^16.


class SearchResult(NamedTuple):
    columns: IntArray  # (design, factor): each generator's, coded as in `Arrays`
    is_proven: bool  # Whether no design has less aberration than the best of these.
    visited: int  # How many sets were kept on the way.


def points_in(levels: int, rank: int) -> int:
    """The number of points of the projective geometry, which is the most factors at strength 2."""
    return int((levels**rank - 1) // (levels - 1))


def least_aberration(levels: int, rank: int, factors: int) -> SearchResult:
    """The best designs, and some of the next best."""
    runs = levels**rank
    if factors <= rank:
        return SearchResult(levels ** np.arange(factors)[None], is_proven=True, visited=1)
    if levels == 2 and 2 * factors > runs:
        within = least_aberration(2, rank - 1, factors - runs // 2)
        off_hyperplane = np.tile(np.arange(runs // 2, runs), (len(within.columns), 1))
        return within._replace(columns=np.hstack([within.columns, off_hyperplane]))

    geometry = _Geometry(levels, rank)
    is_proven = True
    visited = 0
    for strength in range(rank, 1, -1):
        if exists_by_theorem(Family(levels, rank, factors, strength)) is False:
            continue
        result = _search_at_strength(geometry, factors, strength)
        is_proven &= result.is_proven
        visited += result.visited
        if len(result.columns):
            return SearchResult(result.columns, is_proven, visited)
    return SearchResult(np.zeros((0, factors), np.int64), is_proven, visited)


@dataclass(frozen=True)
class _Geometry:
    """The projective geometry over GF(levels). It has as many hyperplanes as points."""

    levels: int
    rank: int

    @property
    def points(self) -> int:
        return points_in(self.levels, self.rank)

    @cached_property
    def columns(self) -> Array:
        """The column of levels that each point gives, as (point, run)."""
        return saturated(self.levels, self.rank)

    @cached_property
    def codes(self) -> IntArray:
        """Each point as a generator's coded column."""
        units = self.levels ** np.arange(self.rank)
        return np.asarray(self.columns[:, units[::-1]] @ units)

    @cached_property
    def is_off(self) -> FloatArray:
        """1 for each (point, hyperplane) where the point is off the hyperplane, and else 0."""
        return np.asarray(self.columns[:, self.codes] > 0, np.float64)

    def weights(self, sets: IntArray) -> IntArray:
        """The weight of each (set, hyperplane)."""
        is_member = np.zeros((len(sets), self.points))
        np.put_along_axis(is_member, sets, 1, axis=1)
        return np.asarray(is_member @ self.is_off, np.intp)

    def word_terms(self, size: int, lengths: range) -> FloatArray:
        """What a hyperplane adds to MacWilliams' sum for a set of `size`, by (weight, length)."""
        return _krawtchouk(self.levels, size, lengths[-1])[:, lengths] * (self.levels - 1)

    def count_words(self, weights: IntArray, size: int, lengths: range) -> FloatArray:
        """The words of each (set, length), from the sets' weights."""
        terms = self.word_terms(size, lengths)
        sums = np.column_stack([by_weight[weights].sum(axis=1) for by_weight in terms.T])
        return self._words_from_sums(sums, terms)

    def count_words_with_point(self, weights: IntArray, size: int, lengths: range) -> FloatArray:
        """The words of all these lengths that a set would have with a point, as (set, point)."""
        terms = self.word_terms(size + 1, lengths).sum(axis=1)
        # A point adds 1 to the weight of each hyperplane that it is off.
        changes = np.diff(terms)[weights] @ self.is_off.T
        sums = changes + terms[weights].sum(axis=1, keepdims=True)
        return self._words_from_sums(sums, terms)

    def _words_from_sums(self, sums: FloatArray, terms: FloatArray) -> FloatArray:
        """Add the run of weight 0, and average over the runs. A word's multiples count once."""
        multiples = self.levels - 1
        totals = sums + terms[0] / multiples
        return np.asarray(np.rint(totals / (self.levels**self.rank * multiples)))


@lru_cache(maxsize=512)
def _krawtchouk(levels: int, size: int, max_length: int) -> FloatArray:
    """Krawtchouk's polynomials by (weight, length), with 0 for one weight more than any set has."""
    rows = []
    for weight in range(size + 1):
        rows.append(symmetric_sums([-1] * weight + [levels - 1] * (size - weight), max_length))
    rows.append([0] * (max_length + 1))
    return np.array(rows, np.float64)


def _search_at_strength(geometry: _Geometry, factors: int, strength: int) -> SearchResult:
    """The best designs of full rank that have this strength. There may be none."""
    points = geometry.points
    is_complement = strength == 2 and 2 * factors > points
    if is_complement:
        search = _BeamSearch(geometry, points - factors, strength + 1, sign=-1)
    else:
        search = _BeamSearch(geometry, factors, strength + 1, sign=1)

    sets = search.grow(_NARROW_WIDTH, None)
    if geometry.levels == 2 and strength == 3:
        # The points off a hyperplane are seldom met by chance.
        is_off_hyperplane = geometry.codes >= 2**geometry.rank // 2
        sets = np.vstack([sets, search.grow(_NARROW_WIDTH, None, is_off_hyperplane)])

    is_proven = True
    # At the highest strength that there can be, all designs have one pattern.
    if strength < geometry.rank or not len(sets):
        best_cost = search.costs(sets)[:, 0].min(initial=np.inf)
        width = int(np.clip(_WORK_PER_SIZE / points**2, _NARROW_WIDTH, _MAX_WIDTH))
        search.has_dropped_sets = False
        sets = np.vstack([search.grow(width, best_cost), sets])
        is_proven = not search.has_dropped_sets

    sets = search.leaders(sets)
    if is_complement:
        sets = np.array([np.setdiff1d(range(points), complement) for complement in sets])
    is_full_rank = (geometry.is_off[sets].sum(axis=1) > 0).all(axis=1)  # In no one hyperplane.
    return SearchResult(geometry.codes[sets[is_full_rank]], is_proven, search.visited)


@dataclass
class _BeamSearch:
    """A search for sets of `size` points that have no words shorter than `length`.

    A set's *cost* is `sign` times the number of its words of that length. A batch of sets is an
    array of (set, member).
    """

    geometry: _Geometry
    size: int
    length: int
    sign: int  # 1 to seek the fewest words, and -1 to seek the most.
    visited: int = 0
    has_dropped_sets: bool = False  # For want of width.

    def grow(self, width: int, max_cost: float | None, is_allowed: Array | bool = True) -> IntArray:
        """Grow sets to the full size from the points that are allowed.

        With `max_cost`, it finds every class that costs no more, unless `width` cuts it short.
        """
        is_exact = max_cost is not None
        bounds = self._cost_bounds(np.inf if max_cost is None else max_cost)
        chunk_size = max(1, _CHUNK_VALUES // self.geometry.points // 16)
        sets: IntArray = np.zeros((1, 0), np.int64)
        for size in range(self.size):
            children: list[IntArray] = [np.zeros((0, size + 1), np.int64)]
            for start in range(0, len(sets), chunk_size):
                parents = sets[start : start + chunk_size]
                children.append(self._children(parents, bounds, is_exact, is_allowed))
            sets = self._limit(np.vstack(children), 4 * width)
            sets = self._limit(_distinct(self.geometry, sets, is_exact), width)
            self.visited += len(sets)
        return sets

    def costs(self, sets: IntArray) -> FloatArray:
        """The signed words of each (set, length), from the shortest, which give the cost."""
        geometry = self.geometry
        lengths = range(self.length, self.length + _COMPARED_LENGTHS)
        chunk_size = 1 + _CHUNK_VALUES // geometry.points
        words = [
            geometry.count_words(geometry.weights(chunk), sets.shape[1], lengths)
            for chunk in np.array_split(sets, 1 + len(sets) // chunk_size)
        ]
        # For a complement, the signs alternate.
        signs = self.sign ** np.arange(1, _COMPARED_LENGTHS + 1)
        return np.asarray(np.vstack(words) * signs)

    def leaders(self, sets: IntArray) -> IntArray:
        """One of each class, of the best few and of all that tie with the best on three lengths."""
        if not sets.size:
            return sets[:1]
        costs = self.costs(sets)
        best_costs = costs[np.lexsort(costs.T[::-1])[0]]
        ties = int(np.count_nonzero((costs == best_costs).all(axis=1)))
        return _distinct(self.geometry, self._best(sets, max(ties, _NARROW_WIDTH)), is_exact=True)

    def _best(self, sets: IntArray, count: int) -> IntArray:
        order = np.lexsort(self.costs(sets).T[::-1])
        return np.asarray(sets[order[:count]])

    def _limit(self, sets: IntArray, count: int) -> IntArray:
        if len(sets) <= count:
            return sets
        self.has_dropped_sets = True
        return self._best(sets, count)

    def _cost_bounds(self, max_cost: float) -> list[float]:
        """The most that a set of each size, from 0, may cost on the way to a full one's `max_cost`.

        Some point is in at least its share of the words, and some in at most.
        """
        if not np.isfinite(max_cost):
            return [max_cost] * (self.size + 1)
        bounds = [max_cost]
        for size in range(self.size, 0, -1):
            bounds.append(np.floor(bounds[-1] * max(size - self.length, 0) / size + 1e-9))
        return bounds[::-1]

    def _children(
        self, sets: IntArray, bounds: list[float], is_exact: bool, is_allowed: Array | bool
    ) -> IntArray:
        """The sets with one point more that keep within the bounds."""
        geometry, size = self.geometry, sets.shape[1]
        weights = geometry.weights(sets)
        too_short = geometry.count_words_with_point(weights, size, range(2, self.length))
        can_add = (too_short == 0) & is_allowed  # (set, point)
        shortest = range(self.length, self.length + 1)
        before = geometry.count_words(weights, size, shortest)
        after = geometry.count_words_with_point(weights, size, shortest)

        is_kept = can_add & (self.sign * after <= bounds[size + 1])
        if self.sign > 0:  # No point will add fewer words later, nor fewer than the one before it.
            points_left = self.size - size
            added = after - before
            least_added = np.sort(np.where(can_add, added, np.inf), axis=1)[:, :points_left]
            least_final = before + least_added.sum(axis=1, keepdims=True)
            is_kept &= np.isfinite(least_final) & (least_final <= bounds[-1])
            is_kept &= before + points_left * added <= bounds[-1]

        parents, points = np.nonzero(is_kept)
        children = np.column_stack([sets[parents], points])
        if not is_exact:
            return children
        child_weights = weights[parents] + geometry.is_off[points].astype(np.intp)
        return self._with_costliest_point_last(children, child_weights)

    def _with_costliest_point_last(self, sets: IntArray, weights: IntArray) -> IntArray:
        """The sets that would cost the least without their last point, of all their points.

        Ties between points go on to a second, arbitrary invariant.
        """
        size = sets.shape[1]
        shortest = range(self.length, self.length + 1)
        cost_terms = self.sign * self.geometry.word_terms(size - 1, shortest)[:, 0]
        is_tied = np.ones(sets.shape, np.bool_)  # (set, member): whether it is among the costliest.
        for terms in (cost_terms, _hashes(size + 1)):
            # Without a point, each hyperplane that it is off has 1 less weight.
            changes_by_weight = np.append(terms[0], terms[:-1]) - terms
            changes_by_point = changes_by_weight[weights] @ self.geometry.is_off.T
            changes = np.where(is_tied, np.take_along_axis(changes_by_point, sets, axis=1), np.inf)
            is_tied = changes == changes.min(axis=1, keepdims=True)
            is_kept = is_tied[:, -1]
            sets, weights, is_tied = sets[is_kept], weights[is_kept], is_tied[is_kept]
        return sets


def _distinct(geometry: _Geometry, sets: IntArray, is_exact: bool) -> IntArray:
    """The first set of each class, or if not `is_exact`, the first with each invariant.

    Only sets that share an invariant need their canonical forms.
    """
    chunks = np.array_split(sets, 1 + len(sets) * geometry.points // _CHUNK_VALUES)
    invariants = np.concatenate([_invariants(geometry, chunk) for chunk in chunks])
    _, firsts, groups, group_sizes = np.unique(
        invariants, return_index=True, return_inverse=True, return_counts=True
    )
    if not is_exact:
        return np.asarray(sets[np.sort(firsts)])

    work = Labelling.of(np.full(sets.shape[1], geometry.levels), geometry.columns.shape[1])
    first_by_form: dict[bytes, int] = {}
    for i in np.flatnonzero(group_sizes[groups] > 1).tolist():
        array = geometry.columns[sets[i]]
        run_weights = np.count_nonzero(array, axis=0)
        if np.count_nonzero(run_weights == 0) > 1:  # Below full rank, the runs repeat.
            array = np.unique(array, axis=1)
            run_weights = np.count_nonzero(array, axis=0)
        first_by_form.setdefault(canonical_form(work, array, run_weights), i)
    kept = [*firsts[group_sizes == 1], *first_by_form.values()]
    return np.asarray(sets[np.sort(kept).astype(np.intp)])


def _invariants(geometry: _Geometry, sets: IntArray) -> IntArray:
    """A hash of each set that its whole class shares.

    Hyperplanes are coloured by their weights, and the colours pass to the points and back, twice.
    """
    hashes = _hashes(1 << 16)
    hyperplane_colours = hashes[geometry.weights(sets)]
    for _ in range(2):
        member_sums = np.take_along_axis(hyperplane_colours @ geometry.is_off.T, sets, axis=1)
        member_colours = hashes[member_sums.astype(np.int64) % _HASH_PRIME]
        point_colours = np.zeros(hyperplane_colours.shape)
        np.put_along_axis(point_colours, sets, member_colours, axis=1)
        hyperplane_sums = point_colours @ geometry.is_off + hyperplane_colours
        hyperplane_colours = hashes[hyperplane_sums.astype(np.int64) % _HASH_PRIME]
    return np.asarray(np.square(hyperplane_colours).sum(axis=1), np.int64)


@lru_cache(maxsize=256)
def _hashes(count: int) -> FloatArray:
    """Whole numbers that look random, small enough for sums of their squares to be exact."""
    return np.asarray(np.arange(1, count + 1) ** 3 % 1048573 * 78787 % 1048573, np.float64)
