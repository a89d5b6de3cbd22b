"""An attempt at a costly shard on a worker: where it may work, and when it must stop.

An *execution* is one launcher's run of a job, and its *token* is the random name of that run.
"""

import hashlib
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial

from distributed import get_worker

from compexp_dist.engine.stage import Attempt, Shard
from compexp_dist.engine.storage import bundles, claims, run_status
from compexp_dist.engine.storage.objects import Objects
from compexp_dist.engine.storage.stage_store import StageStore
from compexp_dist.errors import MachineError, StoreError

_STORE_POLL_SECONDS = 2.0

# Dask cannot interrupt a task that has begun. So launchers leave their orders here, by their
# tokens, and the tasks on this worker look for them.
_stopped: set[tuple[str, Shard | None]] = set()  # None stands for every shard.
_draining: set[str] = set()
_faults: dict[str, str] = {}  # What first spoiled a shard on this worker, for each execution.


class AbandonedError(Exception):
    """No one wants the shard any more. It is left undone."""


def stop(token: str, shard: Shard | None = None) -> None:
    """End one costly shard of an execution, or all of them."""
    _stopped.add((token, shard))


def drain(token: str) -> None:
    """Let an execution's costly shards finish, and start no more of them."""
    _draining.add(token)


@dataclass(frozen=True)
class Launcher:
    """What a costly task knows of the execution that submitted it."""

    token: str = ""
    topic: str = ""  # The topic of the Dask events that announce each start of a shard.

    def check(self, shard: Shard) -> None:
        """Raise AbandonedError if the launcher has stopped the shard."""
        if (self.token, None) in _stopped or (self.token, shard) in _stopped:
            raise AbandonedError

    def check_start(self, shard: Shard) -> None:
        """Raise AbandonedError or MachineError if the shard must not start on this worker."""
        self.check(shard)
        if self.token in _draining:
            raise AbandonedError
        if self.token in _faults:  # The launcher may have missed the first outcome that said so.
            raise MachineError(_faults[self.token])

    def note_fault(self, cause: str) -> None:
        """Keep this worker from starting any more of the execution's costly shards."""
        _faults.setdefault(self.token, cause)

    def announce_start(self, shard: Shard) -> None:
        """Check that the shard may still start, and tell the launcher that it does."""
        self.check_start(shard)
        if self.topic:
            worker = get_worker()
            start = {"shard": list(shard), "attempt": uuid.uuid4().hex, "worker": worker.address}
            worker.log_event(self.topic, start)


def unclaimed(shard: Shard, launcher: Launcher) -> Attempt:
    """Begin an attempt on a worker that does not see the store. No other attempt has its name."""
    launcher.announce_start(shard)
    return Attempt(
        name=_attempt_name(shard, owner=(uuid.uuid4(),)),
        folder=None,
        predecessors=0,
        check=partial(launcher.check, shard),
        open_bundle=partial(bundles.opened, objects=None),
    )


@contextmanager
def claimed(store: StageStore, shard: Shard, launcher: Launcher) -> Iterator[Attempt | None]:
    """Wait for a shard's claim in the store, and hold it for the length of the block.

    Yields the attempt, or None if another worker has done the shard meanwhile.
    """
    check_still_wanted = _periodic_check(store, shard, launcher)
    is_done = partial(store.has_receipt, shard.at)

    def check_while_waiting() -> None:
        launcher.check_start(shard)
        check_still_wanted()

    launcher.check_start(shard)
    with claims.claimed(store.objects, shard, check_while_waiting, is_done) as predecessors:
        if is_done():
            yield None
            return
        launcher.announce_start(shard)
        # A copy of the store has its identity, and may have its path on another machine.
        inode = store.objects.inode() if store.work_folder else None
        yield Attempt(
            name=_attempt_name(shard, owner=(store.identity, store.objects.address, inode)),
            folder=store.work_folder,
            predecessors=predecessors,
            check=check_still_wanted,
            open_bundle=partial(bundles.opened, objects=store.objects),
        )


def remove_empty_folders(objects: Objects) -> None:
    """Remove the folders beside a store in which no attempt has left anything."""
    runs_folder = objects.work_folder
    if runs_folder is None:
        return
    for folder in (*runs_folder.glob("case*"), runs_folder):
        with suppress(OSError):
            folder.rmdir()


def _attempt_name(shard: Shard, owner: tuple[object, ...]) -> str:
    """A name that only the attempts at one case of one `owner` share."""
    owner_digest = hashlib.sha256(repr(owner).encode()).hexdigest()[:8]
    return f"compexp-{owner_digest}-case{shard.case}"


def _periodic_check(store: StageStore, shard: Shard, launcher: Launcher) -> Callable[[], None]:
    """A function that raises AbandonedError once the shard is no longer wanted.

    The launcher may be gone, so every few seconds it also looks at the store: that may have been
    replaced, the run cancelled, or the shard done by another worker.
    """
    objects = store.objects
    next_poll_at = time.monotonic() + _STORE_POLL_SECONDS

    def check() -> None:
        nonlocal next_poll_at
        launcher.check(shard)
        if time.monotonic() < next_poll_at:
            return
        next_poll_at = time.monotonic() + _STORE_POLL_SECONDS
        with suppress(StoreError):
            is_replaced = objects.attributes("log").get("store", store.identity) != store.identity
            if is_replaced or run_status.is_cancelled(objects) or store.has_receipt(shard.at):
                raise AbandonedError

    return check
