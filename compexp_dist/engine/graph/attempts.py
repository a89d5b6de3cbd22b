"""A costly shard on a worker: where it may work, and when it must stop."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

from compexp_dist.engine.stage import Attempt, Index, Shard
from compexp_dist.engine.storage import claims, run_status
from compexp_dist.engine.storage.objects import Objects
from compexp_dist.engine.storage.stage_store import StageStore
from compexp_dist.errors import StoreError

_CANCEL_POLL_SECONDS = 2.0

_stopped: set[str] = set()  # The executions whose launchers have given up.


class AbandonedError(Exception):
    """No one wants the shard any more. It is left undone."""


def stop(execution: str) -> None:
    """Dask cannot interrupt a task that has begun, so a launcher calls this on each worker."""
    _stopped.add(execution)


def _check(execution: str) -> None:
    if execution in _stopped:
        raise AbandonedError


def _beside(objects: Objects) -> Path | None:
    return (
        None if "://" in objects.address else Path(f"{objects.address.removesuffix('.zarr')}.runs")
    )


def remove_empty_folders(objects: Objects) -> None:
    if root := _beside(objects):
        for folder in (*root.glob("case*"), root):
            with suppress(OSError):
                folder.rmdir()


def unclaimed(store: StageStore, execution: str) -> Attempt:
    """For a worker that does not see the store."""
    return Attempt(
        f"compexp-{store.identity[:8]}-case{store.case}", None, partial(_check, execution)
    )


@contextmanager
def claimed(store: StageStore, at: Index, execution: str) -> Iterator[Attempt]:
    """It heeds `cancel` itself, since its launcher may be gone."""
    objects, due = store.objects, time.monotonic() + _CANCEL_POLL_SECONDS

    def check() -> None:
        nonlocal due
        _check(execution)
        if time.monotonic() >= due:
            due = time.monotonic() + _CANCEL_POLL_SECONDS
            with suppress(StoreError):
                is_replaced = (
                    objects.attributes("log").get("store", store.identity) != store.identity
                )
                if is_replaced or run_status.is_cancelled(objects):
                    raise AbandonedError

    with claims.claimed(objects, Shard(store.case, store.stage, at), check) as beat:

        def check_and_beat() -> None:
            check()
            beat()

        folder = (root := _beside(objects)) and root / f"case{store.case}"
        yield unclaimed(store, execution)._replace(folder=folder, check=check_and_beat)
