"""Where a job runs."""

import json
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields
from pathlib import Path

from distributed import Client, get_worker, secede

from compexp_dist.engine.clusters.clients import CONNECT_SECONDS, connected_client
from compexp_dist.engine.clusters.cluster_file import described_client
from compexp_dist.engine.clusters.local import local_client, usable_cores
from compexp_dist.engine.stage import Work
from compexp_dist.errors import InputError

MAX_LOCAL_WORKERS = 1024
_FILE_POLL_SECONDS = 0.2


@dataclass(frozen=True)
class ClusterSpec:
    """The user's choice of where to run. With no field set, that is every core of this machine."""

    client: Client | None = None
    workers: int | None = None  # How many cores of this machine.
    scheduler: str | None = None  # The address of one that is running.
    scheduler_file: str | Path | None = None  # A file in which a scheduler has written its address.
    cluster: str | Path | None = None  # A file that describes a cluster to start.

    def __post_init__(self) -> None:
        chosen = [field.name for field in fields(self) if getattr(self, field.name) is not None]
        if len(chosen) > 1:
            first, second = (name.replace("_", "-") for name in chosen[:2])
            raise InputError(f"{first} and {second} each say where to run; give one")
        if not isinstance(self.client, Client | None):
            raise InputError("client must be a distributed.Client; for an address, give scheduler")
        if self.workers is not None and not 1 <= self.workers <= MAX_LOCAL_WORKERS:
            raise InputError(f"workers must be from 1 to {MAX_LOCAL_WORKERS}, not {self.workers}")

    @property
    def outlives_launcher(self) -> bool:
        """Whether the cluster is the user's own, which we neither start nor close."""
        return (
            self.client is not None or self.scheduler is not None or self.scheduler_file is not None
        )

    @property
    def local_workers(self) -> int:
        """How many workers to start on this machine, which is 0 if the work runs elsewhere."""
        if self.outlives_launcher or self.cluster is not None:
            return 0
        return self.workers or usable_cores()

    @contextmanager
    def client_for(self, work: Work) -> Iterator[Client]:
        """Yield a client of the chosen cluster. Whatever this starts, it closes afterwards."""
        if self.client is not None:
            yield self.client
        elif self.cluster is not None:
            with described_client(Path(self.cluster)) as client:
                yield client
        elif self.scheduler is not None or self.scheduler_file is not None:
            address = self.scheduler or _read_scheduler_file(Path(self.scheduler_file or ""))
            with connected_client(address) as client:
                yield client
        else:
            with local_client(self.local_workers, work) as client:
                yield client


@contextmanager
def client_of_this_task(work: Work) -> Iterator[Client]:
    """Yield a client for a Dask task that submits other tasks.

    On a worker, the client is of that worker's cluster. Otherwise it is of a new local one.
    """
    try:
        worker = get_worker()
    except ValueError:
        with local_client(usable_cores(), work) as client:
            yield client
        return
    secede()  # So that this task's thread does not count as busy.
    # A client of this name shows the worker's certificate, which may be the only one here.
    with connected_client(
        worker.scheduler.address, security=worker.security, name="worker"
    ) as client:
        yield client


def _read_scheduler_file(path: Path) -> str:
    """The address in a scheduler's file.

    A scheduler that is just starting gets a few seconds to write it. Dask would wait for ever.
    """
    deadline = time.monotonic() + CONNECT_SECONDS
    while True:
        try:
            return str(json.loads(path.read_bytes())["address"])
        except (OSError, ValueError, KeyError, TypeError) as error:
            if time.monotonic() > deadline or path.is_dir():
                reason = error.strerror if isinstance(error, OSError) else "it names no address"
                raise InputError(f"cannot use the scheduler file {path}: {reason}") from error
        time.sleep(_FILE_POLL_SECONDS)
