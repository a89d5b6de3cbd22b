"""Whether a cluster is compiling kernels. One worker is watched, since all meet them together."""

from concurrent.futures import Future
from typing import Any, NamedTuple

from compexp_dist.engine.clusters.client_calls import ask_identity
from compexp_dist.engine.clusters.worker_facts import COMPILE_METRIC
from compexp_dist.engine.clusters.worker_pool import WorkerPool

_SLOWEST_LOAD_SECONDS = 0.4  # Kernels that come from the cache take less time than this.


class _Heartbeat(NamedTuple):
    address: str
    time: float
    seconds_compiling: float  # In all, since the worker started.


class CompileWatch:
    """Follows the time of compiling that a worker reports in its heartbeats.

    The worker counts as compiling if that took over half the time between its last two.
    """

    def __init__(self, pool: WorkerPool) -> None:
        self._pool = pool
        self._request: Future[Any] | None = None
        self._last_heartbeat: _Heartbeat | None = None
        self._is_compiling = False

    def poll(self) -> bool:
        """Whether the cluster is compiling, by the scheduler's latest answer. This never waits."""
        if self._request is not None:
            if not self._request.done():
                return self._is_compiling
            if not self._request.exception():
                self._note_workers(self._request.result()["workers"])
        self._request = ask_identity(self._pool.client, most_workers=1)
        return self._is_compiling and bool(self._pool.threads)

    def _note_workers(self, workers: dict[str, Any]) -> None:
        for address, worker in workers.items():
            if COMPILE_METRIC in worker["metrics"]:
                seconds_compiling = worker["metrics"][COMPILE_METRIC]
                self._note_heartbeat(_Heartbeat(address, worker["last_seen"], seconds_compiling))

    def _note_heartbeat(self, heartbeat: _Heartbeat) -> None:
        last = self._last_heartbeat
        if last is not None and last.address == heartbeat.address and heartbeat.time > last.time:
            elapsed = heartbeat.time - last.time
            spent_compiling = heartbeat.seconds_compiling - last.seconds_compiling
            self._is_compiling = spent_compiling > max(_SLOWEST_LOAD_SECONDS, elapsed / 2)
        self._last_heartbeat = heartbeat
