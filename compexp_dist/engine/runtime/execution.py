"""A run: submit the shards that a store lacks, and follow Dask as it computes them."""

import logging
import math
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from distributed import KilledWorker, Reschedule

from compexp_dist.blocks import counted
from compexp_dist.engine.clusters.clients import reconnect_seconds
from compexp_dist.engine.clusters.compile_watch import CompileWatch
from compexp_dist.engine.clusters.worker_pool import WorkerPool
from compexp_dist.engine.graph import attempts
from compexp_dist.engine.graph.builder import ATTEMPTS, relayed_graph, storing_graph
from compexp_dist.engine.graph.remote_calls import unfitness
from compexp_dist.engine.graph.task import Outcome, ShardError
from compexp_dist.engine.graph.window import Window
from compexp_dist.engine.runtime.costly import CostlyShards
from compexp_dist.engine.runtime.futures import Futures
from compexp_dist.engine.runtime.progress import ProgressEstimator
from compexp_dist.engine.stage import CostlyStage, Shard, Values
from compexp_dist.engine.storage import run_status, unwritten
from compexp_dist.engine.storage.objects import MEMORY
from compexp_dist.engine.storage.run_status import Progress, RunState
from compexp_dist.engine.storage.shard_index import UNFINISHED, ShardIndex, StageState, Status
from compexp_dist.engine.storage.stage_store import DamageError
from compexp_dist.errors import (
    CompexpError,
    CutOffError,
    MachineError,
    RunError,
    StoreError,
    describe,
)

log = logging.getLogger("compexp")

WINDOW = 512  # shards, or 16 for each thread of a large cluster
_MOST_FAILURES_IN_A_ROW = 50  # So many shards fail only when all will.
_FAILURES_KEPT = 100
_SHARDS_BETWEEN_TIDYING = 128
_TICK_SECONDS, _FIRST_WORKER_SECONDS = 0.5, 0.05


class FailedShardsError(RunError):
    """Some shards failed every attempt."""


class CancelledError(RunError):
    """Someone asked the run to stop."""


class AbortedError(RunError):
    """The first costly shards show that the others are not worth running."""


class DisconnectedError(RunError):
    """The scheduler has gone."""


def _check_trials(state: StageState, finished_shard: int = 0) -> None:
    """Raise AbortedError if a costly stage's trials are all done, and give a reason to."""
    stage = state.stage
    if not isinstance(stage, CostlyStage) or finished_shard >= stage.trials:
        return
    if (state.status[: stage.trials] != Status.DONE).any():
        return
    names = [name for name, output in stage.outputs.items() if output.dtype != "bytes"]
    with suppress(DamageError):
        trials = state.store.read_each([(i,) for i in range(stage.trials)], names)
        if reason := stage.abort_reason(list(trials)):
            raise AbortedError(reason)


