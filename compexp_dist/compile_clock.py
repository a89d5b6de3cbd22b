"""How long this process has spent on compiling kernels, or waiting for another that does.

The clock runs while at least one thread is compiling, so time that threads share counts once.
"""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_lock = threading.Lock()
_compilations = 0  # How many are under way.
_running_since = 0.0  # When the clock was last started.
_seconds_before = 0.0  # What it showed then.


@contextmanager
def compiling() -> Iterator[None]:
    """Keep the clock running for the length of the block."""
    global _compilations, _running_since, _seconds_before
    with _lock:
        if _compilations == 0:
            _running_since = time.monotonic()
        _compilations += 1
    try:
        yield
    finally:
        with _lock:
            _compilations -= 1
            if _compilations == 0:
                _seconds_before += time.monotonic() - _running_since


def seconds_compiling() -> float:
    """The time on the clock, which includes that of compilations still under way."""
    with _lock:
        if _compilations == 0:
            return _seconds_before
        return _seconds_before + (time.monotonic() - _running_since)
