"""A job as a Dask collection, which any scheduler can compute."""

import itertools
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.task_spec import TaskRef

from compexp_dist.engine.clusters.spec import client_of_this_task
from compexp_dist.engine.clusters.worker_pool import WorkerPool
from compexp_dist.engine.graph.builder import storing_graph
from compexp_dist.engine.graph.remote_calls import pickled_function, remote_task
from compexp_dist.engine.graph.task import Outcome
from compexp_dist.engine.runtime.completion import complete, index_without_orphans, leave_bundles
from compexp_dist.engine.runtime.executors import ClusterExecutor
from compexp_dist.engine.stage import CostlyStage, Shard, Work
from compexp_dist.engine.storage.shard_index import ShardIndex, Status
from compexp_dist.engine.storage.store import Store
from compexp_dist.errors import CompexpError, StoreError

MAX_TASKS = 10_000


def collection(store: Store, work: Work, aggregate: Callable[[str], object]) -> Delayed:
    """The shards that are left, up to a limit, and a last task that gives `aggregate(address)`.

    Costly shards have limits that a graph cannot state, so they are left to that task.
    """
    index = index_without_orphans(store, work)
    shards = itertools.islice(_shards_before_costly_ones(index), MAX_TASKS)
    edges = {shard: index.unmet(shard) for shard in shards}
    leave_bundles(store, work)
    index.prepare(edges)
    tasks, keys = storing_graph(index, edges)

    needed = set(itertools.chain.from_iterable(edges.values()))
    leaves = [TaskRef(key) for shard, key in keys.items() if shard not in needed]
    last_task = _LastTask(store, work, index.count(Status.DONE) > 0, aggregate)
    name = f"aggregate-{uuid.uuid4().hex}"
    last_layer = MaterializedLayer({name: remote_task(name, pickled_function(last_task), *leaves)})
    layers = {**tasks.layers, name: last_layer}
    dependencies = {**tasks.dependencies, name: set(tasks.layers)}
    return Delayed(name, HighLevelGraph(layers, dependencies))


def _shards_before_costly_ones(index: ShardIndex) -> Iterator[Shard]:
    for case in range(len(index.cases)):
        for shard in index.shards(case, Status.LEFT):
            if isinstance(index.state(shard).stage, CostlyStage):
                break
            yield shard


@dataclass(frozen=True)
class _LastTask:
    """A stand-in for the launcher: it submits what did not fit in the graph, and repairs."""

    store: Store
    work: Work
    verify: bool
    aggregate: Callable[[str], object]

    def __call__(self, *outcomes: Outcome) -> object:
        objects = self.store.objects
        try:
            self.store.confirm()
        except CompexpError as error:
            raise StoreError(
                f"{objects.address} was removed or replaced, or the workers do not see it; use a "
                "shared disk or S3, or `run(job, store, client=client)`, which writes for them"
            ) from error
        with ClusterExecutor(self._connect) as executor:
            index = complete(self.store, self.work, executor, self.verify)
        for state in index.states():
            if state.count(Status.SKIPPED):  # It was prepared before a gate stopped its case.
                objects.delete_folder(state.store.path)
        return self.aggregate(objects.address)

    @contextmanager
    def _connect(self) -> Iterator[WorkerPool]:
        with client_of_this_task(self.work) as client:
            yield WorkerPool(client, self.work)
