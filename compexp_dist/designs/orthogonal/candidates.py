"""Everything that a search scores: each class, in each order and at each translate that counts.

A *block* holds factors that are interchangeable. An *order* is a way to deal a class's columns to
the blocks, and the order within a block changes nothing.
"""

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from compexp_dist.designs.orthogonal import forms
from compexp_dist.designs.orthogonal.counting import closed_form, count_dtype, stabiliser_sizes
from compexp_dist.designs.orthogonal.estimability import estimable
from compexp_dist.designs.orthogonal.spec import Arrays, ArraySpec
from compexp_dist.designs.orthogonal.survey import Survey, survey
from compexp_dist.designs.orthogonal.walk import UNLIMITED, Family, Walk
from compexp_dist.ndarrays import Array, IntArray

Blocks = tuple[tuple[int, ...], ...]
Frequencies = tuple[tuple[int, ...], ...]

CHUNK_ARRAYS = 1 << 13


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
    signed = {tuple(frequency) for frequency in frequencies}
    signed |= {tuple(-entry for entry in frequency) for frequency in frequencies}

    def can_swap(a: int, b: int) -> bool:
        if not is_symmetric or spec.levels[a] != spec.levels[b]:
            return False
        order = list(range(spec.factors))
        order[a], order[b] = b, a
        changed = (frequency for frequency in frequencies if frequency[a] != frequency[b])
        return all(tuple(frequency[j] for j in order) in signed for frequency in changed)

    blocks: list[list[int]] = []
    for factor in range(spec.factors):
        for block in blocks:
            if can_swap(block[0], factor):
                block.append(factor)
                break
        else:
            blocks.append([factor])
    return tuple(map(tuple, blocks))


