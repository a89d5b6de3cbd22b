"""Bringing costly results up to date with a job that has changed, without making them again."""

from collections.abc import Callable, Collection
from contextlib import suppress

from compexp_dist.engine.stage import CostlyStage, Index, Values
from compexp_dist.engine.storage.shard_index import ShardIndex, StageState, Status
from compexp_dist.engine.storage.stage_store import DamageError, StageStore

_SHARDS_BETWEEN_TIDYING = 1024


def revise(index: ShardIndex, watcher: Callable[[int], None]) -> int:
    """Revise each costly shard that is outdated, and count them. `watcher` gets the count so far.

    What was computed from one is withdrawn first, so a crash leaves nothing stale.
    """
    count = 0
    for state in index.states():
        stage = state.stage
        if not isinstance(stage, CostlyStage) or not stage.may_be_outdated:
            continue
        outdated = _outdated(state, stage)
        if outdated:
            _withdraw_dependents(index, state, set(outdated))
        attempts = state.store.attempt_each(outdated, list(stage.outputs)) if outdated else ()
        for at, values in zip(outdated, attempts, strict=True):
            _revise_one(state.store, stage, at, values)
            count += 1
            watcher(count)
            if count % _SHARDS_BETWEEN_TIDYING == 0:
                state.store.tidy(only_full=True)
    return count


def _outdated(state: StageState, stage: CostlyStage) -> list[Index]:
    done, folder = list(state.where(Status.DONE)), state.store.work_folder
    attempts = state.store.attempt_each(done, stage.summary_outputs) if done else ()
    return [
        at
        for at, values in zip(done, attempts, strict=True)
        if not isinstance(values, DamageError) and stage.is_outdated(values, folder)
    ]


def _withdraw_dependents(index: ShardIndex, source: StageState, indices: Collection[Index]) -> None:
    for state in index.cases[source.store.case].values():
        if state.stage.survives_recompute:
            continue
        for at in list(state.where(Status.DONE)):
            needs = state.stage.needs(at)
            if any(need.stage == source.stage.name and need.at in indices for need in needs):
                state.store.withdraw_each([at])
                state.status[at] = Status.LEFT


def _revise_one(
    store: StageStore, stage: CostlyStage, at: Index, values: Values | DamageError
) -> None:
    with suppress(DamageError):  # That shard is made again.
        if isinstance(values, DamageError):
            values, _ = store.salvage(at, list(stage.outputs))
        store.commit(at, stage.conform(at, stage.revised(values, store.work_folder)))
