"""What the suites measure with: timers, ways to run a job, the rivals, and the table's rows."""

from benchmarks.harness.jobs import Job, Shards, compute, final_values, load, outputs_of
from benchmarks.harness.processes import (
    ROOT,
    Usage,
    command_usage,
    job_usage,
    map_on_all_cores,
    python_usage,
    scratch_folder,
)
from benchmarks.harness.rivals import (
    RunInR,
    has_package,
    has_r_package,
    run_in_r,
)
from benchmarks.harness.table import HEADER, NO_LIMIT, Row
from benchmarks.harness.timing import (
    Samples,
    cpu_seconds,
    side_by_side,
    timed,
    wall_seconds,
    warm_cpu_seconds,
)

__all__ = [
    "HEADER",
    "NO_LIMIT",
    "ROOT",
    "Job",
    "Row",
    "RunInR",
    "Samples",
    "Shards",
    "Usage",
    "command_usage",
    "compute",
    "cpu_seconds",
    "final_values",
    "has_package",
    "has_r_package",
    "job_usage",
    "load",
    "map_on_all_cores",
    "outputs_of",
    "python_usage",
    "run_in_r",
    "scratch_folder",
    "side_by_side",
    "timed",
    "wall_seconds",
    "warm_cpu_seconds",
]
