"""The designs that an `eise` job names: checking them, and listing them one by one."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from compexp_dist.arrays import generators
from compexp_dist.arrays.field import field
from compexp_dist.arrays.walk import Family, Walk
from compexp_dist.engine.objects import Json
from compexp_dist.errors import InputError
from compexp_dist.ndarrays import FloatArray, IntArray
from compexp_dist.tables.delimited import Dialect
from compexp_dist.tables.designs import factor_columns, in_unit_cube, matching_columns
from compexp_dist.tables.reading import Table, read_table
from compexp_dist.tables.units import Factor
from compexp_dist.workloads.eise.settings import DesignKeys
from compexp_dist.workloads.families import family_of, rank_of, searchable

MAX_RUNS, MAX_DESIGNS = 5000, 200_000
_MAX_LISTING_SECONDS = 20


@dataclass(frozen=True)
class Arrays:
    """One generator, or a family's classes, which each process lists for itself."""

    levels: int
    rank: int
    count: int
    source: tuple[tuple[int, ...], ...] | Family

    @property
    def runs(self) -> int:
        return int(self.levels**self.rank)

    def generator(self, number: int) -> IntArray:
        if not isinstance(self.source, Family):
            return np.array(self.source)
        return generators.generator_of(_classes(self.source)[number], self.levels, self.rank)

    def points(self, number: int) -> FloatArray:
        return generators.runs_of(self.generator(number), field(self.levels)) / self.levels


@dataclass(frozen=True, eq=False)
class Points:
    values: FloatArray
    count = 1
    rank = 0

    @property
    def runs(self) -> int:
        return len(self.values)

    def generator(self, number: int) -> IntArray:
        return np.empty((0, self.values.shape[1]), np.int64)

    def points(self, number: int) -> FloatArray:
        return self.values


Entry = Arrays | Points


@lru_cache(maxsize=16)
def _classes(family: Family) -> IntArray:
    found = np.concatenate([batch.columns for batch in Walk(family).batches()])
    ordered = [generators.systematic(columns, family.levels, family.rank) for columns in found]
    return np.array(ordered).reshape(found.shape)


def each(entries: Sequence[Entry], start: int, stop: int) -> Iterator[tuple[Entry, int]]:
    """The designs numbered from `start` to `stop`, as an entry and a number within it."""
    for entry in entries:
        yield from zip(itertools.repeat(entry), range(max(start, 0), min(stop, entry.count)))
        start, stop = start - entry.count, stop - entry.count


def _table(keys: DesignKeys, folder: Path) -> Table:
    return read_table(
        folder / Path(keys.file or "").expanduser(), Dialect(keys.delimiter, keys.decimal)
    )


def dimension(designs: Sequence[DesignKeys], folder: Path) -> int:
    """The number of factors, for a job that does not give it."""
    for keys in designs:
        if keys.generator:
            return len(keys.generator[0])
    for keys in designs:
        if keys.file:
            return len(factor_columns(_table(keys, folder)))
    raise InputError("factors is missing, and no design shows how many there are; add it")


def resolve(keys: DesignKeys, factors: Sequence[Factor], named: bool, folder: Path) -> Json:
    """What the store must keep of one entry of `designs`."""
    if keys.levels is None:
        table = _table(keys, folder)
        _check_runs(len(table.rows))
        return {
            "points": in_unit_cube(table, matching_columns(table, factors, named), factors).tolist()
        }
    if keys.generator:
        _check_generator(keys.generator, keys.levels, len(factors))
        return {}
    _check_runs(keys.runs or 0)
    family = family_of(keys.levels, keys.runs or 0, len(factors), keys.strength or "max")
    if (
        found := searchable(family)
    ).classes > 2 * MAX_DESIGNS or found.seconds > _MAX_LISTING_SECONDS:
        raise InputError(
            f"these arrays are too many to list, with about {found.classes:,.0f} classes; "
            'keep the best with a job of kind "oa" first'
        )
    if not len(classes := _classes(family)):
        raise InputError(f"no array has strength = {family.strength}; lower it")
    return {"strength": family.strength, "count": len(classes)}


def _check_runs(runs: int) -> None:
    if runs > MAX_RUNS:
        raise InputError(f"it has {runs:,} runs, and the limit is {MAX_RUNS:,}")


def _check_generator(generator: list[list[int]], levels: int, factors: int) -> None:
    if any(len(row) != factors for row in generator):
        raise InputError(f"each row of generator must have {factors} entries, one for each factor")
    if not all(0 <= entry < levels for row in generator for entry in row):
        raise InputError(f"the entries of generator must be levels, from 0 to {levels - 1}")
    if len(generator) > factors:
        raise InputError("generator has more rows than columns; write a column for each factor")
    _check_runs(levels ** len(generator))
    if not generators.is_full_rank(np.array(generator), field(levels)):
        raise InputError("the rows of generator are not independent, so runs repeat; drop a row")


def entry(keys: DesignKeys, resolved: Json, factors: int) -> Entry:
    if keys.levels is None:
        return Points(np.array(resolved["points"]))
    if keys.generator:
        return Arrays(keys.levels, len(keys.generator), 1, tuple(map(tuple, keys.generator)))
    rank = rank_of(keys.levels, keys.runs or 0, factors)
    return Arrays(
        keys.levels,
        rank,
        resolved["count"],
        Family(keys.levels, rank, factors, resolved["strength"]),
    )
