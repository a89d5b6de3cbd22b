"""A run: submit the shards that a store lacks, and follow Dask as it computes them."""

import logging
import time
import uuid
from collections import Counter
from collections.abc import Callable
from concurrent.futures import wait
from contextlib import suppress
from dataclasses import replace

from distributed import KilledWorker

from compexp_dist.engine.clusters.client_calls import ask_worker
from compexp_dist.engine.clusters.clients import reconnect_seconds
from compexp_dist.engine.clusters.compile_watch import CompileWatch
from compexp_dist.engine.clusters.worker_pool import WorkerPool
from compexp_dist.engine.graph import attempts
from compexp_dist.engine.graph.builder import ATTEMPTS, relayed_graph, storing_graph
from compexp_dist.engine.graph.remote_calls import pickled_call, unfitness
from compexp_dist.engine.graph.task import Outcome, ShardError
from compexp_dist.engine.graph.window import Window
from compexp_dist.engine.runtime.futures import Futures
from compexp_dist.engine.runtime.progress import ProgressEstimator
from compexp_dist.engine.runtime.slots import Slots
from compexp_dist.engine.stage import CostlyStage, Shard
from compexp_dist.engine.storage import run_status
from compexp_dist.engine.storage.objects import MEMORY
from compexp_dist.engine.storage.run_status import Progress, RunState
from compexp_dist.engine.storage.shard_index import UNFINISHED, ShardIndex, StageState, Status
from compexp_dist.engine.storage.stage_store import DamageError
from compexp_dist.errors import CompexpError, RunError, StoreError, describe

log = logging.getLogger("compexp")

WINDOW = 512  # shards, or 16 for each thread of a large cluster
_FAILURES_IN_A_ROW = 50  # So many shards fail only when all will.
_FAILURES_KEPT = 100
_TICK_SECONDS, _STOP_SECONDS = 0.5, 3.0


class FailedShardsError(RunError):
    """Some shards failed every attempt."""


class CancelledError(RunError):
    """Someone asked the run to stop."""


class ObjectionError(RunError):
    """The first costly shards show that the others are not worth running."""


class DisconnectedError(RunError):
    """The scheduler has gone."""


def _check_trials(state: StageState, ended: int = 0) -> None:
    stage = state.stage
    if (
        isinstance(stage, CostlyStage)
        and ended < stage.trials
        and (state.status[: stage.trials] == Status.DONE).all()
    ):
        with suppress(DamageError):
            trials = state.store.read_each([(i,) for i in range(stage.trials)], list(stage.outputs))
            if reason := stage.objection(list(trials)):
                raise ObjectionError(reason)


