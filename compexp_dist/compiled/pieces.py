"""Numba's pipeline, cut short for the pieces of kernels.

Numba optimises each function with all that it calls, and makes machine code of it, before it does
the same again for the caller. A piece never runs alone, so here it stays LLVM code until its kernel
is compiled. That spares a third of the wait, and loops are unrolled once their lengths are known.
"""

from contextlib import suppress
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _UnoptimisedLibrary(JITCodeLibrary):  # type: ignore[misc]
    """A library of LLVM code that callers link in, and that is never made into machine code."""

    def _optimize_final_module(self) -> None:
        if not (hasattr(self, "_final_module") and hasattr(self, "_shared_module")):
            super()._optimize_final_module()  # This Numba has other names for them.
            return
        # Callers link in the shared module. The final one is what would become machine code, and
        # LLVM emits none for a function that is available externally.
        self._shared_module = self._final_module.clone()
        _set_linkage(self._shared_module, "linkonce_odr")
        _set_linkage(self._final_module, "available_externally")


def _set_linkage(module: Any, linkage: str) -> None:
    """Set the linkage of every function that an LLVM module defines for others to call."""
    for function in module.functions:
        if not function.is_declaration and function.linkage.name in ("external", "linkonce_odr"):
            function.linkage = linkage


class PieceCompiler(Compiler):  # type: ignore[misc]
    """Numba's compiler, writing into an `_UnoptimisedLibrary`."""

    def compile_extra(self, function: Any) -> Any:
        with suppress(AttributeError, TypeError):  # Numba then makes a library of its own.
            codegen = self.state.targetctx.codegen()
            self.state.library = _UnoptimisedLibrary(codegen, function.__qualname__)
        return super().compile_extra(function)
