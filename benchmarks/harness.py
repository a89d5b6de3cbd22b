"""Timing, and the rows of the table."""

import compileall
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from compexp_dist.compile_clock import seconds_compiling
from compexp_dist.engine.stage import Index, Values, in_memory
from compexp_dist.jobs import job as jobs
from compexp_dist.jobs.job_file import JobFile

Job = dict[str, Any]

ROOT = Path(__file__).parents[1]
RELEASE = "031f212"  # The first, which some targets are set against.


class Samples(np.ndarray):
    """One measure in each round. It prints as its median, and ratios are taken round by round."""

    def __format__(self, spec: str) -> str:
        return format(np.median(np.asarray(self)), spec)


def _rounded(ratio: float) -> str:
    return f"{ratio:,.0f}" if ratio >= 100 else f"{ratio:.3g}"


@dataclass(frozen=True)
class Row:
    work: str
    ours: str
    against: str
    ratio: ArrayLike  # One, or one for each round.
    at_least: float = 0
    at_most: float = float("inf")

    @property
    def is_met(self) -> bool:
        return self.at_least <= np.median(np.asarray(self.ratio)) <= self.at_most

    def __str__(self) -> str:
        target = f"at least {self.at_least:g}" if self.at_least else f"at most {self.at_most:g}"
        target = target.replace("at most inf", "none")
        if self.at_least and self.at_most < float("inf"):
            target = f"{self.at_least:g} to {self.at_most:g}"
        low, median, high = map(_rounded, np.percentile(np.asarray(self.ratio), [0, 50, 100]))
        ratio = f"{median} ({low} to {high})" if np.ndim(self.ratio) else median
        return (
            f"| {self.work} | {self.ours} | {self.against} | {ratio} | "
            f"{target}{'' if self.is_met else ', MISSED'} |"
        )


def cpu(action: Callable[[], object]) -> float:
    start = time.process_time()
    action()
    return time.process_time() - start


def compiled_cpu(action: Callable[[], object]) -> float:
    """For an action that is timed only once. It is repeated if it compiled or loaded a kernel."""
    before, seconds = seconds_compiling(), cpu(action)
    return seconds if seconds_compiling() == before else cpu(action)


def side_by_side(*measures: Callable[[], float], rounds: int = 3) -> list[Samples]:
    """Each measure in turn, round after round, so that all meet the same noise."""
    taken = [[measure() for measure in measures] for _ in range(rounds)]
    return list(np.array(taken).T.view(Samples))


def load(job: Job) -> jobs.Job:
    return JobFile.read(job).resolve()


def compute(job: Job) -> dict[tuple[str, Index], Values]:
    """Every shard of a job of one case, in this thread, with no Dask and no store."""
    return in_memory(load(job).work[0])


def final_values(done: dict[tuple[str, Index], Values]) -> np.ndarray:
    """Of the starts of an `optimize` job."""
    return np.hstack([done[key]["progress"][:, -1] for key in done if key[0] == "starts"])


@contextmanager
def scratch() -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder)


@contextmanager
def earlier_release() -> Iterator[Path | None]:
    """A folder that holds that commit's files, or None outside a clone that has it."""
    archive = subprocess.run(["git", "-C", ROOT, "archive", RELEASE], capture_output=True)
    if archive.returncode:
        print(f"Skipped: the rows against commit {RELEASE}, which is not here.", file=sys.stderr)
        yield None
        return
    with scratch() as folder:
        subprocess.run(["tar", "-xC", folder], input=archive.stdout, check=True)
        compileall.compile_dir(folder, quiet=2)  # As installing it would.
        yield folder


def has_package(name: str) -> bool:
    """If not, it says that the rows are skipped."""
    if not (found := find_spec(name)):
        print(f"Skipped: the rows against {name}, which is in the extra `peers`.", file=sys.stderr)
    return bool(found)


def has_r_package(name: str) -> bool:
    """If not, it says that the rows are skipped."""
    asked = ["Rscript", "-e", f"library({name})"]
    if shutil.which("Rscript") and not subprocess.run(asked, capture_output=True).returncode:
        return True
    where = f"conda-forge has r-{name.lower()}"
    print(f"Skipped: the rows against R's {name}, which is not here ({where}).", file=sys.stderr)
    return False


def in_r(package: str, timed: str, before: str = "", after: str = "", **tables: Any) -> list[float]:
    """The CPU seconds of `found <- timed`, then the numbers `after`. Tables become matrices."""
    script = [f"suppressMessages(library({package}))"]
    script += [f'{name} <- as.matrix(read.table("{name}"))' for name in tables]
    script += [before, f"took <- system.time(found <- {timed})"]
    script += [f"cat(sum(took[1:2]), {after or 'NULL'})"]
    with scratch() as folder:
        for name, table in tables.items():
            np.savetxt(folder / name, table)
        alone = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
        said = subprocess.check_output(["Rscript", "-e", "\n".join(script)], cwd=folder, env=alone)
    return list(map(float, said.split()))


@dataclass(frozen=True)
class Usage:
    wall: float
    cpu: float
    megabytes: float


# A child's peak memory starts at its parent's, so a small process stands between.
_METER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, check=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
unit = 1 if sys.platform == "darwin" else 1024
print(time.perf_counter() - start, used.ru_utime + used.ru_stime, used.ru_maxrss * unit / 1e6)
"""


def usage(*command: str | Path, tree: Path = ROOT) -> Usage:
    """Of a Python process, from its start to its end. It imports compexp from `tree`."""
    meter = [sys.executable, "-c", _METER, sys.executable]
    return Usage(*map(float, subprocess.check_output([*meter, *command], cwd=tree).split()))


def launch(job: Job, workers: int) -> Usage:
    """`compexp run` into a new store."""

    def toml(value: object) -> str:
        return json.dumps(value, separators=(", ", " = "))

    with scratch() as folder:
        (folder / "job.toml").write_text(
            "".join(f"{key} = {toml(value)}\n" for key, value in job.items())
        )
        return usage(
            "-m",
            "compexp_dist",
            "run",
            folder / "job.toml",
            "-o",
            folder / "store",
            f"--workers={workers}",
        )
