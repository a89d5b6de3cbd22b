"""python -m benchmarks [SUITE...] prints a Markdown table, and fails if a target is missed.

Each suite also writes its table into the performance page, unless one of its rivals is missing.
"""

import logging
import os
import platform
import re
import subprocess
import sys
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from llvmlite.binding import get_host_cpu_features, get_host_cpu_name
from threadpoolctl import threadpool_limits

from benchmarks.harness import HEADER, rivals
from benchmarks.harness.page import write_table
from compexp_dist.compiled.cpu import instruction_set

SUITES = (
    "strauss",
    "mixing",
    "arrays",
    "all_arrays",
    "eise",
    "kriging",
    "emulator",
    "prediction",
    "many_runs",
    "curves",
    "calibration",
    "design",
    "trust",
    "sensitivity",
    "simulate",
    "sequential",
    "limits",
    "fronts",
    "reliability",
    "fields",
    "optimize",
    "records",
    "linear_models",
    "mars",
    "franco",
    "commands",
    "first_run",
    "engine",
    "scale",
)
# The suites that time vector kernels. On a machine with AVX-512, they run again with AVX2,
# and those are the figures that the page keeps.
_VECTOR_SUITES = ("strauss", "mixing", "arrays", "eise", "kriging", "prediction")
_INSTRUCTION_SETS = {"avx512f": "AVX-512", "avx": "AVX2", "neon": "NEON", "sse2": "SSE2"}


def _cpu_model() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    text = cpuinfo.read_text() if cpuinfo.exists() else ""
    match = re.search(r"model name\s*: (.*)", text)
    model = match[1] if match else platform.processor()
    return f"{model} ({get_host_cpu_name()})"


def _run_suites(names: Sequence[str]) -> bool:
    """Print the table, and return whether every target was met."""
    kernels = _INSTRUCTION_SETS[instruction_set()]
    machine = f"{os.cpu_count()} cores of an {_cpu_model()}, with kernels for {kernels}"
    print(f"{machine}\n\n{HEADER}", flush=True)
    logging.getLogger("compexp").setLevel(logging.ERROR)
    are_all_met = True
    for name in names:
        rivals.skipped.clear()
        rows = []
        with threadpool_limits(1):
            for row in import_module(f"benchmarks.{name}").rows():
                print(row, flush=True)
                rows.append(row)
        are_all_met &= all(row.is_met for row in rows)
        if not rivals.skipped:
            write_table(name, rows, machine)
    return are_all_met


def _run_suites_without_avx512(names: Sequence[str]) -> bool:
    """Run the suites in a process where Numba keeps to AVX2, as does the rivals' OpenBLAS."""
    features = re.sub(r"\+(avx512|avx10|evex)", r"-\1", get_host_cpu_features().flatten())
    env = os.environ | {"NUMBA_CPU_FEATURES": features, "OPENBLAS_CORETYPE": "Haswell"}
    return subprocess.run([sys.executable, "-m", "benchmarks", *names], env=env).returncode == 0


def main(names: Sequence[str]) -> int:
    if unknown := set(names) - set(SUITES):
        sys.exit(f"there is no suite {unknown.pop()}; choose from {', '.join(SUITES)}")
    names = names or SUITES
    are_all_met = _run_suites(names)
    vector_suites = [name for name in names if name in _VECTOR_SUITES]
    if instruction_set() == "avx512f" and vector_suites:
        print(flush=True)
        are_all_met &= _run_suites_without_avx512(vector_suites)
    return 0 if are_all_met else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
