"""A launcher's care of costly shards: their slots and files, and what becomes of them."""

import logging
import uuid
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import wait
from contextlib import ExitStack, contextmanager, suppress
from typing import BinaryIO

from compexp_dist.blocks import counted, duration
from compexp_dist.engine.clusters.client_calls import ANSWER_SECONDS, ask_worker
from compexp_dist.engine.clusters.worker_pool import WorkerPool
from compexp_dist.engine.graph import attempts
from compexp_dist.engine.graph.remote_calls import pickled_call
from compexp_dist.engine.runtime.demand import Demand
from compexp_dist.engine.runtime.slots import Slots
from compexp_dist.engine.runtime.starts import CutOff, Starts
from compexp_dist.engine.stage import CostlyStage, Shard, bundles_of
from compexp_dist.engine.storage import bundles
from compexp_dist.engine.storage.shard_index import ShardIndex, Status
from compexp_dist.errors import MachineError, StoreError

log = logging.getLogger("compexp")

# A shard is given up once it has been cut off so often by a worker's lifetime, or in all.
_MOST_RETIREMENTS, _MOST_CUT_OFFS = 3, 6
_TELL_SECONDS = 3.0


class CostlyShards:
    """`series` names the coordinators that take a detached job over from each other."""

    def __init__(self, index: ShardIndex, pool: WorkerPool, series: str) -> None:
        self._index = index
        self._pool = pool
        self._series = series
        token = uuid.uuid4().hex
        self.launcher = attempts.Launcher(token, f"compexp-{series or token}")
        self.slots = Slots(index, pool)
        self.starts = Starts(pool, self.launcher.topic)
        self._demand = Demand(pool.client)
        left = (state.stage for state in index.states() if state.count(Status.LEFT))
        self._stages = [stage for stage in left if isinstance(stage, CostlyStage)]
        self._copies: dict[str, BinaryIO] = {}  # The bundles, by their keys.
        self._awaited: set[str] = set()  # The workers whose replacement the user was told of.
        self._cut_offs = Counter[Shard]()
        self._retirements = Counter[Shard]()  # The cut-offs that a worker's lifetime caused.

    @property
    def are_left(self) -> bool:
        """Whether the execution began with any costly shard to do."""
        return bool(self._stages)

    @contextmanager
    def followed(self) -> Iterator[None]:
        """Follow the shards' starts. Bundles are copied now, so an edit changes no later run."""
        with ExitStack() as stack:
            for bundle in bundles_of([self._stages]):
                copy = bundles.opened(bundle, self._index.store.objects)
                self._copies[bundle.key] = stack.enter_context(copy)
            stack.callback(self._leave)
            self.subscribe()
            if self._stages and self._series:
                self.starts.replay()
            yield

    def subscribe(self) -> None:
        """Listen for starts, as must be done again after a loss of the connection."""
        if self._stages:
            self.starts.subscribe()

    def _leave(self) -> None:
        bundles.forget(self._copies)
        with suppress(Exception):  # Dask raises a bare one if the scheduler has gone.
            if self._stages:
                self._demand.show(0)
                self.starts.unsubscribe()
            if self._copies:
                self._tell_workers(bundles.forget, list(self._copies))

    def _tell_workers(self, function: Callable[..., object], *arguments: object) -> None:
        call, pool = pickled_call(function, *arguments), self._pool
        wait([ask_worker(pool.client, address, call) for address in pool.present], _TELL_SECONDS)

    def stop(self, shard: Shard | None = None) -> None:
        """End a shard that is under way, or all of them."""
        self._tell_workers(attempts.stop, self.launcher.token, shard)

    def drain(self) -> None:
        self._tell_workers(attempts.drain, self.launcher.token)
        self._demand.show(0)

    def ask_for_workers(self, waiting: dict[str, int], most: int) -> None:
        """`waiting` counts the shards of each stage that are held back for want of a slot."""
        threads = self.slots.unmet_demand(sum(waiting.values()))
        expiring = self.slots.expiring() if waiting else []
        if expiring:
            threads += sum(self._pool.threads[address] for address in expiring)
            if not self._pool.replace(expiring) and len(expiring) == len(self._pool.threads):
                self._warn_of_wait(expiring)
        if self._stages:
            self._demand.show(min(threads, most), next(iter(waiting), self._stages[0].name))

    def _warn_of_wait(self, expiring: list[str]) -> None:
        if self._awaited != set(expiring):
            self._awaited = set(expiring)
            left = max(self._pool.lifetimes[address].left for address in expiring)
            log.warning(
                "every worker retires within %s, which may be too soon for a run, so the job waits "
                "for new workers; if the runs are shorter than that, lower timeout",
                duration(left),
            )

    def send_bundles(self, address: str) -> None:
        """Send them to a worker's machine, in blocks. If the worker leaves, another will ask."""

        def call(function: Callable[..., object], *arguments: object) -> object:
            question = ask_worker(self._pool.client, address, pickled_call(function, *arguments))
            answer = question.result(4 * ANSWER_SECONDS).get(address, OSError())
            if isinstance(answer, MachineError):
                raise MachineError(f"on worker {address}, {answer}")
            if isinstance(answer, BaseException):
                raise ConnectionError from answer
            return answer

        with suppress(OSError):
            for key, copy in self._copies.items():
                if not call(bundles.is_here, key):
                    transfer = uuid.uuid4().hex
                    copy.seek(0)
                    while block := copy.read(bundles.BLOCK_BYTES):
                        call(bundles.receive, key, transfer, block)
                    call(bundles.receive, key, transfer, b"")

    def review_cut_offs(self) -> dict[Shard, str]:
        """Tell of the shards that were cut off, and return those to give up, with the cause."""
        causes = {}
        for cut in self.starts.cut_off(lambda shard: self._index[shard] != Status.DONE):
            if self._index[cut.shard] == Status.FAILED or self._is_stored(cut.shard):
                continue
            self._cut_offs[cut.shard] += 1
            self._retirements[cut.shard] += cut.is_by_retirement
            if cut.is_by_retirement:
                self.slots.note_cut_off(cut.seconds)
            if cause := self._cause(cut):
                causes[cut.shard] = cause
            else:
                how = "reached its lifetime" if cut.is_by_retirement else "was lost"
                log.warning(
                    "%s was cut off after %s, when worker %s %s; it starts again from nothing",
                    *(self.name_of(cut.shard), duration(cut.seconds), cut.worker, how),
                )
        return causes

    def _is_stored(self, shard: Shard) -> bool:
        with suppress(StoreError):
            return self._index.state(shard).store.has_receipt(shard.at)
        return False

    def name_of(self, shard: Shard) -> str:
        stage = self._index.state(shard).stage
        assert isinstance(stage, CostlyStage)
        name = stage.name_of(shard.at)
        return f"{name} of case {shard.case}" if len(self._index.cases) > 1 else name

    def _cause(self, cut: CutOff) -> str | None:
        times = counted(self._cut_offs[cut.shard], "time")
        fact = f"{self.name_of(cut.shard)} was cut off {times}, last after {duration(cut.seconds)}"
        if self._retirements[cut.shard] >= _MOST_RETIREMENTS:
            return (
                f"{fact}, because it takes longer than a worker's lifetime; raise the workers' "
                "--lifetime and their walltime, or set a shorter timeout"
            )
        if self._cut_offs[cut.shard] >= _MOST_CUT_OFFS:
            return (
                f"{fact}, because its workers keep being lost; check their lifetime, walltime "
                "and memory, or set a shorter timeout"
            )
        return None
