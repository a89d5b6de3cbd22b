"""Runs that go on without the process that started them.

On an existing scheduler, a worker coordinates, so that the launcher's machine may be switched off.
A cluster that the launcher would start needs an owner, so a background process takes its place.
"""

import logging
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import wait
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace
from functools import partial

from distributed import Client, Reschedule, fire_and_forget, get_worker
from distributed.core import Status

from compexp_dist import environment
from compexp_dist.engine.clusters.client_calls import ANSWER_SECONDS, ask_worker
from compexp_dist.engine.clusters.spec import ClusterSpec, client_of_this_task
from compexp_dist.engine.clusters.worker_pool import WorkerPool
from compexp_dist.engine.graph.remote_calls import pickled_call
from compexp_dist.engine.runtime.completion import complete, leave_bundles
from compexp_dist.engine.runtime.execution import DisconnectedError
from compexp_dist.engine.runtime.executors import ClusterExecutor
from compexp_dist.engine.runtime.progress import ProgressEstimator
from compexp_dist.engine.stage import Work
from compexp_dist.engine.storage import run_status
from compexp_dist.engine.storage.run_status import Progress, RunState
from compexp_dist.engine.storage.shard_index import ShardIndex
from compexp_dist.engine.storage.store import Store
from compexp_dist.errors import CompexpError, InputError, RunError, describe
from compexp_dist.keywords import with_keywords

log = logging.getLogger("compexp")

_UNDECIDED = (*run_status.ALIVE, "silent", "finished")
_RETRIES = 1000  # For a coordinator that lands on a worker which cannot be one.


@contextmanager
def handover(spec: ClusterSpec, work: Work) -> Iterator[Callable[[Store, Work], None]]:
    """Reach the cluster and check its workers. What is yielded then starts the run."""
    if spec.outlives_launcher:
        with spec.client_for(work) as client:
            yield partial(_hand_to_worker, client, WorkerPool.checked(client, work))
    else:
        with _background_process(spec, work) as hand_over:
            yield hand_over


def _write_status(store: Store, work: Work, state: RunState, error: str | None = None) -> None:
    store.confirm()
    progress = ProgressEstimator(ShardIndex(store, work)).now(0)
    run_status.write(store.objects, run_status.Entry("", state, progress, error=error))


@contextmanager
def _recording_the_end(store: Store, work: Work) -> Iterator[None]:
    """Put every ending into the run's status, since there is no one else to tell."""
    try:
        yield
    except (Reschedule, DisconnectedError):
        raise
    except (Exception, KeyboardInterrupt) as error:
        with suppress(CompexpError):
            # An execution that ends so has said why itself, and which shards failed.
            entry = run_status.read(store.objects)
            if entry and entry.state not in _UNDECIDED:
                return
            if isinstance(error, KeyboardInterrupt):
                _write_status(store, work, "interrupted")
            else:
                _write_status(store, work, "failed", describe(error))


def _complete(
    store: Store,
    work: Work,
    client: Client,
    watcher: Callable[[Progress], None] | None = None,
    run: str = "",
    series: str = "",
) -> None:
    executor = ClusterExecutor(lambda: nullcontext(WorkerPool(client, work)), watcher, run, series)
    complete(store, work, executor)
    _write_status(store, work, "finished")


def _hand_to_worker(client: Client, pool: WorkerPool, store: Store, work: Work) -> None:
    store.confirm()
    questions = {
        address: ask_worker(client, address, pickled_call(store.confirm))
        for address in pool.threads
    }
    wait(questions.values(), ANSWER_SECONDS)
    for address, question in questions.items():
        if question.done() and isinstance(question.result().get(address), CompexpError):
            raise InputError(
                f"worker {address} does not see {store.objects.address}, so the job needs this "
                "launcher; leave out --detach, or use a store on a shared disk or on S3"
            )
    if not questions:
        log.warning(
            "the cluster has no workers yet; the job starts when one joins that sees the store"
        )
    leave_bundles(store, work)
    _write_status(store, work, "submitted")
    _Coordination(store, work, "", uuid.uuid4().hex).submit(client)


@dataclass(frozen=True)
class _Coordination:
    """The task that coordinates. If its worker goes, Dask runs it again on another."""

    store: Store
    work: Work
    key: str
    series: str  # It stays the same when another worker takes over.

    def submit(self, client: Client) -> None:
        key = f"coordinator-{uuid.uuid4().hex}"
        payload = pickled_call(replace(self, key=key))
        future = client.submit(pickle.loads, payload, key=key, retries=_RETRIES, priority=10**9)
        fire_and_forget(future)
        # Messages go in order, so once the scheduler has this one, the client may leave.
        receipt = f"{key}-receipt"
        client.log_event("compexp", receipt)
        while not any(message == receipt for _, message in client.get_events("compexp")):
            time.sleep(0.02)

    def __call__(self) -> None:
        try:
            self.store.confirm()
        except CompexpError as error:
            time.sleep(1)
            raise RuntimeError(str(error)) from error  # So that another worker gets to try.
        worker, entry = get_worker(), run_status.read(self.store.objects)

        def stay_or_move(_: Progress) -> None:
            if worker.status not in (Status.running, Status.paused):
                raise Reschedule

        with _recording_the_end(self.store, self.work), client_of_this_task(self.work) as client:
            if entry and entry.run == self.key:
                # Dask gives up on a key after three dead workers, and a long job outlives more.
                self.submit(client)
                return
            try:
                _complete(self.store, self.work, client, stay_or_move, self.key, self.series)
            except DisconnectedError as error:
                raise Reschedule from error


@contextmanager
def _background_process(spec: ClusterSpec, work: Work) -> Iterator[Callable[[Store, Work], None]]:
    process = subprocess.Popen(
        [sys.executable, "-m", __name__],
        env=environment.for_child({}),
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )
    assert process.stdin
    assert process.stdout
    with process.stdin as requests, process.stdout as answers:

        def send(*message: object) -> None:
            pickle.dump(message, requests)
            requests.flush()

        def hand_over(store: Store, work: Work) -> None:
            _write_status(store, work, "submitted")
            send(store, work)

        send(spec, work)
        try:
            refusal = pickle.load(answers)
        except EOFError as error:
            advice = with_keywords("try without --detach")
            raise RunError(f"the background launcher did not start; {advice}") from error
        if refusal:
            raise refusal
        yield hand_over
    threading.Thread(target=process.wait, daemon=True).start()


def _serve() -> None:
    """The background process. If its parent leaves without sending a store, it ends too."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    environment.replace_with(environment.of_user())  # Batch jobs inherit it.
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    spec, work = pickle.load(sys.stdin.buffer)
    with ExitStack() as stack:
        with answers:
            try:
                client = stack.enter_context(spec.client_for(work))
                WorkerPool.checked(client, work)
            except CompexpError as refusal:
                pickle.dump(refusal, answers)
                return
            pickle.dump(None, answers)
        store, work = pickle.load(sys.stdin.buffer)
        with _recording_the_end(store, work):
            _complete(store, work, client)


if __name__ == "__main__":
    _serve()
