"""LAPACK's long routines, called without the GIL. SciPy's own wrappers hold it."""

import ctypes
from functools import cache
from typing import Any

from numba.extending import get_cython_function_address

from compexp_dist.ndarrays import FloatArray


def factor(matrix: FloatArray) -> bool:
    """Replace the lower triangle with its Cholesky factor. Returns False if there is none."""
    return _overwrite_lower("dpotrf", matrix)


def inverse(lower: FloatArray) -> FloatArray:
    """The lower triangle of the inverse of the matrix that has this Cholesky factor."""
    triangle = lower.copy("F")
    _overwrite_lower("dpotri", triangle)
    return triangle


def _overwrite_lower(routine: str, matrix: FloatArray) -> bool:
    """Run a routine in place on a square matrix's lower triangle. Returns whether it succeeded."""
    assert matrix.flags.f_contiguous
    assert matrix.nbytes == 8 * len(matrix) ** 2
    size = ctypes.c_int(len(matrix))
    info = ctypes.c_int()
    _load_routine(routine)(b"L", size, matrix.ctypes.data, size, info)
    return info.value == 0


@cache
def _load_routine(name: str) -> Any:
    """A routine whose arguments are (uplo, n, a, lda, info). ctypes releases the GIL to call it."""
    int_pointer = ctypes.POINTER(ctypes.c_int)
    prototype = ctypes.CFUNCTYPE(
        None, ctypes.c_char_p, int_pointer, ctypes.c_void_p, int_pointer, int_pointer
    )
    return prototype(get_cython_function_address("scipy.linalg.cython_lapack", name))
