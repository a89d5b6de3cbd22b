"""The arrays that engineers ask for by name: Taguchi's, and those of Plackett and Burman."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from compexp_dist.designs.orthogonal import regular
from compexp_dist.designs.orthogonal.constructions.choosing import best_columns
from compexp_dist.designs.orthogonal.constructions.mixed import (
    Parent,
    parent_for,
    saturated,
    saturated_codes,
)
from compexp_dist.designs.orthogonal.field import exponent
from compexp_dist.designs.orthogonal.general.size import Size, exponents
from compexp_dist.errors import InputError, join_names
from compexp_dist.ndarrays import Array

# How many columns each has of each number of levels. A second array of the same runs has a prime.
TAGUCHI = {
    "L4": {2: 3},
    "L8": {2: 7},
    "L12": {2: 11},
    "L16": {2: 15},
    "L32": {2: 31},
    "L64": {2: 63},
    "L9": {3: 4},
    "L27": {3: 13},
    "L81": {3: 40},
    "L25": {5: 6},
    "L49": {7: 8},
    "L16'": {4: 5},
    "L64'": {4: 21},
    "L18": {2: 1, 3: 7},
    "L32'": {2: 1, 4: 9},
    "L36": {2: 11, 3: 12},
    "L36'": {2: 3, 3: 13},
    "L50": {2: 1, 5: 11},
    "L54": {2: 1, 3: 25},
}
MOST_PB_RUNS = 100
_PLACKETT_BURMAN = {f"PB{runs}" for runs in range(4, MOST_PB_RUNS + 1, 4)}
_SPELLING = re.compile(
    r"(?P<series>L|PB)[-_]?(?P<prime_before>'?)(?P<runs>\d{1,3})(?P<prime_after>'|B|)"
    r"(?:\((?P<levels>[\d^*X,]+)\))?"
)


def runs_of(name: str) -> int:
    return int(name.strip("LPB'"))


def standard_name(spelling: str, others: Sequence[str] = ()) -> str:
    """An array's name here, from a spelling such as l18, L'16, L16b, L16(4^5) or PB-20."""
    name = _parse_name(spelling)
    if name is not None and (name in TAGUCHI or name in _PLACKETT_BURMAN):
        return name
    names = join_names([*others, *sorted(TAGUCHI, key=runs_of)], most=40)
    raise InputError(
        f'there is no array named "{spelling}"; choose from {names}, '
        f'PB4 to PB{MOST_PB_RUNS} in steps of 4, or "smallest"'
    )


def _parse_name(spelling: str) -> str | None:
    text = spelling.upper().strip()
    text = text.replace("\N{RIGHT SINGLE QUOTATION MARK}", "'").replace("\N{PRIME}", "'")
    text = re.sub(r"(?<=\d) +(?=\d)", ",", text)  # A space may part two levels, as in (2 3^7).
    match = _SPELLING.fullmatch(text.replace(" ", ""))
    if not match:
        return None
    runs = int(match["runs"])
    if match["levels"]:
        counts = _parse_levels(match["levels"])
        names = (name for name in TAGUCHI if runs_of(name) == runs and TAGUCHI[name] == counts)
        return next(names, None)
    prime = "'" if match["prime_before"] or match["prime_after"] else ""
    return f"{match['series']}{runs}{prime}"


def _parse_levels(text: str) -> dict[int, int]:
    """The columns of each number of levels, from a text such as 2X3^7."""
    counts = {}
    for term in re.split("[*X,]", text):
        levels, _, count = term.partition("^")
        if "^" not in count:
            counts[int(levels or 0)] = int(count or 1)
    return counts


def named(name: str) -> Parent:
    """The array of a standard name.

    Its columns rise in levels, and its runs are sorted, as in the usual tables.
    """
    runs = runs_of(name)
    counts = TAGUCHI.get(name, {2: runs - 1})
    levels = tuple(sorted(Counter(counts).elements()))
    if rank := _rank_of(name):
        return Parent(saturated(levels[0], rank), levels)
    parent = parent_for(Size.of(runs, levels, 2))
    assert parent is not None
    columns = parent.first_columns(levels)
    return Parent(columns[:, np.lexsort(columns[::-1])], levels)


def _rank_of(name: str) -> int | None:
    """The rank of an array that is `saturated`, and else None."""
    counts = TAGUCHI.get(name, {})
    return exponent(runs_of(name), min(counts)) if len(counts) == 1 else None


def _best_fractions(name: str, factors: int) -> list[list[int]]:
    """The columns of the regular fraction of minimum aberration, if the array is `saturated`."""
    rank = _rank_of(name)
    if not rank:
        return []
    (levels,) = TAGUCHI[name]
    best = regular.least_aberration(levels, rank, factors).columns[0]
    return [np.searchsorted(saturated_codes(levels, rank), best).tolist()]


def assign_columns(name: str, wanted: Sequence[int], names: Sequence[str]) -> Parent:
    """A column of a named array for each factor, chosen for the least aberration.

    `wanted` has each factor's levels. One that wants 0 takes any, of the most that are left.
    """
    parent = named(name)
    spare = Counter(parent.levels)
    spare.subtract(q for q in wanted if q)
    if len(wanted) > len(parent.levels) or min(spare.values()) < 0:
        unserved = [factor for factor, q in enumerate(wanted) if spare[q] < 0]
        if unserved:
            lacking = exponents([wanted[factor] for factor in unserved])
            needs = f"{lacking} for {join_names([names[factor] for factor in unserved])}"
        else:
            needs = f"{len(wanted)} columns"
        raise InputError(
            f"{name} has columns of the levels {exponents(parent.levels)}, and the factors need "
            f'{needs}; the array "smallest" fits any factors'
        )

    levels = list(wanted)
    spare_levels = sorted(spare.elements())
    for factor in reversed(range(len(levels))):
        if not levels[factor]:
            levels[factor] = spare_levels.pop()

    chosen: Array = np.array(best_columns(parent, levels, _best_fractions(name, len(levels))))
    for q in set(levels):  # Factors of equal levels take their columns in the order of the table.
        has_q_levels = np.equal(levels, q)
        chosen[has_q_levels] = np.sort(chosen[has_q_levels])
    return Parent(parent.columns[chosen], tuple(levels))
