"""A job that has passed every check, laid out in shards."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from compexp_dist.engine.stage import Stage
from compexp_dist.errors import InputError
from compexp_dist.json_values import Json
from compexp_dist.kinds.base import Case

MAX_SHARDS, MAX_CPU_YEARS, MAX_SHARD_BYTES = 2_000_000, 100, 16e9
_YEAR = 365.25 * 86400
_USUAL_SECONDS, _LONGEST_SECONDS, _MANY_SHARDS = 10.0, 30.0, 25_000


@dataclass(frozen=True)
class Job:
    seed: int  # For the cases that have none of their own.
    cases: list[Case[Any]]
    parameters: list[Json]  # What sets each case apart.
    layouts: list[Json]
    drew_seed: bool = False  # Whether its result depends on a seed that the user did not give.

    @property
    def kind(self) -> str:
        return self.cases[0].kind

    @property
    def shards(self) -> int:
        return sum(stage.shards for stages in self.work for stage in stages)

    @cached_property
    def work(self) -> list[list[Stage]]:
        return [case.stages(layout) for case, layout in zip(self.cases, self.layouts, strict=True)]


def laid_out(
    seed: int, cases: list[Case[Any]], parameters: list[Json], drew_seed: bool = False
) -> Job:
    """The job of these cases, cut into shards. One that is beyond the limits is refused."""
    total_seconds = sum(case.seconds() for case in cases)
    if not total_seconds <= MAX_CPU_YEARS * _YEAR:  # It may be NaN.
        raise InputError(
            f"the job would take about {total_seconds / _YEAR:.3g} CPU years, and the limit is "
            f"{MAX_CPU_YEARS}; make it smaller"
        )
    layouts = [case.lay_out(_shard_seconds(total_seconds)) for case in cases]
    job = Job(seed, cases, parameters, layouts, drew_seed)
    if job.shards > MAX_SHARDS:
        raise InputError(
            f"the job has {job.shards:,} shards, and the limit is {MAX_SHARDS:,}; split it"
        )
    shard_bytes = max(stage.shard_bytes for stages in job.work for stage in stages)
    if shard_bytes > MAX_SHARD_BYTES:
        raise InputError(
            f"a shard would need {shard_bytes / 1e9:,.0f} GB, and the limit is "
            f"{MAX_SHARD_BYTES / 1e9:.0f} GB; make the job smaller"
        )
    return job


def _shard_seconds(total_seconds: float) -> float:
    """A short job is cut to fill a laptop, and a long one to spare the scheduler.

    Threads idle during a job's last shards. So shards reach their full length only once there are
    enough of them to keep a thousand threads busy for many rounds.
    """
    longest = min(max(total_seconds / _MANY_SHARDS, _USUAL_SECONDS), _LONGEST_SECONDS)
    wanted = min(total_seconds / 8, math.sqrt(total_seconds) / 8, longest)
    return max(wanted, 1e-4, 2 * total_seconds / MAX_SHARDS)
