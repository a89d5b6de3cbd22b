"""A cluster on this machine, which listens on loopback only."""

import logging
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager

import dask
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster, Security

from compexp_dist.engine.clusters.clients import OwningClient
from compexp_dist.engine.clusters.worker_processes import WorkerProcess
from compexp_dist.engine.stage import Work

_DASK_SETTINGS = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.tick.limit": "1h",
    "distributed.admin.low-level-log-length": 100,
    # A laptop that sleeps has not lost its workers.
    "distributed.scheduler.worker-ttl": None,
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
}
_QUIET_WORKER = {"logging.distributed": "critical"}
# Dask's dashboard would otherwise take port 8787 on every interface, even when it is off.
LOOPBACK = "127.0.0.1:0"

# Starting processes pays if a job spends longer than this in Python, holding the interpreter.
_MAX_PYTHON_SECONDS = 8.0
# It also pays for a long job on many cores, since more threads than this queue for the interpreter.
_MAX_THREADS = 4
_LONG_JOB_SECONDS = 120.0


def usable_cores() -> int:
    """The cores that this process may use, within its affinity and its container's limit."""
    return int(CPU_COUNT)


def wants_processes(work: Work, workers: int) -> bool:
    """Whether local workers should be processes, and not threads.

    Threads start at once and suit kernels. Processes take seconds, and suit Python code.
    """
    stages = [stage for case in work for stage in case]
    if any(stage.user_code for stage in stages):
        return True
    python_seconds = sum(stage.seconds for stage in stages if stage.holds_interpreter)
    if python_seconds > _MAX_PYTHON_SECONDS and workers > 1:
        return True
    total_seconds = sum(stage.seconds for stage in stages)
    return total_seconds > _LONG_JOB_SECONDS and workers > _MAX_THREADS


@contextmanager
def local_client(workers: int, work: Work) -> Iterator[Client]:
    """Start a cluster on `workers` cores, yield its client, and close both afterwards.

    The scheduler runs in this process. So does one worker with a thread for each core, unless the
    work wants a process for each.
    """
    process_count = workers if wants_processes(work, workers) else 0
    security = Security()
    with ExitStack() as stack:
        scratch = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
        settings = _DASK_SETTINGS | {"temporary-directory": scratch}
        stack.enter_context(dask.config.set(settings))
        stack.enter_context(_silencing_dask())
        # The processes start first, and do their imports while the scheduler starts.
        processes = [
            stack.enter_context(closing(WorkerProcess(settings | _QUIET_WORKER)))
            for _ in range(process_count)
        ]
        cluster = LocalCluster(
            n_workers=0 if processes else 1,
            threads_per_worker=workers,
            processes=False,
            host="127.0.0.1",
            protocol="tls://" if security.require_encryption else "tcp://",
            security=security,
            dashboard_address=LOOPBACK,
            scheduler_kwargs={"dashboard": False},
            worker_dashboard_address=None,
            memory_limit=0,
            silence_logs=False,
        )
        stack.callback(_close_at_once, cluster)
        for process in processes:
            stack.callback(process.close)  # Before the scheduler, which would wait for it.
            process.connect_to(cluster.scheduler_address)
        checks = [process.restart_if_dead for process in processes]
        yield stack.enter_context(OwningClient(cluster, checks))


@contextmanager
def _silencing_dask() -> Iterator[None]:
    """Silence Dask's log, unless ours is at the level DEBUG.

    Dask's own option for this would silence the caller's log handlers too.
    """
    dask_log = logging.getLogger("distributed")
    level_before = dask_log.level
    if not logging.getLogger("compexp").isEnabledFor(logging.DEBUG):
        dask_log.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        dask_log.setLevel(level_before)


def _close_at_once(cluster: LocalCluster) -> None:
    """Close a cluster without waiting for shards that are still running after an interrupt."""
    for worker in cluster.workers.values():
        cluster.sync(worker.close, executor_wait=False)
    cluster.close()
