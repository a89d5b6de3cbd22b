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
    """The client of a cluster that we started, with checks on the start of its workers.

    Dask does not tell a client that workers have failed to start, so it would wait for ever. Each
    of the `checks` starts workers again if it can, and raises if it is no use waiting for them.
    """

    def __init__(
        self, cluster: Cluster, checks: Sequence[Callable[[], None]], is_adaptive: bool = False
    ) -> None:
        self.is_adaptive = is_adaptive
        self.checks = checks
        super().__init__(cluster, set_as_default=False, timeout=reconnect_seconds())  # type: ignore[no-untyped-call]


@contextmanager
def connected_client(address: str, **options: Any) -> Iterator[Client]:
    """Yield a client of a scheduler that is already running. `options` go to `Client`."""
    if "@" in address:
        raise InputError("a scheduler's address holds no credentials; Dask uses TLS certificates")
    try:
        # A client has one time limit, both to connect and to reconnect. A wrong address should fail
        # sooner than a run gives up on its scheduler, so a client with a short limit tries first.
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
        # Dask raises the second if an attempt to reconnect times out just as the client closes.
        with suppress(TimeoutError, RuntimeError):
            client.close(CONNECT_SECONDS)
