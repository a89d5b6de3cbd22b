"""LAPACK's long routines, without the interpreter's lock. SciPy's own wrappers hold it."""

import ctypes
from functools import cache
from typing import Any

from numba.extending import get_cython_function_address

from compexp_dist.ndarrays import FloatArray


@cache
def _routine(name: str) -> Any:
    whole = ctypes.POINTER(ctypes.c_int)
    signature = ctypes.CFUNCTYPE(None, ctypes.c_char_p, whole, ctypes.c_void_p, whole, whole)
    return signature(get_cython_function_address("scipy.linalg.cython_lapack", name))


def _on_lower(name: str, matrix: FloatArray) -> bool:
    assert matrix.flags.f_contiguous
    assert matrix.nbytes == 8 * len(matrix) ** 2
    order, failure = ctypes.c_int(len(matrix)), ctypes.c_int()
    _routine(name)(b"L", order, matrix.ctypes.data, order, failure)
    return not failure.value


def factor(matrix: FloatArray) -> bool:
    """Replace the lower triangle with its Cholesky factor. False if there is none."""
    return _on_lower("dpotrf", matrix)


def inverse(lower: FloatArray) -> FloatArray:
    """The lower triangle of the inverse of the matrix that has this Cholesky factor."""
    _on_lower("dpotri", found := lower.copy("F"))
    return found
