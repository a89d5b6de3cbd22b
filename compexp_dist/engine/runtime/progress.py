"""How far a run has come, and how long it has to go."""

import time
from collections import deque

from compexp_dist.engine.storage.run_status import Progress
from compexp_dist.engine.storage.shard_index import UNFINISHED, ShardIndex, StageState, Status

_MEMORY_SECONDS = 300.0  # The rate follows a cluster that grows or shrinks.
_LEAST_WORK_SECONDS = 1.0  # The time of less is mostly that of starting up.


class ProgressEstimator:
    def __init__(self, index: ShardIndex) -> None:
        self._index = index
        self._shards, self._seconds = 0, 0.0  # What this run has done, in estimated seconds.
        self._marks = deque([(time.monotonic(), 0, 0.0)])
        self._is_compiling = False
        self._done, self._left = index.count(Status.DONE), index.count(*UNFINISHED)
        self._behind, self._ahead = index.seconds(Status.DONE), index.seconds(*UNFINISHED)

    def add(self, state: StageState) -> None:
        seconds, now = state.shard_seconds, time.monotonic()
        self._shards, self._seconds = self._shards + 1, self._seconds + seconds
        self._done, self._left = self._done + 1, self._left - 1
        self._behind, self._ahead = self._behind + seconds, self._ahead - seconds
        for other in self._index.cases[state.store.case].values() if state.stage.is_gate else ():
            self._left -= (skipped := other.count(Status.SKIPPED))
            self._ahead -= skipped * other.shard_seconds
        if now - self._marks[-1][0] > 1:
            self._marks.append((now, self._shards, self._seconds))
        if len(self._marks) > 3 and not self._marks[0][1]:
            self._marks.popleft()  # The first shard may have waited for workers.
        while len(self._marks) > 10 and now - self._marks[0][0] > _MEMORY_SECONDS:
            self._marks.popleft()

    def note_compiling(self, is_compiling: bool) -> None:
        """That is no work, so the rate is measured anew once it is over."""
        self._is_compiling = is_compiling
        if is_compiling:
            self._marks = deque([(time.monotonic(), self._shards, self._seconds)])

    def now(self, threads: int) -> Progress:
        since, shards, seconds = self._marks[0]
        elapsed, ahead = time.monotonic() - since, max(self._ahead, 0.0) if self._left else 0.0
        compiling = self._is_compiling and bool(self._left)
        is_enough = self._seconds - seconds > min(_LEAST_WORK_SECONDS, ahead / 10)
        moving = is_enough and elapsed > 0 and not compiling
        return Progress(
            done=self._done,
            total=self._done + self._left,
            fraction=self._behind / (self._behind + ahead) if ahead else 1.0,
            threads=threads,
            shards_per_second=(self._shards - shards) / elapsed if moving else None,
            seconds_left=ahead * elapsed / (self._seconds - seconds) if moving else None,
            compiling=compiling,
        )
