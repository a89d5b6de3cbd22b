"""Turning a store into that of a larger job, keeping every shard that the two have in common."""

from contextlib import suppress

from compexp_dist.engine.stage import Index, Stage, Work
from compexp_dist.engine.storage.stage_store import DamageError, StageStore
from compexp_dist.engine.storage.store import Store
from compexp_dist.json_values import Json


def extend(store: Store, old: Work, new: Work, job: Json) -> Store:
    """Withdraw the shards of the `old` work that the `new` lacks, and then store the new `job`.

    The caller vouches that a shard with the same chunks and needs computes the same in both.
    A gate that stopped its case is withdrawn too, since the larger job may want more.
    A stage that now has records gets its old chunks copied into them.
    The manifest changes last, so a crash leaves the old job with a few shards to do, or the new.
    """
    for case, old_stages in enumerate(old):
        new_stages = {stage.name: stage for stage in new[case]}
        for stage in old_stages:
            new_stage = new_stages.get(stage.name)
            old_store = store.stage_store(case, stage)
            if new_stage and new_stage.records and not stage.records:
                _copy_into_records(stage, old_store, new_stage, store.stage_store(case, new_stage))
            else:
                _withdraw_unshared(stage, old_store, new_stage)
    return store.amended(job, new)


def _withdraw_unshared(old: Stage, old_store: StageStore, new: Stage | None) -> None:
    old_store.withdraw_each(
        at
        for at in list(old_store.receipts())
        if not _is_same_shard(old, new, at) or (old.is_gate and _may_have_stopped(old_store, at))
    )


def _copy_into_records(
    old: Stage, old_store: StageStore, new: Stage, new_store: StageStore
) -> None:
    new_store.prepare(new)
    for at in sorted(old_store.receipts()):
        with suppress(DamageError):  # That shard is made again.
            values, _ = old_store.salvage(at, list(old.outputs))
            new_store.commit(at, new.conform(at, new.converted(old, values)))
    new_store.tidy()


def _may_have_stopped(gate: StageStore, at: Index) -> bool:
    try:
        return gate.says_stop(at)
    except DamageError:
        return True


def _is_same_shard(old: Stage, new: Stage | None, at: Index) -> bool:
    """Whether the new stage has a shard at this index, with the old one's chunks and needs."""
    if new is None or new.version != old.version or new.records != old.records:
        return False
    if any(i >= size for i, size in zip(at, new.shape, strict=True)):
        return False
    has_same_chunks = bool(old.records) or _chunk_layout(old, at) == _chunk_layout(new, at)
    return has_same_chunks and list(old.needs(at)) == list(new.needs(at))


def _chunk_layout(stage: Stage, at: Index) -> dict[str, object]:
    """The shape of each output's chunks, and the part of its array that the shard fills."""
    return {name: (output.chunk_shape, output.region(at)) for name, output in stage.outputs.items()}
