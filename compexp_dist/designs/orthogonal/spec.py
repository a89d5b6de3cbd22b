"""The shape that the arrays of a search share, and batches of such arrays."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from compexp_dist.designs.orthogonal.field import digits, field
from compexp_dist.ndarrays import Array, FloatArray, IntArray


class Part(NamedTuple):
    """The factors that have the same number of levels. They form a linear array of their own."""

    levels: int
    rank: int
    factors: list[int]
    rows: slice  # The rows of the generator that belong to this part.


@dataclass(frozen=True)
class ArraySpec:
    """The shape of an array that is a product of linear arrays, one for each number of levels."""

    levels: tuple[int, ...]  # One for each factor.
    ranks: tuple[int, ...]  # One for each part, by rising number of levels.

    @property
    def factors(self) -> int:
        return len(self.levels)

    @cached_property
    def parts(self) -> list[Part]:
        parts = []
        first_row = 0
        for levels, rank in zip(sorted(set(self.levels)), self.ranks, strict=True):
            factors = [j for j in range(self.factors) if self.levels[j] == levels]
            parts.append(Part(levels, rank, factors, slice(first_row, first_row + rank)))
            first_row += rank
        return parts

    @property
    def runs(self) -> int:
        return math.prod(part.levels**part.rank for part in self.parts)

    @cached_property
    def radices(self) -> IntArray:
        """The number of levels of each row of the generator.

        Run m combines the rows by the digits of m in these bases, lowest first.
        """
        return np.array([part.levels for part in self.parts for _ in range(part.rank)])

    @cached_property
    def place_values(self) -> IntArray:
        """What each digit of a run's number is worth. Run `place_values[i]` equals row i."""
        return np.asarray(self.radices.cumprod() // self.radices)

    @cached_property
    def coefficients(self) -> IntArray:
        """The multiple of each row of the generator in each run, as (run, row)."""
        run_numbers = np.arange(self.runs)[:, None]
        return np.asarray(run_numbers // self.place_values % self.radices, np.uint8)


class DistinctColumns(NamedTuple):
    """The distinct columns of a batch of arrays, written out run by run.

    The arrays of a batch share most of their columns, so each is computed only once.
    """

    indices: IntArray  # (array, factor): which of the columns each factor has
    unshifted: IntArray  # (column, run): the level before the shift is added
    levels: IntArray  # (column, run): the level after it


@dataclass(frozen=True, eq=False)
class Arrays:
    """A batch of arrays. Each is the span of a generator, translated by a shift."""

    spec: ArraySpec
    columns: IntArray  # (array, factor): the generator's columns, each coded within its part
    shifts: IntArray  # (array, factor)

    @classmethod
    def of(
        cls, spec: ArraySpec, generator: Sequence[Sequence[int]], shift: Sequence[int] | None = None
    ) -> Self:
        """A batch of one array, from a generator that has each part's rows in turn."""
        matrix = np.array(generator)
        columns = np.zeros((1, spec.factors), np.uint16)
        for part in spec.parts:
            powers = part.levels ** np.arange(part.rank)
            columns[0, part.factors] = powers @ matrix[part.rows, part.factors]
        return cls(spec, columns, np.array([shift or [0] * spec.factors], np.uint8))

    @classmethod
    def unshifted(cls, spec: ArraySpec, columns: IntArray) -> Self:
        return cls(spec, columns, np.zeros(columns.shape, np.uint8))

    def __len__(self) -> int:
        return len(self.columns)

    def __getitem__(self, selection: Array | slice) -> "Arrays":
        return Arrays(self.spec, self.columns[selection], self.shifts[selection])

    def __add__(self, other: "Arrays") -> "Arrays":
        """The two batches, one after the other."""
        return Arrays(
            self.spec,
            np.vstack([self.columns, other.columns]),
            np.vstack([self.shifts, other.shifts]),
        )

    @property
    def generators(self) -> IntArray:
        """The generators as matrices: (array, row, factor)."""
        generators = np.zeros((len(self), sum(self.spec.ranks), self.spec.factors), np.int64)
        for part in self.spec.parts:
            entries = digits(self.columns[:, part.factors].astype(np.int64), part.levels, part.rank)
            generators[:, part.rows, part.factors] = entries.swapaxes(1, 2)
        return generators

    @cached_property
    def distinct_columns(self) -> DistinctColumns:
        indices = np.empty(self.columns.shape, np.uint32)
        unshifted, shifted = [], []
        first_index = 0
        for part in self.spec.parts:
            # One key for each pair of a column and a shift.
            keys = self.columns[:, part.factors].astype(np.intp) * part.levels
            keys = keys + self.shifts[:, part.factors]
            is_present = np.bincount(keys.ravel(), minlength=1) > 0
            index_of_key = first_index - 1 + is_present.cumsum()
            indices[:, part.factors] = index_of_key[keys]

            columns, shifts = np.divmod(np.flatnonzero(is_present), part.levels)
            levels = _expand_columns(columns, part, self.spec)
            unshifted.append(levels)
            shifted.append(field(part.levels).add[levels, shifts[:, None]])
            first_index += len(columns)
        return DistinctColumns(
            indices,
            np.ascontiguousarray(np.vstack(unshifted)),
            np.ascontiguousarray(np.vstack(shifted)),
        )

    def runs(self, i: int) -> IntArray:
        """The levels of array i, as (run, factor)."""
        columns = self.distinct_columns
        return np.asarray(columns.levels[columns.indices[i]].T)

    def points(self, i: int) -> FloatArray:
        """Array i in the unit cube, each run at the lower corner of its cell, as in the paper."""
        return np.asarray(self.runs(i) / self.spec.levels)


def _expand_columns(columns: IntArray, part: Part, spec: ArraySpec) -> IntArray:
    """The levels that some coded columns of a part's generator give, as (column, run)."""
    gf = field(part.levels)
    entries_by_row = digits(columns, part.levels, part.rank).T
    coefficients_by_row = spec.coefficients[:, part.rows].T
    levels = np.zeros((len(columns), spec.runs), np.uint8)
    for entries, coefficients in zip(entries_by_row, coefficients_by_row, strict=True):
        levels = gf.add[levels, gf.multiply[entries][:, coefficients]]
    return levels


class Shape(NamedTuple):
    """What stands for an `ArraySpec` in an array that need not be linear."""

    levels: tuple[int, ...]
    runs: int


@dataclass(frozen=True, eq=False)
class WrittenArray:
    """One array that is given by its runs, with the methods of a batch of one linear array."""

    spec: Shape
    table: IntArray  # (run, factor)

    def runs(self, i: int) -> IntArray:
        return self.table

    def points(self, i: int) -> FloatArray:
        return np.asarray(self.table / self.spec.levels)


AnyArray = Arrays | WrittenArray
