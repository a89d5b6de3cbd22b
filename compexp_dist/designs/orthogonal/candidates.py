"""Everything that a search scores: each class, in each order and at each translate that counts."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from compexp_dist.designs.orthogonal import forms
from compexp_dist.designs.orthogonal.counting import closed_form, fixing_orders
from compexp_dist.designs.orthogonal.estimability import estimable
from compexp_dist.designs.orthogonal.spec import Arrays, ArraySpec
from compexp_dist.designs.orthogonal.survey import Survey, survey
from compexp_dist.designs.orthogonal.walk import Family, Walk
from compexp_dist.ndarrays import Array, IntArray

Blocks = tuple[tuple[int, ...], ...]
Frequencies = tuple[tuple[int, ...], ...]

_CHUNK = 1 << 13


class Share(NamedTuple):
    """One shard of a search: a part of the tree of classes, and a slice of their translates."""

    split: tuple[int, ...] = ()
    part: int = 0
    slices: int = 1
    slice: int = 0


WHOLE = Share()


class Chunk(NamedTuple):
    arrays: Arrays
    # "searched_classes" and "searched_arrays"; of those, the "classes" and "arrays" that qualify.
    counts: Counter[str]


def interchangeable(spec: ArraySpec, frequencies: Frequencies, is_symmetric: bool) -> Blocks:
    """The blocks of factors whose order changes nothing. A frequency and its negative are one."""
    signed = {tuple(s * e for e in h) for h in frequencies for s in (1, -1)}

    def commute(a: int, b: int) -> bool:
        order = list(range(spec.factors))
        order[a], order[b] = b, a
        is_kept = all(tuple(h[j] for j in order) in signed for h in frequencies if h[a] != h[b])
        return is_symmetric and spec.levels[a] == spec.levels[b] and is_kept

    blocks: list[list[int]] = []
    for j in range(spec.factors):
        if (home := next((block for block in blocks if commute(block[0], j)), None)) is None:
            blocks.append([j])
        else:
            home.append(j)
    return tuple(map(tuple, blocks))


@dataclass(frozen=True)
class Candidates:
    spec: ArraySpec
    strength: int
    blocks: Blocks
    frequencies: Frequencies = ()
    cosets: bool = False
    every_order: bool = False  # Else the score ignores the order, and one that qualifies will do.

    @property
    def families(self) -> list[Family]:
        """The product has a strength if each part has it, or is a smaller full factorial."""
        sizes = ((part.levels, part.rank, len(part.factors)) for part in self.spec.parts)
        return [Family(q, k, d, min(d, self.strength)) for q, k, d in sizes]

    @property
    def surveys(self) -> list[Survey]:
        return list(map(survey, self.families))

    @property
    def lead(self) -> int:
        """The part with the most classes, whose tree is shared out. The others are listed whole."""
        return int(np.argmax([found.classes for found in self.surveys]))

    @property
    def estimated_classes(self) -> float:
        return math.prod(found.classes for found in self.surveys)

    @property
    def closed_form(self) -> int | None:
        counts = list(map(closed_form, self.families))
        return None if None in counts else math.prod(count or 0 for count in counts)

    @property
    def _within_blocks(self) -> int:
        return math.prod(math.factorial(len(block)) for block in self.blocks)

    @property
    def orders(self) -> int:
        every = math.prod(math.factorial(len(part.factors)) for part in self.spec.parts)
        return every // self._within_blocks

    @property
    def translates(self) -> int:
        return math.prod(self.spec.levels) // self.spec.runs if self.cosets else 1

    def chunks(self, share: Share = WHOLE, patience: int = 2**62) -> Iterator[Chunk]:
        passed = 0
        for classes, fixing in self.classes(share, patience):
            total = len(classes) * self.translates
            pairs = range((share.slice - passed) % share.slices, total, share.slices)
            passed += total
            size = max(1, _CHUNK // self.orders)
            for start in range(0, max(1, len(pairs)), size):
                some = pairs[start : start + size]
                numbers = np.arange(some.start, some.stop, some.step)
                which, translate = np.divmod(numbers, self.translates)
                moved = _translated(classes[which], translate) if self.cosets else classes[which]
                yield self.chunk(moved, fixing[which], translate == 0)

    def first(self) -> Arrays | None:
        return next((chunk.arrays for chunk in self.chunks() if len(chunk.arrays)), None)

    def chunk(self, base: Arrays, fixing: Array, is_counted: Array) -> Chunk:
        """Every order of some arrays. Only one translate of a class `is_counted`."""
        orders = _orders(self.spec, self.blocks)
        shape, arrays = (len(base), len(orders)), base
        if len(orders) > 1:
            ordered = (
                a[:, orders].reshape(-1, self.spec.factors) for a in (base.columns, base.shifts)
            )
            arrays = Arrays(self.spec, *ordered)
        fits = np.ones(shape, np.bool_)
        if self.frequencies:
            fits = estimable(arrays, np.array(self.frequencies)).reshape(shape)
        good, counts = fits.sum(axis=1)[is_counted], Counter[str]()
        values, kinds = np.unique(fixing[is_counted], return_inverse=True)
        for value, every, fitting in zip(
            values.tolist(), np.bincount(kinds), np.bincount(kinds, good), strict=True
        ):
            counts["searched_arrays"] += int(every) * len(orders) * self._within_blocks // value
            counts["arrays"] += int(fitting) * self._within_blocks // value
        counts.update(searched_classes=len(good), classes=int(np.count_nonzero(good)))
        if not self.every_order:
            fits &= fits.cumsum(axis=1) == 1
        return Chunk(arrays if fits.all() else arrays[fits.ravel()], counts)

    def classes(self, share: Share, patience: int = 2**62) -> Iterator[tuple[Arrays, Array]]:
        """Batches of canonical arrays, and for each the orders of its factors that leave it be."""
        families, lead = self.families, self.lead
        for batch in Walk(families[lead], share.split, share.part, patience).batches():
            sources = [
                (batch.columns, fixing_orders(batch)) if i == lead else _listed(f)
                for i, f in enumerate(families)
            ]
            total = math.prod(sizes := [len(columns) for columns, _ in sources])
            for start in range(0, total, _CHUNK):
                which = np.unravel_index(np.arange(start, min(start + _CHUNK, total)), sizes)
                columns = np.empty((len(which[0]), self.spec.factors), np.uint16)
                fixing = np.ones(len(columns), np.int64 if self.spec.factors <= 20 else object)
                for part, (own, fixed), index in zip(self.spec.parts, sources, which, strict=True):
                    columns[:, part.factors], fixing = own[index], fixing * fixed[index]
                yield Arrays.unshifted(self.spec, columns), fixing

    def presentable(self, arrays: Arrays) -> Arrays:
        """In the paper's form (Q | I), if the order of the factors is free."""
        return forms.systematic(arrays) if self.orders == 1 else arrays


