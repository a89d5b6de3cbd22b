"""Commands on large tables, as a user runs them, against the first release."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import ndimage

from benchmarks.harness import (
    FIRST_RELEASE,
    Row,
    command_usage,
    first_release,
    scratch_folder,
    side_by_side,
)
from compexp_dist.ndarrays import FloatArray


def _against_first_release(tree: Path, work: str, command: list[str], table: FloatArray) -> Row:
    with scratch_folder() as folder:
        file = folder / "table"
        measures = (
            lambda: command_usage(*command, file).wall,
            lambda: command_usage(*command, file, tree=tree).wall,
        )
        np.savetxt(file, table[:12], delimiter=",")
        side_by_side(*measures, rounds=1)  # To compile the kernels, on a few rows.
        np.savetxt(file, table, delimiter=",")
        ours, theirs = side_by_side(*measures)
    return Row(
        work=f"{work}, wall time",
        ours=f"{ours:.1f} s",
        against=f"commit {FIRST_RELEASE}, {theirs:.1f} s",
        ratio=theirs / ours,
        at_least=5,
    )


def rows() -> Iterator[Row]:
    random = np.random.default_rng(0)
    yields = 50 + 9 * ndimage.uniform_filter(random.standard_normal((70, 70)), size=2)
    with_holes = np.where(random.random(yields.shape) < 0.05, np.nan, yields)
    design = random.random((3000, 10))
    field = ["field", "--components=3"]
    with first_release() as tree:
        if not tree:
            return
        yield _against_first_release(tree, "`field` on 70 x 70 plots", field, yields)
        yield _against_first_release(tree, "The same with a twentieth missing", field, with_holes)
        yield _against_first_release(
            tree, "`score` of 3,000 points in 10 factors", ["score"], design
        )
