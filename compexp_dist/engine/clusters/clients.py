"""The Dask clients that compexp makes."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import dask
from dask.utils import parse_timedelta
from distributed import Client
from distributed.deploy.cluster import Cluster

from compexp_dist.errors import InputError, RunError

CONNECT_SECONDS = 10


def reconnect_seconds() -> float:
    """How long a scheduler may be out of reach during a run."""
    return float(parse_timedelta(dask.config.get("compexp.reconnect-timeout", "60s")))


class OwningClient(Client):
    """Of a cluster that we started. Dask would not tell it if the workers failed to."""

    def __init__(
        self, cluster: Cluster, checks: Sequence[Callable[[], None]], is_adaptive: bool = False
    ) -> None:
        self.is_adaptive = is_adaptive
        self.checks = checks  # Each raises if it is no use waiting for workers.
        super().__init__(cluster, set_as_default=False, timeout=reconnect_seconds())  # type: ignore[no-untyped-call]


@contextmanager
def connected_client(address: str, **options: Any) -> Iterator[Client]:
    """A client has one time limit, to connect and to reconnect. So a quicker one tries first."""
    if "@" in address:
        raise InputError("a scheduler's address holds no credentials; Dask uses TLS certificates")
    try:
        Client(address, timeout=CONNECT_SECONDS, set_as_default=False, **options).close()
        client = Client(address, timeout=reconnect_seconds(), set_as_default=False, **options)
    except OSError as error:
        cause = f" ({error.__cause__})" if str(error.__cause__ or "") else ""
        raise RunError(f"no scheduler answers at {address}{cause}") from error
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"cannot use the scheduler {address}: {error}") from error
    try:
        yield client
    finally:
        with suppress(TimeoutError):
            client.close(CONNECT_SECONDS)
