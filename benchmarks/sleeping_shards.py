"""A preload script for Dask workers: each shard sleeps for its planned time, and computes nothing.

All else is as in a real job: the task, its reads, its claim, and its writes. So a machine of two
cores can stand for a thousand. Each sleep is appended to the file that SLEEP_LOG names.
"""

import os
import random
import time
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from compexp_dist.engine.graph import task
from compexp_dist.engine.stage import Attempt, CostlyStage, Shard, Stage, Values
from compexp_dist.kinds.registry import case_type

RUN_SECONDS = 30.0  # The planned time of a simulator's run.
_SPREAD = 0.1  # A shard's time is off by up to this share, as real ones are.
_CHECK_SECONDS = 1.0


def _sleep(
    stage: Stage, shard: Shard, inputs: Iterable[Values], attempt: Attempt | None = None
) -> Values:
    for _ in inputs:
        pass
    planned = RUN_SECONDS if attempt else stage.seconds / stage.shards
    seconds = planned * random.Random(str(shard)).uniform(1 - _SPREAD, 1 + _SPREAD)
    start = time.time()
    while (left := start + seconds - time.time()) > 0:
        time.sleep(min(left, _CHECK_SECONDS) if attempt else left)
        if attempt:
            attempt.check()
    with Path(os.environ["SLEEP_LOG"]).open("a") as log:
        log.write(f"{seconds}\n")
    return _blank(stage, shard)


def _blank(stage: Stage, shard: Shard) -> Values:
    values = {}
    for name, output in stage.outputs.items():
        if output.dtype == "bytes":
            values[name] = np.empty(0, np.uint8)
        elif output.dtype == "string":
            text = CostlyStage.OK if name == "status" else "{}"
            values[name] = np.full(output.shape_at(shard.at), text, "T")
        else:
            values[name] = np.zeros(output.shape_at(shard.at), output.dtype)
    return values


def dask_setup(worker: object) -> None:
    task._compute = _sleep
    # On a cluster each worker imports these on a core of its own. Here they would take turns.
    for kind in ("strauss", "oa", "simulate"):
        case_type(kind)
