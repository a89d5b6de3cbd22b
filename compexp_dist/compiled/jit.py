"""Decorators that compile a function, and the cache that keeps the machine code.

A *kernel* is a compiled function that Python calls. A *piece* is one that only kernels and other
pieces call, and is compiled as part of each kernel that uses it.

Numba's own cache goes stale when a callee in another file changes, fails on a read-only install
and takes no lock on a shared folder. Ours is local to the node, and keyed on the CPU and on the
source of the kernel's module and of all that it imports.
"""

import gc
import hashlib
import os
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import locket
import numba
from numba.extending import overload

from compexp_dist.compile_clock import compiling
from compexp_dist.compiled import cpu, hooks
from compexp_dist.private_folders import private_folder
from compexp_dist.version import module_digest

F = TypeVar("F", bound=Callable[..., Any])

_LOCK_TIMEOUT_SECONDS = 30.0  # How long to wait for another process that is compiling a kernel.
# Kernels release the GIL, or a Dask worker's heartbeat would stall.
_KERNEL_OPTIONS = {"nogil": True, "error_model": "numpy"}
_PIECE_OPTIONS = _KERNEL_OPTIONS | hooks.piece_options()


def kernel(function: F) -> F:
    """Compile a function that Python calls, and cache it on disk."""
    with _jit_enabled():
        dispatcher = numba.njit(**_KERNEL_OPTIONS)(function)
    # Numba compiles at the first call, so the JIT must be enabled then too.
    dispatcher.compile = _jit_enabled()(dispatcher.compile)
    if root := _cache_root():
        module = function.__module__
        folder = root / f"{module}-{module_digest(module)}-{cpu.digest()}"
        # With nowhere to write, or no way to, every process compiles for itself.
        with suppress(RuntimeError, OSError, AttributeError):
            _enable_caching(dispatcher, folder, function.__name__)
    return cast(F, dispatcher)


def inline(function: F) -> F:
    """Compile a piece of a kernel. It may not allocate, and in return counts no references."""
    return _piece(function, forceinline=True)


def outline(function: F) -> F:
    """Compile a piece that is large or rarely reached, and so need not be inlined."""
    return _piece(function, forceinline=False)


def by_type(pieces: Mapping[type, Callable[..., Any]]) -> Callable[..., Any]:
    """A piece that calls one of these `inline` pieces, by the class of its first argument.

    The classes are named tuples. The choice is made at compile time, so only the chosen piece is
    compiled.
    """

    def dispatch(*arguments: Any) -> Any:
        return pieces[type(arguments[0])](*arguments)

    def implementation(*types: Any) -> Any:
        return cast(Any, pieces[types[0].instance_class]).py_func

    overload(dispatch, {"forceinline": True, **_PIECE_OPTIONS}, strict=False)(implementation)
    return dispatch


def _piece(function: F, forceinline: bool) -> F:
    with _jit_enabled():
        return cast(F, numba.njit(forceinline=forceinline, **_PIECE_OPTIONS)(function))


@contextmanager
def _jit_enabled() -> Iterator[None]:
    """Override NUMBA_DISABLE_JIT, which is meant for the user's code: Python cannot run `simd`."""
    if not numba.config.DISABLE_JIT:
        yield
        return
    numba.config.DISABLE_JIT = 0
    try:
        yield
    finally:
        numba.config.DISABLE_JIT = 1


@cache
def _cache_root() -> Path | None:
    if folder := os.environ.get("COMPEXP_CACHE_DIR"):
        return Path(folder)
    return private_folder("kernels")  # It holds code, so no other user may write to it.


def _enable_caching(dispatcher: Any, folder: Path, name: str) -> None:
    """Point the cache of the kernel `name` at `folder`, and leave the user's setting as it was."""
    # Check that the folder is writable, or Numba would fall back on the package's own.
    folder.mkdir(parents=True, exist_ok=True)
    tempfile.TemporaryFile(dir=folder).close()
    users_folder = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder)
    try:
        dispatcher.enable_caching()
    finally:
        numba.config.CACHE_DIR = users_folder
    if hooks.has_cache(dispatcher):
        dispatcher._cache.load_overload = _tolerant_loader(dispatcher._cache)
        dispatcher.compile = _locking_compiler(dispatcher, folder / f"{name}.lock")


def _tolerant_loader(disk_cache: Any) -> Callable[..., Any]:
    """Wrap `load_overload`, so that a file cut short by a crash or a full disk is built again."""
    load = disk_cache.load_overload

    def load_or_flush(*arguments: Any) -> Any:
        try:
            return load(*arguments)
        except Exception:  # Unpickling can raise almost any exception.
            disk_cache.flush()
            return None

    return load_or_flush


def _locking_compiler(dispatcher: Any, lock: Path) -> Callable[[Any], Any]:
    """Wrap `compile`, so that one process compiles a signature and the others load its work.

    Two that saved at once could leave Numba's index pointing at another signature's code. Loading
    needs no lock, so a marker file beside the lock tells that a signature has been saved.
    """
    load_or_compile = dispatcher.compile

    def compile_with_lock(signature: Any) -> Any:
        lock.parent.mkdir(parents=True, exist_ok=True)
        digest = hashlib.sha256(repr(signature).encode()).hexdigest()[:16]
        marker = lock.with_suffix(f".{digest}")
        with compiling(), hooks.compiler_lock(), _gc_paused():
            if marker.exists():
                return load_or_compile(signature)
            try:
                with locket.lock_file(lock, timeout=_LOCK_TIMEOUT_SECONDS):
                    compiled = load_or_compile(signature)
                    with suppress(OSError):
                        marker.touch()
                    return compiled
            except locket.LockError:  # The lock's holder may be frozen, as by Ctrl-Z.
                dispatcher._cache.disable()
                return load_or_compile(signature)

    return compile_with_lock


@contextmanager
def _gc_paused() -> Iterator[None]:
    """Pause the garbage collector: compiling makes millions of objects, and little garbage."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
