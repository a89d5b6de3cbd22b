"""One BLAS thread for each shard: more would crowd the cores, and change the last bits."""

import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import lru_cache

from compexp_dist import environment

with environment.noting_library_defaults():
    from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_limits = ExitStack()
_holders: list[ThreadpoolController] = []


@contextmanager
def one_thread() -> Iterator[None]:
    """The limit is the whole process's, so it lasts until the last holder leaves.

    It binds the libraries that are loaded, so a stage imports SciPy's before its shards run.
    """
    with _lock:
        libraries = _libraries(len(sys.modules))
        if libraries not in _holders:
            _limits.enter_context(libraries.limit(limits=1, user_api="blas"))
        _holders.append(libraries)
    try:
        yield
    finally:
        with _lock:
            _holders.remove(libraries)
            if not _holders:
                _limits.close()


@lru_cache(maxsize=1)
def _libraries(modules: int) -> ThreadpoolController:
    """Looking takes milliseconds, and only an import can have loaded another BLAS."""
    return ThreadpoolController()
