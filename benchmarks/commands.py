"""Commands on large tables, as a user runs them."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from benchmarks.harness import Row, command_usage, scratch_folder, side_by_side
from compexp_dist.ndarrays import FloatArray

_SECONDS_ALLOWED = 5


def _wall_time(work: str, command: list[str], table: FloatArray) -> Row:
    with scratch_folder() as folder:
        file = folder / "table"
        np.savetxt(file, table[:12], delimiter=",")
        command_usage(*command, file)  # To compile the kernels, on a few rows.
        np.savetxt(file, table, delimiter=",")
        (seconds,) = side_by_side(lambda: command_usage(*command, file).wall)
    return Row(
        work=work,
        ours=f"{seconds:.1f} s",
        against=f"{_SECONDS_ALLOWED} s",
        ratio=seconds / _SECONDS_ALLOWED,
        at_most=1,
        has_rival=False,
    )


def rows() -> Iterator[Row]:
    random = np.random.default_rng(0)
    yields = 50 + 9 * ndimage.uniform_filter(random.standard_normal((70, 70)), size=2)
    with_holes = np.where(random.random(yields.shape) < 0.05, np.nan, yields)
    field = ["field", "--components=3"]
    yield _wall_time("`field` on 70 x 70 plots", field, yields)
    yield _wall_time("The same with a twentieth missing", field, with_holes)
    yield _wall_time("`score` of 3,000 points in 10 factors", ["score"], random.random((3000, 10)))
