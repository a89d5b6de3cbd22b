"""How many more costly shards may start, and on which workers."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from distributed.comm.addressing import get_address_host

from compexp_dist.engine.stage import CostlyStage, Shard
from compexp_dist.engine.storage.shard_index import ShardIndex


class Room(NamedTuple):
    shards: float
    workers: list[str] | None = None  # All on one machine, if that matters.


class Slots:
    """A worker's thread stands for a core. The strictest limits of a job's cases hold for all."""

    def __init__(self, index: ShardIndex) -> None:
        self._index = index
        stages = [s.stage for s in index.states() if isinstance(s.stage, CostlyStage)]
        self._cores = max((stage.cores for stage in stages), default=1)
        self._most = min((stage.at_once or math.inf for stage in stages), default=math.inf)
        self._hosts: dict[Shard, str | None] = {}

    def __len__(self) -> int:
        """Those that are taken."""
        return len(self._hosts)

    def room(self, threads: Mapping[str, int]) -> Room:
        """A machine with fewer cores than a shard wants still takes one."""
        left = self._most - len(self._hosts)
        if self._cores == 1:
            return Room(left)
        machines, busy = defaultdict(list), Counter(self._hosts.values())
        for address in threads:
            machines[get_address_host(address)].append(address)
        rooms = (
            Room(
                min(left, max(1, sum(map(threads.__getitem__, own)) // self._cores) - busy[host]),
                own,
            )
            for host, own in machines.items()
        )
        return max(rooms, key=lambda room: room.shards, default=Room(0))

    def take(self, shards: Iterable[Shard], room: Room) -> None:
        host = get_address_host(room.workers[0]) if room.workers else None
        costly = (s for s in shards if isinstance(self._index.state(s).stage, CostlyStage))
        self._hosts |= dict.fromkeys(costly, host)

    def free(self, shard: Shard) -> None:
        self._hosts.pop(shard, None)
