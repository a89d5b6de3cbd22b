"""The size of a search before it runs, and how to cut it into even parts."""

import math
import time
from dataclasses import dataclass
from functools import cache

import numpy as np

from compexp_dist.designs.orthogonal.counting import closed_form
from compexp_dist.designs.orthogonal.walk import Family, Walk
from compexp_dist.ndarrays import IntArray

# Costs are in the units of `Walk.cost`, of about a nanosecond.
_PATIENCE = 5_000_000_000
_COST_PER_DEPTH = 50_000_000
_MAX_SAMPLED_NODES = 600  # At each depth.
_ENOUGH_CHILDREN = 20  # A sample that has more may stop early, to save time.
_HOPELESS_CLASSES = 10**16  # A family with more is not sampled.
_SECONDS_PER_CLASS = 1e-6  # A guess, for such a family.
# Subtrees differ widely in size. With this many nodes each, parts differ by about a tenth.
_NODES_PER_PART = 500
_TIMED_SECONDS = 0.3


@dataclass(frozen=True)
class Survey:
    """An estimate of the size of a family's tree."""

    nodes: tuple[float, ...]  # How many have 1, 2, ..., d columns.
    seconds: float  # The time to walk them all.

    @property
    def classes(self) -> float:
        return self.nodes[-1]

    def split(self, parts: int) -> tuple[int, ...]:
        """A `Walk`'s split into about so many parts, as near the root as keeps them even."""
        split: list[int] = []
        widest_depth = int(np.argmax(self.nodes))
        for depth, nodes in enumerate(self.nodes[: widest_depth + 1]):
            parts_so_far = math.prod(split)
            ways = max(1, round(parts / parts_so_far))
            if depth == widest_depth:  # It is the last chance to reach the number of parts.
                max_ways = parts
            else:
                max_ways = max(1, int(nodes / parts_so_far / _NODES_PER_PART))
            split.append(min(ways, max_ways))
        return tuple(split)


@cache
def survey(family: Family) -> Survey:
    """Estimate each depth of the tree from the children of a sample of the depth above.

    It raises TooHardError if even the sample takes too long.
    """
    fewest_classes = (closed_form(family) or 0) // math.factorial(family.factors)
    if fewest_classes > _HOPELESS_CLASSES:
        classes = float(min(fewest_classes, 10**300))  # Within the range of a float.
        return Survey((classes,), classes * _SECONDS_PER_CLASS)

    random = np.random.default_rng(0)
    walk = Walk(family, patience=_PATIENCE)
    allowance = min(_COST_PER_DEPTH, _PATIENCE / 5 / family.factors)
    known_nodes: IntArray = np.zeros((1, 0), np.uint16)  # The root.
    node_counts = [1.0]
    total_cost = 0.0
    for _ in range(family.factors):
        sample = random.permutation(known_nodes)[:_MAX_SAMPLED_NODES]
        cost_before = walk.cost
        known_nodes, parent_count = _expand_sample(walk, sample, allowance)
        weight = node_counts[-1] / max(1, parent_count)  # The nodes that each parent stands for.
        total_cost += weight * (walk.cost - cost_before)
        node_counts.append(weight * len(known_nodes))
    return Survey(tuple(node_counts[1:]), total_cost * 1e-9)


def _expand_sample(walk: Walk, sample: IntArray, allowance: float) -> tuple[IntArray, int]:
    """The children of the sample's first nodes, and the number of those nodes.

    It stops early once it has cost more than `allowance` and has enough children.
    """
    cost_before = walk.cost
    children: list[IntArray] = [np.zeros((0, sample.shape[1] + 1), np.uint16)]
    parent_count = 0
    for node in sample:
        children.append(walk.children(node))
        parent_count += 1
        if walk.cost - cost_before > allowance and sum(map(len, children)) > _ENOUGH_CHILDREN:
            break
    return np.concatenate(children), parent_count


def measured_seconds(family: Family) -> float:
    """The time of the whole walk, at the pace that this machine keeps over its start."""
    estimated_seconds = survey(family).seconds
    walk = Walk(family)
    start = time.thread_time()
    for _ in walk.batches():
        if time.thread_time() - start > _TIMED_SECONDS:
            break
    elapsed = time.thread_time() - start
    return estimated_seconds * elapsed / (1e-9 * max(walk.cost, 1))
