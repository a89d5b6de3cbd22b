"""`make demo` on a machine that has compiled no kernel yet."""

import os
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import RELEASE, ROOT, Row, earlier_release, scratch, side_by_side


def _demo(tree: Path) -> float:
    """With this environment's libraries, and that tree's package."""
    with scratch() as folder:
        shutil.copytree(tree / "jobs", folder / "jobs")
        shutil.copy(tree / "Makefile", folder)
        make = ["make", f"BIN={Path(sys.executable).parent}"]
        env = os.environ | {"COMPEXP_CACHE_DIR": str(folder / "kernels"), "PYTHONPATH": str(tree)}
        command, start = [*make, "--old-file=.venv/product", "demo"], time.perf_counter()
        subprocess.run(command, cwd=folder, env=env, capture_output=True, check=True)
        return time.perf_counter() - start


def rows() -> Iterator[Row]:
    with earlier_release() as tree:
        if tree:
            now, was = side_by_side(lambda: _demo(ROOT), lambda: _demo(tree))
            against = f"commit {RELEASE}, {was:.1f} s"
            yield Row("A cold `make demo`, wall time", f"{now:.1f} s", against, now / was, 0, 0.5)
