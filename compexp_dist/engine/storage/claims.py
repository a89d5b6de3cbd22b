"""Notes in a store's log that say which costly shards are under way, and who has each.

A worker claims a shard before it runs it, renews the claim every few seconds, and deletes it
afterwards. A claim is *stale* if its holder has died, or has stopped renewing it.

A claim is created only if it is absent, which a disk and S3 both do atomically. A stale one is not
replaced, since two workers might both do that. Its successor is created beside it. So the claims on
a shard are a chain of *generations*, numbered from 0, which each worker follows to its end.
"""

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

_PREFIX = "running-"
_GENERATION_SUFFIX = re.compile(r"_\d+$")
_POLL_SECONDS = 0.2
_MISSED_BEATS = 4  # A claim is stale once it has missed this many renewals.


@contextmanager
def claimed(
    objects: Objects, shard: Shard, check: Callable[[], None], is_done: Callable[[], bool]
) -> Iterator[int]:
    """Wait until no one else has the shard, and hold its claim for the length of the block.

    Yields how many earlier holders have died. `check` is called during the wait, and raises to end
    it. `is_done` is asked after the block, whether the shard is in the store.
    """
    claim = _Claim(objects, shard, generation=0)
    while not claim.acquire(check):
        claim = _Claim(objects, shard, claim.generation + 1)

    released = threading.Event()
    renewer = threading.Thread(target=claim.renew_until, args=[released], daemon=True)
    renewer.start()
    try:
        yield claim.generation
    finally:
        released.set()
        renewer.join()
        with suppress(StoreError):
            claim.release(is_done())


def count(objects: Objects) -> int:
    """How many shards are under way, by the claims that have been renewed of late."""
    shards = set()
    for name in objects.names("log"):
        if not name.startswith(_PREFIX):
            continue
        holder = objects.attributes(f"log/{name}")
        if _may_be_alive(holder) and time.time() - holder["time"] < SILENCE_SECONDS:
            shards.add(_GENERATION_SUFFIX.sub("", name))
    return len(shards)


class _Claim:
    """This worker's bid for one generation of a shard's claim."""

    def __init__(self, objects: Objects, shard: Shard, generation: int) -> None:
        self.generation = generation
        self._objects = objects
        self._shard = shard
        self._path = _claim_path(shard, generation)
        self._token = uuid.uuid4().hex  # It tells our claim from that of any other thread.

    def acquire(self, check: Callable[[], None]) -> bool:
        """Wait until this generation is ours, and return True, or is stale, and return False.

        Clocks may differ, so a claim from another machine is not judged by the time in it. It is
        stale only once we have seen it stay the same for several beats.
        """
        last_holder = None
        last_change = time.monotonic()
        while True:
            if self._objects.node(self._path) is None:
                self._objects.put_node(self._path, self._new_node(), replace=False)
            node = self._objects.node(self._path)
            if node is None:  # Its holder has released it just now.
                check()
                time.sleep(_POLL_SECONDS / 10)
                continue

            holder = node.get("attributes", {})
            if holder.get("token") == self._token:
                return True
            if holder != last_holder:
                last_holder = holder
                last_change = time.monotonic()

            is_silent = time.monotonic() > last_change + _MISSED_BEATS * BEAT_SECONDS
            is_stale = is_silent or not _may_be_alive(holder) or self._has_successor()
            # It is read again, since its holder may have released it, and then ended, meanwhile.
            if is_stale and self._objects.node(self._path) == node:
                return False
            check()
            time.sleep(_POLL_SECONDS)

    def renew_until(self, released: threading.Event) -> None:
        while not released.wait(BEAT_SECONDS):
            with suppress(StoreError):  # The run is worth more than its claim.
                if self._is_ours():
                    self._objects.put_node(self._path, self._new_node())

    def release(self, is_done: bool) -> None:
        """Delete the claim, unless another worker has taken over.

        The stale claims before it stay until the shard is done, since workers follow them to find
        the latest. They are then deleted from the last to the first.
        """
        if not self._is_ours() or self._has_successor():
            return
        self._objects.delete_node(self._path)
        if is_done:
            for generation in reversed(range(self.generation)):
                self._objects.delete_node(_claim_path(self._shard, generation))

    def _new_node(self) -> Json:
        """The claim as it is stored. Each renewal differs from the last, by its time."""
        holder = {
            "host": socket.gethostname(),
            "namespace": _pid_namespace(),
            "pid": os.getpid(),
            "token": self._token,
            "time": time.time(),
        }
        return group(holder)

    def _is_ours(self) -> bool:
        return self._objects.attributes(self._path).get("token") == self._token

    def _has_successor(self) -> bool:
        return self._objects.node(_claim_path(self._shard, self.generation + 1)) is not None


def _claim_path(shard: Shard, generation: int) -> str:
    path = f"log/{_PREFIX}{str(shard).replace('/', '-')}"
    if generation > 0:
        path += f"_{generation}"
    return path


def _may_be_alive(holder: Json) -> bool:
    """Whether a claim's holder is alive, as far as this machine can tell without waiting."""
    if not holder:
        return False
    is_same_host = holder.get("host") == socket.gethostname()
    is_same_namespace = holder.get("namespace", _pid_namespace()) == _pid_namespace()
    if not (is_same_host and is_same_namespace):
        return True
    try:
        return bool(psutil.Process(holder["pid"]).status() != psutil.STATUS_ZOMBIE)
    except psutil.Error:
        return False


@cache
def _pid_namespace() -> int:
    """The number of this process's namespace of process ids, or 0 on a system that has none.

    Two containers may have one host name, and each its own process ids.
    """
    try:
        return Path("/proc/self/ns/pid").stat().st_ino
    except OSError:
        return 0
