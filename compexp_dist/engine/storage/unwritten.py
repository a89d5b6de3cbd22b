"""Costly results that their store could not take, because it was full or had been moved.

They wait in the launcher's temporary folder, until the job is resumed on that machine.
"""

import pickle
from contextlib import suppress
from pathlib import Path

from compexp_dist.engine.stage import CostlyStage, Shard, Values
from compexp_dist.engine.storage.shard_index import ShardIndex, Status
from compexp_dist.engine.storage.stage_store import DamageError
from compexp_dist.errors import InputError
from compexp_dist.files import drafting
from compexp_dist.private_folders import private_folder, remove_old_files

_KEPT_DAYS = 30


def set_aside(identity: str, shard: Shard, values: Values) -> Path | None:
    """The folder that now holds the result, if there was room for it."""
    if folder := private_folder("results"):
        with suppress(OSError, InputError):
            remove_old_files(folder, _KEPT_DAYS)
            name = f"{identity}-{str(shard).replace('/', '-')}"
            with drafting(folder / name) as draft:
                draft.write_bytes(pickle.dumps((tuple(shard), values)))
            return folder
    return None


def restore(index: ShardIndex) -> int:
    """Write those that belong to this store, and count them."""
    folder, count = private_folder("results"), 0
    for path in folder.glob(f"{index.store.identity}-*") if folder else ():
        try:
            place, values = pickle.loads(path.read_bytes())
        except (OSError, EOFError, pickle.UnpicklingError):
            continue
        if not _belongs(index, shard := Shard(*place), values):
            continue
        if index[shard] == Status.LEFT:
            index.prepare([shard])
            index.state(shard).store.commit(shard.at, values)
            index.record(shard)
            count += 1
        path.unlink(missing_ok=True)
    return count


def _belongs(index: ShardIndex, shard: Shard, values: Values) -> bool:
    """A copy of a store has its identity, and may have gone on to other points."""
    states = index.cases[shard.case] if shard.case < len(index.cases) else {}
    stage = states[shard.stage].stage if shard.stage in states else None
    if not isinstance(stage, CostlyStage) or shard.at[0] >= stage.shape[0]:
        return False
    if index.unmet(shard):
        return False
    try:
        inputs = [states[n.stage].store.read(n.at, n.outputs) for n in stage.needs(shard.at)]
    except DamageError:
        return False
    return stage.is_result_of(shard.at, inputs, values)
