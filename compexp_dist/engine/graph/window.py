"""Which shards go into the next subgraph, so that Dask never holds more than a window of them."""

import itertools
import math
from collections import Counter

from compexp_dist.engine.graph.builder import Edges
from compexp_dist.engine.stage import CostlyStage, Shard
from compexp_dist.engine.storage.shard_index import ShardIndex, Status

_LEAST_DEPTH = 4  # Shards in a row, of each chain.


class Window:
    """It covers the first unfinished shards of each case, and slides on as they finish.

    No edge joins two subgraphs, for Dask would then remember a chain back to its start. A shard
    that needs one of an earlier subgraph is held back until that one is in the store. So is
    one that needs a costly shard, which Dask would run again if it lost its value.
    """

    def __init__(self, index: ShardIndex) -> None:
        self._index = index
        self._movable = set(range(len(index.cases)))  # The cases that may have shards to submit.
        self._held: dict[int, Shard] = {}  # Those whose next shard is costly, and had no room.
        self._awaited: set[Shard] = set()
        self._submitted, self._refill_at = Counter[int](), Counter[int]()

    @property
    def can_move(self) -> bool:
        return bool(self._movable)

    @property
    def is_held(self) -> bool:
        return bool(self._held)

    def waiting(self) -> dict[str, int]:
        """How many costly shards of each stage are held back."""
        counts = Counter[str]()
        for shard in self._held.values():
            counts[shard.stage] += self._index.state(shard).count(Status.LEFT)
        return counts

    def release(self) -> None:
        """There is room for costly shards again."""
        self._movable |= self._held.keys()
        self._held.clear()

    def advance(self, size: int, room: float = math.inf) -> Edges:
        """The next subgraph, of the first case that may have one. The cases share `size`, and it
        has `room` for so many costly shards."""
        index, case = self._index, min(self._movable)
        width = max(state.status.shape[0] for state in index.cases[case].values())
        share = min(size, max(size // len(index.cases), _LEAST_DEPTH * width))
        edges, failed = Edges(), False
        self._held.pop(case, None)
        for shard in itertools.islice(index.shards(case, Status.LEFT, Status.SUBMITTED), share):
            if index[shard] == Status.SUBMITTED:
                continue
            # What follows a gate may never run, so it is not worth submitting before.
            if (gate := index.state(shard).gate) and index[gate] != Status.DONE:
                self._awaited.add(gate)
                break
            unmet = index.unmet(shard)
            if not (outside := [n for n in unmet if n not in edges or self._is_costly(n)]):
                if (room := room - self._is_costly(shard)) < 0:
                    self._held[case] = shard
                    break
                edges[shard] = unmet
            elif any(index[need] == Status.FAILED for need in outside):
                index[shard], failed = Status.FAILED, True
            elif index[outside[-1]] == Status.SUBMITTED or outside[-1] in edges:
                self._awaited.add(outside[-1])
        for shard in edges:
            index[shard] = Status.SUBMITTED
        self._submitted[case] += len(edges)
        self._refill_at[case] = self._submitted[case] // 2
        if not failed:
            self._movable.remove(case)
        return edges

    def _is_costly(self, shard: Shard) -> bool:
        return isinstance(self._index.state(shard).stage, CostlyStage)

    def end(self, shard: Shard, status: Status) -> None:
        """A shard that was submitted is done, has failed, or is left to be submitted again."""
        if status == Status.DONE:
            self._index.record(shard)
        else:
            self._index[shard] = status
        self._submitted[shard.case] -= 1
        is_low = self._submitted[shard.case] <= self._refill_at[shard.case]
        if is_low or status != Status.DONE or shard in self._awaited:
            self._movable.add(shard.case)
        self._awaited.discard(shard)
