"""What forked processes find already done: the imports, and the start of Numba's compiler."""

import gc
from importlib import import_module

import numba

from compexp_dist.kinds.registry import KINDS, result_type

for name in ("compexp_dist.api.running", "compexp_dist.cli", "matplotlib.figure", "scipy.stats"):
    import_module(name)
for kind in KINDS:
    result_type(kind)
numba.njit(lambda: 0)()  # The first compilation loads most of the compiler.
gc.freeze()  # A child's collector then leaves these objects alone, so their pages stay shared.
