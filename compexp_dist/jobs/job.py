"""A job that has passed every check, laid out in shards."""

import math
import secrets
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from compexp_dist.blocks import label
from compexp_dist.engine.stage import Stage
from compexp_dist.engine.storage.objects import Json
from compexp_dist.errors import InputError
from compexp_dist.jobs import document
from compexp_dist.kinds.base import Case
from compexp_dist.kinds.registry import KINDS, case_type
from compexp_dist.settings.validation import plain, prefixed

MAX_SHARDS, MAX_CPU_YEARS, MAX_SHARD_BYTES = 2_000_000, 100, 16e9
_YEAR = 365.25 * 86400

Source = str | Path | Mapping[str, Any]


@dataclass(frozen=True)
class Job:
    kind: str
    seed: int  # Of the cases that have none of their own.
    cases: list[Case[Any]]
    parameters: list[Json]  # What sets each case apart.
    unseeded: frozenset[int] = frozenset()  # The cases whose seed was drawn, and not given.

    @cached_property
    def work(self) -> list[list[Stage]]:
        return [case.stages() for case in self.cases]

    def reseeded(self, seed: int) -> "Job":
        """With another draw of the seed, if the job file leaves it open."""
        cases = [
            replace(case, settings=case.settings.model_copy(update={"seed": seed}))
            if i in self.unseeded
            else case
            for i, case in enumerate(self.cases)
        ]
        return replace(self, seed=seed, cases=cases) if self.unseeded else self


def name_of(source: Source) -> str:
    return "job" if isinstance(source, Mapping) else Path(source).stem


def shard_seconds(total: float) -> float:
    """A short job is cut to fill a laptop, and a long one to spare the scheduler."""
    return max(1e-4, min(total / 8, math.sqrt(total) / 8, 30.0), 2 * total / MAX_SHARDS)


def load(source: Source, overrides: Mapping[str, Any] | None = None) -> Job:
    """From a job file, or a mapping of the same keys whose paths start at the working folder."""
    if isinstance(source, Mapping):
        keys, folder, place = plain(source), Path.cwd(), ""
    else:
        keys, folder, place = (
            document.read(Path(source)),
            Path(source).absolute().parent,
            f"{source}: ",
        )
    with prefixed(place):
        return laid_out(_resolved(document.overridden(keys, overrides or {}), folder))


def _resolved(keys: document.Document, folder: Path) -> Job:
    if "kind" not in keys:
        raise InputError(f"kind is missing; choose from {', '.join(KINDS)}")
    kind, found = case_type(keys["kind"], stored=False), document.cases(keys)
    places = [
        f"case {i} ({label(parameters)}): " if len(found) > 1 else ""
        for i, (parameters, _) in enumerate(found)
    ]
    checked, cases = [], []
    # Every key first: resolving may take seconds.
    for place, (_, table) in zip(places, found, strict=True):
        with prefixed(place):
            checked.append(kind.schema.model_validate(table))
    for place, settings in zip(places, checked, strict=True):
        with prefixed(place):
            cases.append(kind(settings, kind.resolve(settings, folder), {}, folder))
    unseeded = frozenset(i for i, settings in enumerate(checked) if settings.seed is None)
    job = Job(kind.kind, cases[0].seed, cases, [parameters for parameters, _ in found], unseeded)
    return job.reseeded(secrets.randbits(32))


def laid_out(job: Job) -> Job:
    total = sum(case.seconds() for case in job.cases)
    if not total <= MAX_CPU_YEARS * _YEAR:
        raise InputError(
            f"the job would take about {total / _YEAR:.3g} CPU years, and the limit is "
            f"{MAX_CPU_YEARS}; make it smaller"
        )
    cases = [replace(case, layout=case.lay_out(shard_seconds(total))) for case in job.cases]
    job = replace(job, cases=cases)
    stages = [stage for stages in job.work for stage in stages]
    if (shards := sum(stage.shards for stage in stages)) > MAX_SHARDS:
        raise InputError(
            f"the job has {shards:,} shards, and the limit is {MAX_SHARDS:,}; split it"
        )
    if (memory := max(stage.shard_bytes for stage in stages)) > MAX_SHARD_BYTES:
        raise InputError(
            f"a shard would need {memory / 1e9:,.0f} GB, and the limit is "
            f"{MAX_SHARD_BYTES / 1e9:.0f} GB; make the job smaller"
        )
    return job
