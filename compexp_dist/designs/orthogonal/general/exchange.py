"""A search that need not finish: build an array a column at a time, and then exchange columns.

Some starts are parts of a constructed array, if there is one, since adding columns at random
seldom reaches as many. Time is counted by a model, so that the seed alone fixes the result.
"""

import math
from collections.abc import Iterator

import numpy as np

from compexp_dist.designs.orthogonal.constructions.mixed import Parent, parent_for
from compexp_dist.designs.orthogonal.general import extension
from compexp_dist.designs.orthogonal.general.columns import WordCounter, choose_columns, signatures
from compexp_dist.designs.orthogonal.general.size import Size
from compexp_dist.ndarrays import Array

_STEPS_PER_FACTOR = 5  # From each start.
# The candidates for a column come from a few draws. Each is a short search in a random order.
_DRAWS = 4
_CANDIDATES_PER_DRAW = 24
_PATIENCE_PER_DRAW = 2_000_000


class Exchange:
    """An exchange search. `seconds` is the time that it has used, and the caller may add to it."""

    def __init__(self, size: Size, random: np.random.Generator) -> None:
        self._size = size
        self._random = random
        self.seconds = 0.0

    def arrays(self, seconds: float) -> Iterator[Array]:
        """The full arrays that the search meets until it has used so many seconds."""
        size = self._size
        # A part of a stronger array has none of the shortest words, so it is the best start.
        stronger = Size.of(size.runs, size.levels, size.strength + 1)
        parents = [parent for parent in map(parent_for, (stronger, size)) if parent]
        while self.seconds < seconds:
            for parent in (*parents, None):
                columns = self._start_from(parent) if parent else {}  # By factor.
                for _ in range(_STEPS_PER_FACTOR * size.factors):
                    if len(columns) == size.factors:
                        yield np.array([columns[factor] for factor in range(size.factors)])
                    if self.seconds >= seconds:
                        return
                    self._step(columns)

    def _start_from(self, parent: Parent) -> dict[int, Array]:
        size = self._size
        chosen = choose_columns(parent.columns, parent.levels, size.levels, self._random)
        self.seconds += size.factors * (3e-4 + 6e-9 * parent.columns.size * size.runs)
        return dict(enumerate(parent.columns[chosen]))

    def _step(self, columns: dict[int, Array]) -> None:
        """Add the best column that it finds. With no room or no such column, take some off."""
        size, random = self._size, self._random
        if len(columns) == size.factors:
            shuffled_factors = random.permutation(size.factors).tolist()
            for factor in shuffled_factors[: random.integers(1, 3)]:
                del columns[factor]
        new_factor = min(set(range(size.factors)) - columns.keys())
        levels = size.levels[new_factor]
        candidates = self._draw_candidates(columns, levels)
        if not len(candidates):
            del columns[int(random.choice(list(columns)))]
            return

        words = WordCounter(size.runs)
        for factor, column in columns.items():
            words.add(signatures(column[None], [size.levels[factor]])[0])
        columns[new_factor] = candidates[words.best_addition(signatures(candidates, [levels]))]
        signature_count = len(candidates) + 3 * len(columns)
        self.seconds += len(columns) * 6e-5 + 4e-9 * size.runs**2 * signature_count

    def _draw_candidates(self, columns: dict[int, Array], levels: int) -> Array:
        """Some of the columns that could be added, in a random order, as (candidate, run)."""
        size, random = self._size, self._random
        # The runs are sorted by the columns, in a random order, so that cells fill up early.
        factors = random.permutation(list(columns)).astype(int).tolist()
        array = np.array([columns[factor] for factor in factors], np.uint8)
        array = array.reshape(len(factors), size.runs)
        run_order = np.lexsort([random.random(size.runs), *array[::-1]])
        array_levels = [size.levels[factor] for factor in factors]
        quotas = extension.quotas(array[:, run_order], array_levels, levels, size.strength)
        self.seconds += 2e-4 + (8e-6 + 1e-9 * size.runs**2) * quotas.cells.shape[1]

        ungrouped = np.ones(size.runs, np.bool_)  # Each run starts a group of its own.
        # An offset below this is uniform modulo any number of choices up to 6.
        offset_limit = math.lcm(*range(1, min(levels, 6) + 1))
        draws = []
        for _ in range(_DRAWS):
            offsets = random.integers(offset_limit, size=size.runs).astype(np.uint8)
            out = np.empty((_CANDIDATES_PER_DRAW, size.runs), np.uint8)
            count, steps = extension.extend(quotas, ungrouped, offsets, _PATIENCE_PER_DRAW, out)
            draws.append(out[:count, run_order.argsort()])
            self.seconds += 4e-5 + 1.5e-9 * steps
            if count < len(out) and steps < _PATIENCE_PER_DRAW:  # It has seen every column.
                break

        candidates = np.vstack(draws)
        if not len(candidates) and not columns:  # Any balanced column will do as the first.
            balanced = np.arange(size.runs, dtype=np.int64) % levels
            return random.permutation(balanced).astype(np.uint8)[None]
        return np.asarray(random.permutation(candidates))
