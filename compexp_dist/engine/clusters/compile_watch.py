"""Whether a cluster is compiling kernels. One worker is watched, since all meet them together."""

from concurrent.futures import Future
from typing import Any

from compexp_dist.engine.clusters.client_calls import ask_identity
from compexp_dist.engine.clusters.worker_facts import COMPILE_METRIC
from compexp_dist.engine.clusters.worker_pool import WorkerPool

_SLOWEST_LOAD = 0.4  # seconds. Kernels that come from the cache take less.


class CompileWatch:
    def __init__(self, pool: WorkerPool) -> None:
        self._pool = pool
        self._question: Future[Any] | None = None
        self._last: dict[str, tuple[float, float]] = {}  # A heartbeat's time, and its metric.
        self._is_compiling = False

    def poll(self) -> bool:
        """By the latest two heartbeats that the scheduler has had. It never waits."""
        if self._question and not self._question.done():
            return self._is_compiling
        if self._question and not self._question.exception():
            for address, worker in self._question.result()["workers"].items():
                if COMPILE_METRIC in worker["metrics"]:
                    self._note(address, worker["last_seen"], worker["metrics"][COMPILE_METRIC])
        self._question = ask_identity(self._pool.client, 1)
        return self._is_compiling and bool(self._pool.threads)

    def _note(self, address: str, now: float, seconds: float) -> None:
        then, before = self._last.get(address, (now, seconds))
        if now > then:
            self._is_compiling = seconds - before > max(_SLOWEST_LOAD, (now - then) / 2)
        self._last = {address: (now, seconds)}
