"""Jobs computed in this thread, with no Dask and no store, so that only the kernels are timed."""

from typing import Any

import numpy as np

from compexp_dist.engine.stage import Index, Values, in_memory
from compexp_dist.jobs import job as jobs
from compexp_dist.jobs.job_file import JobFile

Job = dict[str, Any]  # The keys of a job file.
Shards = dict[tuple[str, Index], Values]  # The outputs of each shard, by its stage and its index.


def load(job: Job) -> jobs.Job:
    return JobFile.read(job).resolve()


def compute(job: Job) -> Shards:
    """Compute every shard of a job of one case."""
    return in_memory(load(job).work[0])


def outputs_of(shards: Shards, stage: str, output: str) -> list[np.ndarray]:
    """One output of each of a stage's shards."""
    return [outputs[output] for (name, _), outputs in shards.items() if name == stage]


def final_values(shards: Shards) -> np.ndarray:
    """The value of the criterion at which each start of an `optimize` job ended."""
    return np.hstack([progress[:, -1] for progress in outputs_of(shards, "starts", "progress")])
