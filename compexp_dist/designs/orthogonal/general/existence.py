"""Whether a size has an array, and which sizes near it do."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from compexp_dist.designs.orthogonal.candidates import Candidates, interchangeable
from compexp_dist.designs.orthogonal.constructions.choosing import best_columns
from compexp_dist.designs.orthogonal.constructions.mixed import parent_for
from compexp_dist.designs.orthogonal.existence import exists_by_theorem
from compexp_dist.designs.orthogonal.feasibility import MAX_RUNS, specs_of
from compexp_dist.designs.orthogonal.field import prime_of
from compexp_dist.designs.orthogonal.general.size import Size
from compexp_dist.designs.orthogonal.general.tree import Tree
from compexp_dist.designs.orthogonal.walk import TooHardError
from compexp_dist.ndarrays import Array

_PATIENCE = 5e8  # Nanoseconds, by the tree's model.
_MAX_SEARCHES = 4  # Among a sequence of sizes.
_MAX_SMALLER_SIZES = 50
_MAX_RUNS_TO_CHOOSE = 512  # With more, an example takes a parent's first columns, not its best.


class Smallest(NamedTuple):
    size: Size
    unsettled: list[int]  # Fewer runs, for which no array was found and none was ruled out.


@cache
def exists(size: Size) -> bool | None:
    """Whether the size has an array, or None if no theorem, construction or short search tells."""
    verdict = _exists_without_search(size)
    if verdict is not None:
        return verdict
    try:
        return _search_for_array(size) is not None
    except TooHardError:
        return None


@cache
def _exists_without_search(size: Size) -> bool | None:
    if size.obstacle:
        return False
    if parent_for(size) or _linear_arrays(size):
        return True
    return None


def _linear_arrays(size: Size) -> Candidates | None:
    """The linear arrays of this size, if a theorem promises that there are some."""
    primes = [prime_of(levels) for levels in set(size.levels)]
    if None in primes or len(set(primes)) < len(primes):  # Each part needs a prime of its own.
        return None
    for spec in specs_of(size.levels):
        if spec.runs != size.runs:
            continue
        candidates = Candidates(spec, size.strength, interchangeable(spec, (), is_symmetric=True))
        if all(exists_by_theorem(family) for family in candidates.families):
            return candidates
    return None


@cache
def _search_for_array(size: Size) -> Array | None:
    """The tree's first array, if it has any. It raises TooHardError if that takes too long."""
    first_batch = next(Tree(size, patience=_PATIENCE).batches(1), None)
    return None if first_batch is None else first_batch[0]


def example(size: Size) -> Array:
    """An array of a size that `exists`."""
    parent = parent_for(size)
    if parent:
        if size.runs > _MAX_RUNS_TO_CHOOSE:
            return parent.first_columns(size.levels)
        return parent.columns[best_columns(parent, size.levels)]
    candidates = _linear_arrays(size)
    if candidates and (arrays := candidates.first()):
        return np.ascontiguousarray(arrays.runs(0).T, np.uint8)
    array = _search_for_array(size)
    assert array is not None
    return array


def _verdicts(sizes: Iterable[Size]) -> Iterator[tuple[Size, bool | None]]:
    """Each size and whether it exists. Only the first few that no theorem settles are searched."""
    searches = 0
    for size in sizes:
        verdict = _exists_without_search(size)
        if verdict is None and searches < _MAX_SEARCHES:
            verdict = exists(size)
            searches += 1
        yield size, verdict


def _first_existing(sizes: Iterable[Size]) -> Size | None:
    return next((size for size, verdict in _verdicts(sizes) if verdict), None)


def smallest(size: Size) -> Smallest | None:
    """The size with the fewest runs that is known to have an array, from `size.runs` upward."""
    step = size.divisor
    least_runs = max(size.runs, size.least_runs)
    first_multiple = least_runs + -least_runs % step
    sizes = (replace(size, runs=runs) for runs in range(first_multiple, MAX_RUNS + 1, step))
    unsettled: list[int] = []
    for larger, verdict in _verdicts(sizes):
        if verdict:
            return Smallest(larger, unsettled)
        if verdict is None:
            unsettled.append(larger.runs)
    return None


def nearest(size: Size) -> str:
    """The sizes to try in the place of one that has no array, as the end of a sentence."""
    choices = []
    run_counts = _nearest_run_counts(size)
    if run_counts:
        choices.append(" or ".join(f"{runs:,}" for runs in run_counts) + " runs")

    commonest_levels = max(size.levels, key=size.levels.count)
    narrower = _first_existing(_with_fewer_factors(size, commonest_levels))
    if narrower:
        count = narrower.levels.count(commonest_levels)
        factors = "1 factor" if count == 1 else f"{count} factors"
        if len(set(size.levels)) > 1:
            factors += f" of {commonest_levels} levels"
        choices.append(f"{size.runs:,} runs with {factors}")

    if size.strength > 2 and exists(replace(size, strength=size.strength - 1)):
        choices.append(f"the same size at strength {size.strength - 1}")
    if not choices:
        return "use fewer levels"
    return f"the nearest that are known to have one: {'; '.join(choices)}"


def _nearest_run_counts(size: Size) -> list[int]:
    """The nearest runs below and above this size's that are known to have an array, if any."""
    step = size.divisor
    fewer_runs = range((size.runs - 1) // step * step, 0, -step)[:_MAX_SMALLER_SIZES]
    below = _first_existing(replace(size, runs=runs) for runs in fewer_runs)
    above = smallest(replace(size, runs=size.runs + 1))
    run_counts = []
    if below:
        run_counts.append(below.runs)
    if above:
        run_counts.append(above.size.runs)
    return run_counts


def _with_fewer_factors(size: Size, levels: int) -> Iterator[Size]:
    """The size less 1, 2, ... factors of these levels, while the rest outnumber its strength."""
    first = size.levels.index(levels)
    for dropped in range(1, size.levels.count(levels) + 1):
        remaining = size.levels[:first] + size.levels[first + dropped :]
        if len(remaining) > size.strength:
            yield replace(size, levels=remaining)
