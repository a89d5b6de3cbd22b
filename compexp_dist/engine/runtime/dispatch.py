"""The tasks that are on the cluster: a bounded window of them."""

import itertools
import pickle
import queue
import uuid

from distributed import Client, Future, KilledWorker
from distributed.client import FutureCancelledError

from compexp_dist.engine.clusters.client_calls import ask
from compexp_dist.engine.clusters.worker_pool import ANSWER_SECONDS, WorkerPool, unfitness
from compexp_dist.engine.graph.task import Failed, Outcome, Task, UnfitError, describe, sealed
from compexp_dist.engine.stage import Shard


class Dispatch:
    def __init__(self, client: Client, pool: WorkerPool) -> None:
        self._client, self._pool = client, pool
        # Equal keys would share a result, even with another launcher's tasks.
        self._run, self._serial = uuid.uuid4().hex, itertools.count()
        self._flying: dict[Future[Outcome], tuple[Shard, list[str] | None]] = {}
        self._landed: queue.SimpleQueue[Future[Outcome]] = queue.SimpleQueue()

    def __len__(self) -> int:
        return len(self._flying)

    @property
    def room(self) -> int:
        """Enough that no thread waits for the launcher, and that an adaptive cluster grows."""
        if self._pool.restriction == []:
            return 0
        return 2 * sum(self._pool.threads.values()) + 4 - len(self._flying)

    def submit(self, tasks: dict[Shard, Task]) -> None:
        workers = self._pool.restriction
        futures = self._client.map(
            pickle.loads,
            [sealed(task) for task in tasks.values()],
            key=[f"compexp_{shard.stage}-{self._run}{next(self._serial):x}" for shard in tasks],
            workers=workers,
            fifo_timeout="0ms",
        )
        for shard, future in zip(tasks, futures, strict=True):
            self._flying[future] = shard, workers
            future.add_done_callback(self._landed.put)

    def collect(self, timeout: float) -> list[tuple[Shard, Outcome | None]]:
        """The tasks that have ended. None stands for one that was lost through no fault of its."""
        try:
            landed = [self._landed.get(timeout=timeout)]
        except queue.Empty:
            return []
        while not self._landed.empty():
            landed.append(self._landed.get())
        landed = [future for future in landed if future in self._flying]
        results = self._results([future for future in landed if future.status == "finished"])
        return [(self._flying.pop(f)[0], results.get(f) or self._fault(f)) for f in landed]

    def _results(self, futures: list["Future[Outcome]"]) -> dict["Future[Outcome]", Outcome]:
        try:
            # With a time limit: if the worker has just died, Dask waits for the task to run again.
            values = ask(self._client, self._client.gather, futures).result(ANSWER_SECONDS)
        except (TimeoutError, OSError, FutureCancelledError, KilledWorker, ImportError):
            return {}
        return dict(zip(futures, values, strict=True))

    def _fault(self, future: "Future[Outcome]") -> Outcome | None:
        if future.status != "error":
            return None
        error = future.exception()
        if isinstance(error, KilledWorker):
            return Failed("each worker that ran it died, as when memory runs out or code crashes")
        return UnfitError(reason) if (reason := unfitness(error)) else Failed(describe(error))

    def recall_stranded(self) -> list[Shard]:
        """Take back the tasks that are tied to workers which have all gone."""
        present = self._pool.threads.keys()
        stranded = [f for f, (_, tied) in self._flying.items() if tied and present.isdisjoint(tied)]
        return [self._flying.pop(future)[0] for future in stranded]

    def close(self) -> None:
        """Dask drops a task that has not started once its future is released."""
        for future in self._flying:
            future.release()
        self._flying.clear()
