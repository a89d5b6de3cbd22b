"""How long this process has spent on compiling kernels, or waiting for another that does."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_lock = threading.Lock()
_starts: list[float] = []  # That of the first thread to compile, once for each that still does.
_spent = 0.0


@contextmanager
def compiling() -> Iterator[None]:
    global _spent
    with _lock:
        _starts.append(_starts[0] if _starts else time.monotonic())
    try:
        yield
    finally:
        with _lock:
            start = _starts.pop()
            _spent += 0.0 if _starts else time.monotonic() - start


def seconds_compiling() -> float:
    with _lock:
        return _spent + (time.monotonic() - _starts[0] if _starts else 0.0)
