"""The next runs, for a simulator that is run elsewhere."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from compexp_dist.acquisition.batch import choice_seconds, next_batch, only_fills_gaps
from compexp_dist.acquisition.failure import failure_estimate
from compexp_dist.acquisition.fixed import Fixed
from compexp_dist.acquisition.goals import Goal
from compexp_dist.acquisition.models import FittedModels
from compexp_dist.acquisition.noise import estimate
from compexp_dist.acquisition.standings import Standings
from compexp_dist.api.design import Design
from compexp_dist.api.estimator import Estimator
from compexp_dist.api.inputs import JobOrStore, Range, inputs_of
from compexp_dist.api.known_runs import (
    MODEL_ORIGIN,
    kind_of_store,
    models_in,
    runs_of_models,
    runs_of_source,
)
from compexp_dist.api.model_stores import fit_surrogate
from compexp_dist.api.models import only_response
from compexp_dist.api.next_run_options import SuggestKeys, apart, fixed_in, pending_in
from compexp_dist.api.refining import runs_for_posterior
from compexp_dist.api.simulation import Simulation
from compexp_dist.api.stored_runs import read_sources, sources_in
from compexp_dist.blocks import counted
from compexp_dist.criteria.catalogue import MAX_MATRIX_POINTS
from compexp_dist.dataset import Dataset
from compexp_dist.designs.domain import Domain
from compexp_dist.engine import blas
from compexp_dist.errors import InputError, join_names
from compexp_dist.files import check_table_name
from compexp_dist.json_values import Json
from compexp_dist.keywords import naming_keywords
from compexp_dist.kinds.base import Recommended
from compexp_dist.kinds.model.fitted import FittedModel
from compexp_dist.kinds.model.predictors.emulator import EMULATOR_LIMITS, check_run_count
from compexp_dist.kinds.model.result.probability import FailureResult, check_law
from compexp_dist.kinds.simulate.optimum import estimate_in_json, standings_in_json
from compexp_dist.ndarrays import FloatArray
from compexp_dist.progress_log import ProgressLog
from compexp_dist.reliability.analysis import Precision
from compexp_dist.settings.constraints import checked_region
from compexp_dist.settings.validation import validated
from compexp_dist.space.discrete import Category, Label
from compexp_dist.surrogates.emulator.search import Search, search_seconds
from compexp_dist.surrogates.protocols import Surrogate
from compexp_dist.tables.dialect import Dialect
from compexp_dist.tables.names import ColumnNames
from compexp_dist.tables.reading import Source
from compexp_dist.tables.runs import ColumnSpec, response_names
from compexp_dist.tables.selection import Codes, Selection, Where

log = logging.getLogger("compexp")

_CONFIDENCE = 0.95


@naming_keywords
def suggest(
    runs: Estimator | Simulation | Source | Sequence[Source | Simulation],
    response: str | Sequence[str] | None = None,
    output: str | Path | None = None,
    *,
    goal: str | Sequence[str] = "accuracy",
    limits: Mapping[str, Mapping[str, float]] | None = None,
    fix: Mapping[str, Label] | None = None,
    pending: Source | Sequence[Source] | None = None,
    points: int = 1,
    seed: int = 0,
    inputs: Sequence[str] | None = None,
    ranges: Mapping[str, Range] | None = None,
    factors: JobOrStore | None = None,
    missing: Codes | None = None,
    where: Where | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Design:
    """Choose the next runs, by an emulator of those so far.

    They meet the constraints, repeat no run, and keep away from where runs have no response.

    Parameters
    ----------
    runs
        As for `fit`, or else a fitted model or its store. The store of a calibration gives the
        runs that most lower its model's error where the posterior is.
    response
        The output that the goal is about, or several for a Pareto front. It may
        be left out if there is only one.
    output
        A .csv or .xlsx file to write them to.
    goal
        "accuracy" of the model everywhere, or to "minimize" or "maximize" the response. Several
        responses may have a word each. "probability" learns where the limits are broken, and
        needs no response.
    limits
        What outputs must stay within, as in {"stress": {"max": 150}, "life": {"min": 1e6}}.
    fix
        The value of each factor that the new runs hold, as in {"mesh": 3}.
    pending
        A table of the runs that are under way, or several, such as earlier suggestions.
    points
        How many runs to choose.
    seed
        Of the search.
    inputs, ranges, factors, missing, where, delimiter, decimal, sheet
        As for `fit`. `factors` gives the constraints too. Runs outside the ranges still teach the
        model, and the new ones stay inside.

    Returns
    -------
    Design
        The new runs, the most useful first. Its `result` has the `best` run so far, the `front`,
        or the `probability`.

    Examples
    --------
    >>> import compexp_dist as cx
    >>> design = cx.design(8, {"x": (0, 4)}, seed=1)
    >>> model = cx.Emulator().fit(design, (design["x"] - 1) ** 2)
    >>> cx.suggest(model, goal="minimize").round(2).tolist()
    [[1.0]]
    """
    if isinstance(goal, str) and "," in goal:
        goal = [word.strip() for word in goal.split(",")]
    options = validated(
        SuggestKeys, {"goal": goal, "limits": limits, "points": points, "seed": seed}
    )
    sources = sources_in(runs)
    check_table_name(output)
    _refuse_overwrite(output, sources, "the runs so far")
    _refuse_overwrite(output, sources_in(pending), "the pending runs")
    if len(sources) == 1 and kind_of_store(sources[0]) == "calibrate":
        others = response, limits, fix, inputs, ranges, factors, missing, where
        if any(others) or options.goal != ["accuracy"]:
            raise InputError(
                "for a calibration, suggest takes only --points, --pending and --output"
            )
        design = runs_for_posterior(
            str(sources[0]), options.points, pending, Dialect(delimiter, decimal)
        )
        if output is not None:
            design.save(output)
        return design

    declared = inputs_of(inputs, ranges, factors, with_code=True)
    fitted = models_in(sources[0]) if len(sources) == 1 else []
    if fitted:
        if missing or where or (inputs and not factors and not ranges):
            log.warning(
                "a model has its runs and inputs already, so --inputs, --missing and --where "
                "have no effect; give its table instead"
            )
        by_name = {model.response: model for model in fitted}
        wanted = _goal_of(options, response, ColumnNames("the model", list(by_name)), list(by_name))
        job_space = declared.space or getattr(runs, "_space_given", None)
        fitted = [by_name[name] for name in wanted.outputs]
        _refuse_curves([model.response for model in fitted if model.description.along])
        dataset = runs_of_models(fitted, replace(declared, space=job_space))
    else:
        table_limits = EMULATOR_LIMITS._replace(rows=None) if where else EMULATOR_LIMITS
        source = read_sources(runs, Dialect(delimiter, decimal, sheet), table_limits, declared)
        if isinstance(source, Dataset):
            columns = ColumnNames(source.origin.source, list(source.columns()))
            wanted = _goal_of(options, response, columns, list(source.outputs))
            curves = [name for name, output in source.outputs.items() if output.along]
            _refuse_curves([name for name in wanted.outputs if name in curves])
        else:
            wanted = _goal_of(options, response, source.column_names, source.names)
        spec = ColumnSpec(wanted.outputs, declared, Selection.of(missing, where))
        dataset = runs_of_source(source, spec)
        if not (isinstance(source, Dataset) or declared.names or declared.space):
            _warn_of_limited_inputs(wanted, source.names, dataset.space.names)
    _check_space(dataset)
    fixed = fixed_in(dataset, fix or {})
    if wanted.seeks_probability:
        _check_law(fixed)
    dataset, under_way = apart(dataset, pending_in(dataset, pending, Dialect(delimiter, decimal)))
    design = _next_runs(dataset, wanted, fixed, under_way, options, fitted)
    if output is not None:
        design.save(output)
    return design


def _refuse_overwrite(output: str | Path | None, sources: Sequence[object], content: str) -> None:
    paths = [Path(source).resolve() for source in sources if isinstance(source, str | Path)]
    if output and Path(output).resolve() in paths:
        raise InputError(f"{output} holds {content}, which would be lost; choose another name")


def _refuse_curves(names: Sequence[str]) -> None:
    if names:
        raise InputError(
            f"{names[0]} is a curve, and a goal takes numbers; name one of those, or to refine "
            "the model where measurements point, give the store of a calibration"
        )


def _goal_of(
    options: SuggestKeys,
    response: str | Sequence[str] | None,
    columns: ColumnNames,
    outputs: Sequence[str],
) -> Goal:
    if response:
        responses = response_names(response, columns)
    else:
        responses = [] if options.seeks_probability else [only_response(outputs)]
    return options.goal_about(responses, columns)


def _warn_of_limited_inputs(goal: Goal, columns: Sequence[str], inputs: Sequence[str]) -> None:
    """A bare table does not say which columns are outputs, but those usually stand together."""
    objectives = [objective.output for objective in goal.objectives] or goal.outputs
    for name in (limit.output for limit in goal.limits if limit.output not in objectives):
        before = columns[: columns.index(name)]
        later = columns[len(before) : max(map(columns.index, objectives))]
        if not set(before) & set(objectives) and set(later) & set(inputs):
            log.warning(
                "%s has a limit, so it is taken for an output; if it is an input, give its "
                "range with --range instead",
                name,
            )


def _check_space(dataset: Dataset) -> None:
    space = dataset.study.space
    if space.unloaded:
        raise InputError(
            f"the constraint {space.unloaded[0]} is a function, and a store runs no code; "
            "give the job file with --factors"
        )
    check_run_count(dataset.answered())
    if space.is_constrained:
        checked_region(Domain(space), "constraints")


def _check_law(fixed: Fixed) -> None:
    space = fixed.space
    check_law(space, space.is_constrained)
    if correlated := [space.names[k] for k in space.coupled if fixed.is_fixed[k]]:
        raise InputError(
            f"{correlated[0]} has correlations, so the goal probability cannot fix it; give "
            "--factors a job in which it has none"
        )


def _emulator_of(runs: Dataset, seed: int, fitted: Sequence[FittedModel]) -> Surrogate:
    """A model of many runs is slow to fit, so it is used as it is where that has just these."""
    if len(runs) <= MAX_MATRIX_POINTS:
        with ProgressLog("Fitting", search_seconds(*runs.points.shape)):
            return Search(runs, seed, restarts=False).fit()
    for model in fitted:
        is_alike = model.response == runs.response and model.settings.auto
        if is_alike and _are_same(model.dataset.points, runs.points):
            return model.surrogate
    return fit_surrogate(runs, seed)


def _are_same(points: FloatArray, others: FloatArray) -> bool:
    return points.shape == others.shape and np.allclose(points, others, rtol=0, atol=1e-9)


def _next_runs(
    dataset: Dataset,
    goal: Goal,
    fixed: Fixed,
    pending: FloatArray,
    options: SuggestKeys,
    fitted: Sequence[FittedModel],
) -> Design:
    seed, count = options.seed or 0, options.points
    planned = choice_seconds(min(len(dataset), MAX_MATRIX_POINTS), len(fixed.space), goal, count)
    with blas.one_thread():
        models = FittedModels.of(dataset, partial(_emulator_of, seed=seed, fitted=fitted), fixed)
        _warn_of_flat_outputs(models, goal)
        with ProgressLog("Choosing", planned) as note:
            points = next_batch(models, goal, count, seed, pending, note)
        if not len(points) and fixed.values:
            raise InputError("with those values fixed, no new run was found within the constraints")
        if not len(points):
            raise InputError("every run that the factors allow has been made")
        result = _result_of(models, goal, seed) | {"pending": len(pending)}
    if len(points) < count:
        log.warning("the factors allow only %s", counted(len(points), "more run"))
    return _design_of(points, models, _about(goal, len(dataset), len(pending)), result, seed)


def _warn_of_flat_outputs(models: FittedModels, goal: Goal) -> None:
    flat = [name for name in goal.outputs if name not in models.surrogates]
    if only_fills_gaps(goal, models):
        log.warning("%s has not varied yet, so the new runs only fill the gaps", join_names(flat))
    elif flat:
        log.warning("%s has not varied yet, so it does not steer the new runs", join_names(flat))


def _result_of(models: FittedModels, goal: Goal, seed: int) -> Json:
    runs = models.all_runs
    counts = {"runs": len(runs), "failed": len(runs.failed())}
    if goal.seeks_probability:
        return {"goal": "probability", **counts, **_probability_keys(models, goal, seed)}
    responses, aims = map(list, zip(*goal.objectives, strict=True))
    result: Json = {
        "response": responses if goal.seeks_front else responses[0],
        "goal": aims if goal.seeks_front else aims[0],
        **counts,
    }
    if not goal.seeks_optimum:
        return result
    allowed = models.allowed_runs
    origin = allowed.origin
    name_rows = origin.locate if origin.source == MODEL_ORIGIN else origin.name_rows
    result |= standings_in_json(Standings(goal, allowed), lambda row: {"place": name_rows([row])})
    estimated = estimate(models, goal, seed)
    return (
        result
        | estimate_in_json(estimated, goal, allowed.space, _CONFIDENCE)
        | {"units": runs.units}
    )


def _probability_keys(models: FittedModels, goal: Goal, seed: int) -> Json:
    estimated = failure_estimate(models, goal, seed, Precision())
    result = FailureResult(estimated, goal.limits, models.joint, models.all_runs, _CONFIDENCE)
    reliability = result.as_json()
    for text in reliability["warnings"]:
        log.warning("%s", text)
    return {"probability": reliability["probability"], "reliability": reliability}


def _about(goal: Goal, runs: int, pending: int) -> Recommended:
    aim = f"for a model of {goal.outputs[0]} that is accurate everywhere"
    if goal.seeks_optimum:
        aim = "to " + " and ".join(f"{one.aim} {one.output}" for one in goal.objectives)
    limited = join_names(limit.output for limit in goal.limits)
    if goal.seeks_probability:
        aim = f"for the probability of breaking the limits on {limited}"
    elif goal.limits:
        aim += f" within the limits on {limited}"
    under_way = f", with {pending:,} under way" if pending else ""
    return Recommended("a batch", f"It was chosen {aim}, from {counted(runs, 'run')}{under_way}.")


def _design_of(
    points: FloatArray, models: FittedModels, about: Recommended, result: Json, seed: int
) -> Design:
    # A constant input comes back as a category of one value, whose coordinate is 0.
    dataset, inside = models.all_runs, models.dataset
    held = {
        name: value for name, value in dataset.study.held.items() if name in dataset.space.names
    }
    values = held | dict(dataset.constants)
    constants = tuple(Category.seen(name, [value]) for name, value in values.items())
    space = replace(inside.space, factors=inside.space.factors + constants)
    padding = [(0, 0), (0, len(constants))]
    points, earlier = np.pad(points, padding), np.pad(inside.points, padding)
    design = Design._of(points, space, seed, result, about, earlier.clip(0, 1))
    columns = {
        factor.name: factor.shortened(values)
        for factor, values in zip(space, space.from_unit(points).T, strict=True)
    }
    for name, value in models.fixed.values.items():
        columns[name] = np.full(len(points), value)
    return design._with_points(np.column_stack(list(columns.values())))
