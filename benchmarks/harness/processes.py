"""Work in other processes, and the time and memory that they use."""

import json
import logging
import multiprocessing
import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from threadpoolctl import threadpool_limits

from benchmarks.harness.jobs import Job

Task = TypeVar("Task")
T = TypeVar("T")

ROOT = Path(__file__).parents[2]

# It runs a command and prints its `Usage`. A child's peak memory starts at its parent's, so this
# small process stands between the benchmark and the command.
_METER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, check=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
unit = 1 if sys.platform == "darwin" else 1024
print(time.perf_counter() - start, used.ru_utime + used.ru_stime, used.ru_maxrss * unit / 1e6)
"""


@dataclass(frozen=True)
class Usage:
    """What a process used from its start to its end: seconds, and its peak memory."""

    wall: float
    cpu: float
    megabytes: float


@contextmanager
def scratch_folder() -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder)


def python_usage(*arguments: str | Path) -> Usage:
    """Measure `python ARGUMENTS`."""
    command = [sys.executable, "-c", _METER, sys.executable, *arguments]
    wall, cpu, megabytes = map(float, subprocess.check_output(command, cwd=ROOT).split())
    return Usage(wall, cpu, megabytes)


def command_usage(*arguments: str | Path) -> Usage:
    """Measure `compexp ARGUMENTS`."""
    return python_usage("-m", "compexp_dist", *arguments)


def job_usage(job: Job, workers: int) -> Usage:
    """Measure `compexp run` of a job, into a new store."""
    with scratch_folder() as folder:
        job_file = folder / "job.toml"
        job_file.write_text("".join(f"{key} = {_toml(value)}\n" for key, value in job.items()))
        return command_usage("run", job_file, "-o", folder / "store", f"--workers={workers}")


def _toml(value: object) -> str:
    """A value as inline TOML, which differs from JSON only in its = for a colon."""
    return json.dumps(value, separators=(", ", " = "))


def map_on_all_cores(function: Callable[[Task], T], tasks: Iterable[Task]) -> list[T]:
    """A parallel `map`, for work whose wall time is not measured. Each process has one thread."""
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(mp_context=context, initializer=_prepare_process) as pool:
        return list(pool.map(function, tasks))


def _prepare_process() -> None:
    threadpool_limits(1)
    # A library that loads later, such as PyTorch, would spin in threads and so waste CPU time.
    os.environ.update(OMP_NUM_THREADS="1", MKL_NUM_THREADS="1", RAYON_NUM_THREADS="1")
    warnings.simplefilter("ignore")
    logging.getLogger("compexp").setLevel(logging.ERROR)
