"""Which costly shards are under way, and which have been cut off. Workers announce each start."""

import math
import queue
import time
from collections.abc import Callable
from typing import Any, NamedTuple

from compexp_dist.engine.clusters.client_calls import ANSWER_SECONDS, events
from compexp_dist.engine.clusters.worker_pool import WorkerPool
from compexp_dist.engine.stage import Shard

_RETIREMENT_SLACK_SECONDS = 3.0


class _Start(NamedTuple):
    attempt: str
    worker: str
    time: float  # By this machine's monotonic clock, as is the next.
    retires_at: float


class CutOff(NamedTuple):
    shard: Shard
    worker: str
    seconds: float  # How long it had run, as far as this process has seen.
    is_by_retirement: bool


class Starts:
    """Follows the announcements. Dask itself restarts a lost worker's tasks, and tells no one."""

    def __init__(self, pool: WorkerPool, topic: str) -> None:
        self._pool = pool
        self._topic = topic
        self._events: queue.SimpleQueue[tuple[float, Any]] = queue.SimpleQueue()
        self._under_way: dict[Shard, _Start] = {}
        self._ended: dict[Shard, float] = {}  # When each did, since the events were last read.

    def __len__(self) -> int:
        return len(self._under_way)

    def subscribe(self) -> None:
        self._pool.client.subscribe_topic(self._topic, self._on_event)

    def unsubscribe(self) -> None:
        self._pool.client.unsubscribe_topic(self._topic)

    def replay(self) -> None:
        """Take up the starts that an earlier coordinator of the same job has heard of."""
        for event in events(self._pool.client, self._topic).result(ANSWER_SECONDS):
            self._on_event(event)

    def _on_event(self, event: tuple[float, Any]) -> None:
        self._events.put((time.monotonic(), event[1]))

    def cut_off(self, is_unfinished: Callable[[Shard], bool]) -> list[CutOff]:
        """The shards that have started again, or lost their workers, since the last call."""
        gone = [s for s, start in self._under_way.items() if start.worker not in self._pool.present]
        cut = [self._cut(shard) for shard in gone]
        while not self._events.empty():
            heard, message = self._events.get()
            case, stage, at = message["shard"]
            shard = Shard(case, stage, tuple(at))
            if not is_unfinished(shard) or heard <= self._ended.get(shard, -math.inf):
                continue
            if start := self._under_way.get(shard):
                if start.attempt == message["attempt"]:  # It was replayed too.
                    continue
                cut.append(self._cut(shard))
            lifetime = self._pool.lifetimes.get(message["worker"])
            retires_at = lifetime.end if lifetime else math.inf
            start = _Start(message["attempt"], message["worker"], heard, retires_at)
            self._under_way[shard] = start
        self._ended.clear()
        return cut

    def _cut(self, shard: Shard) -> CutOff:
        start, now = self._under_way.pop(shard), time.monotonic()
        is_due = now > start.retires_at - _RETIREMENT_SLACK_SECONDS
        return CutOff(shard, start.worker, now - start.time, is_due)

    def end(self, shard: Shard) -> None:
        self._under_way.pop(shard, None)
        self._ended[shard] = time.monotonic()
