"""Turning a store into that of a larger job, keeping every shard that the two have in common."""

from compexp_dist.engine.stage import Index, Stage, Work
from compexp_dist.engine.storage.stage_store import DamageError, StageStore
from compexp_dist.engine.storage.store import Store
from compexp_dist.json_values import Json


def extend(store: Store, old: Work, new: Work, job: Json) -> Store:
    """The caller vouches that a shard with the same place and needs computes the same in both.

    A gate that stopped its case is asked again, since the larger job may want more.
    A crash leaves the old job with a few shards to do, or else the new one.
    """
    for case, stages in enumerate(old):
        successors = {stage.name: stage for stage in new[case]}
        for stage in stages:
            stage_store = store.stage_store(case, stage)
            for at in list(stage_store.receipts()):
                is_kept = stage.name in successors and _is_kept(stage, successors[stage.name], at)
                if not is_kept or (stage.is_gate and _may_stop(stage_store, at)):
                    stage_store.withdraw(at)
    return store.amended(job)


def _may_stop(gate: StageStore, at: Index) -> bool:
    try:
        return bool(gate.read(at, ["stop"])["stop"].item())
    except DamageError:
        return True


def _is_kept(old: Stage, new: Stage, at: Index) -> bool:
    def footprint(stage: Stage) -> object:
        chunks = {name: (out.chunk_shape, out.region(at)) for name, out in stage.outputs.items()}
        return chunks, list(stage.needs(at))

    is_there = all(i < size for i, size in zip(at, new.shape, strict=True))
    return is_there and footprint(old) == footprint(new)
