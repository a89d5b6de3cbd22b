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

# What a task returns. These are built-ins, so that any worker can pass them on.
#   None                The shard is in the store.
#   "stopped"           The shard is in the store, and is a gate that has stopped its case.
#   its values          The shard is computed, for the launcher to write.
#   "unseen"            The worker does not see the store, or may not write to it.
#   "damaged"           One of the shard's inputs is damaged.
#   "deferred"          A shard that it needs is not in the store, or has stopped the case. Or the
#                       task was told to stop.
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
        super().__init__(shard, reason)  # So that it can be pickled.
        self.shard = shard
        self.reason = reason

    def __str__(self) -> str:
        return f"shard {self.shard} failed: {self.reason}"


@dataclass(frozen=True)
class InMemoryTask:
    """Computes a stage's shards on a worker that has no store, and returns their values.

    It is called with a shard's index, and then the values of each shard that this one needs.
    """

    case: int
    stage: Stage
    launcher: Launcher = field(default_factory=Launcher)

    def __call__(self, at: Index, *upstream: Values) -> Outcome:
        shard = Shard(self.case, self.stage.name, at)
        inputs = (
            {name: values[name] for name in need.outputs}
            for need, values in zip(self.stage.needs(at), upstream, strict=True)
        )
        if not isinstance(self.stage, CostlyStage):
            return _compute(self.stage, shard, inputs)
        try:
            attempt = attempts.unclaimed(shard, self.launcher)
            return _compute(self.stage, shard, inputs, attempt)
        except AbandonedError:
            return "deferred"
        except MachineError as error:
            return _machine_error_outcome(error, self.launcher)


@dataclass(frozen=True)
class StoringTask:
    """Computes a stage's shards from inputs in the store, and writes them there.

    It is called with a shard's index, and then the outcomes of the tasks that it has edges to. So
    its edges carry no values, and only say when it may start.
    """

    stage: Stage
    stores: Mapping[str, StageStore]  # By name: this stage's, and those of the stages it reads.
    launcher: Launcher = field(default_factory=Launcher)

    def __call__(self, at: Index, *upstream: Outcome) -> Outcome:
        store = self.stores[self.stage.name]
        if any(outcome is not None for outcome in upstream):
            return "deferred"
        if not _is_visible(store):
            return "unseen"
        try:
            # Dask runs a finished task again if it loses the worker that held its outcome.
            if not store.has_receipt(at):
                outcome = self._compute_and_store(store, at)
                if outcome:  # The shard has not reached the store.
                    return outcome
            has_stopped_case = self.stage.is_gate and store.says_stop(at)
        except DamageError:
            return "damaged"
        except AbandonedError:
            return "deferred"
        except MachineError as error:
            return _machine_error_outcome(error, self.launcher)
        return "stopped" if has_stopped_case else None

    def read_inputs(self, at: Index) -> Iterator[Values]:
        """Read a shard's inputs only as they are asked for, so they need not all fit in memory."""
        batches = itertools.groupby(self.stage.needs(at), lambda need: (need.stage, need.outputs))
        for (stage_name, outputs), needs in batches:
            indices = (need.at for need in needs)
            yield from self.stores[stage_name].read_each(indices, outputs)

    def _compute_and_store(self, store: StageStore, at: Index) -> Outcome:
        shard = Shard(store.case, store.stage, at)
        if isinstance(self.stage, CostlyStage):
            return self._attempt_and_store(store, shard)
        values = _compute(self.stage, shard, self.read_inputs(at))
        return _commit_or_return(store, at, values)

    def _attempt_and_store(self, store: StageStore, shard: Shard) -> Outcome:
        """Compute and store a costly shard, under its claim."""
        inputs = list(self.read_inputs(shard.at))
        with ExitStack() as stack:
            try:
                attempt = stack.enter_context(attempts.claimed(store, shard, self.launcher))
            except StoreError as error:
                if _is_disk_full(error):
                    raise MachineError(str(error)) from error
                return "unseen"
            if attempt is None:  # Another worker has done the shard, while this one waited.
                return None
            values = _compute(self.stage, shard, inputs, attempt)
            # If another worker has stored a result meanwhile, that one stands.
            if _is_visible(store) and store.has_receipt(shard.at):
                return None
            return _commit_or_return(store, shard.at, values)


def _compute(
    stage: Stage, shard: Shard, inputs: Iterable[Values], attempt: Attempt | None = None
) -> Values:
    """A shard's values, as they will be stored. An error of the stage's becomes a ShardError."""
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


def _commit_or_return(store: StageStore, at: Index, values: Values) -> Values | None:
    """Write a shard, or return its values if that fails.

    They then go to the launcher, which may have the right or the room that this worker lacks.
    """
    if not _is_visible(store):  # The store may have been replaced while the shard ran.
        return values
    try:
        store.commit(at, values)
    except StoreError:
        return values
    return None


def _is_visible(store: StageStore) -> bool:
    """Whether this worker sees the very store that the launcher has prepared."""
    try:
        return store.is_prepared()
    except CompexpError:
        return False


def _is_disk_full(error: StoreError) -> bool:
    return getattr(error.__cause__, "errno", None) in (errno.ENOSPC, errno.EDQUOT)


def _machine_error_outcome(error: MachineError, launcher: Launcher) -> Outcome:
    """The outcome that reports an error. A fault also ends this worker's costly work."""
    if isinstance(error, UnsentError):
        return "unsent", get_worker().address
    launcher.note_fault(str(error))
    return "fault", f"on {socket.gethostname()}, {error}"
