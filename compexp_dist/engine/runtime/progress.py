"""How far a run has come, and how long it has to go."""

import time
from collections import deque
from typing import NamedTuple

from compexp_dist.engine.storage.run_status import Progress
from compexp_dist.engine.storage.shard_index import UNFINISHED, ShardIndex, StageState, Status

_MEMORY_SECONDS = 300.0  # The rate follows a cluster that grows or shrinks.
_LEAST_WORK_SECONDS = 1.0  # The time of less is mostly that of starting up.


class _Mark(NamedTuple):
    """How much this run had done at some time."""

    time: float
    shards: int
    seconds: float


class ProgressEstimator:
    """Work is measured in the stages' estimated seconds, and its rate by the clock."""

    def __init__(self, index: ShardIndex) -> None:
        self._index = index
        self._shards_done = index.count(Status.DONE)
        self._shards_left = index.count(*UNFINISHED)
        self._seconds_done = index.seconds(Status.DONE)
        self._seconds_left = index.seconds(*UNFINISHED)
        self._latest = _Mark(time.monotonic(), 0, 0.0)
        self._marks = deque([self._latest])  # The rate is measured from the first of these.
        self._is_compiling = False

    def add(self, state: StageState) -> None:
        """Count a shard of this stage as done."""
        self._shards_done += 1
        self._shards_left -= 1
        self._seconds_done += state.shard_seconds
        self._seconds_left -= state.shard_seconds
        if state.stage.is_gate:
            for other in self._index.cases[state.store.case].values():
                skipped = other.count(Status.SKIPPED)
                self._shards_left -= skipped
                self._seconds_left -= skipped * other.shard_seconds
        _, shards, seconds = self._latest
        self._latest = _Mark(time.monotonic(), shards + 1, seconds + state.shard_seconds)
        self._update_marks()

    def _update_marks(self) -> None:
        marks, now = self._marks, self._latest.time
        if now - marks[-1].time > 1:
            marks.append(self._latest)
        if len(marks) > 3 and not marks[0].shards:
            marks.popleft()  # The first shard may have waited for workers.
        while len(marks) > 10 and now - marks[0].time > _MEMORY_SECONDS:
            marks.popleft()

    def note_compiling(self, is_compiling: bool) -> None:
        """Compiling is no work, so the rate is measured anew once it is over."""
        self._is_compiling = is_compiling
        if is_compiling:
            self._marks = deque([self._latest._replace(time=time.monotonic())])

    def now(self, threads: int) -> Progress:
        first = self._marks[0]
        elapsed = time.monotonic() - first.time
        recent_shards = self._latest.shards - first.shards
        recent_seconds = self._latest.seconds - first.seconds
        left = max(self._seconds_left, 0.0) if self._shards_left else 0.0
        is_compiling = self._is_compiling and self._shards_left > 0
        is_enough = recent_seconds > min(_LEAST_WORK_SECONDS, left / 10)
        has_rate = is_enough and elapsed > 0 and not is_compiling
        return Progress(
            done=self._shards_done,
            total=self._shards_done + self._shards_left,
            fraction=self._seconds_done / (self._seconds_done + left) if left else 1.0,
            threads=threads,
            shards_per_second=recent_shards / elapsed if has_rate else None,
            seconds_left=left * elapsed / recent_seconds if has_rate else None,
            compiling=is_compiling,
        )
