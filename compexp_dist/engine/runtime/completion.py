"""Bringing a store to completion, whatever state an earlier run left it in."""

import logging
from collections.abc import Callable, Iterable

from compexp_dist.engine.clusters.worker_pool import WorkerPool
from compexp_dist.engine.runtime.execution import Execution
from compexp_dist.engine.stage import Shard, Work
from compexp_dist.engine.storage.run_status import Progress
from compexp_dist.engine.storage.shard_index import UNFINISHED, ShardIndex, Status
from compexp_dist.engine.storage.store import Store
from compexp_dist.errors import StoreError

log = logging.getLogger("compexp")

_REPAIRS = 4
_NAMED = 5


def indexed(store: Store, work: Work) -> ShardIndex:
    """For computing: a shard that does not count loses its receipt, so that it runs again."""
    # Again and again, since a gate among them has hidden the stages after it.
    while (index := ShardIndex(store, work)).orphans:
        _withdraw(index, index.orphans)
    return index


def complete(
    store: Store,
    work: Work,
    connect: Callable[[], WorkerPool],
    watcher: Callable[[Progress], None] | None = None,
    name: str = "",
    verify: bool = True,
) -> ShardIndex:
    """Compute what is missing, and only then `verify` what was there, so that a resume is quick.

    `connect` is called only if there is something to compute.
    """
    index = indexed(store, work)
    verify = verify and index.count(Status.DONE) > 0
    for _ in range(_REPAIRS):
        if index.count(Status.LEFT):
            Execution(index, connect(), watcher or (lambda _: None), name).run()
        damaged, left = [], index.count(*UNFINISHED)
        if verify or left:
            damaged, verify = sorted({damage.shard for damage in index.damage()}), False
            for state in index.with_unsound_metadata():
                state.store.prepare(state.stage)
        if not damaged and not left:
            return index
        if damaged:
            more = f" and {len(damaged) - _NAMED} more" * (len(damaged) > _NAMED)
            named = ", ".join(map(str, damaged[:_NAMED]))
            log.warning("recomputing damaged shards: %s%s", named, more)
        _withdraw(index, damaged)
        index = indexed(store, work)
    raise StoreError(
        f"{store.objects.address} keeps damaging what is written to it; check the disk"
    )


def _withdraw(index: ShardIndex, shards: Iterable[Shard]) -> None:
    for shard in shards:
        index.state(shard).store.withdraw(shard.at)
