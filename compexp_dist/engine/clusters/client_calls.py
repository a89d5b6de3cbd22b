"""Calls to a Dask client that cannot hang, though the other end be frozen or cut off.

Each function starts a call on the client's event loop, and returns a future at once. The caller
chooses how long to wait for it.
"""

import asyncio
import pickle
from collections.abc import Callable, Coroutine
from concurrent.futures import Future
from typing import Any

from distributed import Client

ANSWER_SECONDS = 15.0  # How long a scheduler or a worker is given to answer.
ALL_WORKERS = -1  # Dask's value for no limit on the number of workers that it describes.


def ask(client: Client, method: Callable[..., Any], *arguments: Any) -> Future[Any]:
    """Call one of the client's methods."""

    async def call() -> Any:
        return await method(*arguments, asynchronous=True)

    return _start(client, call())


def ask_worker(client: Client, address: str, pickled_call: bytes) -> Future[Any]:
    """Make a pickled call on a worker, which need not have our code.

    The answer is {address: the call's result, or the exception that it raised}.
    """
    return _start(client, _run(client, address, pickle.loads, pickled_call))


def run_on_worker(client: Client, address: str, function: Callable[..., Any]) -> Future[Any]:
    """Run a function that takes the `dask_worker`, on a worker that is known to have our code.

    The answer has the same form as that of `ask_worker`.
    """
    return _start(client, _run(client, address, function))


def check_worker(
    client: Client, address: str, pickled_check: bytes, then: Callable[..., Any]
) -> Future[Any]:
    """Make a pickled call on a worker and, if that raises nothing, run the function `then` there.

    The answer is {address: the function's result, or the exception that either raised}.
    """

    async def call() -> Any:
        answer = await _run(client, address, pickle.loads, pickled_check)
        if answer != {address: None}:
            return answer
        return await _run(client, address, then)

    return _start(client, call())


def events(client: Client, topic: str) -> Future[Any]:
    """Ask the scheduler for the latest events that it has had under a topic."""

    async def call() -> Any:
        return await _scheduler_of(client).events(topic=topic)

    return _start(client, call())


def ask_identity(client: Client, most_workers: int) -> Future[Any]:
    """Ask the scheduler what it knows of itself and of some of its workers, or `ALL_WORKERS`."""

    async def call() -> Any:
        return await _scheduler_of(client).identity(n_workers=most_workers)

    return _start(client, call())


def _start(client: Client, call: Coroutine[Any, Any, Any]) -> Future[Any]:
    loop: Any = client.loop
    return asyncio.run_coroutine_threadsafe(call, loop.asyncio_loop)


async def _run(client: Client, address: str, function: Callable[..., Any], *arguments: Any) -> Any:
    return await client.run(function, *arguments, workers=[address], on_error="return")


def _scheduler_of(client: Client) -> Any:
    if client.scheduler is None:  # The client has lost its connection, or has been closed.
        raise ConnectionError
    return client.scheduler
