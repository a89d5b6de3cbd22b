"""The arrays that engineers ask for by name: Taguchi's, and those of Plackett and Burman."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from compexp_dist.designs.orthogonal.constructions.mixed import Parent, parent_for, saturated
from compexp_dist.designs.orthogonal.field import exponent
from compexp_dist.designs.orthogonal.general.columns import chosen_columns
from compexp_dist.designs.orthogonal.general.size import Size, exponents
from compexp_dist.errors import InputError, join_names
from compexp_dist.ndarrays import Array

# The columns of each, by their levels. A second array of the same runs has a prime.
TAGUCHI = {
    **{f"L{runs}": {2: runs - 1} for runs in (4, 8, 12, 16, 32, 64)},
    **{"L9": {3: 4}, "L27": {3: 13}, "L81": {3: 40}, "L25": {5: 6}, "L49": {7: 8}},
    **{"L16'": {4: 5}, "L64'": {4: 21}, "L18": {2: 1, 3: 7}, "L32'": {2: 1, 4: 9}},
    **{"L36": {2: 11, 3: 12}, "L36'": {2: 3, 3: 13}, "L50": {2: 1, 5: 11}, "L54": {2: 1, 3: 25}},
}
MOST_PB_RUNS = 100
_NAME = re.compile(r"(L|PB)[-_]?('?)(\d{1,3})('|B|)(?:\(([\d^*X,]+)\))?")


def runs_of(name: str) -> int:
    return int(name.strip("LPB'"))


def standard_name(given: str) -> str:
    """From a spelling such as l18, L'16, L16b, L16(4^5) or PB-20."""
    text = given.upper().replace("\N{RIGHT SINGLE QUOTATION MARK}", "'").replace("\N{PRIME}", "'")
    if found := _NAME.fullmatch(re.sub(r"(?<=\d) +(?=\d)", ",", text.strip()).replace(" ", "")):
        name = f"{found[1]}{int(found[3])}" + "'" * bool(found[2] or found[4])
        if found[5]:
            powers = (part.partition("^") for part in re.split("[*X,]", found[5]))
            levels = {int(q or 0): int(count or 1) for q, _, count in powers if "^" not in count}
            alike = (n for n in TAGUCHI if runs_of(n) == int(found[3]) and TAGUCHI[n] == levels)
            name = next(alike, "")
        if name in TAGUCHI or name in (f"PB{n}" for n in range(4, MOST_PB_RUNS + 1, 4)):
            return name
    known = join_names(sorted(TAGUCHI, key=runs_of))
    raise InputError(
        f'there is no array named "{given}"; choose from {known}, PB4 to PB{MOST_PB_RUNS} '
        'in steps of 4, or "smallest"'
    )


def named(name: str) -> Parent:
    """Its columns rise in levels, and its runs are sorted, as in the usual tables."""
    runs, counts = runs_of(name), TAGUCHI.get(name) or {2: runs_of(name) - 1}
    levels = tuple(sorted(Counter(counts).elements()))
    if name in TAGUCHI and (rank := exponent(runs, levels[0])) and len(counts) == 1:
        return Parent(saturated(levels[0], rank), levels)
    parent = parent_for(Size.of(runs, levels, 2))
    assert parent is not None
    offered = np.array(parent.levels)
    columns = np.vstack(
        [parent.columns[offered == q][:count] for q, count in sorted(counts.items())]
    )
    return Parent(columns[:, np.lexsort(columns[::-1])], levels)


def assigned(name: str, wanted: Sequence[int], names: Sequence[str]) -> Parent:
    """A column for each factor, for the least aberration. One that wants 0 levels takes any."""
    parent = named(name)
    left, levels = Counter(parent.levels), list(wanted)
    for q in filter(None, wanted):
        left[q] -= 1
    if len(wanted) > len(parent.levels) or min(left.values()) < 0:
        short = [
            n
            for n, q in zip(names, wanted, strict=True)
            if left[q] < 0 or (q and q not in parent.levels)
        ]
        needs = (
            f"{exponents([q for q in wanted if left[q] < 0])} for {join_names(short)}"
            if short
            else ""
        )
        raise InputError(
            f"{name} has columns of the levels {exponents(parent.levels)}, and the factors need "
            f'{needs or f"{len(wanted)} columns"}; the array "smallest" fits any factors'
        )
    free = [k for k, q in enumerate(wanted) if not q]
    for k, q in zip(free, sorted(left.elements())[::-1][: len(free)][::-1], strict=True):
        levels[k] = q
    chosen: Array = np.array(chosen_columns(*parent, levels))
    for q in set(levels):  # In the order of the table.
        chosen[np.equal(levels, q)] = np.sort(chosen[np.equal(levels, q)])
    return Parent(parent.columns[chosen], tuple(levels))
