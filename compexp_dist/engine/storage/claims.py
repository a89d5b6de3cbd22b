"""Notes in a store's log that say which costly shards are under way, and who has each.

A claim is created only if it is absent, which a disk and S3 both do atomically. One whose holder
has died is not replaced, since two workers might both do that. Its successor is created beside it.
"""

import itertools
import os
import re
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import psutil

from compexp_dist.engine.stage import Shard
from compexp_dist.engine.storage.objects import Objects, group
from compexp_dist.engine.storage.run_status import BEAT_SECONDS, SILENCE_SECONDS
from compexp_dist.errors import StoreError
from compexp_dist.json_values import Json

_PREFIX, _POLL_SECONDS, _MISSED_BEATS = "running-", 0.2, 4


def _path(shard: Shard, generation: int) -> str:
    first = f"log/{_PREFIX}{str(shard).replace('/', '-')}"
    return f"{first}_{generation}" if generation else first


@cache
def _namespace() -> int:
    """Two containers may have one host name, and each its own process numbers."""
    with suppress(OSError):
        return Path("/proc/self/ns/pid").stat().st_ino
    return 0


def _is_held(claim: Json) -> bool:
    """As far as this machine can tell without waiting."""
    is_here = claim.get("host") == socket.gethostname()
    if not is_here or claim.get("namespace", _namespace()) != _namespace():
        return bool(claim)
    try:
        return bool(psutil.Process(claim["pid"]).status() != psutil.STATUS_ZOMBIE)
    except psutil.Error:
        return False


class _Claim:
    def __init__(self, objects: Objects, shard: Shard, generation: int) -> None:
        self._objects, self._shard, self._generation = objects, shard, generation
        self._path, self._token = _path(shard, generation), uuid.uuid4().hex

    def _note(self) -> Json:
        holder = {"host": socket.gethostname(), "namespace": _namespace(), "pid": os.getpid()}
        return group(holder | {"token": self._token, "time": time.time()})

    def _is_ours(self) -> bool:
        return self._objects.attributes(self._path).get("token") == self._token

    def _has_successor(self) -> bool:
        return self._objects.node(_path(self._shard, self._generation + 1)) is not None

    def acquire(self, check: Callable[[], None]) -> bool:
        """Wait for it, and give False if it is stale. Clocks may differ, so one of another machine
        is stale only once it has been seen to stand still."""
        last, since = None, time.monotonic()
        while True:
            if self._objects.node(self._path) is None:
                self._objects.put_node(self._path, self._note(), replace=False)
            if (node := self._objects.node(self._path)) is None:  # It was released just now.
                check()
                time.sleep(_POLL_SECONDS / 10)
                continue
            claim = node.get("attributes", {})
            if claim.get("token") == self._token:
                return True
            if claim != last:
                last, since = claim, time.monotonic()
            is_silent = time.monotonic() > since + _MISSED_BEATS * BEAT_SECONDS
            is_stale = is_silent or not _is_held(claim) or self._has_successor()
            # Its holder may have released it, and then ended, since it was read.
            if is_stale and self._objects.node(self._path) == node:
                return False
            check()
            time.sleep(_POLL_SECONDS)

    def beat_until(self, released: threading.Event) -> None:
        while not released.wait(BEAT_SECONDS):
            with suppress(StoreError):  # The run is worth more than the note.
                if self._is_ours():
                    self._objects.put_node(self._path, self._note())

    def release(self, is_done: bool) -> None:
        """The claims before a held one stay until the shard is done, since they lead to it."""
        if self._is_ours() and not self._has_successor():
            for generation in range(self._generation, -1, -1) if is_done else [self._generation]:
                self._objects.delete_node(_path(self._shard, generation))


@contextmanager
def claimed(
    objects: Objects, shard: Shard, check: Callable[[], None], is_done: Callable[[], bool]
) -> Iterator[int]:
    """Wait until no one else has the shard. It yields how many holders have died before."""
    for generation in itertools.count():
        claim = _Claim(objects, shard, generation)
        if claim.acquire(check):
            break
    released = threading.Event()
    beating = threading.Thread(target=claim.beat_until, args=[released], daemon=True)
    beating.start()
    try:
        yield generation
    finally:
        released.set()
        beating.join()
        with suppress(StoreError):
            claim.release(is_done())


def count(objects: Objects) -> int:
    """The shards that are under way."""
    shards = set()
    for name in objects.names("log"):
        claim = objects.attributes(f"log/{name}") if name.startswith(_PREFIX) else {}
        if _is_held(claim) and time.time() - claim["time"] < SILENCE_SECONDS:
            shards.add(re.sub(r"_\d+$", "", name))
    return len(shards)