class Execution:
    """One run on a cluster. Shards that need a damaged one are left unfinished.

    `name` signs the run's status, and `series` is as for `CostlyShards`.
    """

    def __init__(
        self,
        index: ShardIndex,
        pool: WorkerPool,
        watcher: Callable[[Progress], None],
        name: str,
        series: str,
    ) -> None:
        self._index = index
        self._pool = pool
        self._watcher = watcher
        self._name = name
        self._window = Window(index)
        self._futures = Futures(pool.client)
        self._progress = ProgressEstimator(index)
        self._compiling = CompileWatch(pool)
        self._costly = CostlyShards(index, pool, series)
        self._slots = self._costly.slots
        self._is_relaying = False  # Whether the launcher reads and writes for the workers.

        self._attempts = Counter[Shard]()
        self._failures: dict[Shard, str] = {}  # The reason for each.
        self._failures_in_a_row = 0
        self._cut_offs_in_a_row = 0
        self._finished_costly = 0
        # What ends the run, once no costly shard is under way.
        self._halt: CompexpError | None = None

        # Times, by the monotonic clock.
        self._halted_at = 0.0
        self._disconnected_at: float | None = None
        self._next_tick = 0.0
        self._next_beat = 0.0

    def run(self) -> None:
        self._index.store.confirm()
        try:
            if self._costly.are_left:
                for state in self._index.states():
                    _check_trials(state)
            with self._costly.followed():
                self._loop()
            if self._halt:
                raise self._halt
            if self._failures:
                raise self._failure()
        except BaseException as error:
            self._stop_short(error)
            raise
        finally:
            self._futures.close()
            attempts.remove_empty_folders(self._index.store.objects)
        self._watcher(self._progress.now(self._pool.size))
        self._write_status("running" if self._index.count(*UNFINISHED) else "finished")

    def _stop_short(self, error: BaseException) -> None:
        """End the costly shards if they are not wanted, and record why the run has stopped."""
        if self._slots and isinstance(error, KeyboardInterrupt | CancelledError | AbortedError):
            self._futures.close()
            self._costly.stop()
        with suppress(StoreError):
            if isinstance(error, KeyboardInterrupt):
                self._write_status("interrupted")
            elif isinstance(error, CancelledError):
                self._write_status("cancelled")
            elif not isinstance(error, Reschedule):  # Then another coordinator goes on.
                self._write_status("failed", describe(error))

    @property
    def _has_work(self) -> bool:
        if self._halt:  # The news of a start may still be on its way.
            is_recent = time.monotonic() < self._halted_at + 2 * _TICK_SECONDS
            return bool(self._slots) and (is_recent or bool(self._costly.starts))
        is_left = self._futures or self._window.can_move or self._window.is_held
        return bool(is_left) and self._failures_in_a_row < _MOST_FAILURES_IN_A_ROW

    def _end(self, shard: Shard, status: Status) -> None:
        self._window.end(shard, status)
        self._costly.starts.end(shard)
        self._slots.free(shard, status)

    def _loop(self) -> None:
        while self._has_work:
            try:
                self._step()
            except (MachineError, StoreError) as error:
                if isinstance(error, DamageError):
                    raise
                self._stop_after_costly_shards(error)
            except CompexpError:
                raise
            except Exception as error:
                if not isinstance(error, OSError) and self._pool.client.status == "running":
                    raise
                self._await_scheduler()

    def _step(self) -> None:
        self._tick()
        if self._window.is_held and self._slots.room().shards > 0:
            self._window.release()
        has_room = self._window.can_move and len(self._futures) < self._window_size
        if has_room and not self._halt:
            self._submit()
            patience = 0.0
        else:
            patience = self._tick_seconds
        for shard, outcome in self._futures.ended(patience):
            status = Status.LEFT
            try:
                status = self._settle(shard, outcome)
            finally:
                self._end(shard, status)
            if status == Status.DONE:
                self._count_as_done(shard)

    def _count_as_done(self, shard: Shard) -> None:
        state = self._index.state(shard)
        self._failures_in_a_row = 0
        if isinstance(state.stage, CostlyStage):
            self._finished_costly += 1
            self._cut_offs_in_a_row = 0
            if self._finished_costly % _SHARDS_BETWEEN_TIDYING == 0:
                with suppress(StoreError):  # It is tried again later.
                    self._index.store.confirm()
                    state.store.tidy(only_full=True)
        self._progress.add(state)
        _check_trials(state, shard.at[0])

    def _stop_after_costly_shards(self, error: CompexpError) -> None:
        """End the run once the costly shards under way are done, since they may be hours old."""
        if self._halt:
            return
        self._halt, self._halted_at = error, time.monotonic()
        if self._slots:
            self._costly.drain()
            self._give_up_hopeless()
        if count := len(self._costly.starts):
            runs = counted(count, "run is", "runs are")
            log.warning("%s. The job ends when the %s done; Ctrl-C ends it now", error, runs)

    @property
    def _tick_seconds(self) -> float:
        """Costly shards wait for the first worker, so that is looked for more often."""
        is_starting = self._window.is_held and self._pool.is_starting
        return _FIRST_WORKER_SECONDS if is_starting else _TICK_SECONDS

    @property
    def _full_window(self) -> int:
        return max(WINDOW, 16 * self._pool.size)

    @property
    def _window_size(self) -> int:
        """The window is short if workers hold values, or if tasks are tied to workers."""
        if self._pool.restriction == []:
            return 0
        is_short = self._is_relaying or self._pool.restriction
        return 4 * self._pool.size + 4 if is_short else self._full_window

    def _submit(self) -> None:
        room = self._slots.room()
        threads = self._pool.size or math.inf  # Until a worker is checked, they are unknown.
        edges = self._window.advance(self._window_size, room.shards, threads)
        if not edges:
            return
        fit_workers = self._pool.restriction
        workers = dict.fromkeys(edges, fit_workers) if fit_workers else {}
        workers |= {shard: [worker] for shard, worker in self._slots.take(edges, room).items()}
        try:
            self._index.prepare(edges)
            build = relayed_graph if self._is_relaying else storing_graph
            self._futures.submit(build(self._index, edges, workers, self._costly.launcher), workers)
        except Exception as error:
            is_damage = isinstance(error, DamageError)
            for shard in edges:
                self._end(shard, Status.FAILED if is_damage else Status.LEFT)
            if not is_damage:
                raise

    def _await_scheduler(self) -> None:
        """Dask reconnects, as after a laptop's sleep, and lost tasks are then sent again."""
        self._disconnected_at = self._disconnected_at or time.monotonic()
        is_over = time.monotonic() > self._disconnected_at + reconnect_seconds()
        if is_over or self._pool.client.status not in ("running", "connecting"):
            raise DisconnectedError("the connection to the scheduler was lost")
        time.sleep(_TICK_SECONDS)

    def _tick(self) -> None:
        """Twice a second: look after the cluster, heed `cancel`, and tell of the progress."""
        now = time.monotonic()
        if now < self._next_tick:
            return
        self._next_tick = now + self._tick_seconds
        if self._pool.client.status != "running":
            raise ConnectionError
        self._pool.refresh()
        if self._disconnected_at:
            self._costly.subscribe()
        self._disconnected_at = None
        self._give_up_hopeless()
        if run_status.is_cancelled(self._index.store.objects):
            raise CancelledError("the run was cancelled")
        for shard in self._futures.recall_stranded(set(self._pool.threads)):
            self._end(shard, Status.LEFT)
        if not self._halt:
            self._costly.ask_for_workers(self._window.waiting(), self._full_window)
        self._progress.note_compiling(self._compiling.poll())
        self._watcher(self._progress.now(self._pool.size))
        if now >= self._next_beat:
            self._next_beat = now + run_status.BEAT_SECONDS
            self._write_status("running", run_status.PAUSED if self._pool.is_paused else None)

    def _give_up_hopeless(self) -> None:
        """Fail the shards that keep being cut off. If none has ever finished, all would be."""
        for shard, cause in self._costly.review_cut_offs().items():
            self._failures[shard] = cause
            for recalled in self._futures.recall(shard):
                self._end(recalled, Status.FAILED)
            self._index[shard] = Status.FAILED
            self._costly.starts.end(shard)
            self._costly.stop(shard)
            self._cut_offs_in_a_row += 1
            if not self._finished_costly or self._cut_offs_in_a_row >= ATTEMPTS:
                self._stop_after_costly_shards(CutOffError(cause))

    def _settle(self, shard: Shard, outcome: Outcome | BaseException) -> Status:
        """Act on a task's outcome, and give the shard's new status."""
        match outcome:
            case None | "stopped":
                return Status.DONE
            case "damaged":
                return Status.FAILED
            case "unseen":
                self._begin_relaying()
            case dict():
                self._write(shard, outcome)
                if not self._costly.are_left:  # They keep their claims if workers can write those.
                    self._begin_relaying()
                return Status.DONE
            case ("unsent", str(address)):
                self._costly.send_bundles(address)
            case ("fault", str(cause)):
                raise MachineError(cause)
            case BaseException() if not self._index.unmet(shard):  # Else the error is another's.
                return self._settle_error(shard, outcome)
        return Status.LEFT

    def _write(self, shard: Shard, values: Values) -> None:
        """Write a shard for a worker that cannot. The first result of a costly shard stands."""
        store, state = self._index.store, self._index.state(shard)
        is_costly = isinstance(state.stage, CostlyStage)
        try:
            store.confirm()
            if not (is_costly and state.store.has_receipt(shard.at)):
                state.store.commit(shard.at, values)
        except StoreError:
            if is_costly:
                folder = unwritten.set_aside(store.identity, shard, values)
                fate = f"waits in {folder} until you resume the job on this machine"
                log.warning(
                    "the store cannot take the result of %s, which %s",
                    *(self._costly.name_of(shard), fate if folder else "is lost"),
                )
            raise

    def _begin_relaying(self) -> None:
        self._index.store.confirm()
        address = self._index.store.objects.address
        if not self._is_relaying and not address.startswith(MEMORY):
            log.warning(
                "workers cannot write to %s, so the launcher reads and writes for them", address
            )
        self._is_relaying = True

    def _settle_error(self, shard: Shard, error: BaseException) -> Status:
        """Dask has already retried a shard that raised. After a worker's own error, we retry."""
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
        self._failures_in_a_row += 1
        return Status.FAILED

    def _failure(self) -> RunError:
        shard = min(self._failures)
        others = f" (and {len(self._failures) - 1} more)" if len(self._failures) > 1 else ""
        return FailedShardsError(
            f"shard {shard}{others} failed {ATTEMPTS} times: {self._failures[shard]}"
        )

    def _write_status(self, state: RunState, error: str | None = None) -> None:
        failures = [
            {"shard": str(shard), "attempts": ATTEMPTS, "error": self._failures[shard]}
            for shard in sorted(self._failures)[:_FAILURES_KEPT]
        ]
        progress = self._progress.now(self._pool.size)
        entry = run_status.Entry(self._name, state, progress, len(self._failures), failures, error)
        if self._is_relaying:
            entry = replace(entry, relayed=min(len(self._slots), self._pool.size))
        self._index.store.confirm()
        run_status.write(self._index.store.objects, entry)
