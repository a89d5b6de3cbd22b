"""What the latest run says of itself in the store, and the request that it stop."""

import time
from dataclasses import asdict, dataclass, field
from typing import Literal

from compexp_dist.engine.storage.objects import Objects, group
from compexp_dist.json_values import Json

BEAT_SECONDS = 5.0  # How often a run writes its entry again, to show that it is alive.
SILENCE_SECONDS = 60.0  # After this, a run that says it is running is taken to have died.

RunState = Literal[
    "submitted", "running", "finished", "failed", "interrupted", "cancelled", "silent"
]
ALIVE = ("submitted", "running")

_ENTRY_PATH = "log/progress"
_CANCEL_PATH = "log/cancel"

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
    """How far a run has come, at one moment.

    Attributes
    ----------
    done, total
        The numbers of shards.
    fraction
        The share of the work that is done. Each shard is weighed by its estimated time.
    threads
        The number of threads that the workers have.
    shards_per_second, seconds_left
        The pace, and the estimate that follows from it. They are None until they are known.
    compiling
        Whether kernels are being compiled, as on their first use on a machine. There is no
        estimate then.
    """

    done: int
    total: int
    fraction: float
    threads: int
    shards_per_second: float | None
    seconds_left: float | None
    compiling: bool = False


@dataclass(frozen=True)
class Entry:
    """What the latest run has written of itself in the store's log."""

    run: str  # The run's name, which tells it from another on the same store.
    state: RunState
    progress: Progress
    failed: int = 0  # How many shards have failed.
    failures: list[Json] = field(default_factory=list)  # The first few: shard, attempts and error.
    error: str | None = None
    time: float = field(default_factory=time.time)
    relayed: int = 0  # The costly shards under way on workers that cannot say so in the store.


def write(objects: Objects, entry: Entry) -> None:
    objects.put_node(_ENTRY_PATH, group(asdict(entry)))


def read(objects: Objects) -> Entry | None:
    """The latest run's entry, or None if it is absent or unreadable: no result depends on it.

    A run that has died or never started cannot say so. That is inferred from the entry's age.
    """
    fields = objects.attributes(_ENTRY_PATH)
    try:
        is_old = time.time() - fields["time"] > SILENCE_SECONDS
        if is_old and fields["state"] == "running":
            fields["state"] = "silent"
        if is_old and fields["state"] == "submitted":
            fields["error"] = _NOT_STARTED
        if fields["state"] in ("submitted", "silent") and is_cancelled(objects):
            fields["state"] = "cancelled"
        fields["progress"] = Progress(**fields["progress"])
        return Entry(**fields)
    except (KeyError, TypeError):
        return None


def is_alive(objects: Objects) -> bool:
    """Whether a run is writing the store. One that was killed just now is known by its silence."""
    first = entry = read(objects)
    deadline = time.monotonic() + 2 * BEAT_SECONDS
    while entry and entry.state == "running" and entry == first:
        if time.monotonic() > deadline:
            return False
        time.sleep(BEAT_SECONDS / 20)
        entry = read(objects)
    return bool(entry and entry.state in ALIVE)


def cancel(objects: Objects) -> None:
    """Ask the run that is writing the store to stop."""
    objects.put_node(_CANCEL_PATH, group({}))


def is_cancelled(objects: Objects) -> bool:
    return objects.node(_CANCEL_PATH) is not None


def forget_cancel(objects: Objects) -> None:
    """Withdraw a request to stop, so that it does not end the next run too."""
    if is_cancelled(objects):
        objects.delete_folder(_CANCEL_PATH)
