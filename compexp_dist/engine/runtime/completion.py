"""Bringing a store to completion, whatever state an earlier run left it in."""

import logging
from collections.abc import Callable, Iterable

from distributed import Client

from compexp_dist.engine.clusters.worker_pool import WorkerPool
from compexp_dist.engine.runtime.execution import Coordinator
from compexp_dist.engine.stage import Work
from compexp_dist.engine.storage.run_status import Progress
from compexp_dist.engine.storage.shard_index import ShardIndex, State
from compexp_dist.engine.storage.stage_store import DamageError
from compexp_dist.engine.storage.store import Store
from compexp_dist.errors import StoreError

log = logging.getLogger("compexp")

_REPAIRS = 4
_NAMED = 5


def complete(
    store: Store,
    work: Work,
    connect: Callable[[], tuple[Client, WorkerPool]],
    watcher: Callable[[Progress], None],
    run: str = "",
) -> ShardIndex:
    """Compute what is missing, and only then read what was inherited, so that a resume is quick.

    `connect` is called only if there is something to compute. `run` signs the journal.
    """
    shard_index = ShardIndex(store, work)
    unchecked = shard_index.count(State.DONE) > 0
    for _ in range(_REPAIRS):
        damage: list[DamageError] = []
        while shard_index.orphans:  # Again, since a gate among them has hidden the stages after it.
            for orphan in shard_index.orphans:
                shard_index.account(orphan).stage_store.withdraw(orphan.at)
            shard_index = ShardIndex(store, work)
        if shard_index.count(State.LEFT):
            coordinator = Coordinator(shard_index, *connect(), watcher, run)
            coordinator.run()
            damage = coordinator.damage
        if unchecked or damage:
            damage, unchecked = [*damage, *shard_index.damage()], False
            for account in shard_index.with_unsound_metadata():
                account.stage_store.prepare(account.stage)
        if not damage:
            return shard_index
        _withdraw(shard_index, damage)
        shard_index = ShardIndex(store, work)
    raise StoreError(
        f"{store.objects.address} keeps damaging what is written to it; check the disk"
    )


def _withdraw(shard_index: ShardIndex, damage: Iterable[DamageError]) -> None:
    shards = sorted({error.shard for error in damage})
    more = f" and {len(shards) - _NAMED} more" if len(shards) > _NAMED else ""
    log.warning("recomputing damaged shards: %s%s", ", ".join(map(str, shards[:_NAMED])), more)
    for shard in shards:
        shard_index.account(shard).stage_store.withdraw(shard.at)
