"""A run: compute the shards that a store lacks, and replace those that are damaged."""

import logging
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from distributed import Client

from compexp_dist.engine.clusters.worker_pool import WorkerPool
from compexp_dist.engine.graph.task import (
    Blind,
    Failed,
    Outcome,
    Stored,
    Task,
    UnfitError,
    describe,
)
from compexp_dist.engine.runtime.agenda import Agenda
from compexp_dist.engine.runtime.dispatch import Dispatch
from compexp_dist.engine.runtime.progress import ProgressEstimator
from compexp_dist.engine.stage import Shard, Values
from compexp_dist.engine.storage import run_status as run_status
from compexp_dist.engine.storage.run_status import Progress, RunState
from compexp_dist.engine.storage.shard_index import ShardIndex
from compexp_dist.engine.storage.stage_store import DamageError
from compexp_dist.errors import CompexpError, RunError, StoreError

log = logging.getLogger("compexp")

ATTEMPTS = 3
_FAILURES_IN_A_ROW = 50  # So many shards fail only when all will.
_FAILURES_KEPT = 100
_TICK_SECONDS, _OUTAGE_SECONDS = 0.5, 60.0


class FailedShardsError(RunError):
    """Some shards failed every attempt."""


class CancelledError(RunError):
    """Someone asked the run to stop."""


class DisconnectedError(RunError):
    """The scheduler has gone."""


