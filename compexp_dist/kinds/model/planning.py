"""From the runs that the user has chosen to a case for each response."""

import logging
from collections.abc import Sequence
from dataclasses import replace

from compexp_dist.errors import InputError, Warn
from compexp_dist.kinds.model.description import Description
from compexp_dist.kinds.model.predictors import predictor_of
from compexp_dist.kinds.model.preparation import prepare_runs
from compexp_dist.kinds.model.settings import ModelSettings
from compexp_dist.kinds.model.stages import ModelCase
from compexp_dist.settings.constraints import keys_of
from compexp_dist.space import Space
from compexp_dist.tables.designs import Inputs
from compexp_dist.tables.runs import ChosenRuns, ColumnSpec
from compexp_dist.tables.selection import Selection

log = logging.getLogger("compexp")


def column_spec(
    settings: ModelSettings,
    responses: Sequence[str],
    inputs: Inputs,
    selection: Selection,
    along: str | None = None,
) -> ColumnSpec:
    """How the columns are read for a model with these settings."""
    predictor = predictor_of(settings)
    if len(responses) > 1 and not predictor.takes_several_responses:
        raise InputError("only --auto fits several responses at once; add it, or name one")
    inputs = replace(
        inputs,
        guesses_categories=predictor.takes_categories,
        scales_narrow=not settings.theta,  # A given theta refers to the user's own scale.
    )
    return ColumnSpec(responses, inputs, selection, along)


def plan_fits(
    settings: ModelSettings, chosen: ChosenRuns, job_space: Space | None
) -> list[ModelCase]:
    """Every refusal comes here, before any work."""
    for name, output in chosen.dataset.outputs.items():
        if output.along and not settings.auto:
            raise InputError(f"{name} is a curve, which only an emulator models; add --auto")
    shared_warnings: list[str] = []
    runs = prepare_runs(chosen, _logging_into(shared_warnings))
    constraints = keys_of(job_space) if job_space else []
    cases = []
    for response in runs.dataset.outputs:
        warnings = list(shared_warnings)
        dataset = replace(runs.dataset.with_output(response), scope=None)
        answered = predictor_of(settings, dataset.responses).prepare(
            dataset.answered(), runs.distributions, _logging_into(warnings)
        )
        description = Description.of(runs, response, constraints, warnings)
        cases.append(
            ModelCase.to_fit(settings, description, answered.followed_by(dataset.failed()))
        )
    return cases


def _logging_into(warnings: list[str]) -> Warn:
    def warn(text: str) -> None:
        log.warning("%s", text)
        warnings.append(text)

    return warn
