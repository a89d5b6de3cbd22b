"""The orders of an array's levels, and of its factors, that a criterion can tell apart."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from compexp_dist.ndarrays import Array, FloatArray, IntArray

Merit = Callable[[Array], FloatArray]  # It scores each array of a batch, and larger is better.

_MIN_GAIN = 1e-8
_TIE = 1e-9
_MAX_NEIGHBOURS = 500


class _SwapLevels(NamedTuple):
    factor: int
    first: int
    second: int

    def apply(self, array: Array) -> Array:
        moved = array.copy()
        moved[self.factor, array[self.factor] == self.first] = self.second
        moved[self.factor, array[self.factor] == self.second] = self.first
        return moved


class _ReverseLevels(NamedTuple):
    factor: int
    levels: int

    def apply(self, array: Array) -> Array:
        moved = array.copy()
        moved[self.factor] = self.levels - 1 - array[self.factor]
        return moved


class _SwapFactors(NamedTuple):
    first: int
    second: int

    def apply(self, array: Array) -> Array:
        moved = array.copy()
        moved[[self.first, self.second]] = array[[self.second, self.first]]
        return moved


_Move = _SwapLevels | _ReverseLevels | _SwapFactors


@dataclass(frozen=True)
class Orders:
    levels: tuple[int, ...]
    is_mirrored: bool  # Whether reversing a factor's levels changes nothing.
    is_symmetric: bool  # Whether swapping two factors changes nothing.

    @cached_property
    def _groups(self) -> list[list[int]]:
        """The groups of factors whose order matters, and which may take each other's places."""
        if self.is_symmetric:
            return []
        factors = range(len(self.levels))
        return [[c for c in factors if self.levels[c] == q] for q in sorted(set(self.levels))]

    @property
    def count(self) -> int:
        level_orders = math.prod(math.factorial(q) for q in self.levels)
        if self.is_mirrored:
            level_orders //= 2 ** len(self.levels)
        return level_orders * math.prod(math.factorial(len(group)) for group in self._groups)

    @cached_property
    def _level_orders(self) -> dict[int, Array]:
        """Every order of q levels, by q. If mirrored, an order and its reverse count once."""
        tables = {}
        for q in set(self.levels):
            orders = list(itertools.permutations(range(q)))
            if self.is_mirrored:
                orders = [order for order in orders if order <= _reverse_levels(order)]
            tables[q] = np.array(orders, np.uint8)
        return tables

    @cached_property
    def _factor_orders(self) -> list[IntArray]:
        """Every order of each group's factors."""
        return [np.array(list(itertools.permutations(group))) for group in self._groups]

    def reorder(self, arrays: Array, numbers: IntArray) -> Array:
        """Each array in the order that has its number. Order 0 changes nothing.

        A number has a digit for each group of factors, and then one for each factor's levels.
        """
        reordered = arrays.copy()
        for group, orders in zip(self._groups, self._factor_orders, strict=True):
            numbers, digits = np.divmod(numbers, len(orders))
            reordered[:, group] = np.take_along_axis(arrays, orders[digits][..., None], axis=1)
        for factor, q in enumerate(self.levels):
            orders = self._level_orders[q]
            numbers, digits = np.divmod(numbers, len(orders))
            reordered[:, factor] = np.take_along_axis(orders[digits], reordered[:, factor], axis=1)
        return reordered

    def search(self, array: Array, merit: Merit, tries: int) -> Array:
        """The best of about so many orders, by steepest ascents from this one and random ones."""
        random = np.random.default_rng(0)
        best, best_merit = array, -np.inf
        while tries > 0:
            array_merit = merit(array[None])[0]
            while tries > 0:
                neighbours = self._sample_neighbours(array, random, min(tries, _MAX_NEIGHBOURS))
                if not len(neighbours):
                    break
                merits = merit(neighbours)
                tries -= len(neighbours)
                if not merits.max() > array_merit + _MIN_GAIN:
                    break
                first_best = int(np.argmax(merits > merits.max() - _TIE))
                array, array_merit = neighbours[first_best], merits[first_best]
            if array_merit > best_merit + _MIN_GAIN:
                best, best_merit = array, array_merit
            array = self._shuffle(array, random)
        return best

    @cached_property
    def _moves(self) -> list[_Move]:
        moves: list[_Move] = []
        for factor, q in enumerate(self.levels):
            if q > 2:  # With two levels, a swap is the reversal.
                pairs = itertools.combinations(range(q), 2)
                moves += [_SwapLevels(factor, first, second) for first, second in pairs]
            if not self.is_mirrored:
                moves.append(_ReverseLevels(factor, q))
        for group in self._groups:
            moves += [_SwapFactors(*pair) for pair in itertools.combinations(group, 2)]
        return moves

    def _sample_neighbours(self, array: Array, random: np.random.Generator, count: int) -> Array:
        """Up to `count` of the arrays that are one move away."""
        numbers = random.permutation(len(self._moves))[:count]
        return np.array([self._moves[number].apply(array) for number in numbers])

    def _shuffle(self, array: Array, random: np.random.Generator) -> Array:
        shuffled = np.empty(array.shape, np.uint8)
        for factor, q in enumerate(self.levels):
            shuffled[factor] = random.permutation(q)[array[factor]]
        for group in self._groups:
            shuffled[group] = shuffled[random.permutation(group)]
        return shuffled


def _reverse_levels(order: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(len(order) - 1 - level for level in order)