class Coordinator:
    """Computes the shards that are left in a ledger."""

    def __init__(
        self,
        shard_index: ShardIndex,
        client: Client,
        pool: WorkerPool,
        watcher: Callable[[Progress], None],
        run: str,
    ) -> None:
        self._shard_index, self._client, self._pool, self._watcher = (
            shard_index,
            client,
            pool,
            watcher,
        )
        self._agenda, self._dispatch, self._progress_estimator = (
            Agenda(shard_index),
            Dispatch(client, pool),
            ProgressEstimator(shard_index),
        )
        self._run = run
        self._prepared: set[tuple[int, str]] = set()
        self._attempts: Counter[Shard] = Counter()
        self._failures: dict[Shard, Failed] = {}
        self._in_a_row = 0
        self._relaying = False
        self._outage: float | None = None
        self._next_tick = self._next_beat = 0.0
        self.damage: list[DamageError] = []

    def run(self) -> None:
        self._shard_index.store.confirm()
        try:
            self._loop()
            if self._failures:
                raise self._failure()
        except BaseException as error:
            with suppress(StoreError):
                if isinstance(error, KeyboardInterrupt | CancelledError):
                    self._note("cancelled" if isinstance(error, RunError) else "interrupted")
                else:
                    self._note("failed", describe(error))
            raise
        finally:
            self._dispatch.close()
        self._watcher(self._progress())
        self._note("running" if self.damage else "finished")

    def _loop(self) -> None:
        while self._in_a_row < _FAILURES_IN_A_ROW:
            try:
                self._tick()
                if not self._fill() and not self._dispatch:
                    return
                landed = self._dispatch.collect(_TICK_SECONDS)
            except CompexpError:
                raise
            except Exception as error:
                if not isinstance(error, OSError) and self._client.status == "running":
                    raise
                self._await_scheduler()
                continue
            for shard, outcome in landed:
                self._settle(shard, outcome)

    def _await_scheduler(self) -> None:
        """Dask reconnects, as after a laptop's sleep, and lost tasks are then sent again."""
        self._outage = self._outage or time.monotonic()
        if (
            self._client.status not in ("running", "connecting")
            or time.monotonic() > self._outage + _OUTAGE_SECONDS
        ):
            raise DisconnectedError("the connection to the scheduler was lost")
        time.sleep(_TICK_SECONDS)

    def _tick(self) -> None:
        if (now := time.monotonic()) < self._next_tick:
            return
        self._next_tick = now + _TICK_SECONDS
        if self._client.status != "running":
            raise ConnectionError
        self._pool.refresh()
        self._outage = None
        if run_status.is_cancelled(self._shard_index.store.objects):
            raise CancelledError("the run was cancelled")
        for shard in self._dispatch.recall_stranded():
            self._agenda.put_back(shard)
        self._watcher(self._progress())
        if now >= self._next_beat:
            self._next_beat = now + run_status.BEAT_SECONDS
            self._note("running")

    def _fill(self) -> bool:
        """Submit what fits, and say whether the agenda may have more."""
        tasks: dict[Shard, Task] = {}
        room = self._dispatch.room
        while len(tasks) < room and (shard := self._agenda.take()):
            try:
                tasks[shard] = self._task(shard)
            except DamageError as damage:
                self._settle(shard, damage)
        if tasks:
            self._dispatch.submit(tasks)
        return len(tasks) >= room

    def _task(self, shard: Shard) -> Task:
        accounts, account = self._shard_index.cases[shard.case], self._shard_index.account(shard)
        if shard[:2] not in self._prepared:
            self._shard_index.store.confirm()
            account.stage_store.prepare(account.stage)
            self._prepared.add(shard[:2])
        stages = {shard.stage, *(need.stage for need in account.stage.needs(shard.at))}
        task = Task(account.stage, shard.at, {name: accounts[name].stage_store for name in stages})
        return replace(task, inputs=list(task.read_inputs())) if self._relaying else task

    def _settle(self, shard: Shard, outcome: Outcome | None) -> None:
        match outcome:
            case Stored():
                self._finish(shard)
            case Blind(values):
                self._relay(shard, values)
            case DamageError():
                self.damage.append(outcome)
                self._agenda.abandon(shard)
            case Failed():
                self._retry(shard, outcome)
            case StoreError():
                self._retry(shard, Failed(str(outcome)))
            case UnfitError():
                with suppress(OSError):
                    self._pool.refresh(patience=_TICK_SECONDS * 10)
                if self._pool.unfit:
                    self._agenda.put_back(shard)
                else:
                    self._retry(shard, Failed(str(outcome)))
            case None:
                self._agenda.put_back(shard)

    def _finish(self, shard: Shard) -> None:
        self._in_a_row = 0
        self._attempts.pop(shard, None)
        self._agenda.finished(shard)
        self._progress_estimator.add(self._shard_index.account(shard))

    def _relay(self, shard: Shard, values: Values | None) -> None:
        stage_store = self._shard_index.account(shard).stage_store
        self._shard_index.store.confirm()
        if values is None:
            self._agenda.put_back(shard)
        else:
            stage_store.commit(shard.at, values)
            self._finish(shard)
        if not self._relaying:
            self._relaying = True
            log.warning(
                "workers cannot write to %s, so the launcher reads and writes for them",
                stage_store.objects.address,
            )

    def _retry(self, shard: Shard, failed: Failed) -> None:
        self._attempts[shard] += 1
        log.debug("shard %s failed: %s", shard, failed.trace or failed.error)
        if self._attempts[shard] < ATTEMPTS:
            self._agenda.put_back(shard)
            return
        del self._attempts[shard]
        self._failures[shard] = failed
        self._in_a_row += 1
        self._agenda.abandon(shard)

    def _failure(self) -> RunError:
        shard = min(self._failures)
        others = f" (and {len(self._failures) - 1} more)" if len(self._failures) > 1 else ""
        return FailedShardsError(
            f"shard {shard}{others} failed {ATTEMPTS} times: {self._failures[shard].error}"
        )

    def _progress(self) -> Progress:
        return self._progress_estimator.progress(sum(self._pool.threads.values()))

    def _note(self, state: RunState, error: str | None = None) -> None:
        failures = [
            {"shard": str(shard), "attempts": ATTEMPTS, "error": self._failures[shard].error}
            for shard in sorted(self._failures)[:_FAILURES_KEPT]
        ]
        entry = run_status.Entry(
            self._run, state, self._progress(), len(self._failures), failures, error
        )
        self._shard_index.store.confirm()
        run_status.write(self._shard_index.store.objects, entry)
