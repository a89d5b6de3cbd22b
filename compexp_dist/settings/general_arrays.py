"""Finds the size, or the array itself, for keys that ask for an array that need not be linear.

`existence.exists` has three answers: True, False, and None if a short search did not settle it.
"""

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
from compexp_dist.settings.arrays import check_run_limit, levels_of, spec_of
from compexp_dist.settings.schema import one_of, sentence
from compexp_dist.space import Space
from compexp_dist.space.discrete import Category, NumberList
from compexp_dist.space.factors import Factor

log = logging.getLogger("compexp")

# An integer with up to this many values is as good as a list. One with more is a range.
_FEW_VALUES = 10
_MOST_SIZES_SHOWN = 3

SMALLEST = "smallest"
WantedStrength = int | Literal["max"]


def check_array_name(name: str, others: Sequence[str] = ()) -> str:
    """`others` are more names for an error to offer."""
    try:
        return SMALLEST if name.lower() == SMALLEST else named.standard_name(name, others)
    except InputError as error:
        raise sentence(str(error)) from error


ArrayName = Annotated[str, AfterValidator(lambda name: check_array_name(name))]
ArrayFamily = Annotated[str, one_of(["linear", "all"])]


def searches_all_arrays(
    levels: Sequence[int],
    runs: int,
    strength: WantedStrength,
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


def _is_beyond_linear(levels: Sequence[int], runs: int, strength: WantedStrength) -> bool:
    """Whether the size has no linear array, or only other arrays have the strength."""
    factors = len(levels)
    try:
        spec = spec_of(levels, runs, factors)
    except InputError:
        return runs <= MAX_RUNS
    least_strength = min(2, factors) if strength == "max" else strength
    if least_strength > factors:
        return False
    is_linear_ruled_out = has_array(Candidates(spec, least_strength, ())) is False
    return is_linear_ruled_out and bool(existence.exists(Size.of(runs, levels, least_strength)))


def size_of(levels: Sequence[int], runs: int, strength: WantedStrength) -> Size:
    """The size that the keys ask for. It is an error if a theorem rules it out.

    A strength of "max" is the highest that is known to exist, and at least 2.
    """
    check_run_limit(runs)
    if strength != "max" and strength > len(levels):
        raise InputError(f"strength = {strength} is more than the {len(levels)} factors; lower it")
    size = Size.of(runs, levels, 2 if strength == "max" else strength)
    if size.obstacle:
        raise InputError(no_array(size))
    if strength != "max":
        return size
    while size.strength < size.factors:
        stronger = Size.of(runs, levels, size.strength + 1)
        if not existence.exists(stronger):
            break
        size = stronger
    return size


def no_array(size: Size) -> str:
    """The message for a size that an obstacle, or else a finished search, has ruled out."""
    reason = size.obstacle or "a finished search found none"
    return f"no array has {size}, since {reason}; {existence.nearest(size)}"


def why_none(size: Size) -> str:
    """The message for a size that has no linear array, and no other that is known."""
    if existence.exists(size) is None:
        return (
            f'no linear array has {size}, and a short search found no other; family = "all" '
            f"searches on; {existence.nearest(size)}"
        )
    return no_array(size)


def record_of(array: Array, levels: Sequence[int]) -> Json:
    """An array of shape (factor, run) as JSON, in the form that `array_of` reads."""
    return {"levels": list(levels), "array": array.T.tolist()}


def any_array(levels: Sequence[int], runs: int, strength: WantedStrength) -> Json:
    """The record of one array of this size, linear or not."""
    size = size_of(levels, runs, strength)
    exists = existence.exists(size)
    if exists is None:
        raise InputError(
            f"no array of {size} was found in a short search; {existence.nearest(size)}"
        )
    if not exists:
        raise InputError(no_array(size))
    return _example_record(size, levels)


def _example_record(size: Size, levels: Sequence[int]) -> Json:
    """The record of an array of a size that exists, with its columns in the order of `levels`."""
    return record_of(in_order_of(levels, existence.example(size)), levels)


def named_array(
    name: str, levels: Sequence[int] | None, space: Space, strength: WantedStrength
) -> Json:
    """The record of a standard array such as L18, or of the smallest, with a column a factor.

    Without `levels`, a factor that has a few values gets a level for each of them.
    """
    if name == SMALLEST:
        if levels:
            wanted_levels = list(levels_of(levels, len(space)))
        else:
            wanted_levels = [count or 2 for count in space.levels.tolist()]
        return _smallest_array(wanted_levels, space, 2 if strength == "max" else strength)

    if levels:
        wanted_levels = list(levels_of(levels, len(space)))
    else:
        offered_levels = sorted(set(named.named(name).levels))
        wanted_levels = [_column_levels(factor, offered_levels) for factor in space]
    array, column_levels = named.assign_columns(name, wanted_levels, space.names)
    check_levels(space, column_levels)
    warn_of_unused_values(space, column_levels, _remedy_for_unused_values(space))
    if strength != "max":
        reached = strength_of(pattern(array, column_levels))
        if reached < min(strength, len(space)):
            raise InputError(
                f'{name} has strength {reached} for these factors; for more, ask for "{SMALLEST}"'
            )
    return record_of(array, column_levels)


def _column_levels(factor: Factor, offered_levels: Sequence[int]) -> int:
    """The levels of the column that a factor needs, or 0 if any column will do.

    `offered_levels` are those of a named array's columns, in rising order.
    """
    if not factor.levels:  # It is continuous.
        return 0
    for count in offered_levels:
        if count % factor.levels == 0:  # Each value is then run equally often.
            return count
    can_skip_values = factor.levels > offered_levels[-1] and not isinstance(factor, Category)
    return 0 if can_skip_values else factor.levels


def warn_of_unused_values(space: Space, levels: Sequence[int], remedy: str) -> None:
    """Warn of each factor whose values are a list, and more than its column's levels."""
    shortfalls = []
    for factor, count in zip(space, levels, strict=True):
        is_list = isinstance(factor, NumberList) or factor.levels <= _FEW_VALUES
        if is_list and factor.levels > count:
            shortfalls.append(f"{count} of the {factor.levels} values of {factor.name}")
    if shortfalls:
        log.warning(
            "the array has levels for only %s; to run them all, %s", join_names(shortfalls), remedy
        )


def _remedy_for_unused_values(space: Space) -> str:
    """The remedy that names Taguchi's smallest array with a column for each factor's values."""
    needed_columns = Counter(count for count in space.levels.tolist() if count)
    suitable = [
        name
        for name, columns in named.TAGUCHI.items()
        if needed_columns <= Counter(columns) and len(space) <= sum(columns.values())
    ]
    if not suitable:
        return f'ask for the array "{SMALLEST}"'
    return f'ask for the array {min(suitable, key=named.runs_of)}, or "{SMALLEST}"'


def _smallest_array(levels: Sequence[int], space: Space, strength: int) -> Json:
    for factor, count in zip(space, levels, strict=True):
        if count > MAX_LEVELS:
            raise InputError(
                f"{factor.name} has {factor.levels:,} values; give levels, to use fewer"
            )
    check_levels(space, levels_of(levels, len(space)))
    warn_of_unused_values(space, levels, "leave out levels")
    smallest = existence.smallest(Size.of(1, levels, strength))
    if smallest is None:
        raise InputError(
            f"no array of the levels {exponents(levels)} is known within {MAX_RUNS:,} runs; give "
            'the factors fewer different numbers of values, or use kind = "optimize"'
        )
    if smallest.unsettled:
        sizes = ", ".join(map(str, smallest.unsettled[:_MOST_SIZES_SHOWN]))
        if len(smallest.unsettled) > _MOST_SIZES_SHOWN:
            sizes += ", ..."
        log.warning("no array with fewer runs was found, though %s could not be ruled out", sizes)
    return _example_record(smallest.size, levels)
