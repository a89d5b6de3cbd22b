"""Commands on large tables, as a user runs them, against the first release."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from scipy import ndimage

from benchmarks.harness import RELEASE, ROOT, Row, earlier_release, scratch, side_by_side, usage
from compexp_dist.ndarrays import FloatArray


def _tables() -> Iterator[tuple[str, FloatArray, list[str]]]:
    random = np.random.default_rng(0)
    yields = 50 + 9 * ndimage.uniform_filter(random.standard_normal((70, 70)), 2)
    holed = np.where(random.random(yields.shape) < 0.05, np.nan, yields)
    yield "`field` on 70 x 70 plots", yields, ["field", "--components=3"]
    yield "The same with a twentieth missing", holed, ["field", "--components=3"]
    yield "`score` of 3,000 points in 10 factors", random.random((3000, 10)), ["score"]


def _wall(tree: Path, command: list[str], file: Path) -> float:
    return usage("-m", "compexp_dist", *command, file, tree=tree).wall


def rows() -> Iterator[Row]:
    with earlier_release() as earlier, scratch() as folder:
        for work, table, command in _tables() if earlier else ():
            assert earlier
            runs = [partial(_wall, tree, command, folder / "table") for tree in (ROOT, earlier)]
            np.savetxt(folder / "table", table[:12], delimiter=",")
            side_by_side(*runs, rounds=1)  # To compile the kernels.
            np.savetxt(folder / "table", table, delimiter=",")
            now, was = side_by_side(*runs)
            against = f"commit {RELEASE}, {was:.1f} s"
            yield Row(f"{work}, wall time", f"{now:.1f} s", against, was / now, 5)
