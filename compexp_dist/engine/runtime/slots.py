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
_NEW_SHARE = 0.9  # A worker is new while it has this share of its usable life left.
_TIMED_RUNS = 200  # So many of the runs that a store already has are read for their times.


class Room(NamedTuple):
    shards: float
    workers: list[str] | None = None  # One for each shard, unless Dask may choose.


class Slots:
    """A worker's thread stands for a core. The strictest limits of a job's cases hold for all."""

    def __init__(self, index: ShardIndex, pool: WorkerPool) -> None:
        self._index = index
        self._pool = pool
        stages = [state.stage for state in index.states() if isinstance(state.stage, CostlyStage)]
        self._cores = max((stage.cores for stage in stages), default=1)
        self._most = min((stage.at_once or math.inf for stage in stages), default=math.inf)
        self._time_limit = max((stage.time_limit or math.inf for stage in stages), default=0.0)
        self._longest: float | None = None  # The longest shard's seconds, read when first needed.
        # Each shard that has a slot, and its worker if it is tied to one.
        self._workers: dict[Shard, str | None] = {}

    def __len__(self) -> int:
        """How many slots are taken."""
        return len(self._workers)

    def room(self) -> Room:
        """The free slots. There are none before a worker is checked, since it may soon retire."""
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
        """A worker for each free slot. A machine with fewer cores than a shard wants takes one."""
        load = Counter(self._workers.values())
        machines = defaultdict(list)
        for address in self._pool.threads:
            machines[get_address_host(address)].append(address)
        for addresses in machines.values():
            threads = sum(self._pool.threads[address] for address in addresses)
            free = max(1, threads // self._cores) - sum(load[address] for address in addresses)
            if free > 0:
                yield from islice(self._least_loaded(addresses, load), free)

    def _least_loaded(self, addresses: list[str], load: Counter[str | None]) -> Iterator[str]:
        """The worker of each free thread of a machine, evenly from the batch jobs that share it."""
        batch_jobs = defaultdict(list)
        for address in addresses:
            batch_jobs[self._pool.batch_jobs[address]].append(address)
        queues = []
        for workers in batch_jobs.values():
            # The first thread of every worker comes before the second of any.
            free_threads = sorted(
                (thread, address)
                for address in filter(self._has_time, workers)
                for thread in range(load[address], self._pool.threads[address])
            )
            taken = sum(load[address] for address in workers)
            queues.append(list(enumerate((address for _, address in free_threads), taken)))
        return (address for _, address in heapq.merge(*queues))

    def _has_time(self, address: str) -> bool:
        """Whether a worker will outlive another shard. A new one counts, since none has longer."""
        lifetime = self._pool.lifetimes.get(address)
        if lifetime is None:
            return True
        return lifetime.left > min(self._expected_seconds(lifetime), _NEW_SHARE * lifetime.usable)

    def _expected_seconds(self, lifetime: Lifetime) -> float:
        """How long a shard may take. A time limit is a sure bound, but may be far too long."""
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
        """Note that a shard has run so long without finishing."""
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
