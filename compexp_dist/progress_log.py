"""Signs that long work is going on, with the time that it has left. Short work shows nothing.

They are lines in the log. In a terminal or a notebook they may be one line that is redrawn instead.
"""

import logging
import sys
import threading
import time
from contextlib import suppress
from typing import Self

from compexp_dist.blocks import duration
from compexp_dist.compile_clock import seconds_compiling

log = logging.getLogger("compexp")

_MIN_GAP_SECONDS = 2.0
_MAX_GAP_SECONDS = 600.0
_TICK_SECONDS = 0.5
COMPILING = "compiling kernels, which later runs reuse"


def is_interactive() -> bool:
    """Whether someone is watching standard error, in a terminal or a notebook."""
    stream = sys.stderr
    if type(stream).__module__.startswith("ipykernel"):
        return True
    with suppress(AttributeError, ValueError):  # There may be no stream, or a closed one.
        return stream.isatty()
    return False


def _is_silenced() -> bool:
    """Whether the user has turned our notices off. A level that is merely inherited does not."""
    return log.disabled or log.level > logging.INFO or log.manager.disable >= logging.INFO


class _StatusLine:
    """The line that is redrawn. Of several pieces of work, the one that began last has it."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._owners: list[object] = []
        self._width = 0  # Of the text on show.

    def take(self, owner: object) -> None:
        with self._lock:
            self._owners.append(owner)
            log.addFilter(self._make_way)

    def leave(self, owner: object) -> None:
        with self._lock:
            self.draw(owner, "")
            self._owners.remove(owner)
            if not self._owners:
                log.removeFilter(self._make_way)

    def draw(self, owner: object, text: str) -> None:
        with self._lock, suppress(OSError, ValueError):
            if self._owners[-1:] == [owner] and (text or self._width):
                sys.stderr.write(f"\r{text.ljust(self._width)}" + ("" if text else "\r"))
                sys.stderr.flush()
                self._width = len(text)

    def _make_way(self, record: logging.LogRecord) -> bool:
        """Clear the line before a message is printed."""
        with self._lock:
            if self._owners:
                self.draw(self._owners[-1], "")
        return True


_status_line = _StatusLine()


class ProgressLog:
    """Logs the state of some work when it is called, less often the longer the work takes.

    As a context it also speaks between the calls, counts the time down, and tells of compiling.
    `planned_seconds` is the time to expect until a call gives a better one. With `redraws`, an
    interactive user gets the line that is redrawn.
    """

    def __init__(self, work: str, planned_seconds: float | None = None, redraws: bool = True):
        self._work = work
        self._began = time.monotonic()
        self._next_line_at = self._began + _MIN_GAP_SECONDS
        self._state = ""
        self._ends_at = self._began + planned_seconds if planned_seconds else None
        self._compiling_before = seconds_compiling()
        self._redraws = redraws
        self._has_ended = threading.Event()
        self._ticker: threading.Thread | None = None

    def __call__(
        self, state: str, seconds_ahead: float = 0.0, seconds_left: float | None = None
    ) -> None:
        """Note the state. Outside a context, log it if a line is due before the next call.

        `seconds_ahead` is an estimate of the time until that call.
        """
        now = time.monotonic()
        self._state = state
        if seconds_left is not None:
            self._ends_at = now + seconds_left
        if self._ticker is None and now + seconds_ahead >= self._next_line_at:
            self._log(self._line())

    def count(self, done: int, total: int | None, noun: str) -> None:
        """Note that so many equal steps are done. The time left follows from their pace."""
        if not total or done > total:
            self(f"{done:,} {noun} done")
            return
        compiling = seconds_compiling() - self._compiling_before
        elapsed = max(time.monotonic() - self._began - compiling, 0.0)
        seconds_left = elapsed * (total - done) / done if done else None
        self(f"{done:,} of {total:,} {noun} done", seconds_left=seconds_left)

    def __enter__(self) -> Self:
        self._redraws = self._redraws and is_interactive() and not _is_silenced()
        if self._redraws:
            _status_line.take(self)
        self._ticker = threading.Thread(target=self._tick_until_end, daemon=True)
        self._ticker.start()
        return self

    def __exit__(self, *error: object) -> None:
        self._has_ended.set()
        assert self._ticker is not None
        self._ticker.join()
        if self._redraws:
            _status_line.leave(self)

    def _tick_until_end(self) -> None:
        compiling_before = seconds_compiling()
        while not self._has_ended.wait(_TICK_SECONDS):
            compiling_now = seconds_compiling()
            compiling, compiling_before = compiling_now - compiling_before, compiling_now
            if self._ends_at is not None:
                self._ends_at += compiling  # No estimate allows for it.
            if time.monotonic() < self._next_line_at:
                continue
            line = f"{self._work}: {COMPILING}" if compiling > _TICK_SECONDS / 2 else self._line()
            if self._redraws:
                _status_line.draw(self, line)
            else:
                self._log(line)

    def _line(self) -> str:
        now = time.monotonic()
        parts = [self._state] if self._state else []
        if self._state != COMPILING:
            if self._ends_at is not None and self._ends_at > now:
                parts.append(f"about {duration(self._ends_at - now)} left")
            elif self._ticker is not None:
                parts.append(f"{duration(now - self._began)} so far")
        return f"{self._work}: {', '.join(parts)}"

    def _log(self, line: str) -> None:
        now = time.monotonic()
        gap = (now - self._began) / 4
        self._next_line_at = now + min(_MAX_GAP_SECONDS, max(_MIN_GAP_SECONDS, gap))
        log.info("%s", line)
