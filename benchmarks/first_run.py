"""`make demo` on a machine that has compiled no kernel yet."""

import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import (
    FIRST_RELEASE,
    ROOT,
    Row,
    first_release,
    scratch_folder,
    side_by_side,
    wall_seconds,
)


def _demo_seconds(tree: Path) -> float:
    """The wall time of the demo in `tree`, with this environment's libraries and an empty cache."""
    with scratch_folder() as folder:
        shutil.copytree(tree / "jobs", folder / "jobs")
        shutil.copy(tree / "Makefile", folder)
        # --old-file keeps make from installing an environment of its own.
        command = ["make", f"BIN={Path(sys.executable).parent}", "--old-file=.venv/product", "demo"]
        env = os.environ | {"COMPEXP_CACHE_DIR": str(folder / "kernels"), "PYTHONPATH": str(tree)}
        return wall_seconds(
            lambda: subprocess.run(command, cwd=folder, env=env, capture_output=True, check=True)
        )


def rows() -> Iterator[Row]:
    with first_release() as tree:
        if not tree:
            return
        ours, theirs = side_by_side(lambda: _demo_seconds(ROOT), lambda: _demo_seconds(tree))
    yield Row(
        work="A cold `make demo`, wall time",
        ours=f"{ours:.1f} s",
        against=f"commit {FIRST_RELEASE}, {theirs:.1f} s",
        ratio=ours / theirs,
        at_most=0.5,
    )
