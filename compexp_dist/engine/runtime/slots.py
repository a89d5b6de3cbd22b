"""How many more costly shards may start, and on which workers."""

import heapq
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
from distributed.comm.addressing import get_address_host

from compexp_dist.engine.clusters.worker_pool import Lifetime, WorkerPool
from compexp_dist.engine.stage import CostlyStage, Shard
from compexp_dist.engine.storage.shard_index import ShardIndex, StageState, Status
from compexp_dist.engine.storage.stage_store import DamageError

_MARGIN = 1.2  # A run may take this much longer than the longest so far.
_NEW_SHARE = 0.9  # Of its usable life, that a worker has left while it counts as new.
_TIMED_RUNS = 200  # Of those that a store already has.


class Room(NamedTuple):
    shards: float
    workers: list[str] | None = None  # One for each shard, unless Dask may choose.


class Slots:
    """A worker's thread stands for a core. The strictest limits of a job's cases hold for all."""

    def __init__(self, index: ShardIndex, pool: WorkerPool) -> None:
        self._index, self._pool = index, pool
        stages = [s.stage for s in index.states() if isinstance(s.stage, CostlyStage)]
        self._cores = max((stage.cores for stage in stages), default=1)
        self._most = min((stage.at_once or math.inf for stage in stages), default=math.inf)
        self._time_limit = max((stage.time_limit or math.inf for stage in stages), default=0.0)
        self._longest: float | None = None  # Of the shards so far. It is read when first needed.
        self._workers: dict[Shard, str | None] = {}

    def __len__(self) -> int:
        """The slots that are taken."""
        return len(self._workers)

    def room(self) -> Room:
        """There is none before a worker has been checked, since it may be one that retires."""
        pool, left = self._pool, self._most - len(self._workers)
        if not pool.threads:
            return Room(0)
        if self._cores == 1 and not pool.lifetimes and pool.restriction is None:
            return Room(left)
        workers = list(islice(self._free_workers(), int(min(left, pool.size))))
        return Room(len(workers), workers)

    def unmet_demand(self, waiting: int) -> int:
        """The threads that the job could use beyond one for each shard that Dask has been given."""
        startable = min(waiting, self._most - len(self._workers))
        return int(startable * self._cores + len(self._workers) * (self._cores - 1))

    def _free_workers(self) -> Iterator[str]:
        """One for each slot. A machine with fewer cores than a shard wants still takes one."""
        load, machines = Counter(self._workers.values()), defaultdict(list)
        for address in self._pool.threads:
            machines[get_address_host(address)].append(address)
        for addresses in machines.values():
            threads = sum(self._pool.threads[address] for address in addresses)
            free = max(1, threads // self._cores) - sum(load[address] for address in addresses)
            if free > 0:
                yield from islice(self._least_loaded(addresses, load), free)

    def _least_loaded(self, addresses: list[str], load: Counter[str | None]) -> Iterator[str]:
        """The free threads of one machine, evenly from the batch jobs that share it."""
        pool, batch_jobs = self._pool, defaultdict(list)
        for address in addresses:
            batch_jobs[pool.batch_jobs[address]].append(address)
        queues = []
        for members in batch_jobs.values():
            taken = sum(load[address] for address in members)
            fit = filter(self._has_time, members)
            free = sorted((i, a) for a in fit for i in range(load[a], pool.threads[a]))
            queues.append([(taken + i, address) for i, (_, address) in enumerate(free)])
        return (address for _, address in heapq.merge(*queues))

    def _has_time(self, address: str) -> bool:
        """A new worker always has, since no other would have more."""
        if not (lifetime := self._pool.lifetimes.get(address)):
            return True
        return lifetime.left > min(self._expected_seconds(lifetime), _NEW_SHARE * lifetime.usable)

    def _expected_seconds(self, lifetime: Lifetime) -> float:
        """A time limit is a sure bound, but it may be far more than any shard takes."""
        if self._time_limit <= lifetime.whole / 2:
            return self._time_limit
        if self._longest is None:
            stored = (s for s in self._index.states() if isinstance(s.stage, CostlyStage))
            self._longest = max(map(_longest_of, stored), default=0.0)
        if self._longest:
            return min(_MARGIN * self._longest, self._time_limit)
        return self._time_limit if self._time_limit < lifetime.whole else 0.0

    def expiring(self) -> list[str]:
        """The idle workers that will retire too soon to take another shard."""
        busy = set(self._workers.values())
        return [a for a in self._pool.lifetimes if a not in busy and not self._has_time(a)]

    def note_cut_off(self, seconds: float) -> None:
        """A shard has run that long without finishing."""
        self._longest = max(self._longest or 0.0, 2 * seconds)

    def take(self, shards: Iterable[Shard], room: Room) -> dict[Shard, str]:
        """Give a slot to each costly one, and return the workers that they are tied to."""
        costly = [s for s in shards if isinstance(self._index.state(s).stage, CostlyStage)]
        tied = dict(zip(costly, room.workers or (), strict=False))
        self._workers |= {shard: tied.get(shard) for shard in costly}
        return tied

    def free(self, shard: Shard, status: Status) -> None:
        if shard not in self._workers:
            return
        del self._workers[shard]
        if status == Status.DONE and self._longest is not None:
            self._longest = max(self._longest, _longest_of(self._index.state(shard), shard))


def _longest_of(state: StageState, only: Shard | None = None) -> float:
    indices = [only.at] if only else list(islice(state.where(Status.DONE), _TIMED_RUNS))
    results = state.store.attempt_each(indices, ["seconds"])
    sound = (result for result in results if not isinstance(result, DamageError))
    return max((float(np.nan_to_num(result["seconds"][0])) for result in sound), default=0.0)
