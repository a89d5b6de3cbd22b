"""Costly results that their store could not take, because it was full or had been moved.

They wait in the launcher's temporary folder, until the job is resumed on that machine.
"""

import pickle
from pathlib import Path

from compexp_dist.engine.stage import CostlyStage, Shard, Values
from compexp_dist.engine.storage.shard_index import ShardIndex, Status
from compexp_dist.engine.storage.stage_store import DamageError
from compexp_dist.errors import InputError
from compexp_dist.files import drafting
from compexp_dist.private_folders import private_folder, remove_old_files

_KEPT_DAYS = 30


def set_aside(identity: str, shard: Shard, values: Values) -> Path | None:
    """Keep a result for the store with this identity. Returns its folder, or None on failure."""
    folder = private_folder("results")
    if folder is None:
        return None
    name = f"{identity}-{str(shard).replace('/', '-')}"
    try:
        remove_old_files(folder, _KEPT_DAYS)
        with drafting(folder / name) as draft:
            draft.write_bytes(pickle.dumps((tuple(shard), values)))
    except (OSError, InputError):
        return None
    return folder


def restore(index: ShardIndex) -> int:
    """Move the results that were set aside for a store into it, and count those that it lacked."""
    folder = private_folder("results")
    if folder is None:
        return 0
    restored = 0
    for path in folder.glob(f"{index.store.identity}-*"):
        try:
            shard_fields, values = pickle.loads(path.read_bytes())
        except (OSError, EOFError, pickle.UnpicklingError):
            continue
        shard = Shard(*shard_fields)
        if not _belongs_to_store(index, shard, values):
            continue
        if index[shard] == Status.LEFT:
            index.prepare([shard])
            index.state(shard).store.commit(shard.at, values)
            index.record(shard)
            restored += 1
        path.unlink(missing_ok=True)
    return restored


def _belongs_to_store(index: ShardIndex, shard: Shard, values: Values) -> bool:
    """Whether the store has this shard, with the inputs that gave these values.

    The identity is not enough: a copy of a store shares it, and may have gone on to other points.
    """
    if shard.case >= len(index.cases) or shard.stage not in index.cases[shard.case]:
        return False
    states = index.cases[shard.case]
    stage = states[shard.stage].stage
    if not isinstance(stage, CostlyStage) or shard.at[0] >= stage.shape[0]:
        return False
    if index.unmet(shard) or values.keys() != stage.outputs.keys():
        return False
    try:
        inputs = [
            states[need.stage].store.read(need.at, need.outputs) for need in stage.needs(shard.at)
        ]
    except DamageError:
        return False
    return stage.is_result_of(shard.at, inputs, values)
