"""The next runs, for a simulator that is run elsewhere."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np

from compexp_dist.acquisition.batch import choice_seconds, next_batch
from compexp_dist.acquisition.models import FittedModels
from compexp_dist.api.design import Design
from compexp_dist.api.estimator import Estimator
from compexp_dist.api.inputs import JobOrStore, Range, inputs_of
from compexp_dist.api.model_stores import fit_surrogate
from compexp_dist.api.models import model_of, only_response, open_models
from compexp_dist.api.run_selection import select_runs, select_runs_of_job
from compexp_dist.api.simulation import Simulation
from compexp_dist.api.stored_runs import in_declared_scope, read_sources, sources_in
from compexp_dist.blocks import counted
from compexp_dist.column_roles import roles_line
from compexp_dist.criteria.catalogue import MAX_MATRIX_POINTS
from compexp_dist.dataset import Dataset
from compexp_dist.dataset.origin import Origin
from compexp_dist.dataset.scope import Scope
from compexp_dist.designs.domain import Domain
from compexp_dist.engine import blas
from compexp_dist.engine.storage.store import Store
from compexp_dist.errors import InputError, log_warning
from compexp_dist.jobs.spaces import names_store
from compexp_dist.json_values import Json
from compexp_dist.kinds.base import Recommended
from compexp_dist.kinds.model.fitted import FittedModel
from compexp_dist.kinds.model.predictors.emulator import EMULATOR_LIMITS, check_run_count
from compexp_dist.kinds.model.preparation import prepare_runs
from compexp_dist.kinds.model.stages import ModelCase
from compexp_dist.kinds.simulate.settings import SuggestKeys
from compexp_dist.ndarrays import FloatArray
from compexp_dist.progress_log import ProgressLog
from compexp_dist.settings.constraints import Constraint, checked_region, constrained
from compexp_dist.settings.validation import validated
from compexp_dist.space.discrete import Category
from compexp_dist.space.factors import Factor
from compexp_dist.surrogates.emulator.search import Search, search_seconds
from compexp_dist.surrogates.protocols import Surrogate
from compexp_dist.tables.designs import Inputs
from compexp_dist.tables.dialect import Dialect
from compexp_dist.tables.reading import Source
from compexp_dist.tables.runs import (
    ChosenRuns,
    ColumnSpec,
    read_runs,
    read_runs_of_job,
    with_runs_outside,
)
from compexp_dist.tables.selection import Codes, Selection, Where

log = logging.getLogger("compexp")

S = TypeVar("S")


def suggest(
    runs: Estimator | Simulation | Source | Sequence[Source | Simulation],
    response: str | None = None,
    output: str | Path | None = None,
    *,
    goal: str = "accuracy",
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
        As for `fit`, or else a fitted model or its store.
    response
        The output that the goal is about. It may be left out if there is only one.
    output
        A .csv or .xlsx file to write them to.
    goal
        "accuracy" of the model everywhere, or to "minimize" or "maximize" the response.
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
        The new runs, the most useful first.

    Examples
    --------
    >>> import compexp_dist as cx
    >>> design = cx.design(8, {"x": (0, 4)}, seed=1)
    >>> model = cx.Emulator().fit(design, (design["x"] - 1) ** 2)
    >>> cx.suggest(model, goal="minimize").round(2).tolist()
    [[1.0]]
    """
    keys = validated(SuggestKeys, {"goal": goal, "points": points, "seed": seed})
    sources = sources_in(runs)
    paths = [Path(source).resolve() for source in sources if isinstance(source, str | Path)]
    if output and Path(output).resolve() in paths:
        raise InputError(
            f"{output} holds the runs so far, which would be lost; choose another name"
        )
    declared = inputs_of(inputs, ranges, factors, with_code=True)
    model = None
    if len(sources) == 1 and (models := _models_in(sources[0])):
        if missing or where or (inputs and not factors and not ranges):
            log.warning(
                "a model has its runs and inputs already, so --inputs, --missing and --where "
                "have no effect; give its table instead"
            )
        job_space = declared.space or getattr(runs, "_space_given", None)
        model = model_of(models, response)
        dataset = _runs_of_model(model, replace(declared, space=job_space))
    else:
        selection = Selection.of(missing, where)
        limits = EMULATOR_LIMITS._replace(rows=None) if where else EMULATOR_LIMITS
        source = read_sources(runs, Dialect(delimiter, decimal, sheet), limits, declared)
        if isinstance(source, Dataset):
            source, declared = in_declared_scope(source, declared)
            spec = ColumnSpec([response or source.response], declared, selection)
            dataset, roles = _chosen_runs(source, spec, select_runs, select_runs_of_job)
        else:
            spec = ColumnSpec([response or only_response(source.names)], declared, selection)
            dataset, roles = _chosen_runs(source, spec, read_runs, read_runs_of_job)
        log.info("%s", roles_line(dataset.origin.source, roles))
    design = _next_runs(dataset, keys, model)
    if output is not None:
        design.save(output)
    return design


def _models_in(runs: object) -> list[FittedModel]:
    """The models of an estimator or of a model's store. Anything else has none."""
    if isinstance(runs, Estimator):
        return runs._models
    if names_store(runs) and Store.open(str(runs)).job["kind"] == ModelCase.kind:
        return open_models(str(runs))
    return []


