"""The workers of a cluster, each checked once before it is trusted with the job.

A worker that the scheduler has is *present*. It is asked to load our code and the user's, and is
then *fit* or *unfit*. One that leaves the question unanswered for long is *silent*.
"""

import logging
import time
from concurrent.futures import Future, wait
from typing import Any, NamedTuple, TypeVar

from distributed import Client

from compexp_dist.engine.clusters import worker_facts
from compexp_dist.engine.clusters.client_calls import (
    ALL_WORKERS,
    ANSWER_SECONDS,
    ask,
    ask_identity,
    check_worker,
    run_on_worker,
)
from compexp_dist.engine.clusters.clients import OwningClient
from compexp_dist.engine.graph.remote_calls import load_user_code, pickled_call, unfitness
from compexp_dist.engine.stage import Work
from compexp_dist.engine.storage.run_status import PAUSED
from compexp_dist.errors import InputError, RunError

log = logging.getLogger("compexp")

T = TypeVar("T")

_STARTUP_SECONDS = 4.0  # How long workers may take to appear, before the user is told of the wait.
_REMINDER_SECONDS = 300.0  # How often the user is told again.
_PAUSE_POLL_SECONDS = 4.0


class Lifetime(NamedTuple):
    """The life of a worker that will retire. Times are in seconds."""

    whole: float  # From its start until it retires.
    usable: float  # What a worker like it has left by the time that it can be given work.
    end: float  # When it retires, by this machine's monotonic clock.

    @property
    def left(self) -> float:
        return self.end - time.monotonic()


class _Check(NamedTuple):
    """The check of a worker, which has been sent and whose answer has not yet been read."""

    answer: Future[Any]
    sent_at: float


