"""Which shards go into the next subgraph, so that Dask never holds more than a window of them."""

import itertools
import math
from collections import Counter
from collections.abc import Iterable

from compexp_dist.engine.graph.builder import Edges
from compexp_dist.engine.stage import CostlyStage, Shard
from compexp_dist.engine.storage.shard_index import ShardIndex, StageState, Status

_LEAST_DEPTH = 4  # A case's share of the window has room for this many shards of each chain.
_TURNS_DEPTH = 2
_QUEUED_SHARE = 0.8  # Of the chains that have no thread.


class Window:
    """The first unfinished shards of each case. The window slides on as they finish.

    No edge joins two subgraphs, for Dask would then remember a chain back to its start. A shard
    that needs one of an earlier subgraph is held back until that one is in the store. So is
    one that needs a costly shard, which Dask would run again if it lost its value.

    Dask keeps a chain on its worker, so if there are more chains than threads, those of a crowded
    worker fall behind. Then no edge joins a chain's shards either, and all take turns in one queue.

    A case is looked at again only when that may give new shards: when half of its submitted shards
    have ended, when one that is awaited has, or when one has ended without being done.
    While chains take turns, the second reason waits until their queue has become shorter.
    """

    def __init__(self, index: ShardIndex) -> None:
        self._index = index
        self._chains = [_chain_count(states.values()) for states in index.cases]  # By case.
        self._all_chains = sum(self._chains)
        self._movable = set(range(len(index.cases)))  # The cases that may have shards to submit.
        self._held: dict[int, Shard] = {}  # A case's next shard, if it is costly and had no room.
        self._awaited: set[Shard] = set()  # The shards for whose end others are held back.
        # For a shard that is held back, one need that it was last seen to wait for.
        self._blocker_of: dict[Shard, Shard] = {}
        self._submitted = Counter[int]()  # How many shards of each case Dask holds.
        self._refill_at = Counter[int]()  # The count at which a case is looked at again.
        self._all_submitted = 0
        self._unblocked: set[int] = set()  # The cases in which an awaited shard has ended.
        self._plenty = math.inf  # While Dask holds more shards, those cases wait.

    @property
    def can_move(self) -> bool:
        """Whether `advance` may have shards to give."""
        return bool(self._movable)

    @property
    def is_held(self) -> bool:
        """Whether any case waits for room for a costly shard."""
        return bool(self._held)

    def waiting(self) -> dict[str, int]:
        """How many costly shards of each stage are held back."""
        counts = Counter[str]()
        for shard in self._held.values():
            counts[shard.stage] += self._index.state(shard).count(Status.LEFT)
        return counts

    def release(self) -> None:
        """Let the held cases move, now that there is room for costly shards again."""
        self._movable |= self._held.keys()
        self._held.clear()

    def advance(self, size: int, room: float = math.inf, threads: float = math.inf) -> Edges:
        """The next subgraph of the first case that may have one. Its shards become SUBMITTED.

        All the cases share a window of `size` shards. The subgraph has at most `room` costly ones,
        and may be empty. A shard that needs a failed one becomes FAILED.
        """
        index = self._index
        case = min(self._movable)
        self._held.pop(case, None)
        edges: Edges = {}
        has_new_failures = False

        takes_turns = self._all_chains > threads
        queued = _QUEUED_SHARE * (self._all_chains - threads)
        self._plenty = threads + queued if takes_turns else math.inf
        unfinished = index.shards(case, Status.LEFT, Status.SUBMITTED)
        for shard in itertools.islice(unfinished, self._share_of(case, size, takes_turns)):
            if index[shard] == Status.SUBMITTED:
                continue
            # What follows a gate may never run, so it is not worth submitting before.
            gate = index.state(shard).gate
            if gate is not None and index[gate] != Status.DONE:
                self._awaited.add(gate)
                break

            if self._still_waits(shard, edges):
                continue

            unmet = index.unmet(shard)
            # These needs cannot be met by an edge, and so must reach the store first.
            blockers = [need for need in unmet if need not in edges or self._is_costly(need)]
            if takes_turns and index.state(shard).stage.has_chains:
                blockers = unmet
            if not blockers:
                if self._is_costly(shard):
                    room -= 1
                if room < 0:
                    self._held[case] = shard
                    break
                edges[shard] = unmet
            elif any(index[need] == Status.FAILED for need in blockers):
                index[shard] = Status.FAILED
                has_new_failures = True
            elif index[blockers[-1]] == Status.SUBMITTED or blockers[-1] in edges:
                self._awaited.add(blockers[-1])
            else:
                self._blocker_of[shard] = blockers[-1]

        for shard in edges:
            index[shard] = Status.SUBMITTED
        self._submitted[case] += len(edges)
        self._all_submitted += len(edges)
        self._refill_at[case] = self._submitted[case] // 2
        if not has_new_failures:  # Failed shards leave the window, which lets later ones into it.
            self._movable.remove(case)
        return edges

    def _still_waits(self, shard: Shard, edges: Edges) -> bool:
        """Whether a shard's blocker is not even submitted yet, so that no other need matters."""
        blocker = self._blocker_of.get(shard)
        if blocker and self._index[blocker] == Status.LEFT and blocker not in edges:
            return True
        self._blocker_of.pop(shard, None)
        return False

    def end(self, shard: Shard, status: Status) -> None:
        """Note that a submitted shard is DONE, has FAILED, or is LEFT to be submitted again."""
        if status == Status.DONE:
            self._index.record(shard)
        else:
            self._index[shard] = status
        self._submitted[shard.case] -= 1
        self._all_submitted -= 1
        is_running_low = self._submitted[shard.case] <= self._refill_at[shard.case]
        if is_running_low or status != Status.DONE:
            self._movable.add(shard.case)
        elif shard in self._awaited:
            self._unblocked.add(shard.case)
        self._awaited.discard(shard)
        if self._all_submitted <= self._plenty:
            self._movable |= self._unblocked
            self._unblocked.clear()

    def _share_of(self, case: int, size: int, takes_turns: bool) -> int:
        """How many shards a case may have: an even share of `size`, or enough for its chains."""
        states = self._index.cases[case].values()
        even_share = size // len(self._index.cases)
        width = max(state.status.shape[0] for state in states)
        if takes_turns and self._chains[case]:  # Only the next shard of each chain can start.
            return min(size, _TURNS_DEPTH * width)
        return min(size, max(even_share, _LEAST_DEPTH * width))

    def _is_costly(self, shard: Shard) -> bool:
        return isinstance(self._index.state(shard).stage, CostlyStage)


def _chain_count(states: Iterable[StageState]) -> int:
    """How many chains a case has, if they are not all finished."""
    unfinished = (state for state in states if state.stage.has_chains and state.count(Status.LEFT))
    return max((state.status.shape[0] for state in unfinished), default=0)
