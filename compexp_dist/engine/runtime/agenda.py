"""The order of a run: shards whose needs are met, found without listing all that are left."""

from collections import Counter, defaultdict, deque
from collections.abc import Iterator

from compexp_dist.engine.stage import Shard
from compexp_dist.engine.storage.shard_index import ShardIndex, StageStates, State

_MAX_PARKED = 4096  # for each case


class Agenda:
    """Each case has a cursor. A shard that it meets too early is parked on what it waits for.

    Earlier cases go first, and later ones start when those cannot fill the cluster.
    """

    def __init__(self, shard_index: ShardIndex) -> None:
        self._shard_index = shard_index
        self._cursors = {case: _left(accounts) for case, accounts in enumerate(shard_index.cases)}
        # The shards along a grid's first axis are those that can run side by side.
        self._room = [
            min(_MAX_PARKED, max(account.stage.shape[0] for account in accounts.values()))
            for accounts in shard_index.cases
        ]
        self._ready: deque[Shard] = deque()
        self._waiting: defaultdict[Shard, list[Shard]] = defaultdict(list)
        self._parked: Counter[int] = Counter()
        self._lost: set[Shard] = set()

    def take(self) -> Shard | None:
        """A shard that can start now."""
        while not self._ready:
            cases = (case for case in self._cursors if self._parked[case] < self._room[case])
            if (case := next(cases, None)) is None:
                return None
            if (shard := next(self._cursors[case], None)) is None:
                del self._cursors[case]
            else:
                self._place(shard)
        return self._ready.popleft()

    def put_back(self, shard: Shard) -> None:
        self._ready.appendleft(shard)

    def finished(self, shard: Shard) -> None:
        self._shard_index.record(shard)
        for waiter in self._release(shard):
            self._place(waiter)

    def abandon(self, shard: Shard) -> None:
        """Give up a shard, and with it all that need it."""
        doomed = [shard]
        while doomed:
            self._lost.add(shard := doomed.pop())
            doomed += self._release(shard)

    def _release(self, shard: Shard) -> list[Shard]:
        waiters = self._waiting.pop(shard, [])
        self._parked[shard.case] -= len(waiters)
        return waiters

    def _place(self, shard: Shard) -> None:
        shard_index = self._shard_index
        if shard_index.state(shard) == State.SKIPPED:
            self.abandon(shard)
            return
        needs = shard_index.account(shard).needs(shard.at)
        unmet = [need for need in needs if shard_index.state(need) != State.DONE]
        if not unmet:
            self._ready.append(shard)
        elif self._lost.intersection(unmet):
            self.abandon(shard)
        else:
            self._waiting[unmet[-1]].append(shard)
            self._parked[shard.case] += 1


def _left(accounts: StageStates) -> Iterator[Shard]:
    for name, account in accounts.items():
        for at in account.where(State.LEFT):
            yield Shard(account.stage_store.case, name, at)
