"""Lines in the log that show long work going on, where there are no shards to count."""

import logging
import time

log = logging.getLogger("compexp")

_QUIET_SECONDS = 2.0


class ProgressLog:
    """Work that ends soon says nothing. Longer work speaks less and less often."""

    def __init__(self, work: str) -> None:
        self._work, self._began = work, time.monotonic()
        self._due = self._began + _QUIET_SECONDS

    def __call__(self, state: str, seconds_ahead: float = 0.0) -> None:
        """`seconds_ahead` is an estimate of the time until the next call."""
        if (now := time.monotonic()) + seconds_ahead >= self._due:
            self._due = now + min(600, max(_QUIET_SECONDS, (now - self._began) / 4))
            log.info("%s: %s", self._work, state)
