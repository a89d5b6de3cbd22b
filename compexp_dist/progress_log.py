"""Lines in the log that show long work going on, where there are no shards to count."""

import logging
import time

log = logging.getLogger("compexp")

_MIN_GAP_SECONDS = 2.0
_MAX_GAP_SECONDS = 600.0


class ProgressLog:
    """Logs the state of some work, less often the longer it takes. Short work logs nothing."""

    def __init__(self, work: str) -> None:
        self._work = work
        self._began = time.monotonic()
        self._next_line_at = self._began + _MIN_GAP_SECONDS

    def __call__(self, state: str, seconds_ahead: float = 0.0) -> None:
        """Log `state` if a line is due now, or will be before the next call.

        `seconds_ahead` is an estimate of the time until that call.
        """
        now = time.monotonic()
        if now + seconds_ahead >= self._next_line_at:
            elapsed = now - self._began
            self._next_line_at = now + min(_MAX_GAP_SECONDS, max(_MIN_GAP_SECONDS, elapsed / 4))
            log.info("%s: %s", self._work, state)
