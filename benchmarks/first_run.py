"""The jobs of `make demo` on a machine that has compiled no kernel yet."""

import os
from collections.abc import Iterator
from pathlib import Path
from unittest.mock import patch

from benchmarks.harness import RELEASE, ROOT, Row, earlier_release, scratch, side_by_side, usage
from compexp_dist.kinds.registry import KINDS


def _demo(tree: Path) -> float:
    with scratch() as folder, patch.dict(os.environ, COMPEXP_CACHE_DIR=str(folder / "kernels")):
        runs = (("run", f"jobs/{kind}.toml", "-o", folder / kind) for kind in KINDS)
        return sum(usage("-m", "compexp_dist", *run, tree=tree).wall for run in runs)


def rows() -> Iterator[Row]:
    with earlier_release() as tree:
        if tree:
            now, was = side_by_side(lambda: _demo(ROOT), lambda: _demo(tree))
            against = f"commit {RELEASE}, {was:.1f} s"
            yield Row("A cold `make demo`, wall time", f"{now:.1f} s", against, now / was, 0, 0.5)
