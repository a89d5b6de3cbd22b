"""The tasks that are on a cluster, and what has become of them."""

import queue
import threading
from collections.abc import Iterator
from types import NoneType
from typing import NamedTuple

import dask
from dask.utils import key_split
from distributed import Client, Future, KilledWorker
from distributed.client import FutureCancelledError

from compexp_dist.engine.clusters.client_calls import ANSWER_SECONDS, ask
from compexp_dist.engine.graph.builder import Graph, Workers
from compexp_dist.engine.graph.remote_calls import CACHED_KEYS
from compexp_dist.engine.graph.task import Outcome
from compexp_dist.engine.stage import Shard

_LARGE_GRAPH = "distributed.admin.large-graph-warning-threshold"
_config_lock = threading.Lock()  # Dask's configuration is the whole process's.


class _Entry(NamedTuple):
    shard: Shard
    workers: list[str] | None  # The ones that it is tied to.


class Futures:
    def __init__(self, client: Client) -> None:
        self._client = client
        self._pending: dict[Future[Outcome], _Entry] = {}
        self._ended: queue.SimpleQueue[Future[Outcome]] = queue.SimpleQueue()
        # Held until the next subgraph, since the dashboard counts only tasks that someone holds.
        self._finished: list[Future[Outcome]] = []
        self._cached_keys = 0  # How many were submitted since Dask's cache of them was cleared.

    def __len__(self) -> int:
        return len(self._pending)

    def submit(self, graph: Graph, workers: Workers) -> None:
        keys = list(graph.keys.values())
        # A graph is large only with values that the workers cannot get from the store.
        with _config_lock, dask.config.set({_LARGE_GRAPH: "1 TB"}):
            futures = self._client.get(graph.tasks, keys, sync=False, fifo_timeout="0ms")
        self._finished.clear()
        self._cached_keys += len(keys)
        if self._cached_keys > CACHED_KEYS:
            key_split.cache_clear()
            ask(self._client, self._client.run_on_scheduler, key_split.cache_clear)
        self._cached_keys %= CACHED_KEYS
        for shard, future in zip(graph.keys, futures, strict=True):
            self._pending[future] = _Entry(shard, workers.get(shard))
            future.add_done_callback(self._ended.put)

    def ended(self, timeout: float) -> Iterator[tuple[Shard, Outcome | BaseException]]:
        """The tasks that have ended. One that was lost through no fault of its own is deferred."""
        for _ in range(max(1, self._ended.qsize())):
            try:
                future = self._ended.get(timeout=timeout)
            except queue.Empty:
                return
            if future in self._pending:
                outcome = self._outcome(future)
                if outcome is None:
                    self._finished.append(future)
                yield self._pending.pop(future).shard, outcome

    def _outcome(self, future: "Future[Outcome]") -> Outcome | BaseException:
        if future.type is NoneType:  # The usual outcome, which need not be fetched.
            return None
        try:
            if future.status == "error":
                return future.exception(ANSWER_SECONDS) or "deferred"
            if future.status == "finished":
                # With a time limit: if its worker has just died, Dask waits for it to run again.
                fetched = ask(self._client, self._client.gather, future)
                outcome: Outcome = fetched.result(ANSWER_SECONDS)
                return outcome
        except (OSError, FutureCancelledError, KilledWorker, ImportError):
            pass
        return "deferred"

    def recall_stranded(self, present: set[str]) -> list[Shard]:
        """Take back the tasks that are tied to workers which have all gone."""
        stranded = [
            future
            for future, entry in self._pending.items()
            if entry.workers and present.isdisjoint(entry.workers)
        ]
        return self._recalled(stranded)

    def recall(self, shard: Shard) -> list[Shard]:
        """Take back that shard's task, if it has one."""
        return self._recalled([f for f, entry in self._pending.items() if entry.shard == shard])

    def _recalled(self, futures: "list[Future[Outcome]]") -> list[Shard]:
        shards = [self._pending.pop(future).shard for future in futures]
        for future in futures:
            future.release()
        return shards

    def close(self) -> None:
        """Dask drops a task that has not started once its future is released."""
        for future in (*self._pending, *self._finished):
            future.release()
