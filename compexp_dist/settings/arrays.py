"""The keys that name an orthogonal array, or a family of them."""

import itertools
import math
from collections.abc import Sequence
from typing import Annotated, Literal

import numpy as np
from pydantic import AfterValidator, Field

from compexp_dist.designs.orthogonal import forms
from compexp_dist.designs.orthogonal.feasibility import MAX_RUNS, specs_of
from compexp_dist.designs.orthogonal.field import MAX_LEVELS, prime_of
from compexp_dist.designs.orthogonal.spec import AnyArray, Arrays, ArraySpec, Shape, WrittenArray
from compexp_dist.errors import InputError
from compexp_dist.json_values import Json
from compexp_dist.settings.schema import Count, Listed, OrWord, Whole, each

MAX_ARRAY_FACTORS = 128


def _check_levels(levels: int) -> int:
    if not 2 <= levels <= MAX_LEVELS:
        raise ValueError(f"must be from 2 to {MAX_LEVELS}")
    return levels


Levels = Annotated[
    list[Annotated[Whole, AfterValidator(_check_levels)]], Field(min_length=1), Listed
]
Strength = Annotated[int | Literal["max"], OrWord("max", Count)]


def levels_of(levels: Sequence[int], factors: int) -> tuple[int, ...]:
    """Each factor's number of levels, from a key that gives one for all or one for each."""
    if factors > MAX_ARRAY_FACTORS:
        raise InputError(
            f"factors = {factors} is above the limit of {MAX_ARRAY_FACTORS} for arrays"
        )
    return each("levels", levels, factors)


def _check_linear_levels(levels: Sequence[int]) -> None:
    """A linear array needs a finite field for each number of levels, and no two of one prime."""
    for count in levels:
        if not prime_of(count):
            below = next(filter(prime_of, range(count, 1, -1)))
            above = next(filter(prime_of, range(count, MAX_LEVELS + 1)))
            raise InputError(
                f"levels = {count} is not a prime power; the nearest are {below} and {above}"
            )
    for fewer, more in itertools.combinations(sorted(set(levels)), 2):
        if prime_of(fewer) == prime_of(more):
            raise InputError(
                f"levels {fewer} and {more} are powers of one prime, "
                f"and mixed levels need different primes; use {more} for both"
            )


def check_run_limit(runs: int) -> None:
    if runs > MAX_RUNS:
        raise InputError(f"runs = {runs:,} is above the limit of {MAX_RUNS:,}")


def spec_of(levels: Sequence[int], runs: int, factors: int) -> ArraySpec:
    """The shape of the linear arrays of this size. It is an error if there is none."""
    _check_linear_levels(levels)
    factor_levels = levels_of(levels, factors)
    check_run_limit(runs)
    full_factorial = math.prod(factor_levels)
    if runs > full_factorial:
        raise InputError(
            f"runs = {runs} is more than the {full_factorial} of the full factorial; "
            "lower it, or add factors"
        )
    specs = specs_of(factor_levels)
    for spec in specs:
        if spec.runs == runs:
            return spec
    if len(set(factor_levels)) == 1:
        requirement = f"a power of levels = {factor_levels[0]}"
    else:
        requirement = "a product of one power of each of the levels"
    remedy = _nearest_runs(runs, [spec.runs for spec in specs])
    raise InputError(f"runs = {runs} is not {requirement}; {remedy}")


def _nearest_runs(runs: int, possible_runs: Sequence[int]) -> str:
    """The remedy that names the possible sizes on either side. They are in rising order."""
    below = [size for size in possible_runs if size < runs]
    above = [size for size in possible_runs if size > runs]
    if below and above:
        return f"the nearest are {below[-1]} and {above[0]}"
    if below:
        return f"the nearest is {below[-1]}"
    if above:
        return f"the nearest is {above[0]}"
    return "use fewer levels"


def array_of(design: Json, factors: int) -> AnyArray:
    """The array that a design's keys describe.

    Beside `levels`, they hold either the `array` written out, or a `generator` and perhaps a
    `shift`. A user may have written the last two, so they are checked.
    """
    if "array" in design:
        shape = Shape(tuple(design["levels"]), len(design["array"]))
        return WrittenArray(shape, np.array(design["array"], np.uint8))
    written_levels = np.ravel(design["levels"]).tolist()
    _check_linear_levels(written_levels)
    levels = levels_of(written_levels, factors)
    return _linear_array(levels, design["generator"], design.get("shift"))


def _linear_array(
    levels: tuple[int, ...], generator: Sequence[Sequence[int]], shift: Sequence[int] | None
) -> Arrays:
    _check_entries("each row of generator", generator, levels)
    if shift:
        _check_entries("shift", [shift], levels)

    row_levels = _levels_of_rows(generator, levels)
    ranks = tuple(row_levels.count(count) for count in sorted(set(levels)))
    spec = ArraySpec(levels, ranks)
    order = sorted(range(len(generator)), key=lambda row: row_levels[row])
    sorted_rows = [generator[row] for row in order]

    if len(generator) > len(levels) or not forms.is_full_rank(np.array(sorted_rows), spec):
        raise InputError("the rows of generator are not independent, so runs repeat; drop a row")
    if spec.runs > MAX_RUNS:
        raise InputError(f"it has {spec.runs:,} runs, and the limit is {MAX_RUNS:,}")
    return Arrays.of(spec, sorted_rows, shift)


def _check_entries(name: str, rows: Sequence[Sequence[int]], levels: Sequence[int]) -> None:
    """Check that each row holds one valid level for each factor."""
    if any(len(row) != len(levels) for row in rows):
        raise InputError(f"{name} must have {len(levels)} entries, one for each factor")
    for row in rows:
        for entry, count in zip(row, levels, strict=True):
            if not 0 <= entry < count:
                raise InputError(f"the entries of {name} must be levels, from 0 to {count - 1}")


def _levels_of_rows(generator: Sequence[Sequence[int]], levels: Sequence[int]) -> list[int]:
    """Each row's number of levels, which is that of the factors in which it is not 0.

    A mixed array is a product of one linear array for each number of levels, so a row may belong
    to only one of them. A row of zeros goes with the first factor, and later fails for its rank.
    """
    mismatch = "with mixed levels, each number of levels needs rows of its own in generator"
    row_levels = []
    for row in generator:
        counts = {count for entry, count in zip(row, levels, strict=True) if entry}
        if len(counts) > 1:
            raise InputError(mismatch)
        row_levels.append(counts.pop() if counts else levels[0])
    if set(row_levels) != set(levels):
        raise InputError(mismatch)
    return row_levels