@dataclass(frozen=True)
class Candidates:
    """The arrays of a spec that have at least a strength, and can fit the frequencies."""

    spec: ArraySpec
    strength: int
    blocks: Blocks
    frequencies: Frequencies = ()
    cosets: bool = False
    every_order: bool = False  # Else the score ignores the order, and one that qualifies will do.

    @property
    def families(self) -> list[Family]:
        """The family of each part of the spec.

        The product has a strength if each part has it, or is a smaller full factorial.
        """
        families = []
        for part in self.spec.parts:
            factors = len(part.factors)
            families.append(Family(part.levels, part.rank, factors, min(factors, self.strength)))
        return families

    @property
    def surveys(self) -> list[Survey]:
        return [survey(family) for family in self.families]

    @property
    def lead(self) -> int:
        """The part with the most classes, whose tree is shared out. The others are listed whole."""
        return int(np.argmax([part_survey.classes for part_survey in self.surveys]))

    @property
    def estimated_classes(self) -> float:
        return math.prod(part_survey.classes for part_survey in self.surveys)

    @property
    def closed_form(self) -> int | None:
        """The number of arrays that have the strength, if a formula gives it for every part."""
        arrays = 1
        for family in self.families:
            count = closed_form(family)
            if count is None:
                return None
            arrays *= count
        return arrays

    @property
    def _permutations_within_blocks(self) -> int:
        return math.prod(math.factorial(len(block)) for block in self.blocks)

    @property
    def orders(self) -> int:
        """How many orders of each class are tried."""
        permutations = math.prod(math.factorial(len(part.factors)) for part in self.spec.parts)
        return permutations // self._permutations_within_blocks

    @property
    def translates(self) -> int:
        """How many translates of each class are tried, counting the class itself."""
        return math.prod(self.spec.levels) // self.spec.runs if self.cosets else 1

    def chunks(self, share: Share = WHOLE, patience: int = UNLIMITED) -> Iterator[Chunk]:
        """A share's candidates, some thousands at a time. A chunk may be empty."""
        pairs_per_chunk = max(1, CHUNK_ARRAYS // self.orders)
        # The pairs of a class and a translate are numbered, and are dealt to the slices in turn.
        pairs_before = 0
        for classes, stabilisers in self.classes(share, patience):
            pair_count = len(classes) * self.translates
            first_pair = (share.slice - pairs_before) % share.slices
            slice_pairs = range(first_pair, pair_count, share.slices)
            pairs_before += pair_count
            for start in range(0, max(1, len(slice_pairs)), pairs_per_chunk):
                pairs = slice_pairs[start : start + pairs_per_chunk]
                pair_numbers = np.arange(pairs.start, pairs.stop, pairs.step)
                class_numbers, translate_numbers = np.divmod(pair_numbers, self.translates)
                arrays = classes[class_numbers]
                if self.cosets:
                    arrays = _translate(arrays, translate_numbers)
                yield self.chunk(arrays, stabilisers[class_numbers], translate_numbers == 0)

    def first(self) -> Arrays | None:
        """The arrays of the first chunk that has any."""
        return next((chunk.arrays for chunk in self.chunks() if len(chunk.arrays)), None)

    def chunk(self, canonical: Arrays, stabilisers: Array, is_counted: Array) -> Chunk:
        """The orders of some arrays that qualify. Only one translate of a class `is_counted`."""
        orders = _list_orders(self.spec, self.blocks)
        arrays = canonical
        if len(orders) > 1:
            columns = canonical.columns[:, orders].reshape(-1, self.spec.factors)
            shifts = canonical.shifts[:, orders].reshape(-1, self.spec.factors)
            arrays = Arrays(self.spec, columns, shifts)

        qualifies = np.ones((len(canonical), len(orders)), np.bool_)
        if self.frequencies:
            qualifies = estimable(arrays, np.array(self.frequencies)).reshape(qualifies.shape)
        counts = self._count(qualifies[is_counted], stabilisers[is_counted])
        if not self.every_order:
            qualifies &= qualifies.cumsum(axis=1) == 1  # Only the first order that does.
        return Chunk(arrays if qualifies.all() else arrays[qualifies.ravel()], counts)

    def _count(self, qualifies: Array, stabilisers: Array) -> Counter[str]:
        """A chunk's counts, from whether each (class, order) qualifies.

        An order stands for all the permutations within its blocks, and each array is reached by as
        many permutations as its class's stabiliser has.
        """
        classes, orders = qualifies.shape
        qualifying_orders = qualifies.sum(axis=1)
        permutations = self._permutations_within_blocks
        # The sums need Python's integers, so classes are grouped by their stabiliser's size.
        sizes, groups = np.unique(stabilisers, return_inverse=True)
        classes_by_group = np.bincount(groups)
        qualifying_by_group = np.bincount(groups, qualifying_orders)

        counts = Counter[str]()
        for group, size in enumerate(sizes.tolist()):
            searched_orders = int(classes_by_group[group]) * orders
            counts["searched_arrays"] += searched_orders * permutations // size
            counts["arrays"] += int(qualifying_by_group[group]) * permutations // size
        counts.update(searched_classes=classes, classes=int(np.count_nonzero(qualifying_orders)))
        return counts

    def classes(self, share: Share, patience: int = UNLIMITED) -> Iterator[tuple[Arrays, Array]]:
        """Batches of canonical arrays, with their `stabiliser_sizes`."""
        families, lead = self.families, self.lead
        for batch in Walk(families[lead], share.split, share.part, patience).batches():
            by_part = []
            for i, family in enumerate(families):
                if i == lead:
                    by_part.append(_PartClasses(batch.columns, stabiliser_sizes(batch)))
                else:
                    by_part.append(_list_classes(family))
            yield from _combine_parts(self.spec, by_part)

    def presentable(self, arrays: Arrays) -> Arrays:
        """The arrays in the paper's form (Q | I), if the order of the factors is free."""
        return forms.to_systematic_form(arrays) if self.orders == 1 else arrays


class _PartClasses(NamedTuple):
    columns: IntArray  # (class, factor of the part)
    stabilisers: Array  # (class,)


@lru_cache(maxsize=8)
def _list_classes(family: Family) -> _PartClasses:
    batches = list(Walk(family).batches())
    return _PartClasses(
        np.vstack([batch.columns for batch in batches]),
        np.concatenate([stabiliser_sizes(batch) for batch in batches]),
    )


def _combine_parts(spec: ArraySpec, by_part: list[_PartClasses]) -> Iterator[tuple[Arrays, Array]]:
    """Every product of one class of each part, in batches, with the stabilisers' sizes."""
    class_counts = [len(classes.columns) for classes in by_part]
    product_count = math.prod(class_counts)
    for start in range(0, product_count, CHUNK_ARRAYS):
        numbers = np.arange(start, min(start + CHUNK_ARRAYS, product_count))
        indices_by_part = np.unravel_index(numbers, class_counts)
        columns = np.empty((len(numbers), spec.factors), np.uint16)
        stabilisers: Array = np.ones(len(numbers), count_dtype(spec.factors))
        for part, classes, indices in zip(spec.parts, by_part, indices_by_part, strict=True):
            columns[:, part.factors] = classes.columns[indices]
            stabilisers = stabilisers * classes.stabilisers[indices]
        yield Arrays.unshifted(spec, columns), stabilisers


@lru_cache(maxsize=4)
def _list_orders(spec: ArraySpec, blocks: Blocks) -> IntArray:
    """The column that each factor takes in each way to fill the blocks, as (order, factor)."""

    def fillings(free_columns: Sequence[int], blocks_left: Blocks) -> Iterator[tuple[int, ...]]:
        if not blocks_left:
            yield ()
            return
        block = blocks_left[0]
        suitable = [j for j in free_columns if spec.levels[j] == spec.levels[block[0]]]
        for chosen in itertools.combinations(suitable, len(block)):
            still_free = [j for j in free_columns if j not in chosen]
            for rest in fillings(still_free, blocks_left[1:]):
                yield chosen + rest

    block_by_block = np.array(list(fillings(range(spec.factors), blocks)), np.uint8)
    factors = [factor for block in blocks for factor in block]
    return block_by_block[:, np.argsort(factors)]


def _translate(classes: Arrays, numbers: IntArray) -> Arrays:
    """The translate of each class that has the given number.

    A translate has just one shift that is 0 where the generator has its unit columns. The shift's
    other entries are the number's digits, with the last factor's lowest.
    """
    radices = np.where(forms.mark_unit_columns(classes), 1, classes.spec.levels)[:, ::-1]
    place_values = radices.cumprod(axis=1) // radices
    shifts = numbers[:, None] // place_values % radices
    return Arrays(classes.spec, classes.columns, shifts[:, ::-1].astype(np.uint8))
