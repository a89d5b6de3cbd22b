"""Bringing a store to completion, whatever state an earlier run left it in."""

import logging
from collections.abc import Callable, Iterable

from distributed import Client

from compexp_dist.engine.clusters.worker_pool import Crew
from compexp_dist.engine.runtime.execution import Coordinator
from compexp_dist.engine.stage import Work
from compexp_dist.engine.storage.run_status import Progress
from compexp_dist.engine.storage.shard_index import Ledger, State
from compexp_dist.engine.storage.stage_store import DamageError
from compexp_dist.engine.storage.store import Store
from compexp_dist.errors import StoreError

log = logging.getLogger("compexp")

_REPAIRS = 4
_NAMED = 5


def complete(
    store: Store,
    work: Work,
    connect: Callable[[], tuple[Client, Crew]],
    watcher: Callable[[Progress], None],
    run: str = "",
) -> Ledger:
    """Compute what is missing, and only then read what was inherited, so that a resume is quick.

    `connect` is called only if there is something to compute. `run` signs the journal.
    """
    ledger = Ledger(store, work)
    unchecked = ledger.count(State.DONE) > 0
    for _ in range(_REPAIRS):
        damage: list[DamageError] = []
        while ledger.orphans:  # Again, since a gate among them has hidden the stages after it.
            for orphan in ledger.orphans:
                ledger.account(orphan).shelf.withdraw(orphan.at)
            ledger = Ledger(store, work)
        if ledger.count(State.LEFT):
            coordinator = Coordinator(ledger, *connect(), watcher, run)
            coordinator.run()
            damage = coordinator.damage
        if unchecked or damage:
            damage, unchecked = [*damage, *ledger.damage()], False
            for account in ledger.with_unsound_metadata():
                account.shelf.prepare(account.stage)
        if not damage:
            return ledger
        _withdraw(ledger, damage)
        ledger = Ledger(store, work)
    raise StoreError(
        f"{store.objects.address} keeps damaging what is written to it; check the disk"
    )


def _withdraw(ledger: Ledger, damage: Iterable[DamageError]) -> None:
    shards = sorted({error.shard for error in damage})
    more = f" and {len(shards) - _NAMED} more" if len(shards) > _NAMED else ""
    log.warning("recomputing damaged shards: %s%s", ", ".join(map(str, shards[:_NAMED])), more)
    for shard in shards:
        ledger.account(shard).shelf.withdraw(shard.at)
