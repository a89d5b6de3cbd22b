"""Turning a store into that of a larger job, keeping every shard that the two have in common."""

from compexp_dist.engine.stage import Index, Stage, Work
from compexp_dist.engine.storage.stage_store import DamageError, StageStore
from compexp_dist.engine.storage.store import Store
from compexp_dist.json_values import Json


def extend(store: Store, old: Work, new: Work, job: Json) -> Store:
    """Withdraw the shards of the `old` work that the `new` lacks, and then store the new `job`.

    The caller vouches that a shard with the same chunks and needs computes the same in both.
    A gate that stopped its case is withdrawn too, since the larger job may want more.
    The manifest changes last, so a crash leaves the old job with a few shards to do, or the new.
    """
    for case, old_stages in enumerate(old):
        new_stages = {stage.name: stage for stage in new[case]}
        for stage in old_stages:
            stage_store = store.stage_store(case, stage)
            for at in list(stage_store.receipts()):
                is_shared = _is_same_shard(stage, new_stages.get(stage.name), at)
                if not is_shared or (stage.is_gate and _may_have_stopped(stage_store, at)):
                    stage_store.withdraw(at)
    return store.amended(job)


def _may_have_stopped(gate: StageStore, at: Index) -> bool:
    try:
        return gate.says_stop(at)
    except DamageError:
        return True


def _is_same_shard(old: Stage, new: Stage | None, at: Index) -> bool:
    """Whether the new stage has a shard at this index, with the old one's chunks and needs."""
    if new is None:
        return False
    if any(i >= size for i, size in zip(at, new.shape, strict=True)):
        return False
    has_same_chunks = _chunk_layout(old, at) == _chunk_layout(new, at)
    return has_same_chunks and list(old.needs(at)) == list(new.needs(at))


def _chunk_layout(stage: Stage, at: Index) -> dict[str, object]:
    """The shape of each output's chunks, and the part of its array that the shard fills."""
    return {name: (output.chunk_shape, output.region(at)) for name, output in stage.outputs.items()}
