"""Scoring classes by any criterion, and keeping the best, however the search was cut up."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from compexp_dist.criteria.ties import levelled
from compexp_dist.designs.orthogonal.general import geometry, patterns
from compexp_dist.designs.orthogonal.general.orders import Orders
from compexp_dist.designs.orthogonal.ranking import TIE, histogram
from compexp_dist.designs.orthogonal.scoring import Scoring, eise_merits, imse_seconds
from compexp_dist.ndarrays import Array, FloatArray
from compexp_dist.surrogates.eise.scorer import EiseScorer

_BATCH_ARRAYS = 4096  # How many are reordered and scored at once.
_MAX_MERITS = 64 * _BATCH_ARRAYS  # How many orders' merits are held at once.
_SPACING_KEYS = 2  # Mindist, and minus the number of pairs that have it.


class Leaders(NamedTuple):
    """The best arrays of one ranking, best first."""

    arrays: Array
    merit: FloatArray  # (array, key): larger is better, and later keys break ties
    values: FloatArray  # (array, theta): the criterion itself

    def select(self, indices: Array) -> "Leaders":
        return Leaders(self.arrays[indices], self.merit[indices], self.values[indices])

    def merged(self, other: "Leaders", keep: int) -> "Leaders":
        """The best `keep` of both. The lexicographically smaller array wins a full tie."""
        both = Leaders(*map(np.concatenate, zip(self, other, strict=True)))
        criterion = levelled(both.merit[:, 0], TIE)
        tie_breakers = both.merit[:, 1:]
        sort_keys = [-criterion, *(-tie_breakers).T, _lexicographic_ranks(both.arrays)]
        order = np.lexsort(sort_keys[::-1])  # It takes the last key as the first.
        return both.select(order[:keep])


def _lexicographic_ranks(arrays: Array) -> Array:
    """Each array's rank, from a sort of them as strings of bytes."""
    if not len(arrays):
        return np.empty(0, np.intp)
    # With 1 added, no byte is the 0 with which NumPy pads a string.
    flattened = np.ascontiguousarray(arrays + 1).reshape(len(arrays), -1)
    strings = flattened.view(f"S{flattened.shape[1]}").ravel()
    return strings.argsort(kind="stable").argsort()


@dataclass
class Standings:
    """What one shard or many have found. The lists have an entry for each ranking."""

    leaders: list[Leaders]
    histograms: list[Counter[str]]
    counts: Counter[str] = field(default_factory=Counter)


