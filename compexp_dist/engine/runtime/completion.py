"""The one way to execute stages: bringing a store to completion, from whatever state it is in."""

import itertools
import logging
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress

from compexp_dist.blocks import counted
from compexp_dist.engine.runtime.executors import Executor, ThreadExecutor
from compexp_dist.engine.stage import CostlyStage, Shard, Stage, Values, Work, bundles_of
from compexp_dist.engine.storage import bundles, unwritten
from compexp_dist.engine.storage.objects import memory_location
from compexp_dist.engine.storage.shard_index import UNFINISHED, ShardIndex, Status
from compexp_dist.engine.storage.stage_store import DamageError
from compexp_dist.engine.storage.store import Store
from compexp_dist.errors import StoreError

log = logging.getLogger("compexp")

_MOST_ROUNDS = 4  # Each round computes, and then repairs.
_MOST_NAMED = 5


def index_without_orphans(store: Store, work: Work) -> ShardIndex:
    """An index to compute by. A shard that does not count loses its receipt, and so runs again."""
    index = ShardIndex(store, work)
    while index.orphans:  # A gate among them may have hidden more, in the stages after it.
        _withdraw(index, index.orphans)
        index = ShardIndex(store, work)
    return index


def complete(store: Store, work: Work, executor: Executor, verify: bool = True) -> ShardIndex:
    """Compute what is missing, and only then `verify` what was there, so that a resume is quick."""
    index = index_without_orphans(store, work)
    if restored := unwritten.restore(index):
        log.info("Stored %s that the store could not take before.", counted(restored, "result"))
    is_unverified = verify and index.count(Status.DONE) > 0
    for _ in range(_MOST_ROUNDS):
        if index.count(Status.LEFT):
            executor.run(index)
        is_unfinished = index.count(*UNFINISHED) > 0
        damaged = _repair(index) if is_unverified or is_unfinished else []
        if not damaged and not is_unfinished:
            for bundle in bundles_of(work):
                bundles.remove_from_store(bundle, store.objects)
            _tidy(index)
            return index
        is_unverified = False
        _withdraw(index, damaged)
        index = index_without_orphans(store, work)
    raise StoreError(
        f"{store.objects.address} keeps damaging what is written to it; check the disk"
    )


@contextmanager
def completed_in_memory(work: Work, executor: Executor) -> Iterator[ShardIndex]:
    """Complete a store in memory, for work that is not worth keeping. It lasts for the context."""
    with memory_location() as location:
        with executor:
            index = complete(Store.create(location, {}, work), work, executor)
        yield index


def last_shard_of(stages: Sequence[Stage]) -> Values:
    """Compute the stages in this thread, and give the outputs of the last, which has one shard."""
    last = stages[-1]
    with completed_in_memory([stages], ThreadExecutor(threads=1)) as index:
        return index.cases[0][last.name].store.read((0,), list(last.outputs))


def leave_bundles(store: Store, work: Work) -> None:
    """Put the job's large files in the store, for a worker that takes the launcher's place."""
    store.confirm()
    for bundle in bundles_of(work):
        bundles.put_in_store(bundle, store.objects)


def _repair(index: ShardIndex) -> list[Shard]:
    """Mend what can be mended, and list the shards that must be computed again."""
    suspects = sorted({damage.shard for damage in index.damage()})
    index.store.confirm()  # The shards of a store that has replaced this one look damaged.
    damaged = [shard for shard in suspects if not _mend(index, shard)]
    for state in index.with_unsound_metadata():
        state.store.prepare(state.stage)
    if damaged:
        names = ", ".join(map(str, damaged[:_MOST_NAMED]))
        if len(damaged) > _MOST_NAMED:
            names += f" and {len(damaged) - _MOST_NAMED} more"
        log.warning("recomputing damaged shards: %s", names)
    return damaged


def _mend(index: ShardIndex, shard: Shard) -> bool:
    """Mend a costly shard that has lost only what it can do without, and say whether it was one."""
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
    for state, shards_of_stage in itertools.groupby(shards, index.state):
        index.store.confirm()
        state.store.withdraw_each(shard.at for shard in shards_of_stage)


def _tidy(index: ShardIndex) -> None:
    """Pack the records, and delete the chunks that they were copied from.

    The store is whole without this, so one that is full or read-only is left as it is.
    """
    objects = index.store.objects
    with suppress(StoreError):
        for case, states in enumerate(index.cases):
            of_records = {name: state for name, state in states.items() if state.stage.records}
            if not of_records:
                continue
            for store in {state.store.path: state.store for state in of_records.values()}.values():
                if store.is_prepared():
                    store.tidy()
            for name in of_records.keys() & objects.names(f"case{case}"):
                index.store.confirm()
                objects.delete_folder(f"case{case}/{name}")
