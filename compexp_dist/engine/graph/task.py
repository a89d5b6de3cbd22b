"""What a worker does for a shard: read its inputs, compute it, and write it."""

import errno
import itertools
import socket
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Literal

from distributed import get_worker

from compexp_dist.engine import blas
from compexp_dist.engine.graph import attempts
from compexp_dist.engine.graph.attempts import AbandonedError, Launcher
from compexp_dist.engine.graph.remote_calls import load_user_code
from compexp_dist.engine.stage import Attempt, CostlyStage, Index, Shard, Stage, Values
from compexp_dist.engine.storage.bundles import UnsentError
from compexp_dist.engine.storage.stage_store import DamageError, StageStore
from compexp_dist.errors import CompexpError, MachineError, RunError, StoreError, describe

# What a task gives. These are built-ins, so that any worker can pass them on.
#   None                The shard is in the store.
#   "stopped"           So it is, and it is a gate that has stopped its case.
#   its values          It is computed, for the launcher to write.
#   "unseen"            The worker does not see the store, or may not write to it.
#   "damaged"           One of its inputs is.
#   "deferred"          A shard that it needs is not in the store, or has stopped the case. Or it
#                       was told to stop.
#   "unsent", worker    The machine of the worker with that address lacks the stage's bundle.
#   "fault", cause      The machine has spoiled a costly shard. Dask would try an error again.
Outcome = (
    Literal["stopped", "unseen", "damaged", "deferred"]
    | tuple[Literal["unsent", "fault"], str]
    | Values
    | None
)


class ShardError(RunError):
    """Computing a shard raised an error."""

    def __init__(self, shard: Shard, reason: str) -> None:
        super().__init__(shard, reason)
        self.shard, self.reason = shard, reason

    def __str__(self) -> str:
        return f"shard {self.shard} failed: {self.reason}"


def _computed(
    stage: Stage, shard: Shard, inputs: Iterable[Values], attempt: Attempt | None = None
) -> Values:
    load_user_code(stage.user_code)
    try:
        if attempt and isinstance(stage, CostlyStage):
            return stage.conform(shard.at, stage.perform(shard.at, inputs, attempt))
        with blas.one_thread():
            return stage.conform(shard.at, stage.compute(shard.at, inputs))
    except (DamageError, AbandonedError, MachineError):
        raise
    except Exception as error:
        raise ShardError(shard, describe(error)) from error


def _outcome_of(error: MachineError, launcher: Launcher) -> Outcome:
    if isinstance(error, UnsentError):
        return "unsent", get_worker().address
    launcher.note_fault(str(error))
    return "fault", f"on {socket.gethostname()}, {error}"


@dataclass(frozen=True)
class InMemoryTask:
    """For a worker that has no store. Its inputs are the values of the shards that it needs."""

    case: int
    stage: Stage
    launcher: Launcher = field(default_factory=Launcher)

    def __call__(self, at: Index, *upstream: Values) -> Outcome:
        shard, needs = Shard(self.case, self.stage.name, at), self.stage.needs(at)
        inputs = (
            {name: values[name] for name in need.outputs}
            for need, values in zip(needs, upstream, strict=True)
        )
        if not isinstance(self.stage, CostlyStage):
            return _computed(self.stage, shard, inputs)
        try:
            with attempts.unclaimed(shard, self.launcher) as attempt:
                return _computed(self.stage, shard, inputs, attempt)
        except AbandonedError:
            return "deferred"
        except MachineError as error:
            return _outcome_of(error, self.launcher)


@dataclass(frozen=True)
class StoringTask:
    """It reads its inputs from the store, so its edges only say when it may start."""

    stage: Stage
    stores: Mapping[str, StageStore]  # The stage's own, and those that it reads.
    launcher: Launcher = field(default_factory=Launcher)

    def __call__(self, at: Index, *upstream: Outcome) -> Outcome:
        store = self.stores[self.stage.name]
        if any(outcome is not None for outcome in upstream):
            return "deferred"
        if not _sees(store):
            return "unseen"
        try:
            # Dask runs a finished task again if it loses the worker that held its outcome.
            if not store.has_receipt(at) and (outcome := self._unless_stored(store, at)):
                return outcome
            stops = self.stage.is_gate and store.read(at, ["stop"])["stop"].item()
        except DamageError:
            return "damaged"
        except AbandonedError:
            return "deferred"
        except MachineError as error:
            return _outcome_of(error, self.launcher)
        return "stopped" if stops else None

    def _unless_stored(self, store: StageStore, at: Index) -> Outcome:
        """Compute the shard. Values that cannot be written go to the launcher, which may have the
        right or the room that this worker lacks."""
        shard = Shard(store.case, store.stage, at)
        if not isinstance(self.stage, CostlyStage):
            values = _computed(self.stage, shard, self.read_inputs(at))
            return None if _committed(store, at, values) else values
        inputs = list(self.read_inputs(at))
        with ExitStack() as stack:
            try:
                attempt = stack.enter_context(attempts.claimed(store, shard, self.launcher))
            except StoreError as error:
                if getattr(error.__cause__, "errno", None) in (errno.ENOSPC, errno.EDQUOT):
                    raise MachineError(str(error)) from error
                return "unseen"
            if attempt is None:
                return None
            values = _computed(self.stage, shard, inputs, attempt)
            is_late = _sees(store) and store.has_receipt(at)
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
