"""Whether a size has an array, and which sizes near it do."""

import itertools
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from compexp_dist.designs.orthogonal.candidates import Candidates, interchangeable
from compexp_dist.designs.orthogonal.constructions.mixed import parent_for
from compexp_dist.designs.orthogonal.existence import exists_by_theorem
from compexp_dist.designs.orthogonal.feasibility import MAX_RUNS, specs_of
from compexp_dist.designs.orthogonal.field import prime_of
from compexp_dist.designs.orthogonal.general.columns import chosen_columns
from compexp_dist.designs.orthogonal.general.size import Size
from compexp_dist.designs.orthogonal.general.tree import Tree
from compexp_dist.designs.orthogonal.walk import TooHardError
from compexp_dist.ndarrays import Array

_PATIENCE, _SEARCHED_SIZES, _MOST_CHOSEN_RUNS = 5e8, 4, 512


class Smallest(NamedTuple):
    size: Size
    unsettled: list[int]  # Fewer runs, for which no array was found and none was ruled out.


def _linear(size: Size) -> Candidates | None:
    """Those that a theorem promises."""
    primes = [prime_of(q) for q in set(size.levels)]
    for spec in specs_of(size.levels) if len(set(primes) - {None}) == len(primes) else ():
        found = Candidates(spec, size.strength, interchangeable(spec, (), True))
        if spec.runs == size.runs and all(map(exists_by_theorem, found.families)):
            return found
    return None


@cache
def _searched(size: Size) -> Array | None:
    """It raises TooHardError if a short search neither finds one nor ends."""
    return next((batch[0] for batch in Tree(size, patience=_PATIENCE).batches(1)), None)


@cache
def exists(size: Size, searches: bool = True) -> bool | None:
    """None if neither a theorem, a construction nor a short search settles it."""
    if size.obstacle:
        return False
    if parent_for(size) or _linear(size):
        return True
    with suppress(TooHardError):
        return _searched(size) is not None if searches else None
    return None


def example(size: Size) -> Array:
    """Of a size that `exists`."""
    if parent := parent_for(size):
        if size.runs <= _MOST_CHOSEN_RUNS:
            return parent.columns[chosen_columns(*parent, size.levels)]
        offered = np.array(parent.levels)
        pairs = ((q, len(list(same))) for q, same in itertools.groupby(size.levels))
        return np.vstack([parent.columns[offered == q][:count] for q, count in pairs])
    if (linear := _linear(size)) and (arrays := linear.first()):
        return np.ascontiguousarray(arrays.runs(0).T, np.uint8)
    found = _searched(size)
    assert found is not None
    return found


def _settled(sizes: Iterator[Size]) -> Iterator[tuple[Size, bool | None]]:
    """Only the first few that no theorem settles are searched."""
    searched = 0
    for size in sizes:
        if (found := exists(size, False)) is None and searched < _SEARCHED_SIZES:
            found, searched = exists(size), searched + 1
        yield size, found


def smallest(size: Size) -> Smallest | None:
    """With at least its runs."""
    first = -(-max(size.runs, size.least_runs) // size.divisor) * size.divisor
    unsettled: list[int] = []
    for other, found in _settled(
        replace(size, runs=n) for n in range(first, MAX_RUNS + 1, size.divisor)
    ):
        if found:
            return Smallest(other, unsettled)
        unsettled += [other.runs] * (found is None)
    return None


def nearest(size: Size) -> str:
    """The sizes to try in the place of one that has no array, as the end of a sentence."""
    below = range((size.runs - 1) // size.divisor * size.divisor, 0, -size.divisor)[:50]
    fewer_runs = _settled(replace(size, runs=runs) for runs in below)
    runs = [other.runs for other, found in itertools.islice(filter(lambda p: p[1], fewer_runs), 1)]
    runs += [above.size.runs] if (above := smallest(replace(size, runs=size.runs + 1))) else []
    choices = [f"{' or '.join(f'{n:,}' for n in runs)} runs"] * bool(runs)
    commonest = max(size.levels, key=size.levels.count)
    at, most = size.levels.index(commonest), size.levels.count(commonest)
    dropped = (size.levels[:at] + size.levels[at + count :] for count in range(1, most + 1))
    lesser = (replace(size, levels=levels) for levels in dropped if len(levels) > size.strength)
    for other, _ in itertools.islice(filter(lambda pair: pair[1], _settled(lesser)), 1):
        count = other.levels.count(commonest)
        which = f" of {commonest} levels" * (len(set(size.levels)) > 1)
        choices.append(f"{size.runs:,} runs with {count} factor{'s' * (count != 1)}{which}")
    if size.strength > 2 and exists(replace(size, strength=size.strength - 1)):
        choices.append(f"the same size at strength {size.strength - 1}")
    return (
        f"the nearest that are known to have one: {'; '.join(choices)}"
        if choices
        else "use fewer levels"
    )
