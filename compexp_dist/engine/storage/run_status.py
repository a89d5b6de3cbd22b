"""What the latest run says of itself in the store, and the request that it stop."""

import time
from dataclasses import asdict, dataclass, field
from typing import Literal

from compexp_dist.engine.storage.objects import Objects, group
from compexp_dist.json_values import Json

BEAT_SECONDS = 5.0
SILENCE_SECONDS = 60.0  # After this, a run that says it is running is taken to have died.

RunState = Literal[
    "submitted", "running", "finished", "failed", "interrupted", "cancelled", "silent"
]
ALIVE = ("submitted", "running")
PAUSED = (
    "every worker is paused, because it is near its memory limit; the run waits until one has "
    "room, so restart the workers with more memory"
)
_NOT_STARTED = (
    "no worker has started the job in over a minute; check that the scheduler is alive, and has a "
    "worker that has this compexp and sees the store"
)


@dataclass(frozen=True)
class Progress:
    """A run at one moment. `fraction` weighs each shard by its estimated time."""

    done: int
    total: int
    fraction: float
    threads: int
    shards_per_second: float | None
    seconds_left: float | None
    compiling: bool = False  # Kernels, on their first use on a machine. There is no estimate then.


@dataclass(frozen=True)
class Entry:
    run: str
    state: RunState
    progress: Progress
    failed: int = 0
    failures: list[Json] = field(default_factory=list)  # The first of them: shard, attempts, error.
    error: str | None = None
    time: float = field(default_factory=time.time)
    relayed: int = 0  # The costly shards under way on workers that cannot say so in the store.


def write(objects: Objects, entry: Entry) -> None:
    objects.put_node("log/progress", group(asdict(entry)))


def read(objects: Objects) -> Entry | None:
    found = objects.attributes("log/progress")
    try:
        is_old = time.time() - found["time"] > SILENCE_SECONDS
        if is_old and found["state"] == "running":
            found["state"] = "silent"
        if is_old and found["state"] == "submitted":
            found["error"] = _NOT_STARTED
        if found["state"] in ("submitted", "silent") and is_cancelled(objects):
            found["state"] = "cancelled"
        found["progress"] = Progress(**found["progress"])
        return Entry(**found)
    except (KeyError, TypeError):
        return None  # It is only news: no result depends on it.


def cancel(objects: Objects) -> None:
    objects.put_node("log/cancel", group({}))


def is_cancelled(objects: Objects) -> bool:
    return objects.node("log/cancel") is not None


def forget_cancel(objects: Objects) -> None:
    if is_cancelled(objects):
        objects.delete_folder("log/cancel")
