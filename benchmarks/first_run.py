"""`make demo` on a machine that has compiled no kernel yet."""

import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import ROOT, Row, scratch_folder, wall_seconds


def _demo_seconds(kernels: Path) -> float:
    """The wall time of the demo, with this environment's libraries and this cache of kernels."""
    with scratch_folder() as folder:
        shutil.copytree(ROOT / "jobs", folder / "jobs")
        shutil.copy(ROOT / "Makefile", folder)
        # --old-file keeps make from installing an environment of its own.
        command = ["make", f"BIN={Path(sys.executable).parent}", "--old-file=.venv/product", "demo"]
        env = os.environ | {"COMPEXP_CACHE_DIR": str(kernels), "PYTHONPATH": str(ROOT)}
        return wall_seconds(
            lambda: subprocess.run(command, cwd=folder, env=env, capture_output=True, check=True)
        )


def rows() -> Iterator[Row]:
    with scratch_folder() as kernels:
        cold = _demo_seconds(kernels)
        warm = _demo_seconds(kernels)
    yield Row(
        work="`make demo` with no kernel compiled",
        ours=f"{cold:.0f} s",
        against=f"the second time, {warm:.0f} s",
        ratio=cold / warm,
    )
