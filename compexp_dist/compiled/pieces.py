"""Numba's pipeline, cut short for the pieces of kernels.

Numba optimises each function with all that it calls, and makes machine code of it, before it does
the same again for the caller. A piece never runs alone, so here it stays LLVM code until its kernel
is compiled. That spares a third of the wait, and loops are unrolled once their lengths are known.
"""

from contextlib import suppress
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _Library(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        if not (hasattr(self, "_final_module") and hasattr(self, "_shared_module")):
            super()._optimize_final_module()  # This Numba has other names for them.
            return
        self._shared_module = self._final_module.clone()  # What a caller links in.
        _relink(self._shared_module, "linkonce_odr")
        _relink(self._final_module, "available_externally")  # So no machine code is made of it.


def _relink(module: Any, linkage: str) -> None:
    for function in module.functions:
        if not function.is_declaration and function.linkage.name in ("external", "linkonce_odr"):
            function.linkage = linkage


class PieceCompiler(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        with suppress(AttributeError, TypeError):  # Then it makes a library of its own.
            self.state.library = _Library(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)
