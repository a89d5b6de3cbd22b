"""Jobs computed in this thread, with no Dask and no store, so that only the kernels are timed."""

from typing import Any

import numpy as np

from compexp_dist.engine import blas
from compexp_dist.engine.stage import Index, Values
from compexp_dist.jobs import job as jobs
from compexp_dist.jobs.job_file import JobFile

Job = dict[str, Any]  # The keys of a job file.
Shards = dict[tuple[str, Index], Values]  # The outputs of each shard, by its stage and its index.


def load(job: Job) -> jobs.Job:
    return JobFile.read(job).resolve()


def compute(job: Job) -> Shards:
    """Compute every shard of a job of one case."""
    shards: Shards = {}
    with blas.one_thread():
        for stage in load(job).work[0]:
            for at in stage.indices():
                inputs = [shards[need.stage, need.at] for need in stage.needs(at)]
                shards[stage.name, at] = stage.conform(at, stage.compute(at, inputs))
    return shards


def outputs_of(shards: Shards, stage: str, output: str) -> list[np.ndarray]:
    """One output of each of a stage's shards."""
    return [outputs[output] for (name, _), outputs in shards.items() if name == stage]


def final_values(shards: Shards) -> np.ndarray:
    """The value of the criterion at which each start of an `optimize` job ended."""
    return np.hstack([progress[:, -1] for progress in outputs_of(shards, "starts", "progress")])
