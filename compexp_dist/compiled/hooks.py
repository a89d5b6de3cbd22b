"""The private parts of Numba that we use, each with what stands in for it if a release renames it.

Kernels then compile as by plain `njit`, more slowly, and give the same results.
"""

import threading
from contextlib import AbstractContextManager, suppress
from functools import cache
from typing import Any

import numba
from llvmlite import binding

_PRIVATE_OPTIONS = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def piece_options() -> dict[str, Any]:
    """The options of `njit` that spare a piece its wrappers and its own machine code."""
    options: dict[str, Any] = {}
    with suppress(ImportError, AttributeError):
        from numba.core.cpu import CPUTargetOptions

        options |= {k: v for k, v in _PRIVATE_OPTIONS.items() if hasattr(CPUTargetOptions, k)}
    with suppress(ImportError, AttributeError, TypeError):
        from compexp_dist.compiled.pieces import PieceCompiler

        options["pipeline_class"] = PieceCompiler
    return options


@cache
def compiler_lock() -> AbstractContextManager[Any]:
    try:
        from numba.core.compiler_lock import global_compiler_lock
    except ImportError:
        return threading.RLock()
    lock: AbstractContextManager[Any] = global_compiler_lock
    return lock


def has_cache(dispatcher: Any) -> bool:
    saved = getattr(dispatcher, "_cache", None)
    return all(hasattr(saved, method) for method in ("load_overload", "flush", "disable"))


def target() -> tuple[str, str, str]:
    """The platform, model and features of the CPU that Numba compiles for."""
    with suppress(ImportError, AttributeError):
        from numba.core.registry import cpu_target

        platform, model, features = cpu_target.target_context.codegen().magic_tuple()
        return platform, model, features
    model, features = numba.config.CPU_NAME, numba.config.CPU_FEATURES
    return (
        binding.get_process_triple(),
        model or binding.get_host_cpu_name(),
        binding.get_host_cpu_features().flatten() if features is None else features,
    )
