"""Fitting a model to runs."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import PurePath

import numpy as np

from compexp_dist.criteria.catalogue import MAX_MATRIX_POINTS
from compexp_dist.engine import blas
from compexp_dist.engine.stage import Gather
from compexp_dist.errors import InputError
from compexp_dist.json_values import Json
from compexp_dist.kinds.model.settings import ModelSettings
from compexp_dist.kinds.model.stages import ModelCase, emulation, recorded
from compexp_dist.kinds.model.stages.kriging import kriged
from compexp_dist.settings.constraints import keys_of
from compexp_dist.space import Space
from compexp_dist.surrogates.emulator.search import MAX_FACTORS, Search
from compexp_dist.surrogates.prediction import explained
from compexp_dist.tables.limits import Limits
from compexp_dist.tables.roles import Roles
from compexp_dist.tables.runs import ColumnSpec, Runs, Warn
from compexp_dist.tables.table import Table

log = logging.getLogger("compexp")

_MOST_ROWS = 10 * MAX_MATRIX_POINTS  # With repeats and failed runs.
KRIGING_LIMITS = Limits(
    _MOST_ROWS, f"the limit for kriging is {MAX_MATRIX_POINTS:,} runs; use fewer, or --projection"
)
_MAX_PROJECTED_VALUES = 100_000_000


def fitted(
    settings: ModelSettings, table: Table, question: ColumnSpec, gather: Gather
) -> list[ModelCase]:
    """One for each response."""
    if len(question.responses) > 1 and not settings.auto:
        raise InputError("only --auto fits several responses at once; add it, or name one")
    roles, shared = Roles(table), list[str]()
    inputs = replace(question.inputs, guesses_categories=not settings.projection)
    # A given theta refers to the scale that the user has in mind.
    every = Runs.each(roles, question._replace(inputs=inputs), not settings.theta, _into(shared))
    warnings = [list(shared) for _ in every]
    warns = list(map(_into, warnings))
    with blas.one_thread():
        if settings.projection:
            _check_projection(settings, every[0])
            found: list[Json] = [{}]
        else:
            every = [_for_kriging(settings, *pair) for pair in zip(every, warns, strict=True)]
            found = (
                _emulated(every, settings.seed or 0, gather, warns)
                if settings.auto
                else [kriged(settings, every[0], gather, warns[0])]
            )
        models = []
        for runs, own, said in zip(every, found, warnings, strict=True):
            record = own | _record(runs, inputs.space) | {"roles": roles.listed(), "warnings": said}
            models.append(ModelCase(settings, record))
            _check_left_out(models[-1], runs, _into(said))
            said += roles.warnings
    return models


def _into(warnings: list[str]) -> Warn:
    def warn(text: str) -> None:
        log.warning("%s", text)
        warnings.append(text)

    return warn


def _record(runs: Runs, of_job: Space | None) -> Json:
    record = {
        "table": PurePath(runs.table.source).name,
        "response": runs.response,
        "inputs": runs.inputs,
        "factors": list(map(recorded, runs.space)),
        "constants": runs.constants,
        "points": runs.points.tolist(),
        "responses": runs.responses.tolist(),
    }
    if mixture := runs.space.mixture:
        record["mixture"] = {"factors": mixture.names, "total": mixture.total}
    if runs.distributions:
        record["distributions"] = list(map(recorded, runs.distributions))
    if of_job and (constraints := keys_of(of_job)):
        record["constraints"] = constraints
    if len(runs.failed):
        record["failed"] = runs.failed.tolist()
    if runs.unrun:
        record["unrun"] = runs.unrun
    return record


def _check_left_out(model: ModelCase, runs: Runs, warn: Warn) -> None:
    """An emulator's summary has a verdict of its own."""
    s = model.settings
    if not s.auto and explained(runs.responses, left_out := model.left_out.mean) < 0:
        errors = np.abs(runs.responses - left_out)
        worst = runs.table.places(np.flatnonzero(errors > 0.7 * errors.max()))
        remedy = "try --centre" if s.projection and not s.centre else "check them"
        warn(f"left-out runs are predicted worse than by the mean, most at {worst}; {remedy}")


def _check_projection(settings: ModelSettings, runs: Runs) -> None:
    settings.check_space(runs.space)
    Space(tuple(runs.distributions)).refuse(bool, "a projection", "use kriging")
    terms = settings.basis(len(runs.space)).terms
    if terms * len(runs.points) > _MAX_PROJECTED_VALUES:
        raise InputError(
            f"{len(runs.points):,} runs times {terms:,} terms is above the limit of "
            f"{_MAX_PROJECTED_VALUES:,}; use fewer terms"
        )


def _for_kriging(settings: ModelSettings, runs: Runs, warn: Warn) -> Runs:
    """Repeats of an interpolator's runs count once, so more rows than the limit may do."""
    if (count := len(runs.points)) <= MAX_MATRIX_POINTS:
        if len(runs.data.repeats) == 1 and len(runs.data.repeats[0]) == count:
            raise InputError(f"{runs.table.source} has {runs.response} at only one point")
        has_noise = settings.eta2 or (settings.auto and runs.data.has_noise)
        return runs if has_noise else runs.merged(warn)
    if not settings.eta2 and count <= _MOST_ROWS:
        with suppress(InputError):  # Its remedy would meet the limit.
            if len((merged := runs.merged(warn)).points) <= MAX_MATRIX_POINTS:
                return merged
    raise InputError(f"{runs.table.source} has {count:,} runs, and {KRIGING_LIMITS.reason}")


def _emulated(
    every: Sequence[Runs], seed: int, gather: Gather, warns: Sequence[Warn]
) -> list[Json]:
    if (factors := len(every[0].space)) > MAX_FACTORS:
        raise InputError(f"auto takes up to {MAX_FACTORS} inputs, not {factors:,}; use --inputs")
    found = []
    work = [emulation.stages_of(Search(runs.data, seed)) for runs in every]
    for runs, done, warn in zip(every, gather(work), warns, strict=True):
        if not np.ptp(runs.responses):
            warn(f"{runs.response} is constant, so the model is that value, and every sd is 0")
        outliers = []
        for run, expected, rmse in emulation.outliers_in(done):
            place, value = runs.table.places([run]), float(runs.responses[run])
            outliers.append({"place": place, "value": value, "expected": expected})
            warn(
                f"{runs.table.source}, {place} is an outlier: {runs.response} is {value:.6g}, "
                f"and the other runs predict {expected:.6g}. It is in the model. If it is wrong, "
                f"blank it: with no outlier, the leave-one-out RMSE is about {rmse:.2g}. If it is "
                "right, add runs near it"
            )
        found.append({"members": emulation.members_in(done), "outliers": outliers})
    return found