@dataclass(frozen=True)
class Ranking:
    """Scores arrays, whose columns are in the order of the factors, and keeps the best."""

    runs: int
    levels: tuple[int, ...]
    scoring: Scoring
    is_symmetric: bool
    tries: int  # The most orders to score of one class.
    keep: int
    may_repeat: bool = False  # Whether a class may come again. Equal scores then count once.

    @property
    def _ignores_distances(self) -> bool:
        return self.scoring.rank_by in ("aberration", "d_efficiency")

    @cached_property
    def orders(self) -> Orders | None:
        """The orders of a class that the criterion tells apart, or None if it tells none apart."""
        if self._ignores_distances:
            return None
        is_mirrored = self.scoring.rank_by in ("entropy", "mindist")
        orders = Orders(self.levels, is_mirrored, self.is_symmetric)
        return orders if orders.count > 1 else None

    @property
    def has_every_order(self) -> bool:
        return not self.orders or self.orders.count <= self.tries

    @property
    def scored(self) -> int:
        """How many orders of each class are scored."""
        return min(self.orders.count, self.tries) if self.orders else 1

    @cached_property
    def _word_lengths(self) -> int:
        """How many lengths of the word-length pattern serve to break ties."""
        return patterns.exact_lengths(self.levels, self.runs)

    @property
    def keys(self) -> int:
        """How many numbers an array's merit has: the criterion's, and those that break its ties."""
        return 1 + _SPACING_KEYS + self._word_lengths

    def seconds(self) -> float:
        """The time to score one array. It leaves out `eise`, whose cost depends on the method."""
        runs, factors, scoring = self.runs, len(self.levels), self.scoring
        distance_seconds = 4e-10 * runs * (runs + 16) * factors
        seconds_per_ranking = {
            "aberration": 1e-7 + 1.5e-9 * runs * (runs + factors),
            "d_efficiency": patterns.d_efficiency_seconds(runs, self.levels, scoring.interactions),
            "mindist": 2e-7 + distance_seconds,
            "entropy": 4e-7 + distance_seconds + 2e-9 * runs**2 + 6e-11 * runs**3,
            "imse": imse_seconds(runs, factors),
            "eise": 0.0,
        }
        seconds = len(scoring.rankings) * seconds_per_ranking[scoring.rank_by]
        if self.orders:  # The array has to be reordered, too.
            seconds += 1e-8 * runs * factors if self.has_every_order else 8e-6
        return seconds

    def blank(self) -> Standings:
        """The standings before any array is scored."""
        rankings = len(self.scoring.rankings)
        no_leaders = Leaders(
            arrays=np.empty((0, len(self.levels), self.runs), np.uint8),
            merit=np.empty((0, self.keys)),
            values=np.empty((0, rankings)),
        )
        return Standings([no_leaders] * rankings, [Counter() for _ in range(rankings)])

    def score_into(self, standings: Standings, arrays: Array, scorer: EiseScorer | None) -> None:
        """Score some classes, from one array of each, and add them to the standings."""
        if len(arrays) > 1 and len(arrays) * self.scored > _MAX_MERITS:
            for half in np.array_split(arrays, 2):
                self.score_into(standings, half, scorer)
            return

        is_ill_conditioned = np.zeros(len(arrays), np.bool_)
        for ranking, ordered in enumerate(self._in_best_order(arrays, scorer)):
            values = self._values(ordered, scorer)
            merit = self._merits(values[:, ranking], scorer)
            is_ill_conditioned |= np.isnan(values[:, ranking])
            standings.histograms[ranking].update(histogram(values[:, ranking]))

            leaders = standings.leaders[ranking]
            highest_merits = np.sort(np.append(leaders.merit[:, 0], merit))[-self.keep :]
            contends = merit >= highest_merits[0] - 2 * TIE
            if contends.any():
                keys = self._with_tie_breakers(ordered[contends], merit[contends])
                contenders = Leaders(ordered[contends], keys, values[contends])
                standings.leaders[ranking] = self.merged(leaders, contenders)
        standings.counts.update(
            scored=len(arrays) * self.scored, ill_conditioned=int(is_ill_conditioned.sum())
        )

    def merged(self, ours: Leaders, theirs: Leaders) -> Leaders:
        """The best of both. If classes may repeat, arrays of equal merit and words count once."""
        if not self.may_repeat:
            return ours.merged(theirs, self.keep)
        both = ours.merged(theirs, len(ours.arrays) + len(theirs.arrays))
        if self._ignores_distances:
            words = both.merit[:, 1:-_SPACING_KEYS]
        else:
            words = both.merit[:, 1 + _SPACING_KEYS :]
        invariants = np.column_stack([levelled(both.merit[:, 0], TIE), words])
        _, firsts = np.unique(invariants, axis=0, return_index=True)
        return both.select(np.sort(firsts)[: self.keep])

    def _with_tie_breakers(self, arrays: Array, merit: FloatArray) -> FloatArray:
        """All the keys. A criterion of distances breaks ties by them first, and others by words."""
        words = -patterns.scaled_patterns(arrays, self.levels, self._word_lengths)
        spacings = geometry.spacings(arrays, self.levels)
        if self._ignores_distances:
            return np.column_stack([merit, words, spacings])
        return np.column_stack([merit, spacings, words])

    def _values(self, arrays: Array, scorer: EiseScorer | None) -> FloatArray:
        """The criterion of each (array, ranking)."""
        scoring, levels = self.scoring, self.levels
        if scoring.rank_by == "aberration":  # The shortest words that the strength allows.
            length = min(scoring.strength + 1, len(levels), self._word_lengths)
            scaled_words = patterns.scaled_patterns(arrays, levels, length)[:, -1:]
            return np.asarray(scaled_words / self.runs**2)
        if scoring.rank_by == "d_efficiency":
            return patterns.d_efficiencies(arrays, levels, scoring.interactions)[:, None]
        if scoring.rank_by == "mindist":
            return geometry.spacings(arrays, levels)[:, :1]
        if scoring.rank_by == "entropy":
            by_theta = [geometry.entropies(arrays, levels, theta) for theta in scoring.thetas]
            return np.column_stack(by_theta)
        if scorer:
            return scorer([(geometry.points_of(array, levels), array.T) for array in arrays])
        return np.array([scoring.imses(geometry.points_of(array, levels)) for array in arrays])

    def _merits(self, values: FloatArray, scorer: EiseScorer | None) -> FloatArray:
        """The values on a scale on which larger is better, and a NaN is worst."""
        if scorer:
            merits = eise_merits(values, scorer)
        elif self.scoring.rank_by == "imse":
            merits = -np.log(values)
        elif self.scoring.rank_by == "aberration":
            merits = -values
        else:
            merits = values
        return np.where(np.isnan(merits), -np.inf, merits)

    def _order_merits(self, ranking: int, scorer: EiseScorer | None, arrays: Array) -> FloatArray:
        """The one number by which the orders of a class are compared in a ranking."""
        if self.scoring.rank_by == "mindist":
            # Among orders with one mindist, that with the fewest close pairs is the most promising.
            return np.asarray(geometry.spacings(arrays, self.levels) @ [1, 1e-3 / self.runs**2])
        return self._merits(self._values(arrays, scorer)[:, ranking], scorer)

    def _in_best_order(self, arrays: Array, scorer: EiseScorer | None) -> Sequence[Array]:
        """A batch for each ranking, with each array in the best order that is found for it."""
        orders, rankings = self.orders, len(self.scoring.rankings)
        if orders is None:
            return [arrays] * rankings
        if self.has_every_order:
            return self._try_every_order(orders, arrays, scorer)
        tries = max(1, self.tries // rankings)
        batches = []
        for ranking in range(rankings):
            merit = partial(self._order_merits, ranking, scorer)
            batches.append(np.array([orders.search(array, merit, tries) for array in arrays]))
        return batches

    def _try_every_order(
        self, orders: Orders, arrays: Array, scorer: EiseScorer | None
    ) -> list[Array]:
        rankings = len(self.scoring.rankings)
        merits = np.empty((len(arrays) * orders.count, rankings))
        for start in range(0, len(merits), _BATCH_ARRAYS):
            stop = min(start + _BATCH_ARRAYS, len(merits))
            array_numbers, order_numbers = np.divmod(np.arange(start, stop), orders.count)
            ordered = orders.reorder(arrays[array_numbers], order_numbers)
            if rankings == 1:
                merits[start:stop, 0] = self._order_merits(0, scorer, ordered)
            else:
                merits[start:stop] = self._merits(self._values(ordered, scorer), scorer)

        by_class = merits.reshape(len(arrays), orders.count, -1)
        ties_with_best = by_class >= by_class.max(axis=1, keepdims=True) - TIE
        best_numbers = ties_with_best.argmax(axis=1)  # (array, ranking)
        return [orders.reorder(arrays, numbers) for numbers in best_numbers.T]
