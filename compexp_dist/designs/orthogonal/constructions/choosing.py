"""Choosing the columns of least aberration from a parent array."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from compexp_dist.designs.orthogonal.constructions.mixed import Parent
from compexp_dist.designs.orthogonal.general.columns import choose_columns
from compexp_dist.designs.orthogonal.general.patterns import exact_lengths, scaled_patterns

# These bound the work, as the pairs of runs that are compared in all.
_MOST_PAIRS_FOR_ALL_SETS, _MOST_PAIRS_FOR_RESTARTS = 1e7, 2e8
_MOST_SETS, _MOST_RESTARTS = 20_000, 30


def best_columns(
    parent: Parent, wanted: Sequence[int], proposed: Sequence[list[int]] = ()
) -> list[int]:
    """A column for each of the `wanted` levels.

    It is the best of all sets if they are few. Else it is the best of those that are `proposed`, or
    if there are none, of some searches by exchange. The first search wins a tie.
    """
    sets = [choose_columns(parent.columns, parent.levels, wanted)]
    sets += proposed or _other_sets(parent, wanted)
    lengths = exact_lengths(wanted, parent.columns.shape[1])
    words = scaled_patterns(parent.columns[np.array(sets)], wanted, lengths)
    return list(sets[np.lexsort(words.T[::-1])[0]])


def _other_sets(parent: Parent, wanted: Sequence[int]) -> Iterator[list[int]]:
    counts, pairs = Counter(wanted), parent.columns.shape[1] ** 2
    offered = {q: np.flatnonzero(np.equal(parent.levels, q)).tolist() for q in counts}
    set_count = math.prod(math.comb(len(offered[q]), count) for q, count in counts.items())
    if set_count <= min(_MOST_SETS, _MOST_PAIRS_FOR_ALL_SETS / pairs):
        by_levels = (itertools.combinations(offered[q], count) for q, count in counts.items())
        for parts in itertools.product(*by_levels):
            columns = dict(zip(counts, map(iter, parts), strict=True))
            yield [next(columns[q]) for q in wanted]
        return
    random = np.random.default_rng(0)
    restarts = int(_MOST_PAIRS_FOR_RESTARTS / (pairs * len(wanted) * len(parent.levels)))
    for _ in range(min(restarts, _MOST_RESTARTS)):
        yield choose_columns(parent.columns, parent.levels, wanted, random)
