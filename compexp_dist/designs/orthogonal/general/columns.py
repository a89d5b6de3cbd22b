"""Choosing columns for the least aberration, one at a time."""

from collections.abc import Sequence

import numpy as np

from compexp_dist.ndarrays import Array, FloatArray, IntArray

_MAX_WORD_LENGTH = 5
_MAX_SWEEPS = 4


def signatures(columns: Array, levels: Sequence[int] | IntArray) -> FloatArray:
    """A value for each (column, pair of runs): q - 1 where the two runs agree, and else -1.

    Summed over the pairs, the products of every j columns' signatures give the words of length j.
    """
    first, second = np.triu_indices(columns.shape[1], 1)
    agrees = columns[:, first] == columns[:, second]
    return np.asarray(agrees * np.reshape(levels, (-1, 1)) - 1.0)


class WordCounter:
    """Tells how many short words a column would add to a set of columns that changes."""

    def __init__(self, runs: int) -> None:
        # (j, pair of runs): the sum of the products of every j of the set's signatures.
        self._sums = np.zeros((_MAX_WORD_LENGTH, runs * (runs - 1) // 2))
        self._sums[0] = 1

    def add(self, signature: FloatArray) -> None:
        self._sums[1:] += signature * self._sums[:-1]

    def remove(self, signature: FloatArray) -> None:
        for j in range(1, _MAX_WORD_LENGTH):
            self._sums[j] -= signature * self._sums[j - 1]

    def best_addition(self, signatures: FloatArray) -> int:
        """The first of some columns, all with the same levels, that adds the fewest short words."""
        added_by_length = self._sums @ signatures.T
        return int(np.lexsort(added_by_length[::-1])[0])


def choose_columns(
    columns: Array,
    offered: Sequence[int],
    wanted: Sequence[int],
    random: np.random.Generator | None = None,
) -> list[int]:
    """The index of a column for each of the `wanted` levels, where `columns` have those `offered`.

    It begins greedily, or else at `random`, and then exchanges columns while that helps.
    """
    column_signatures = signatures(columns, offered)
    words = WordCounter(columns.shape[1])
    chosen = [-1] * len(wanted)
    for sweep in range(_MAX_SWEEPS):
        before = list(chosen)
        for factor, levels in enumerate(wanted):
            choices = [c for c in range(len(offered)) if offered[c] == levels and c not in chosen]
            if sweep > 0:
                words.remove(column_signatures[chosen[factor]])
                choices.insert(0, chosen[factor])  # It stays if it ties.
            if sweep == 0 and random is not None:
                chosen[factor] = choices[random.integers(len(choices))]
            else:
                chosen[factor] = choices[words.best_addition(column_signatures[choices])]
            words.add(column_signatures[chosen[factor]])
        if chosen == before:
            break
    return chosen
