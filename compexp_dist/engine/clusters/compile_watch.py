"""Whether a cluster is compiling kernels. One worker is asked, since all meet them together."""

import time
from concurrent.futures import Future
from typing import Any

from compexp_dist.compile_clock import seconds_compiling
from compexp_dist.engine.clusters.client_calls import ask_worker
from compexp_dist.engine.clusters.worker_pool import WorkerPool
from compexp_dist.engine.graph.remote_calls import pickled_call

_SLOWEST_LOAD = 0.4  # seconds. Kernels that come from the cache take less.


class CompileWatch:
    def __init__(self, pool: WorkerPool) -> None:
        self._pool, self._call = pool, pickled_call(seconds_compiling)
        self._asked: tuple[str, Future[Any]] | None = None
        self._last: dict[str, tuple[float, float]] = {}  # When a worker answered, and what.
        self._is_compiling = False

    def poll(self) -> bool:
        """By the latest two answers. It never waits."""
        if self._asked and self._asked[0] in self._pool.threads:
            address, question = self._asked
            if not question.done():
                return self._is_compiling
            answer = question.exception() or question.result().get(address)
            if isinstance(answer, float):
                self._note(address, answer)
        worker = next(iter(self._pool.threads), None)
        self._asked = (
            (worker, ask_worker(self._pool.client, worker, self._call)) if worker else None
        )
        return self._is_compiling and worker is not None

    def _note(self, address: str, seconds: float) -> None:
        now = time.monotonic()
        then, before = self._last.get(address, (now, seconds))
        self._is_compiling = seconds - before > max(_SLOWEST_LOAD, (now - then) / 2)
        self._last = {address: (now, seconds)}
