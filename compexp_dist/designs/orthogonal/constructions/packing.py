"""Sharing out factors among the columns of an array.

A column of n levels is a *slot*. It can give way to a *group* of factors that have an array of n
runs, and the whole array keeps its strength of 2.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

Levels = tuple[int, ...]  # In falling order.
Fits = Callable[[int, Levels], object]  # True if a slot of so many levels can take a group.

_LARGEST_SEARCHED_SLOT = 16
_MOST_PACKINGS = 16


class Packing(NamedTuple):
    groups: tuple[Levels, ...]  # For the first slots. One may be empty.
    rest: Levels  # The factors that are left over.


def greedy_packing(levels: Levels, slot: int, count: int, fits: Fits) -> Packing:
    """Fill each of so many equal slots in turn, with the factors in their order."""
    groups: list[Levels] = []
    rest = []
    for q in levels:
        divides = slot % q == 0
        if divides and groups and fits(slot, (*groups[-1], q)):
            groups[-1] += (q,)
        elif divides and len(groups) < count:
            groups.append((q,))
        else:
            rest.append(q)
    return Packing(tuple(groups), tuple(rest))


def best_packings(levels: Levels, slots: Sequence[int], fits: Fits) -> list[Packing]:
    """Packings that leave different factors over, those that leave the least first."""
    if max(slots) > _LARGEST_SEARCHED_SLOT:
        return []
    packings = [Packing((), levels)]
    for slot in slots:
        longer = {}
        for groups, rest in packings:
            for group in _full_groups(slot, rest, fits):
                left = tuple((Counter(rest) - Counter(group)).elements())
                longer[left] = Packing((*groups, group), left)
        packings = _undominated(list(longer.values()))
        if not packings[0].rest:
            break
    return packings


def _full_groups(slot: int, levels: Levels, fits: Fits, group: Levels = ()) -> Iterator[Levels]:
    """The ways to add some of these factors to a group. It takes all that fit of the last kind."""
    levels = tuple(q for q in levels if slot % q == 0)
    if not levels:
        yield group
        return
    count = levels.count(levels[0])
    groups = [group]
    while len(groups) <= count and fits(slot, (*groups[-1], levels[0])):
        groups.append((*groups[-1], levels[0]))
    if count == len(levels):
        yield groups[-1]
        return
    for larger in reversed(groups):
        yield from _full_groups(slot, levels[count:], fits, larger)


def _undominated(packings: list[Packing]) -> list[Packing]:
    kept: list[Packing] = []
    for packing in sorted(packings, key=lambda one: sum(one.rest) - len(one.rest)):
        if not any(Counter(other.rest) <= Counter(packing.rest) for other in kept):
            kept.append(packing)
    return kept[:_MOST_PACKINGS]