class WorkerPool:
    """What is known of a cluster's workers, each by its address. `refresh` brings it up to date."""

    def __init__(self, client: Client, work: Work) -> None:
        self.client = client
        self.present: set[str] = set()
        self.unfit: dict[str, str] = {}  # The reason that each unfit worker is so.
        self.is_paused = False  # Whether every worker is paused, for want of memory.

        # These describe the fit workers.
        self.threads: dict[str, int] = {}
        self.batch_jobs: dict[str, str] = {}  # The batch job that each belongs to.
        self.lifetimes: dict[str, Lifetime] = {}  # Only those that will retire have one.

        stages = [stage for case in work for stage in case]
        user_code = {function for stage in stages for function in stage.user_code}
        self._pickled_check = pickled_call(load_user_code, user_code)
        self._checks: dict[str, _Check] = {}
        self._silent: set[str] = set()
        self._retiring: set[str] = set()  # The workers that `replace` has told to leave.

        self._began = time.monotonic()
        self._warn_of_wait_at = self._began + _STARTUP_SECONDS
        self._poll_pause_at = self._began + _PAUSE_POLL_SECONDS

    @classmethod
    def checked(cls, client: Client, work: Work) -> "WorkerPool":
        """A pool whose present workers have been checked. Raises InputError if one is unfit."""
        pool = cls(client, work)
        try:
            pool._poll(patience=ANSWER_SECONDS)
        except OSError as error:
            raise RunError("the scheduler does not answer") from error
        if pool.unfit:
            address, reason = next(iter(pool.unfit.items()))
            raise InputError(f"worker {address} cannot run this job: {reason}")
        return pool

    @property
    def size(self) -> int:
        """The number of threads that the fit workers have."""
        return sum(self.threads.values())

    @property
    def is_starting(self) -> bool:
        """Whether the first fit worker is still being checked, or may come at any moment."""
        is_new = time.monotonic() < self._began + _STARTUP_SECONDS
        return not self.threads and (is_new or self._expects_answer)

    @property
    def restriction(self) -> list[str] | None:
        """The workers that tasks must be tied to, or None if no worker has to be avoided.

        A task may then reach a new worker before its check, so each task checks its worker too.
        """
        if self.unfit or self._silent:
            return list(self.threads)
        return None

    @property
    def _expects_answer(self) -> bool:
        """Whether a worker is being checked that does not yet count as silent."""
        return self._checks.keys() != self._silent

    def refresh(self, patience: float = 0.0) -> None:
        """Take in the workers that have come and gone, and warn of any trouble.

        `patience` is how many seconds to wait for the checks of new workers.
        """
        now = time.monotonic()
        unfit_before = set(self.unfit)
        self._poll(patience)
        for address in self.unfit.keys() - unfit_before:
            log.warning("worker %s is left out: %s", address, self.unfit[address])
        self._update_silent(now)
        self._warn_if_no_workers(now)
        self._update_paused(now)

    def replace(self, addresses: list[str]) -> bool:
        """Retire workers early, so that new ones take their place.

        Only an adaptive cluster of ours brings new ones. Any other is left alone, and gives False.
        """
        if not (isinstance(self.client, OwningClient) and self.client.is_adaptive):
            return False
        for address in set(addresses) - self._retiring:
            run_on_worker(self.client, address, worker_facts.retire)
        self._retiring = self._retiring.union(addresses) & self.present
        return True

    def _poll(self, patience: float) -> None:
        """Ask the scheduler for its workers, forget those that have gone, and check the new."""
        if isinstance(self.client, OwningClient):
            for check_start in self.client.checks:
                check_start()
        nthreads: dict[str, int] = ask(self.client, self.client.nthreads).result(ANSWER_SECONDS)
        self.present = set(nthreads)
        self._forget_absent()
        self._send_checks()
        wait([check.answer for check in self._checks.values()], timeout=patience)
        self._read_answers(nthreads)

    def _forget_absent(self) -> None:
        def of_present(by_address: dict[str, T]) -> dict[str, T]:
            return {key: value for key, value in by_address.items() if key in self.present}

        self.lifetimes = of_present(self.lifetimes)
        self.batch_jobs = of_present(self.batch_jobs)
        self.threads = of_present(self.threads)
        self.unfit = of_present(self.unfit)
        self._checks = of_present(self._checks)

    def _send_checks(self) -> None:
        """Send a check to each worker that is neither judged nor being checked."""
        for address in self.present.difference(self.threads, self.unfit, self._checks):
            answer = check_worker(
                self.client, address, self._pickled_check, then=worker_facts.introduce
            )
            self._checks[address] = _Check(answer, sent_at=time.monotonic())

    def _read_answers(self, nthreads: dict[str, int]) -> None:
        """Judge each worker whose check has ended.

        One that could not be reached is not judged, and so is checked again if it is still there.
        """
        ended = [address for address, check in self._checks.items() if check.answer.done()]
        for address in ended:
            answer = self._checks.pop(address).answer
            facts_or_error = answer.exception() or answer.result().get(address)
            if isinstance(facts_or_error, worker_facts.WorkerFacts):
                self._admit(address, nthreads[address], facts_or_error)
            elif reason := unfitness(facts_or_error):
                self.unfit[address] = reason

    def _admit(self, address: str, threads: int, facts: worker_facts.WorkerFacts) -> None:
        self.threads[address] = threads
        self.batch_jobs[address] = facts.batch_job
        if not facts.lifetime:
            return
        now = time.monotonic()
        seconds_left = facts.lifetime - facts.age
        # A worker that started with this run shows how much of a life goes into starting up.
        # An older one does not, so the whole of its life is taken to be usable.
        started_with_run = facts.age < now - self._began + _STARTUP_SECONDS
        self.lifetimes[address] = Lifetime(
            whole=facts.lifetime,
            usable=seconds_left if started_with_run else facts.lifetime,
            end=now + seconds_left,
        )

    def _update_silent(self, now: float) -> None:
        silent = {
            address
            for address, check in self._checks.items()
            if now - check.sent_at >= ANSWER_SECONDS
        }
        for address in silent - self._silent:
            log.warning("worker %s does not answer, and gets no work until it does", address)
        self._silent = silent

    def _warn_if_no_workers(self, now: float) -> None:
        if self.threads:
            self._warn_of_wait_at = now + _STARTUP_SECONDS
        elif now > self._warn_of_wait_at and not self._expects_answer:
            lacking = "worker that can run this job" if self.unfit or self._silent else "workers"
            log.warning("the cluster has no %s yet; waiting", lacking)
            self._warn_of_wait_at = now + _REMINDER_SECONDS

    def _update_paused(self, now: float) -> None:
        if now <= self._poll_pause_at:
            return
        self._poll_pause_at = now + _PAUSE_POLL_SECONDS
        was_paused = self.is_paused
        # The scheduler is asked about one worker first, since its answer about all may be large.
        self.is_paused = self._are_paused(most_workers=1) and self._are_paused(ALL_WORKERS)
        if self.is_paused and not was_paused:
            log.warning(PAUSED)

    def _are_paused(self, most_workers: int) -> bool:
        identity = ask_identity(self.client, most_workers).result(ANSWER_SECONDS)
        statuses = {worker["status"] for worker in identity["workers"].values()}
        return statuses == {"paused"}