class Execution:
    """Shards that need a damaged one are left unfinished. `name` signs the run's status."""

    def __init__(
        self, index: ShardIndex, pool: WorkerPool, watcher: Callable[[Progress], None], name: str
    ) -> None:
        self._index, self._pool, self._watcher, self._name = index, pool, watcher, name
        self._window, self._futures = Window(index), Futures(pool.client)
        self._progress, self._compiling = ProgressEstimator(index), CompileWatch(pool)
        self._attempts, self._failures = Counter[Shard](), dict[Shard, str]()
        self._slots, self._token = Slots(index), uuid.uuid4().hex
        self._in_a_row = 0
        self._relaying = False
        self._outage: float | None = None
        self._next_tick = self._next_beat = 0.0

    def run(self) -> None:
        self._index.store.confirm()
        try:
            for state in self._index.states():
                _check_trials(state)
            self._loop()
            if self._failures:
                raise self._failure()
        except BaseException as error:
            if isinstance(error, KeyboardInterrupt | CancelledError | ObjectionError):
                self._stop_costly_shards()
            with suppress(StoreError):
                if isinstance(error, KeyboardInterrupt | CancelledError):
                    self._note("cancelled" if isinstance(error, RunError) else "interrupted")
                else:
                    self._note("failed", describe(error))
            raise
        finally:
            self._futures.close()
        attempts.remove_empty_folders(self._index.store.objects)
        self._watcher(self._progress.now(self._pool.size))
        self._note("running" if self._index.count(*UNFINISHED) else "finished")

    def _stop_costly_shards(self) -> None:
        if self._slots:
            self._futures.close()
            call, client = pickled_call(attempts.stop, self._token), self._pool.client
            wait(
                [ask_worker(client, address, call) for address in self._pool.threads], _STOP_SECONDS
            )

    @property
    def _has_work(self) -> bool:
        is_left = self._futures or self._window.can_move or self._window.is_held
        return bool(is_left) and self._in_a_row < _FAILURES_IN_A_ROW

    def _end(self, shard: Shard, status: Status) -> None:
        self._window.end(shard, status)
        self._slots.free(shard)

    def _loop(self) -> None:
        while self._has_work:
            try:
                self._tick()
                if self._window.is_held and self._slots.room(self._pool.threads).shards > 0:
                    self._window.release()
                if has_room := self._window.can_move and len(self._futures) < self._window_size:
                    self._submit()
                for shard, outcome in self._futures.ended(0 if has_room else _TICK_SECONDS):
                    self._end(shard, status := self._settle(shard, outcome))
                    if status == Status.DONE:
                        self._in_a_row = 0
                        self._progress.add(self._index.state(shard))
                        _check_trials(self._index.state(shard), shard.at[0])
            except CompexpError:
                raise
            except Exception as error:
                if not isinstance(error, OSError) and self._pool.client.status == "running":
                    raise
                self._await_scheduler()

    @property
    def _window_size(self) -> int:
        """Short if workers hold values, or if tasks are tied to workers, which come and go."""
        if self._pool.restriction == []:
            return 0
        is_short = self._relaying or self._pool.restriction
        return 4 * self._pool.size + 4 if is_short else max(WINDOW, 16 * self._pool.size)

    def _submit(self) -> None:
        room = self._slots.room(self._pool.threads)
        if not (edges := self._window.advance(self._window_size, room.shards)):
            return
        try:
            self._index.prepare(edges)
            build = relayed_graph if self._relaying else storing_graph
            workers = room.workers or self._pool.restriction
            self._futures.submit(build(self._index, edges, workers, self._token), workers)
            self._slots.take(edges, room)
        except Exception as error:
            is_damage = isinstance(error, DamageError)
            for shard in edges:
                self._window.end(shard, Status.FAILED if is_damage else Status.LEFT)
            if not is_damage:
                raise

    def _await_scheduler(self) -> None:
        """Dask reconnects, as after a laptop's sleep, and lost tasks are then sent again."""
        self._outage = self._outage or time.monotonic()
        is_over = time.monotonic() > self._outage + reconnect_seconds()
        if is_over or self._pool.client.status not in ("running", "connecting"):
            raise DisconnectedError("the connection to the scheduler was lost")
        time.sleep(_TICK_SECONDS)

    def _tick(self) -> None:
        if (now := time.monotonic()) < self._next_tick:
            return
        self._next_tick = now + _TICK_SECONDS
        if self._pool.client.status != "running":
            raise ConnectionError
        self._pool.refresh()
        self._outage = None
        if run_status.is_cancelled(self._index.store.objects):
            raise CancelledError("the run was cancelled")
        for shard in self._futures.recall_stranded(set(self._pool.threads)):
            self._end(shard, Status.LEFT)
        self._progress.note_compiling(self._compiling.poll())
        self._watcher(self._progress.now(self._pool.size))
        if now >= self._next_beat:
            self._next_beat = now + run_status.BEAT_SECONDS
            self._note("running", run_status.PAUSED if self._pool.is_paused else None)

    def _settle(self, shard: Shard, outcome: Outcome | BaseException) -> Status:
        match outcome:
            case None | "stopped":
                return Status.DONE
            case "damaged":
                return Status.FAILED
            case "unseen" | dict():
                return self._relay(shard, outcome)
            case BaseException() if not self._index.unmet(shard):  # Else the error is another's.
                return self._settle_error(shard, outcome)
        return Status.LEFT

    def _relay(self, shard: Shard, outcome: Outcome) -> Status:
        self._index.store.confirm()
        if isinstance(outcome, dict):
            self._index.state(shard).store.commit(shard.at, outcome)
        if not self._relaying:
            self._relaying = True
            if not (address := self._index.store.objects.address).startswith(MEMORY):
                log.warning(
                    "workers cannot write to %s, so the launcher reads and writes for them", address
                )
        return Status.DONE if isinstance(outcome, dict) else Status.LEFT

    def _settle_error(self, shard: Shard, error: BaseException) -> Status:
        """Dask has already tried again if the shard raised it. If a worker did, we do."""
        log.debug("shard %s failed", shard, exc_info=error)
        if unfitness(error) and not self._pool.unfit:
            with suppress(OSError):
                self._pool.refresh(patience=_TICK_SECONDS * 10)
        if unfitness(error) and self._pool.unfit:
            return Status.LEFT
        self._attempts[shard] += 1
        if isinstance(error, ShardError) and error.shard == shard:
            reason = error.reason
        elif self._attempts[shard] < ATTEMPTS:
            return Status.LEFT
        elif isinstance(error, KilledWorker):
            reason = "each worker that ran it died, as when memory runs out or code crashes"
        else:
            reason = unfitness(error) or describe(error)
        self._failures[shard] = reason
        self._in_a_row += 1
        return Status.FAILED

    def _failure(self) -> RunError:
        shard = min(self._failures)
        others = f" (and {len(self._failures) - 1} more)" if len(self._failures) > 1 else ""
        return FailedShardsError(
            f"shard {shard}{others} failed {ATTEMPTS} times: {self._failures[shard]}"
        )

    def _note(self, state: RunState, error: str | None = None) -> None:
        failures = [
            {"shard": str(shard), "attempts": ATTEMPTS, "error": self._failures[shard]}
            for shard in sorted(self._failures)[:_FAILURES_KEPT]
        ]
        progress = self._progress.now(self._pool.size)
        entry = run_status.Entry(self._name, state, progress, len(self._failures), failures, error)
        entry = replace(entry, relayed=min(len(self._slots), self._pool.size) * self._relaying)
        self._index.store.confirm()
        run_status.write(self._index.store.objects, entry)
