"""A costly shard on a worker: where it may work, and when it must stop."""

import hashlib
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from distributed import get_worker

from compexp_dist.engine.stage import Attempt, Shard
from compexp_dist.engine.storage import bundles, claims, run_status
from compexp_dist.engine.storage.objects import Objects
from compexp_dist.engine.storage.stage_store import StageStore
from compexp_dist.errors import MachineError, StoreError

_STORE_POLL_SECONDS = 2.0

# What launchers have told this worker, since Dask cannot interrupt a task that has begun.
_stopped: set[tuple[str, Shard | None]] = set()
_draining: set[str] = set()
_faults: dict[str, str] = {}  # What has spoiled a shard here, for each execution.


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
    topic: str = ""  # Of Dask's events, where each start of a shard is announced.

    def check(self, shard: Shard) -> None:
        if (self.token, None) in _stopped or (self.token, shard) in _stopped:
            raise AbandonedError

    def check_start(self, shard: Shard) -> None:
        self.check(shard)
        if self.token in _draining:
            raise AbandonedError
        if self.token in _faults:  # The launcher may have missed the first outcome that said so.
            raise MachineError(_faults[self.token])

    def note_fault(self, cause: str) -> None:
        """This worker then starts no more of the execution's costly shards."""
        _faults.setdefault(self.token, cause)

    def announce_start(self, shard: Shard) -> None:
        self.check_start(shard)
        if self.topic:
            worker = get_worker()
            start = {"shard": list(shard), "attempt": uuid.uuid4().hex, "worker": worker.address}
            worker.log_event(self.topic, start)


def _beside(objects: Objects) -> Path | None:
    if "://" in objects.address:
        return None
    return Path(f"{objects.address.removesuffix('.zarr')}.runs")


def remove_empty_folders(objects: Objects) -> None:
    if root := _beside(objects):
        for folder in (*root.glob("case*"), root):
            with suppress(OSError):
                folder.rmdir()


def _name(shard: Shard, *owner: object) -> str:
    return f"compexp-{hashlib.sha256(repr(owner).encode()).hexdigest()[:8]}-case{shard.case}"


@contextmanager
def unclaimed(shard: Shard, launcher: Launcher) -> Iterator[Attempt]:
    """For a worker that does not see the store. Nothing else has its name."""
    launcher.announce_start(shard)
    open_bundle = partial(bundles.opened, objects=None)
    yield Attempt(_name(shard, uuid.uuid4()), None, 0, partial(launcher.check, shard), open_bundle)


@contextmanager
def claimed(store: StageStore, shard: Shard, launcher: Launcher) -> Iterator[Attempt | None]:
    """None if another worker has done the shard meanwhile."""
    objects, check = store.objects, _checking_store(store, shard, launcher)

    def check_while_waiting() -> None:
        launcher.check_start(shard)
        check()

    launcher.check_start(shard)
    is_done = partial(store.has_receipt, shard.at)
    with claims.claimed(objects, shard, check_while_waiting, is_done) as predecessors:
        if is_done():
            yield None
            return
        launcher.announce_start(shard)
        # A copy of the store has its identity, and may have its path on another machine.
        root = _beside(objects)
        name = _name(shard, store.identity, objects.address, root and objects.inode())
        folder = root and root / f"case{shard.case}"
        yield Attempt(name, folder, predecessors, check, partial(bundles.opened, objects=objects))


def _checking_store(store: StageStore, shard: Shard, launcher: Launcher) -> Callable[[], None]:
    """A check that heeds `cancel` itself, since the launcher may be gone."""
    objects, due = store.objects, time.monotonic() + _STORE_POLL_SECONDS

    def check() -> None:
        nonlocal due
        launcher.check(shard)
        if time.monotonic() < due:
            return
        due = time.monotonic() + _STORE_POLL_SECONDS
        with suppress(StoreError):
            is_replaced = objects.attributes("log").get("store", store.identity) != store.identity
            if is_replaced or run_status.is_cancelled(objects) or store.has_receipt(shard.at):
                raise AbandonedError

    return check
