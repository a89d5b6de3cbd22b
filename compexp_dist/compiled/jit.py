"""Decorators that compile a function, and the cache that keeps the machine code.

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

_PATIENCE_SECONDS = 30.0
# Without the GIL, or a Dask worker's heartbeat would stall.
_OPTIONS = {"nogil": True, "error_model": "numpy"}
_PIECE_OPTIONS = _OPTIONS | hooks.piece_options()


def kernel(function: F) -> F:
    """Compile a function that Python calls, and cache it on disk."""
    with _jit_enabled():
        compiled = numba.njit(**_OPTIONS)(function)
    compiled.compile = _jit_enabled()(compiled.compile)
    if root := _cache_root():
        key = f"{function.__module__}-{module_digest(function.__module__)}-{cpu.digest()}"
        theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(root / key)
        try:
            # Checked here, or Numba would fall back on the package's own folder.
            (root / key).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=root / key).close()
            compiled.enable_caching()
            if hooks.has_cache(compiled):
                compiled._cache.load_overload = _unless_damaged(compiled._cache)
                compiled.compile = _in_turn(compiled, root / key / f"{function.__name__}.lock")
        except (RuntimeError, OSError, AttributeError):
            pass  # Nowhere to write, or no way to: compile in every process.
        finally:
            numba.config.CACHE_DIR = theirs
    return cast(F, compiled)


@contextmanager
def _jit_enabled() -> Iterator[None]:
    """Whatever NUMBA_DISABLE_JIT says for the user's own code. Python cannot run our vectors."""
    if not numba.config.DISABLE_JIT:
        yield
        return
    numba.config.DISABLE_JIT = 0
    try:
        yield
    finally:
        numba.config.DISABLE_JIT = 1


def _unless_damaged(saved: Any) -> Callable[..., Any]:
    """A file that a crash or a full disk has cut short is compiled again."""
    load = saved.load_overload

    def load_or_forget(*arguments: Any) -> Any:
        try:
            return load(*arguments)
        except Exception:  # Unpickling raises almost any.
            saved.flush()
            return None

    return load_or_forget


def _in_turn(dispatcher: Any, lock: Path) -> Callable[[Any], Any]:
    """One process compiles and the others then load its work, for which they need no lock.

    Two that saved at once could also leave the index pointing at another signature's code.
    """
    compile_for = dispatcher.compile

    def compile_in_turn(signature: Any) -> Any:
        lock.parent.mkdir(parents=True, exist_ok=True)
        saved = lock.with_suffix(f".{hashlib.sha256(repr(signature).encode()).hexdigest()[:16]}")
        with compiling(), hooks.compiler_lock(), _uncollected():
            if saved.exists():
                return compile_for(signature)
            try:
                with locket.lock_file(lock, timeout=_PATIENCE_SECONDS):
                    compiled = compile_for(signature)
                    with suppress(OSError):
                        saved.touch()
                    return compiled
            except locket.LockError:  # Its holder may be frozen, as by Ctrl-Z.
                dispatcher._cache.disable()
                return compile_for(signature)

    return compile_in_turn


@contextmanager
def _uncollected() -> Iterator[None]:
    """Compiling makes millions of objects, and looking for garbage among them finds little."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def inline(function: F) -> F:
    """Compile a piece of a kernel. It may not allocate, and in return counts no references."""
    return _piece(function, forceinline=True)


def outline(function: F) -> F:
    """Like `inline`, for a piece that is large or rarely reached."""
    return _piece(function, forceinline=False)


def _piece(function: F, forceinline: bool) -> F:
    with _jit_enabled():
        return cast(F, numba.njit(forceinline=forceinline, **_PIECE_OPTIONS)(function))


def by_type(choices: Mapping[type, Callable[..., Any]]) -> Callable[..., Any]:
    """One of several `inline` pieces, by the class of the named tuple that is its first argument.

    Only the chosen one is compiled.
    """

    def chosen(*arguments: Any) -> Any:
        return choices[type(arguments[0])](*arguments)

    def implementation(*types: Any) -> Any:
        return cast(Any, choices[types[0].instance_class]).py_func

    overload(chosen, {"forceinline": True, **_PIECE_OPTIONS}, strict=False)(implementation)
    return chosen


@cache
def _cache_root() -> Path | None:
    if chosen := os.environ.get("COMPEXP_CACHE_DIR"):
        return Path(chosen)
    return private_folder("kernels")  # It holds code.
