"""The workers of a cluster, each checked once before it is trusted with the job."""

import logging
import time
from concurrent.futures import Future, wait
from typing import Any, NamedTuple

from distributed import Client

from compexp_dist.engine.clusters import worker_facts
from compexp_dist.engine.clusters.client_calls import (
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

_QUIET_SECONDS = 4.0  # Workers that are starting need not be announced.


class Lifetime(NamedTuple):
    """That of a worker which will retire. Times are in seconds."""

    whole: float
    usable: float  # What a worker like it has left by the time that it can be given work.
    end: float  # By this machine's monotonic clock.

    @property
    def left(self) -> float:
        return self.end - time.monotonic()


class WorkerPool:
    def __init__(self, client: Client, work: Work) -> None:
        self.client = client
        code = {function for stages in work for stage in stages for function in stage.user_code}
        self._check = pickled_call(load_user_code, code)
        self.threads: dict[str, int] = {}  # of the workers that are fit
        self.present: set[str] = set()  # All that the scheduler has.
        self.lifetimes: dict[str, Lifetime] = {}
        self.batch_jobs: dict[str, str] = {}  # That each worker belongs to.
        self._replaced: set[str] = set()
        self._began = time.monotonic()
        self.unfit: dict[str, str] = {}
        self._asked: dict[str, tuple[Future[Any], float]] = {}
        self._silent: set[str] = set()
        self._announce_at = self._ask_status_at = time.monotonic() + _QUIET_SECONDS
        self.is_paused = False  # Every worker is, for want of memory.

    @classmethod
    def checked(cls, client: Client, work: Work) -> "WorkerPool":
        """Refuse a cluster that has an unfit worker before any work."""
        pool = cls(client, work)
        try:
            pool._poll(ANSWER_SECONDS)
        except OSError as error:
            raise RunError("the scheduler does not answer") from error
        for address, reason in pool.unfit.items():
            raise InputError(f"worker {address} cannot run this job: {reason}")
        return pool

    def refresh(self, patience: float = 0.0) -> None:
        known, now = set(self.unfit), time.monotonic()
        self._poll(patience)
        for address in self.unfit.keys() - known:
            log.warning("worker %s is left out: %s", address, self.unfit[address])
        silent = {a for a, (_, since) in self._asked.items() if now - since >= ANSWER_SECONDS}
        for address in silent - self._silent:
            log.warning("worker %s does not answer, and gets no work until it does", address)
        self._silent = silent
        if self.threads:
            self._announce_at = now + _QUIET_SECONDS
        elif now > self._announce_at and self._asked.keys() == silent:
            which = "worker that can run this job" if self.unfit or silent else "workers"
            log.warning("the cluster has no %s yet; waiting", which)
            self._announce_at = now + 300
        if now > self._ask_status_at:
            was_paused, self._ask_status_at = self.is_paused, now + _QUIET_SECONDS
            # One is asked first, since the answer for a large cluster is large.
            self.is_paused = self._are_paused(1) and self._are_paused(-1)
            if self.is_paused and not was_paused:
                log.warning(PAUSED)

    def replace(self, addresses: list[str]) -> bool:
        """Retire workers early. False unless the cluster is ours, and brings new ones."""
        if not (isinstance(self.client, OwningClient) and self.client.is_adaptive):
            return False
        for address in set(addresses) - self._replaced:
            run_on_worker(self.client, address, worker_facts.retire)
        self._replaced = self._replaced.union(addresses) & self.present
        return True

    @property
    def is_starting(self) -> bool:
        """Whether its first worker is being checked, or may come at any moment."""
        is_new = time.monotonic() < self._began + _QUIET_SECONDS
        return not self.threads and (is_new or self._asked.keys() != self._silent)

    @property
    def size(self) -> int:
        return sum(self.threads.values())

    @property
    def restriction(self) -> list[str] | None:
        """The workers that tasks are tied to, if any must be avoided. Tasks check theirs too."""
        return list(self.threads) if self.unfit or self._silent else None

    def _are_paused(self, count: int) -> bool:
        found = ask_identity(self.client, count).result(ANSWER_SECONDS)["workers"].values()
        return {worker["status"] for worker in found} == {"paused"}

    def _poll(self, patience: float) -> None:
        for check in self.client.checks if isinstance(self.client, OwningClient) else ():
            check()
        present: dict[str, int] = ask(self.client, self.client.nthreads).result(ANSWER_SECONDS)
        self.present = set(present)
        self.lifetimes = {a: lifetime for a, lifetime in self.lifetimes.items() if a in present}
        self.batch_jobs = {a: job for a, job in self.batch_jobs.items() if a in present}
        self.threads = {a: n for a, n in self.threads.items() if a in present}
        self.unfit = {a: reason for a, reason in self.unfit.items() if a in present}
        self._asked = {
            address: self._asked.get(address) or self._ask(address)
            for address in present.keys() - self.threads.keys() - self.unfit.keys()
        }
        wait([question for question, _ in self._asked.values()], patience)
        for address in [a for a, (question, _) in self._asked.items() if question.done()]:
            question, _ = self._asked.pop(address)
            answer = question.exception() or question.result().get(address, OSError())
            if isinstance(answer, worker_facts.WorkerFacts):
                self._admit(address, present[address], answer)
            elif reason := unfitness(answer):
                self.unfit[address] = reason
            # Otherwise it could not be reached, and is asked again if it is still there.

    def _ask(self, address: str) -> tuple[Future[Any], float]:
        question = check_worker(self.client, address, self._check, worker_facts.introduce)
        return question, time.monotonic()

    def _admit(self, address: str, threads: int, facts: worker_facts.WorkerFacts) -> None:
        self.threads[address], self.batch_jobs[address] = threads, facts.batch_job
        if facts.lifetime:
            left, now = facts.lifetime - facts.age, time.monotonic()
            is_new = facts.age < now - self._began + _QUIET_SECONDS
            usable = left if is_new else facts.lifetime
            self.lifetimes[address] = Lifetime(facts.lifetime, usable, now + left)
