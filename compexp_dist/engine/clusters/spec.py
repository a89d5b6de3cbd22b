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


@dataclass(frozen=True)
class ClusterSpec:
    client: Client | None = None
    workers: int | None = None
    scheduler: str | None = None
    scheduler_file: str | Path | None = None
    cluster: str | Path | None = None

    def __post_init__(self) -> None:
        given = [field.name for field in fields(self) if getattr(self, field.name) is not None]
        if len(given) > 1:
            first, second = (name.replace("_", "-") for name in given[:2])
            raise InputError(f"{first} and {second} each say where to run; give one")
        if not isinstance(self.client, Client | None):
            raise InputError("client must be a distributed.Client; for an address, give scheduler")
        if self.workers is not None and not 1 <= self.workers <= MAX_LOCAL_WORKERS:
            raise InputError(f"workers must be from 1 to {MAX_LOCAL_WORKERS}, not {self.workers}")

    @property
    def outlives_launcher(self) -> bool:
        return any(
            given is not None for given in (self.client, self.scheduler, self.scheduler_file)
        )

    @property
    def local_workers(self) -> int:
        """None of them if the work runs elsewhere."""
        is_elsewhere = self.outlives_launcher or self.cluster is not None
        return 0 if is_elsewhere else self.workers or usable_cores()

    @contextmanager
    def client_for(self, work: Work) -> Iterator[Client]:
        """What this starts, it closes."""
        if self.client is not None:
            yield self.client
        elif self.cluster is not None:
            with described_client(Path(self.cluster)) as client:
                yield client
        elif self.outlives_launcher:
            with connected_client(
                self.scheduler or _address_in(Path(self.scheduler_file or ""))
            ) as client:
                yield client
        else:
            with local_client(self.local_workers, work) as client:
                yield client


@contextmanager
def client_of_this_task(work: Work) -> Iterator[Client]:
    """For a task that submits others: to its own cluster, or else to the cores of this machine."""
    try:
        worker = get_worker()
    except ValueError:
        with local_client(usable_cores(), work) as client:
            yield client
        return
    secede()  # So that its thread does not count as busy.
    # By that name it shows the worker's certificate, which may be the only one on this machine.
    with connected_client(
        worker.scheduler.address, security=worker.security, name="worker"
    ) as client:
        yield client


def _address_in(path: Path) -> str:
    """A scheduler that is starting gets a moment to write it. Dask would wait for ever."""
    deadline = time.monotonic() + CONNECT_SECONDS
    while True:
        try:
            return str(json.loads(path.read_bytes())["address"])
        except (OSError, ValueError, KeyError, TypeError) as error:
            if time.monotonic() > deadline or path.is_dir():
                reason = error.strerror if isinstance(error, OSError) else "it names no address"
                raise InputError(f"cannot use the scheduler file {path}: {reason}") from error
        time.sleep(0.2)
