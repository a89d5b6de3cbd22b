"""Bringing a store to completion, whatever state an earlier run left it in."""

import logging
from collections.abc import Callable, Iterable

from compexp_dist.blocks import counted
from compexp_dist.engine.clusters.worker_pool import WorkerPool
from compexp_dist.engine.runtime.execution import Execution
from compexp_dist.engine.stage import CostlyStage, Shard, Work, bundles_of
from compexp_dist.engine.storage import bundles, unwritten
from compexp_dist.engine.storage.run_status import Progress
from compexp_dist.engine.storage.shard_index import UNFINISHED, ShardIndex, Status
from compexp_dist.engine.storage.stage_store import DamageError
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
    series: str = "",
) -> ShardIndex:
    """Compute what is missing, and only then `verify` what was there, so that a resume is quick.

    `connect` is called only if there is something to compute. `name` and `series` are as for
    `Execution`.
    """
    index = indexed(store, work)
    if restored := unwritten.restore(index):
        log.info("Stored %s that the store could not take before.", counted(restored, "result"))
    verify = verify and index.count(Status.DONE) > 0
    for _ in range(_REPAIRS):
        if index.count(Status.LEFT):
            Execution(index, connect(), watcher or (lambda _: None), name, series).run()
        damaged, left = [], index.count(*UNFINISHED)
        if verify or left:
            suspects = sorted({damage.shard for damage in index.damage()})
            damaged, verify = [shard for shard in suspects if not _mended(index, shard)], False
            for state in index.with_unsound_metadata():
                state.store.prepare(state.stage)
        if not damaged and not left:
            for bundle in bundles_of(work):
                bundles.remove_from_store(bundle, store.objects)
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


def leave_bundles(store: Store, work: Work) -> None:
    """Put the job's large files in the store, for a worker that takes the launcher's place."""
    store.confirm()
    for bundle in bundles_of(work):
        bundles.put_in_store(bundle, store.objects)


def _mended(index: ShardIndex, shard: Shard) -> bool:
    """Whether a damaged shard has lost only what it can do without."""
    state = index.state(shard)
    if not isinstance(state.stage, CostlyStage):
        return False
    try:
        lost = state.store.mend(shard.at)
    except DamageError:
        return False
    log.warning("%s", state.stage.describe_loss(shard.at, lost))
    return True


def _withdraw(index: ShardIndex, shards: Iterable[Shard]) -> None:
    for shard in shards:
        index.state(shard).store.withdraw(shard.at)
