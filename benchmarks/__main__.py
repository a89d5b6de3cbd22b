"""python -m benchmarks [SUITE...] prints a Markdown table, and fails if a target is missed."""

import logging
import os
import platform
import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path

from llvmlite.binding import get_host_cpu_features, get_host_cpu_name
from threadpoolctl import threadpool_limits

from compexp_dist.compiled.cpu import instruction_set

SUITES = (
    "strauss",
    "mixing",
    "arrays",
    "all_arrays",
    "eise",
    "kriging",
    "emulator",
    "design",
    "trust",
    "sensitivity",
    "simulate",
    "sequential",
    "fields",
    "optimize",
    "records",
    "mars",
    "franco",
    "commands",
    "first_run",
    "engine",
    "scale",
)
_VECTOR_SUITES = ("strauss", "mixing", "arrays", "eise", "kriging")
_NAMES = {"avx512f": "AVX-512", "avx": "AVX2", "neon": "NEON", "sse2": "SSE2"}


def _model() -> str:
    listing = Path("/proc/cpuinfo")
    text = listing.read_text() if listing.exists() else ""
    named = re.search(r"model name\s*: (.*)", text)
    return f"{named[1] if named else platform.processor()} ({get_host_cpu_name()})"


def _without_avx512() -> dict[str, str]:
    """For OpenBLAS too, which the rivals use."""
    features = re.sub(r"\+(avx512|avx10|evex)", r"-\1", get_host_cpu_features().flatten())
    return {"NUMBA_CPU_FEATURES": features, "OPENBLAS_CORETYPE": "Haswell"}


def main(names: list[str]) -> int:
    if unknown := set(names) - set(SUITES):
        sys.exit(f"there is no suite {unknown.pop()}; choose from {', '.join(SUITES)}")
    print(f"{_model()}, with kernels for {_NAMES[instruction_set()]}\n")
    print("| Work | Ours | Against | Ratio | Target |\n|---|---|---|---|---|", flush=True)
    logging.getLogger("compexp").setLevel(logging.ERROR)
    missed = 0
    for name in names or SUITES:
        suite = import_module(f"benchmarks.{name}")
        with threadpool_limits(1):
            for row in suite.rows():
                print(row, flush=True)
                missed += not row.is_met
    vector_suites = [name for name in names or SUITES if name in _VECTOR_SUITES]
    if instruction_set() == "avx512f" and vector_suites:
        print(flush=True)
        command = [sys.executable, "-m", "benchmarks", *vector_suites]
        missed += subprocess.run(command, env=os.environ | _without_avx512()).returncode
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
