"""Notes in a store's log that say which costly shards are under way.

A run may outlive its launcher. The next launcher's task then waits for it, and does not repeat it.
"""

import os
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import psutil

from compexp_dist.engine.stage import Shard
from compexp_dist.engine.storage.objects import Objects, group
from compexp_dist.engine.storage.run_status import BEAT_SECONDS, SILENCE_SECONDS
from compexp_dist.errors import StoreError
from compexp_dist.json_values import Json

_PREFIX, _POLL_SECONDS, _MISSED_BEATS = "running-", 0.2, 4


def _path(shard: Shard) -> str:
    return f"log/{_PREFIX}{str(shard).replace('/', '-')}"


def _is_held(claim: Json) -> bool:
    """As far as this machine can tell without waiting."""
    if claim.get("host") != socket.gethostname():
        return bool(claim)
    try:
        return bool(psutil.Process(claim["pid"]).status() != psutil.STATUS_ZOMBIE)
    except psutil.Error:
        return False


def _await_release(objects: Objects, path: str, check: Callable[[], None]) -> None:
    """Clocks may differ, so a claim is stale only once it has been seen to stand still."""
    last, since = None, time.monotonic()
    while _is_held(claim := objects.attributes(path)):
        if claim != last:
            last, since = claim, time.monotonic()
        elif time.monotonic() > since + _MISSED_BEATS * BEAT_SECONDS:
            return
        check()
        time.sleep(_POLL_SECONDS)


@contextmanager
def claimed(
    objects: Objects, shard: Shard, check: Callable[[], None]
) -> Iterator[Callable[[], None]]:
    """Wait until no one else has the shard. What is yielded must be called often, to keep it."""
    path, due = _path(shard), 0.0
    ours = {"host": socket.gethostname(), "pid": os.getpid()}

    def beat() -> None:
        nonlocal due
        if time.monotonic() >= due:
            due = time.monotonic() + BEAT_SECONDS
            with suppress(StoreError):  # The run is worth more than the note.
                objects.put_node(path, group(ours | {"time": time.time()}))

    _await_release(objects, path, check)
    beat()
    try:
        yield beat
    finally:
        with suppress(StoreError, OSError):
            objects.delete_folder(path)


def count(objects: Objects) -> int:
    names = (name for name in objects.names("log") if name.startswith(_PREFIX))
    claims = filter(_is_held, (objects.attributes(f"log/{name}") for name in names))
    return sum(time.time() - claim["time"] < SILENCE_SECONDS for claim in claims)