@lru_cache(maxsize=8)
def _listed(family: Family) -> tuple[IntArray, Array]:
    batches = list(Walk(family).batches())
    return np.vstack([batch.columns for batch in batches]), np.concatenate(
        list(map(fixing_orders, batches))
    )


@lru_cache(maxsize=4)
def _orders(spec: ArraySpec, blocks: Blocks) -> IntArray:
    """(order, factor): the column that each factor takes, for each way to fill the blocks."""

    def fillings(free: Sequence[int], left: Blocks) -> Iterator[tuple[int, ...]]:
        if not left:
            yield ()
            return
        alike = [j for j in free if spec.levels[j] == spec.levels[left[0][0]]]
        for chosen in itertools.combinations(alike, len(left[0])):
            for rest in fillings([j for j in free if j not in chosen], left[1:]):
                yield chosen + rest

    found = np.array(list(fillings(range(spec.factors), blocks)), np.uint8)
    return found[:, np.argsort([j for block in blocks for j in block])]


def _translated(classes: Arrays, numbers: IntArray) -> Arrays:
    """Each translate has one shift that is 0 where the generator has its unit columns."""
    radices = np.where(forms.is_unit(classes), 1, classes.spec.levels)[:, ::-1]
    shifts = numbers[:, None] // (radices.cumprod(axis=1) // radices) % radices
    return Arrays(classes.spec, classes.columns, shifts[:, ::-1].astype(np.uint8))
