"""The workers of a cluster, each checked once before it is trusted with the job."""

import logging
import pickle
import time

from distributed import Client

from compexp_dist.engine.task import Loading, UnfitError, describe, sealed
from compexp_dist.engine.work import Work
from compexp_dist.errors import InputError

log = logging.getLogger("compexp")

_QUIET_SECONDS = 4.0  # Workers that are starting need not be announced.


class Crew:
    def __init__(self, client: Client, work: Work) -> None:
        self._client = client
        requirements = {stage.requirement for stages in work for stage in stages}
        self._check = sealed(Loading(list(filter(None, requirements))))
        self.threads: dict[str, int] = {}  # of the workers that are fit
        self.unfit: dict[str, str] = {}
        self._announce_at = time.monotonic() + _QUIET_SECONDS

    @classmethod
    def mustered(cls, client: Client, work: Work) -> "Crew":
        """Refuse a cluster that has an unfit worker before any work."""
        crew = cls(client, work)
        crew._call_roll()
        for address, reason in crew.unfit.items():
            raise InputError(f"worker {address} cannot run this job: {reason}")
        return crew

    def refresh(self) -> None:
        known = set(self.unfit)
        self._call_roll()
        for address in self.unfit.keys() - known:
            log.warning("worker %s is left out: %s", address, self.unfit[address])
        if self.threads:
            self._announce_at = time.monotonic() + _QUIET_SECONDS
        elif time.monotonic() > self._announce_at:
            which = "worker that can run this job" if self.unfit else "workers"
            log.warning("the cluster has no %s yet; waiting", which)
            self._announce_at = time.monotonic() + 300

    @property
    def restriction(self) -> list[str] | None:
        return list(self.threads) if self.unfit else None

    def _call_roll(self) -> None:
        present: dict[str, int] = self._client.nthreads()
        self.threads = {a: n for a, n in self.threads.items() if a in present}
        self.unfit = {a: reason for a, reason in self.unfit.items() if a in present}
        if not (new := [a for a in present if a not in self.threads and a not in self.unfit]):
            return
        answers = self._client.run(pickle.loads, self._check, workers=new, on_error="return")
        for address, answer in answers.items():
            if answer is None:
                self.threads[address] = present[address]
            elif reason := unfitness(answer):
                self.unfit[address] = reason
            # Otherwise it could not be reached, and is asked again if it is still there.


def unfitness(answer: object) -> str | None:
    """What a worker's answer shows to be wrong with its installation."""
    if isinstance(answer, UnfitError):
        return str(answer)
    if isinstance(answer, ImportError):
        return f"{describe(answer)}; install the same compexp there"
    return None
