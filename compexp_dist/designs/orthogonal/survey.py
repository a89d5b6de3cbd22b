"""The size of a search before it runs, and how to cut it into even parts."""

import math
import time
from dataclasses import dataclass
from functools import cache

import numpy as np

from compexp_dist.designs.orthogonal.counting import closed_form
from compexp_dist.designs.orthogonal.walk import Family, Walk
from compexp_dist.ndarrays import IntArray

_BEAM, _PATIENCE, _HOPELESS = 600, 5_000_000_000, 10**16
_COST_PER_DEPTH = 50_000_000
# Subtrees differ widely in size. With this many nodes each, parts differ by about a tenth.
_NODES_PER_PART = 500
_TIMED_SECONDS = 0.3


@dataclass(frozen=True)
class Survey:
    nodes: tuple[float, ...]  # with 1, 2, ..., d columns
    seconds: float  # to walk them all

    @property
    def classes(self) -> float:
        return self.nodes[-1]

    def split(self, parts: int) -> tuple[int, ...]:
        """A `Walk`'s split into about `parts`, as near the root as keeps them even."""
        split: list[int] = []
        widest = int(np.argmax(self.nodes))
        for depth, nodes in enumerate(self.nodes[: widest + 1]):
            made = math.prod(split)
            room = parts if depth == widest else max(1, int(nodes / made / _NODES_PER_PART))
            split.append(min(room, max(1, round(parts / made))))
        return tuple(split)


@cache
def survey(family: Family) -> Survey:
    """Estimate each depth of the tree from the children of a sample of the depth above.

    It raises TooHardError if even the sample takes too long.
    """
    fewest = (closed_form(family) or 0) // math.factorial(family.factors)
    if fewest > _HOPELESS:
        classes = float(min(fewest, 10**300))
        return Survey((classes,), classes * 1e-6)
    random, walk = np.random.default_rng(0), Walk(family, patience=_PATIENCE)
    beam: IntArray = np.zeros((1, 0), np.uint16)
    nodes, cost = [1.0], 0.0
    for depth in range(family.factors):
        found: list[IntArray] = [np.zeros((0, depth + 1), np.uint16)]
        before = walk.cost
        for node in random.permutation(beam)[:_BEAM]:
            found.append(walk.children(node))
            if (
                walk.cost - before > min(_COST_PER_DEPTH, _PATIENCE / 5 / family.factors)
                and sum(map(len, found)) > 20
            ):
                break
        beam, weight = np.concatenate(found), nodes[-1] / max(1, len(found) - 1)
        cost += weight * (walk.cost - before)
        nodes.append(weight * len(beam))
    return Survey(tuple(nodes[1:]), cost * 1e-9)


def measured_seconds(family: Family) -> float:
    """The survey's time, at the pace that this machine keeps over the start of the walk."""
    walk, start = Walk(family), time.thread_time()
    for _ in walk.batches():
        if time.thread_time() - start > _TIMED_SECONDS:
            break
    return survey(family).seconds * (time.thread_time() - start) / (1e-9 * max(walk.cost, 1))
