"""The keys that name a family of orthogonal arrays, which several kinds share."""

from typing import Annotated, Literal

from pydantic import AfterValidator

from compexp_dist.arrays.existence import exists, highest_strength
from compexp_dist.arrays.field import MAX_LEVELS, exponent, prime_of
from compexp_dist.arrays.survey import Survey, survey
from compexp_dist.arrays.walk import Family, TooHardError
from compexp_dist.errors import InputError
from compexp_dist.workloads.schema import Count, OrWord, Whole

MAX_RUNS, MAX_ARRAY_FACTORS = 20_000, 128


def _check_levels(levels: int) -> int:
    if not 2 <= levels <= MAX_LEVELS:
        raise ValueError(f"must be a prime power from 2 to {MAX_LEVELS}")
    if not prime_of(levels):
        below = next(filter(prime_of, range(levels, 1, -1)))
        above = next(filter(prime_of, range(levels, MAX_LEVELS + 1)))
        raise ValueError(f"is not a prime power; the nearest are {below} and {above}")
    return levels


Levels = Annotated[Whole, AfterValidator(_check_levels)]
Strength = Annotated[int | Literal["max"], OrWord("max", Count)]


def rank_of(levels: int, runs: int, factors: int) -> int:
    if runs > MAX_RUNS:
        raise InputError(f"runs = {runs:,} is above the limit of {MAX_RUNS:,}")
    if factors > MAX_ARRAY_FACTORS:
        raise InputError(
            f"factors = {factors} is above the limit of {MAX_ARRAY_FACTORS} for arrays"
        )
    if (rank := exponent(runs, levels)) is None:
        above = next(levels**k for k in range(1, 16) if levels**k > runs)
        nearest = f"are {above // levels} and {above}" if above > levels else f"is {above}"
        raise InputError(
            f"runs = {runs} is not a power of levels = {levels}; the nearest {nearest}"
        )
    if rank > factors:
        raise InputError(
            f"runs = {runs} is more than the {levels**factors} of the full factorial; "
            "lower it, or add factors"
        )
    return rank


def searchable(family: Family) -> Survey:
    try:
        return survey(family)
    except TooHardError as error:
        raise InputError(
            f"a search of {family.runs:,} runs and {family.factors} factors at strength "
            f"{family.strength} is out of reach, since even a sample of it takes too long; use "
            "fewer runs or factors"
        ) from error


def family_of(levels: int, runs: int, factors: int, strength: int | Literal["max"]) -> Family:
    """A strength whose existence is in doubt passes if it is asked for: the search will tell."""
    rank = rank_of(levels, runs, factors)
    if strength != "max" and exists(family := Family(levels, rank, factors, strength)) is not False:
        return family
    highest, is_sure = highest_strength(levels, rank, factors)
    if strength != "max":
        raise InputError(
            f"strength = {strength}: no array of {runs} runs and {factors} factors at {levels} "
            f"levels has it; use {highest}, more runs or fewer factors"
        )
    if not is_sure:
        raise InputError(
            f'strength = "max": {highest} exists, and only a long search can tell whether '
            f"{highest + 1} does; give one of the two"
        )
    return Family(levels, rank, factors, highest)


def written(generator: list[list[int]]) -> str:
    return "; ".join(" ".join(map(str, row)) for row in generator)
