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
_limits = ExitStack()  # Closing it gives the libraries their threads back.
_holders: list[ThreadpoolController] = []  # One entry for each open block of `one_thread`.


@contextmanager
def one_thread() -> Iterator[None]:
    """Limit BLAS to one thread for the length of the block.

    The limit is the whole process's, so it lasts until the last such block of any thread ends.
    It binds only the libraries that are loaded, so a stage imports SciPy's before its shards run.
    """
    with _lock:
        libraries = _loaded_libraries(len(sys.modules))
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
def _loaded_libraries(module_count: int) -> ThreadpoolController:
    """The controller of the libraries that are loaded.

    Finding them takes milliseconds, and only an import can have loaded another. So they are looked
    for again only when the number of imported modules changes.
    """
    return ThreadpoolController()