def _chosen_runs(
    source: S,
    spec: ColumnSpec,
    choose: Callable[[S, ColumnSpec], ChosenRuns],
    choose_in_job_space: Callable[[S, ColumnSpec], ChosenRuns],
) -> tuple[Dataset, list[Json]]:
    """The runs in the space that is to be searched, and the roles of the source's columns.

    A job's factors are taken whole, with the values that no run has had yet.
    """
    job_space = spec.inputs.space
    if job_space and not spec.inputs.names:
        dataset, roles, _ = choose_in_job_space(source, spec)
        return dataset, roles
    spec = spec._replace(inputs=replace(spec.inputs, scales_narrow=True))
    chosen = choose(source, spec)
    dataset = with_runs_outside(chosen.dataset, log_warning)
    runs = prepare_runs(chosen._replace(dataset=dataset), log_warning)
    if isinstance(source, Dataset) and source.scope:
        job_space = source.scope.space
    if job_space and (job_space.is_constrained or job_space.unloaded):
        raise InputError("the job has constraints on all its factors, so leave out --inputs")
    dataset = runs.dataset.answered().followed_by(runs.dataset.failed())
    return _with_distributions(dataset, runs.distributions), runs.roles


def _with_distributions(dataset: Dataset, distributions: Mapping[str, Factor]) -> Dataset:
    """A model's runs, with each distribution back in the place of its range."""
    factors = tuple(distributions.get(factor.name, factor) for factor in dataset.space)
    return dataset.in_space(replace(dataset.space, factors=factors))


def _runs_of_model(model: FittedModel, declared: Inputs) -> Dataset:
    description = model.description
    dataset = _with_distributions(
        model.dataset.followed_by(model.failed), description.distributions
    )
    dataset = replace(dataset, origin=Origin.of_rows(len(dataset), "the model"))
    scope = description.scope or Scope(dataset.space)
    if declared.space is None:
        if description.constraints and description.constants:
            raise InputError(
                "the model has constraints and a constant input; give the job with --factors"
            )
        constraints = [Constraint.model_validate(keys) for keys in description.constraints]
        scope = replace(scope, space=constrained(scope.space, constraints, {}))
    if description.scope:
        dataset = replace(dataset, scope=scope)
    elif declared.space is None:
        dataset = replace(dataset, space=scope.space)
    if declared.space is None and not declared.ranges:
        return dataset
    dataset, declared = in_declared_scope(dataset, declared)
    spec = ColumnSpec([model.response], declared, Selection.of(None, None))
    dataset, _ = _chosen_runs(dataset, spec, select_runs, select_runs_of_job)
    return dataset


def _emulator_of(runs: Dataset, seed: int, fitted: FittedModel | None) -> Surrogate:
    """A model of many runs is slow to fit, so it is used as it is where that has just these."""
    if len(runs) <= MAX_MATRIX_POINTS:
        with ProgressLog("Fitting", search_seconds(*runs.points.shape)):
            return Search(runs, seed, restarts=False).fit()
    if fitted and fitted.settings.auto and _are_same(fitted.dataset.points, runs.points):
        return fitted.surrogate
    return fit_surrogate(runs, seed)


def _are_same(points: FloatArray, others: FloatArray) -> bool:
    return points.shape == others.shape and np.allclose(points, others, rtol=0, atol=1e-9)


def _next_runs(dataset: Dataset, keys: SuggestKeys, fitted: FittedModel | None) -> Design:
    space = dataset.study.space
    if space.unloaded:
        raise InputError(
            f"the constraint {space.unloaded[0]} is a function, and a store runs no code; "
            "give the job file with --factors"
        )
    check_run_count(dataset.answered())
    if space.is_constrained:
        checked_region(Domain(space), "constraints")
    if len(np.unique(dataset.answered().responses)) < 2:
        log.warning("%s has not varied yet, so the new runs only fill the gaps", dataset.response)
    seed = keys.seed or 0
    planned_seconds = choice_seconds(
        min(len(dataset), MAX_MATRIX_POINTS), len(space), keys.goal, keys.points
    )
    with blas.one_thread():
        models = FittedModels.of(dataset, partial(_emulator_of, seed=seed, fitted=fitted))
        with ProgressLog("Choosing", planned_seconds) as note:
            points = next_batch(models, keys.goal, keys.points, seed, note)
    if not len(points):
        raise InputError("every run that the factors allow has been made")
    if len(points) < keys.points:
        log.warning("the factors allow only %s", counted(len(points), "more run"))
    return _design_of(points, dataset, keys)


def _design_of(points: FloatArray, dataset: Dataset, keys: SuggestKeys) -> Design:
    response, runs = dataset.response, len(dataset)
    aim = f"to {keys.goal} {response}"
    if keys.goal == "accuracy":
        aim = f"for a model of {response} that is accurate everywhere"
    about = Recommended("a batch", f"It was chosen {aim}, from {counted(runs, 'run')}.")
    result = {
        "response": response,
        "goal": keys.goal,
        "runs": runs,
        "failed": len(dataset.failed()),
    }

    # A constant input comes back as a category of one value, whose coordinate is 0.
    held = {
        name: value for name, value in dataset.study.held.items() if name in dataset.space.names
    }
    values = held | dict(dataset.constants)
    constants = tuple(Category.seen(name, [value]) for name, value in values.items())
    inside = dataset.in_scope()
    space = replace(inside.space, factors=inside.space.factors + constants)
    padding = [(0, 0), (0, len(constants))]
    points, earlier = np.pad(points, padding), np.pad(inside.points, padding)
    design = Design._of(points, space, keys.seed or 0, result, about, earlier.clip(0, 1))
    columns = zip(space, space.from_unit(points).T, strict=True)
    return design._with_points(np.column_stack([f.shortened(values) for f, values in columns]))
