"""The size of a search before it runs, from a sample of its tree, and how to cut it up."""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import cache

from compexp_dist.designs.orthogonal.general.size import Size
from compexp_dist.designs.orthogonal.general.tree import CANDIDATES, CLASSES, COST, Tree
from compexp_dist.designs.orthogonal.walk import TooHardError
from compexp_dist.ndarrays import IntArray

# Patiences are in nanoseconds, by the tree's model.
_WHOLE_TREE_PATIENCE = 3e8  # A tree that costs less is walked whole, and needs no estimate.
_SAMPLE_PATIENCE = 8e8  # It is shared evenly among the depths.
_LAST_RESORT_PATIENCE = 1e10  # The most that it may cost to find any node at a depth.
_SAMPLED_CANDIDATES = 1200  # At each depth.
_HOPELESS_SECONDS = 1e10
_NODES_PER_PART = 16
_MOST_REPEATED = 0.15  # The share of the work that the parts may spend above the cut.
# A modulus and a remainder that no candidate matches.
_NO_MODULUS, _NO_REMAINDER = 1 << 62, -1


@dataclass(frozen=True)
class Survey:
    """The size of a tree at each depth, from 0."""

    classes: tuple[float, ...]
    seconds: tuple[float, ...]

    def split(self, class_seconds: float, shard_seconds: float) -> tuple[int, int]:
        """The depth at which to share out the tree, and into how many parts.

        Every part walks all that is above it. `class_seconds` is the time to score a full array.
        """
        total_seconds = sum(self.seconds) + self.classes[-1] * class_seconds
        wanted_parts = total_seconds / shard_seconds
        last_depth = len(self.classes) - 1
        parts_by_depth = {}
        for depth in range(1, last_depth + 1):
            nodes_per_part = 1 if depth == last_depth else _NODES_PER_PART
            even_parts = self.classes[depth] / nodes_per_part
            affordable_parts = _MOST_REPEATED * total_seconds / sum(self.seconds[:depth])
            parts_by_depth[depth] = max(1, round(min(wanted_parts, even_parts, affordable_parts)))

        # The deeper, the more even the parts are, which is worth having a few less of them.
        enough_parts = 0.7 * max(parts_by_depth.values())
        depth = max(depth for depth, parts in parts_by_depth.items() if parts >= enough_parts)
        return depth, parts_by_depth[depth]


@cache
def survey(size: Size, seconds_allowed: float) -> Survey:
    """Measure a small tree, or estimate a large one.

    It raises TooHardError if even a sample takes too long.
    """
    with suppress(TooHardError):
        whole = Tree(size, patience=_WHOLE_TREE_PATIENCE)
        whole.walk_to_end()
        seconds_by_depth = whole.tallies[:, COST] / 1e9
        return Survey(tuple(whole.tallies[:, CLASSES].tolist()), tuple(seconds_by_depth.tolist()))

    sampler = _Sampler(size, 1e9 * seconds_allowed)
    tree = sampler.walk([1], _LAST_RESORT_PATIENCE)
    classes, seconds = [1.0], [1e-4]
    for depth in range(1, size.factors + 1):
        if tree.tallies[depth - 1, CANDIDATES]:
            tree = sampler.deepen(tree.tallies[:depth])
        classes.append(float(tree.estimates[depth, CLASSES]))
        seconds.append(float(tree.estimates[depth, COST]) / 1e9)
        if sum(seconds) > _HOPELESS_SECONDS:
            raise TooHardError
    return Survey(tuple(classes), tuple(seconds))


class _Sampler:
    """Walks ever deeper samples of a tree. At each depth, they keep one candidate in a modulus."""

    def __init__(self, size: Size, patience: float) -> None:
        self._size = size
        self._patience_left = patience
        self._moduli = [1]

    def walk(self, moduli: list[int], patience: float) -> Tree:
        """Walk a sample to the depth of the last modulus, and count the candidates there."""
        remainders = [0] * len(moduli)
        if len(moduli) <= self._size.factors:
            moduli = [*moduli, _NO_MODULUS]
            remainders.append(_NO_REMAINDER)
        patience = min(patience, self._patience_left)
        tree = Tree(self._size, moduli, remainders, patience, accepts_all=True)
        self._last_tree = tree
        try:
            tree.walk_to_end()
        finally:
            self._patience_left -= tree.cost
        return tree

    def deepen(self, tallies_above: IntArray) -> Tree:
        """Walk one depth further, to as many nodes as the time allows, and at least one."""
        depth = len(tallies_above)
        cost_above = tallies_above[:, COST].sum()
        candidates = int(tallies_above[-1, CANDIDATES])
        allowance = _SAMPLE_PATIENCE / self._size.factors
        modulus = math.ceil(candidates / _SAMPLED_CANDIDATES)
        try:
            tree = self.walk([*self._moduli, modulus], 1.2 * cost_above + allowance)
        except TooHardError:  # Take fewer, by the pace of the walk that was cut off.
            nodes, cost = self._last_tree.tallies[depth, [CLASSES, COST]].tolist()
            affordable_nodes = max(2, allowance * nodes / (1 + cost))
            modulus = max(modulus, int(candidates // affordable_nodes))
            tree = self.walk([*self._moduli, modulus], cost_above + _LAST_RESORT_PATIENCE)
        while not tree.tallies[depth, CLASSES] and modulus > 1:
            modulus //= 2
            tree = self.walk([*self._moduli, modulus], cost_above + _LAST_RESORT_PATIENCE)
        self._moduli.append(modulus)
        return tree
