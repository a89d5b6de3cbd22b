"""Calls to a Dask client that cannot hang, though the other end be frozen or cut off."""

import asyncio
import pickle
from collections.abc import Callable, Coroutine
from concurrent.futures import Future
from typing import Any

from distributed import Client

ANSWER_SECONDS = 15.0


def _started(client: Client, call: Coroutine[Any, Any, Any]) -> Future[Any]:
    loop: Any = client.loop
    return asyncio.run_coroutine_threadsafe(call, loop.asyncio_loop)


def ask(client: Client, method: Callable[..., Any], *arguments: Any) -> Future[Any]:
    """Start a call of one of the client's methods. The caller chooses how long to wait for it."""

    async def call() -> Any:
        return await method(*arguments, asynchronous=True)

    return _started(client, call())


async def _run(client: Client, address: str, function: Callable[..., Any], *arguments: Any) -> Any:
    return await client.run(function, *arguments, workers=[address], on_error="return")


def ask_worker(client: Client, address: str, pickled_call: bytes) -> Future[Any]:
    """Its answer is {address: the call's result, or the exception that it raised}."""
    return _started(client, _run(client, address, pickle.loads, pickled_call))


def run_on_worker(client: Client, address: str, function: Callable[..., Any]) -> Future[Any]:
    """As `ask_worker`, for a function that takes the `dask_worker`. That must have our code."""
    return _started(client, _run(client, address, function))


def events(client: Client, topic: str) -> Future[Any]:
    """The latest that the scheduler has had under a topic."""

    async def call() -> Any:
        if client.scheduler is None:
            raise ConnectionError
        return await client.scheduler.events(topic=topic)

    return _started(client, call())


def check_worker(
    client: Client, address: str, check: bytes, then: Callable[..., Any]
) -> Future[Any]:
    """Make a pickled call on a worker and, if that raises nothing, run a function there."""

    async def call() -> Any:
        answer = await _run(client, address, pickle.loads, check)
        return await _run(client, address, then) if answer == {address: None} else answer

    return _started(client, call())


def ask_identity(client: Client, workers: int) -> Future[Any]:
    """What the scheduler knows of so many of its workers, or with -1 of all."""

    async def call() -> Any:
        if client.scheduler is None:
            raise ConnectionError
        return await client.scheduler.identity(n_workers=workers)

    return _started(client, call())
