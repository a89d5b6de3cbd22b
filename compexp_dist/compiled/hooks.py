"""The private parts of Numba that we use, each with a fallback in case a release renames it.

With the fallbacks, kernels compile as by plain `njit`: more slowly, and with the same results.
"""

import threading
from contextlib import AbstractContextManager, suppress
from functools import cache
from typing import Any

import numba
from llvmlite import binding

# A piece counts no references, and needs no wrapper through which Python or C could call it.
_PRIVATE_OPTIONS = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def piece_options() -> dict[str, Any]:
    """The options of `njit` that spare a piece its wrappers and its own machine code."""
    options: dict[str, Any] = {}
    with suppress(ImportError, AttributeError):
        from numba.core.cpu import CPUTargetOptions

        for name, setting in _PRIVATE_OPTIONS.items():
            if hasattr(CPUTargetOptions, name):
                options[name] = setting
    with suppress(ImportError, AttributeError, TypeError):
        from compexp_dist.compiled.pieces import PieceCompiler

        options["pipeline_class"] = PieceCompiler
    return options


@cache
def compiler_lock() -> AbstractContextManager[Any]:
    """The lock that lets one thread compile at a time."""
    try:
        from numba.core.compiler_lock import global_compiler_lock
    except ImportError:
        return threading.RLock()
    lock: AbstractContextManager[Any] = global_compiler_lock
    return lock


def has_cache(dispatcher: Any) -> bool:
    """Whether a compiled function's disk cache has the methods that `jit` wraps or calls."""
    disk_cache = getattr(dispatcher, "_cache", None)
    return all(hasattr(disk_cache, method) for method in ("load_overload", "flush", "disable"))


def target() -> tuple[str, str, str]:
    """The platform, model and features of the CPU that Numba compiles for."""
    with suppress(ImportError, AttributeError):
        from numba.core.registry import cpu_target

        platform, model, features = cpu_target.target_context.codegen().magic_tuple()
        return platform, model, features
    model = numba.config.CPU_NAME or binding.get_host_cpu_name()
    features = numba.config.CPU_FEATURES
    if features is None:
        features = binding.get_host_cpu_features().flatten()
    return binding.get_process_triple(), model, features
