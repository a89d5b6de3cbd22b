"""The rivals that may not be installed: Python's packages, and R's.

A suite skips the rows of a rival that is missing, and the check for it says so on stderr.
"""

import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from benchmarks.harness.processes import scratch_folder

skipped: list[str] = []  # The rivals that were missing so far.


def _report_skipped(rival: str) -> None:
    skipped.append(rival)
    print(f"Skipped: the rows against {rival}.", file=sys.stderr)


def has_package(name: str) -> bool:
    if find_spec(name):
        return True
    _report_skipped(f"{name}, which is in the extra `peers`")
    return False


def has_r_package(name: str) -> bool:
    if shutil.which("Rscript"):
        loading = subprocess.run(["Rscript", "-e", f"library({name})"], capture_output=True)
        if loading.returncode == 0:
            return True
    _report_skipped(f"R's {name}, which is not here (conda-forge has r-{name.lower()})")
    return False


class RunInR(NamedTuple):
    seconds: float  # CPU time.
    numbers: list[float]


def run_in_r(
    package: str, call: str, *, setup: str = "", report: str = "NULL", **matrices: ArrayLike
) -> RunInR:
    """Time the R expression `call`, on one thread.

    Each of `matrices` becomes a variable of R. The code `setup` runs before the clock starts. The
    expression `report` gives the numbers to return, and finds the value of `call` in `answer`.
    """
    script = [
        f"suppressMessages(library({package}))",
        *(f'{name} <- as.matrix(read.table("{name}"))' for name in matrices),
        setup,
        f"took <- system.time(answer <- {call})",
        f"cat(sum(took[1:2]), {report})",  # The user's time and the system's.
    ]
    with scratch_folder() as folder:
        for name, matrix in matrices.items():
            np.savetxt(folder / name, matrix)
        printed = subprocess.check_output(
            ["Rscript", "-e", "\n".join(script)],
            cwd=folder,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        )
    seconds, *numbers = map(float, printed.split())
    return RunInR(seconds, numbers)
