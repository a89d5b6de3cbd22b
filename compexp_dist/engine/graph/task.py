"""What a worker does for a shard: read its inputs, compute it, and write it."""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Literal

from compexp_dist.engine import blas
from compexp_dist.engine.graph import attempts
from compexp_dist.engine.graph.attempts import AbandonedError
from compexp_dist.engine.graph.remote_calls import load_user_code
from compexp_dist.engine.stage import Attempt, CostlyStage, Index, Shard, Stage, Values
from compexp_dist.engine.storage.stage_store import DamageError, StageStore
from compexp_dist.errors import CompexpError, RunError, StoreError, describe

# What a task gives. These are built-ins, so that any worker can pass them on.
#   None        The shard is in the store.
#   "stopped"   So it is, and it is a gate that has stopped its case.
#   its values  It is computed, for the launcher to write.
#   "unseen"    The worker does not see the store.
#   "damaged"   One of its inputs is.
#   "deferred"  A shard that it needs is not in the store, or has stopped the case. Or it was
#               told to stop.
Outcome = Literal["stopped", "unseen", "damaged", "deferred"] | Values | None


class ShardError(RunError):
    """Computing a shard raised an error."""

    def __init__(self, shard: Shard, reason: str) -> None:
        super().__init__(shard, reason)
        self.shard, self.reason = shard, reason

    def __str__(self) -> str:
        return f"shard {self.shard} failed: {self.reason}"


@dataclass(frozen=True)
class InMemoryTask:
    """For a worker that has no store. Its inputs are the values of the shards that it needs."""

    case: int
    stage: Stage
    attempt: Attempt | None = None

    def __call__(self, at: Index, *inputs: Values) -> Outcome:
        needs = zip(self.stage.needs(at), inputs, strict=True)
        try:
            return self.compute(at, ({n: found[n] for n in need.outputs} for need, found in needs))
        except AbandonedError:
            return "deferred"

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        load_user_code(self.stage.user_code)
        try:
            if self.attempt and isinstance(self.stage, CostlyStage):
                return self.stage.conform(at, self.stage.perform(at, inputs, self.attempt))
            with blas.one_thread():
                return self.stage.conform(at, self.stage.compute(at, inputs))
        except (DamageError, AbandonedError):
            raise
        except Exception as error:
            raise ShardError(Shard(self.case, self.stage.name, at), describe(error)) from error


@dataclass(frozen=True)
class StoringTask:
    """It reads its inputs from the store, so its edges only say when it may start."""

    stage: Stage
    stores: Mapping[str, StageStore]  # The stage's own, and those that it reads.
    execution: str = ""

    def __call__(self, at: Index, *upstream: Outcome) -> Outcome:
        store = self.stores[self.stage.name]
        if any(outcome is not None for outcome in upstream):
            return "deferred"
        if not _sees(store):
            return "unseen"
        try:
            # Dask runs a finished task again if it loses the worker that held its outcome.
            if not store.has_receipt(at) and (values := self._unless_stored(store, at)):
                return values  # The launcher may have the right or the room that we lack.
            stops = self.stage.is_gate and store.read(at, ["stop"])["stop"].item()
        except DamageError:
            return "damaged"
        except AbandonedError:
            return "deferred"
        return "stopped" if stops else None

    def _unless_stored(self, store: StageStore, at: Index) -> Values | None:
        """Compute the shard. Returns its values if they could not be written."""
        is_costly = isinstance(self.stage, CostlyStage)
        with attempts.claimed(store, at, self.execution) if is_costly else nullcontext() as attempt:
            if is_costly and store.has_receipt(at):
                return None
            values = InMemoryTask(store.case, self.stage, attempt).compute(at, self.read_inputs(at))
            is_late = is_costly and _sees(store) and store.has_receipt(at)
            return None if is_late or _committed(store, at, values) else values

    def read_inputs(self, at: Index) -> Iterator[Values]:
        """As they are asked for, so that a shard may read more than fits in memory."""
        for (stage, outputs), needs in itertools.groupby(
            self.stage.needs(at), lambda need: (need.stage, need.outputs)
        ):
            yield from self.stores[stage].read_each((need.at for need in needs), outputs)


def _sees(store: StageStore) -> bool:
    try:
        return store.is_prepared()
    except CompexpError:
        return False


def _committed(store: StageStore, at: Index, values: Values) -> bool:
    if not _sees(store):  # Asked again, since it may have been replaced while the shard ran.
        return False
    try:
        store.commit(at, values)
    except StoreError:
        return False
    return True
