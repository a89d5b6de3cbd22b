"""Sets of designs, each a table, an array or a family of arrays, listed one by one."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from compexp_dist.designs.orthogonal import forms
from compexp_dist.designs.orthogonal.candidates import Candidates
from compexp_dist.designs.orthogonal.sampling import sampled
from compexp_dist.designs.orthogonal.spec import AnyArray, Arrays
from compexp_dist.ndarrays import FloatArray, IntArray


class Design(NamedTuple):
    name: str
    points: FloatArray  # Where the function is evaluated.
    sites: FloatArray  # Where the predictor takes those runs to be.
    array: AnyArray | None  # The orthogonal array that it comes from, as a batch of one.

    def cells(self, levels: tuple[int, ...]) -> IntArray | None:
        """The level of each point along each factor, if the design is an array with `levels`."""
        if not self.array or self.array.spec.levels != levels:
            return None
        return np.asarray(np.rint(self.points * levels).astype(np.intp))


class SecondStage(NamedTuple):
    """The second stage of two-stage sampling, which puts each run of an array within its cell.

    See Jourdan (2002), sections 3.2 and 4.1. All arrays share the seed.
    """

    sampling: str
    relabel: bool
    seed: int
    recentre: bool  # Whether the predictor takes each run to be at the centre of its cell.

    def design(self, name: str, array: AnyArray) -> Design:
        points = self._sample(array, self.sampling)
        sites = self._sample(array, "centre") if self.recentre else points
        return Design(name, points, sites, array)

    def _sample(self, array: AnyArray, sampling: str) -> FloatArray:
        return sampled(array.runs(0), array.spec.levels, sampling, self.relabel, self.seed)


@dataclass(frozen=True, eq=False)
class DesignSet:
    """A table of points, one array, or a family, whose arrays each process lists for itself."""

    name: str
    source: FloatArray | AnyArray | Candidates
    count: int = 1
    second_stage: SecondStage | None = None

    @property
    def runs(self) -> int:
        return len(self.source) if isinstance(self.source, np.ndarray) else self.source.spec.runs

    @property
    def levels(self) -> tuple[int, ...] | None:
        """The levels of the lattice that the designs' points lie on, if they lie on one."""
        if isinstance(self.source, np.ndarray) or self.second_stage:
            return None
        return self.source.spec.levels

    def design(self, number: int) -> Design:
        """One design of the set, counted from 0."""
        if isinstance(self.source, np.ndarray):
            return Design(self.name, points=self.source, sites=self.source, array=None)
        if isinstance(self.source, AnyArray):
            name = self.name
            array = self.source
        else:
            name = f"{self.name} #{number + 1}"
            array = distinct_arrays(self.source)[number : number + 1]
        if self.second_stage:
            return self.second_stage.design(name, array)
        points = array.points(0)
        return Design(name, points=points, sites=points, array=array)


@lru_cache(maxsize=16)
def distinct_arrays(candidates: Candidates) -> Arrays:
    """All the arrays of a family.

    A class's symmetries make some of its orders the same array, which is listed once.
    """
    first, *rest = [candidates.presentable(chunk.arrays) for chunk in candidates.chunks()]
    arrays = sum(rest, first)
    if candidates.orders == 1:
        return arrays
    spec = candidates.spec
    reduced = (
        Arrays.of(spec, forms.reduced(generator, spec).tolist()) for generator in arrays.generators
    )
    distinct = dict.fromkeys(tuple(array.columns[0].tolist()) for array in reduced)
    return Arrays.unshifted(spec, np.array(list(distinct), np.uint16).reshape(-1, spec.factors))


def designs_between(design_sets: Sequence[DesignSet], start: int, stop: int) -> Iterator[Design]:
    """Yield the designs from `start` up to `stop`, numbered through all the sets in order."""
    offset = 0
    for design_set in design_sets:
        for number in range(max(start - offset, 0), min(stop - offset, design_set.count)):
            yield design_set.design(number)
        offset += design_set.count
