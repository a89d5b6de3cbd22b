"""From the keys of an array that need not be linear to its size, or to the array itself."""

import logging
from collections import Counter
from collections.abc import Sequence
from typing import Annotated, Literal

from pydantic import AfterValidator

from compexp_dist.designs.orthogonal.candidates import Candidates
from compexp_dist.designs.orthogonal.constructions import named
from compexp_dist.designs.orthogonal.feasibility import MAX_RUNS, has_array
from compexp_dist.designs.orthogonal.field import MAX_LEVELS
from compexp_dist.designs.orthogonal.general import existence
from compexp_dist.designs.orthogonal.general.patterns import pattern, strength_of
from compexp_dist.designs.orthogonal.general.size import Size, exponents, in_order_of
from compexp_dist.designs.orthogonal.sampling import check_levels
from compexp_dist.errors import InputError, join_names
from compexp_dist.json_values import Json
from compexp_dist.ndarrays import Array
from compexp_dist.settings.arrays import levels_of, spec_of
from compexp_dist.settings.schema import one_of, sentence
from compexp_dist.space import Space
from compexp_dist.space.discrete import Category, NumberList

log = logging.getLogger("compexp")

_FEW_VALUES = 10

SMALLEST = "smallest"
Wanted = int | Literal["max"]


def _check_name(name: str) -> str:
    try:
        return SMALLEST if name.lower() == SMALLEST else named.standard_name(name)
    except InputError as error:
        raise sentence(str(error)) from error


ArrayName = Annotated[str, AfterValidator(_check_name)]
ArrayFamily = Annotated[str, one_of(["linear", "all"])]


def searches_all_arrays(
    levels: Sequence[int],
    runs: int,
    strength: Wanted,
    *,
    family: str | None = None,
    needs_linear: bool = False,
) -> bool:
    """Whether a job looks among all the arrays of a size, or only among the linear ones.

    A `family` that the job names decides it. Without one, the linear arrays are searched unless
    they fall short, and always if the job has a key that `needs_linear` arrays.
    """
    if family is not None:
        return family == "all"
    return not needs_linear and _is_beyond_linear(levels, runs, strength)


def _is_beyond_linear(levels: Sequence[int], runs: int, strength: Wanted) -> bool:
    """Whether the size has no linear array, or only other arrays have the strength."""
    try:
        spec = spec_of(levels, runs, len(levels))
    except InputError:
        return runs <= MAX_RUNS
    least = min(2, len(levels)) if strength == "max" else strength
    if least > len(levels) or has_array(Candidates(spec, least, ())) is not False:
        return False
    return bool(existence.exists(Size.of(runs, levels, least)))


def size_of(levels: Sequence[int], runs: int, strength: Wanted) -> Size:
    """With the highest strength that is known to exist, and at least 2, unless one is given."""
    if runs > MAX_RUNS:
        raise InputError(f"runs = {runs:,} is above the limit of {MAX_RUNS:,}")
    if strength != "max" and strength > len(levels):
        raise InputError(f"strength = {strength} is more than the {len(levels)} factors; lower it")
    size = Size.of(runs, levels, 2 if strength == "max" else strength)
    if size.obstacle:
        raise InputError(no_array(size))
    while strength == "max" and size.strength < size.factors:
        if not existence.exists(higher := Size.of(runs, levels, size.strength + 1)):
            break
        size = higher
    return size


def no_array(size: Size) -> str:
    """The message for a size that an obstacle, or else a finished search, has ruled out."""
    reason = size.obstacle or "a finished search found none"
    return f"no array has {size}, since {reason}; {existence.nearest(size)}"


def why_none(size: Size) -> str:
    """For a size that has no linear array, and no other that is known."""
    if existence.exists(size) is None:
        return (
            f'no linear array has {size}, and a short search found no other; family = "all" '
            f"searches on; {existence.nearest(size)}"
        )
    return no_array(size)


def record_of(array: Array, levels: Sequence[int]) -> Json:
    """As `array_of` reads it."""
    return {"levels": list(levels), "array": array.T.tolist()}


def any_array(levels: Sequence[int], runs: int, strength: Wanted) -> Json:
    if not (found := existence.exists(size := size_of(levels, runs, strength))):
        if found is None:
            raise InputError(
                f"no array of {size} was found in a short search; {existence.nearest(size)}"
            )
        raise InputError(no_array(size))
    return record_of(in_order_of(levels, existence.example(size)), levels)


def named_array(name: str, given: Sequence[int] | None, space: Space, strength: Wanted) -> Json:
    """Without `given` levels, a factor that has a few values takes those."""
    levels = list(levels_of(given, len(space))) if given else space.levels.tolist()
    if name == SMALLEST:
        return _smallest([q or 2 for q in levels], space, 2 if strength == "max" else strength)
    offered = sorted(set(named.named(name).levels))
    for k, factor in enumerate(space if not given else ()):
        fitting = [q for q in offered if factor.levels and q % factor.levels == 0]
        can_skip = factor.levels > offered[-1] and not isinstance(factor, Category)
        if fitting:
            levels[k] = fitting[0]
        elif can_skip:
            levels[k] = 0
    found = named.assigned(name, levels, space.names)
    check_levels(space, found.levels)
    warn_of_unused_values(space, found.levels, _array_for_all_values(space))
    if strength != "max" and (reached := strength_of(pattern(*found))) < min(strength, len(space)):
        raise InputError(
            f'{name} has strength {reached} for these factors; for more, ask for "{SMALLEST}"'
        )
    return record_of(*found)


def warn_of_unused_values(space: Space, levels: Sequence[int], remedy: str) -> None:
    """An integer with many values is a range, but one with few is as good as a list."""
    pairs = zip(space, levels, strict=True)
    short = [
        f"{q} of the {factor.levels} values of {factor.name}"
        for factor, q in pairs
        if factor.levels > q and (isinstance(factor, NumberList) or factor.levels <= _FEW_VALUES)
    ]
    if short:
        log.warning(
            "the array has levels for only %s; to run them all, %s", join_names(short), remedy
        )


def _array_for_all_values(space: Space) -> str:
    """The remedy that names Taguchi's smallest array with a column for each factor's values."""
    wanted = Counter(q for q in space.levels.tolist() if q)
    fitting = [
        name
        for name, columns in named.TAGUCHI.items()
        if wanted <= Counter(columns) and len(space) <= sum(columns.values())
    ]
    if not fitting:
        return f'ask for the array "{SMALLEST}"'
    return f'ask for the array {min(fitting, key=named.runs_of)}, or "{SMALLEST}"'


def _smallest(levels: Sequence[int], space: Space, strength: int) -> Json:
    for factor in (f for f, q in zip(space, levels, strict=True) if q > MAX_LEVELS):
        raise InputError(f"{factor.name} has {factor.levels:,} values; give levels, to use fewer")
    check_levels(space, levels_of(levels, len(space)))
    warn_of_unused_values(space, levels, "leave out levels")
    if (found := existence.smallest(Size.of(1, levels, strength))) is None:
        raise InputError(
            f"no array of the levels {exponents(levels)} is known within {MAX_RUNS:,} runs; give "
            'the factors fewer different numbers of values, or use kind = "optimize"'
        )
    if found.unsettled:
        sizes = ", ".join(map(str, found.unsettled[:3])) + ", ..." * (len(found.unsettled) > 3)
        log.warning("no array with fewer runs was found, though %s could not be ruled out", sizes)
    return record_of(in_order_of(levels, existence.example(found.size)), levels)
