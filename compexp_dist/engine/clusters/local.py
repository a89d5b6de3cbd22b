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

_SETTINGS = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.tick.limit": "1h",
    "distributed.admin.low-level-log-length": 100,
    # A laptop that sleeps has not lost its workers.
    "distributed.scheduler.worker-ttl": None,
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
}
_QUIET = {"logging.distributed": "critical"}
# Dask's dashboard would otherwise take port 8787 on every interface, even when it is off.
LOOPBACK = "127.0.0.1:0"
_THREADS_SUFFICE = 4  # Beyond so many, a long job's threads queue for the interpreter.
_WORTH_PROCESSES, _LONG_SECONDS = 8.0, 120.0


def usable_cores() -> int:
    return int(CPU_COUNT)


def wants_processes(work: Work, workers: int) -> bool:
    """Threads start at once and suit kernels. Processes take seconds, and suit Python code."""
    stages = [stage for stages in work for stage in stages]
    in_python = sum(stage.seconds for stage in stages if stage.holds_interpreter)
    is_long = sum(stage.seconds for stage in stages) > _LONG_SECONDS
    return (
        any(stage.user_code for stage in stages)
        or (in_python > _WORTH_PROCESSES and workers > 1)
        or (is_long and workers > _THREADS_SUFFICE)
    )


@contextmanager
def local_client(workers: int, work: Work) -> Iterator[Client]:
    processes = wants_processes(work, workers)
    security = Security()
    with ExitStack() as stack:
        scratch = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
        settings = _SETTINGS | {"temporary-directory": scratch}
        stack.enter_context(dask.config.set(settings))
        stack.enter_context(_quiet())
        children = [
            stack.enter_context(closing(WorkerProcess(settings | _QUIET)))
            for _ in range(workers * processes)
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
        stack.callback(_close, cluster)
        for child in children:
            stack.callback(child.close)  # Before the scheduler, which would wait for it.
            child.join(cluster.scheduler_address)
        yield stack.enter_context(OwningClient(cluster, [child.check for child in children]))


@contextmanager
def _quiet() -> Iterator[None]:
    """Dask's own option for this would silence the caller's log handlers too."""
    theirs = logging.getLogger("distributed")
    level = theirs.level
    if not logging.getLogger("compexp").isEnabledFor(logging.DEBUG):
        theirs.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        theirs.setLevel(level)


def _close(cluster: LocalCluster) -> None:
    """Without waiting for shards that are still running after an interrupt."""
    for worker in cluster.workers.values():
        cluster.sync(worker.close, executor_wait=False)
    cluster.close()
