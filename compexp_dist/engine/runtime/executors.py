"""What computes the shards that a store lacks: a cluster, or this process's threads.

Both run the same tasks, which read and write the same store.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any, Self

import dask.local
import dask.threaded
from dask.typing import Key

from compexp_dist.engine.clusters.local import usable_cores, wants_processes
from compexp_dist.engine.clusters.spec import ClusterSpec
from compexp_dist.engine.clusters.worker_pool import WorkerPool
from compexp_dist.engine.graph.builder import storing_graph
from compexp_dist.engine.graph.task import Outcome
from compexp_dist.engine.runtime.execution import Execution
from compexp_dist.engine.runtime.progress import ProgressEstimator
from compexp_dist.engine.stage import Work
from compexp_dist.engine.storage.run_status import Progress
from compexp_dist.engine.storage.shard_index import ShardIndex, Status

Watcher = Callable[[Progress], None]

_SHORT_SECONDS = 8.0
_MOST_SHARDS_IN_THREADS = 2000  # Threads get the whole graph at once.


class Executor(ABC):
    """Leaving its context closes whatever it has started. It may be entered again."""

    def __init__(self, watcher: Watcher | None) -> None:
        self._watcher = watcher or (lambda progress: None)
        self._resources = ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: Any) -> None:
        self._resources.__exit__(*error)

    @abstractmethod
    def start(self) -> None:
        """Get ready now, so that an error comes early. Else that waits until there is work."""

    @abstractmethod
    def run(self, index: ShardIndex) -> None:
        """Compute the shards that are left, and record them in the index.

        A shard that needs a damaged one stays unfinished.
        """


class ClusterExecutor(Executor):
    """`name` and `series` are as for `Execution`."""

    def __init__(
        self,
        connect: Callable[[], AbstractContextManager[WorkerPool]],
        watcher: Watcher | None = None,
        name: str = "",
        series: str = "",
    ) -> None:
        super().__init__(watcher)
        self._connect = connect
        self._name = name
        self._series = series
        self._pool: WorkerPool | None = None

    @classmethod
    def of(cls, spec: ClusterSpec, work: Work, watcher: Watcher | None = None) -> Self:
        """An executor on the cluster that the user has chosen, whose workers are checked."""

        @contextmanager
        def connect() -> Iterator[WorkerPool]:
            with spec.client_for(work) as client:
                yield WorkerPool.checked(client, work)

        return cls(connect, watcher)

    def __exit__(self, *error: Any) -> None:
        self._pool = None
        super().__exit__(*error)

    def start(self) -> None:
        if self._pool is None:
            self._pool = self._resources.enter_context(self._connect())

    def run(self, index: ShardIndex) -> None:
        self.start()
        assert self._pool is not None
        Execution(index, self._pool, self._watcher, self._name, self._series).run()


class ThreadExecutor(Executor):
    """Dask's local scheduler, which starts at once. It takes no costly stage, tries nothing twice,
    and tells `status` and `cancel` nothing."""

    def __init__(self, watcher: Watcher | None = None, threads: int | None = None) -> None:
        super().__init__(watcher)
        self._threads = threads or usable_cores()

    def start(self) -> None:
        """There is nothing to start."""

    def run(self, index: ShardIndex) -> None:
        cases = range(len(index.cases))
        left = [shard for case in cases for shard in index.shards(case, Status.LEFT)]
        edges = {shard: index.unmet(shard) for shard in left}
        index.prepare(edges)
        tasks, keys = storing_graph(index, edges)
        shard_of = {key: shard for shard, key in keys.items()}
        threads = self._useful_threads(index)
        progress = ProgressEstimator(index)

        def after_task(key: Key, outcome: Outcome, *scheduler_state: object) -> None:
            shard = shard_of[key]
            state = index.state(shard)
            if isinstance(outcome, dict):  # The task could not write these values.
                index.store.confirm()
                state.store.commit(shard.at, outcome)
            elif outcome not in (None, "stopped"):
                return
            index.record(shard)
            progress.add(state)
            self._watcher(progress.now(threads))

        # Dask's callbacks are for the start, the start's state, before a task, after it, the end.
        callbacks = [(None, None, None, after_task, None)]
        if threads == 1:
            dask.local.get_sync(dict(tasks), list(shard_of), callbacks=callbacks)
        else:
            dask.threaded.get(dict(tasks), list(shard_of), num_workers=threads, callbacks=callbacks)

    def _useful_threads(self, index: ShardIndex) -> int:
        """Threads that only take turns with the interpreter are slower than one."""
        stages = [state.stage for state in index.states()]
        in_python = sum(stage.seconds for stage in stages if stage.holds_interpreter)
        return 1 if 2 * in_python >= sum(stage.seconds for stage in stages) else self._threads


def is_short(work: Work) -> bool:
    """Whether the work ends before anyone would ask how far it has come."""
    return sum(stage.seconds for stages in work for stage in stages) < _SHORT_SECONDS


def suits_threads(work: Work, spec: ClusterSpec) -> bool:
    """Whether the work is to run on this machine, where a cluster would not make it quicker."""
    shards = [stage.shards for stages in work for stage in stages]
    if not spec.local_workers or sum(shards) > _MOST_SHARDS_IN_THREADS:
        return False
    busy_workers = min(spec.local_workers, len(work) * max(shards, default=0))
    return is_short(work) or not wants_processes(work, busy_workers)
