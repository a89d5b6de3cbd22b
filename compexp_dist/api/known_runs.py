"""The runs that `suggest` learns from: those of tables, of stores, or of fitted models."""

import logging
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from compexp_dist.api.estimator import Estimator
from compexp_dist.api.run_selection import select_runs, select_runs_of_job
from compexp_dist.api.stored_runs import in_declared_scope
from compexp_dist.column_roles import roles_line
from compexp_dist.dataset import Dataset
from compexp_dist.dataset.origin import Origin
from compexp_dist.dataset.scope import Scope
from compexp_dist.engine.storage.store import Store
from compexp_dist.errors import InputError, log_warning
from compexp_dist.jobs.spaces import names_store
from compexp_dist.jobs.stored_models import open_models
from compexp_dist.json_values import Json
from compexp_dist.kinds.model.fitted import FittedModel
from compexp_dist.kinds.model.preparation import prepare_runs
from compexp_dist.kinds.model.stages import ModelCase
from compexp_dist.ndarrays import FloatArray
from compexp_dist.settings.constraints import Constraint, constrained
from compexp_dist.space.factors import Factor
from compexp_dist.tables.designs import Inputs
from compexp_dist.tables.runs import (
    ChosenRuns,
    ColumnSpec,
    read_runs,
    read_runs_of_job,
    with_runs_outside,
)
from compexp_dist.tables.selection import Selection
from compexp_dist.tables.table import Table

log = logging.getLogger("compexp")

MODEL_ORIGIN = "the model"  # Its rows are not those of the table that it was fitted to.

S = TypeVar("S")


def kind_of_store(runs: object) -> str | None:
    """None if the runs are no store."""
    return str(Store.open(str(runs)).job["kind"]) if names_store(runs) else None


def models_in(runs: object) -> list[FittedModel]:
    """The models of an estimator or of a model's store. Anything else has none."""
    if isinstance(runs, Estimator):
        return runs._models
    if kind_of_store(runs) == ModelCase.kind:
        return open_models(str(runs))
    return []


def models_of(model: object) -> list[FittedModel]:
    """The models of what must be an estimator, or a model's store."""
    if not isinstance(model, Estimator | str | Path):
        raise InputError("model must be a fitted Emulator or Kriging, or the path of its store")
    return model._models if isinstance(model, Estimator) else open_models(model)


def runs_of_source(source: Dataset | Table, spec: ColumnSpec) -> Dataset:
    """The runs in the space that is to be searched. What each column is taken for is logged."""
    if isinstance(source, Dataset):
        source, declared = in_declared_scope(source, spec.inputs)
        spec = spec._replace(inputs=declared)
        dataset, roles = _chosen_runs(source, spec, select_runs, select_runs_of_job)
    else:
        dataset, roles = _chosen_runs(source, spec, read_runs, read_runs_of_job)
    log.info("%s", roles_line(dataset.origin.source, roles))
    return dataset


def _chosen_runs(
    source: S,
    spec: ColumnSpec,
    choose: Callable[[S, ColumnSpec], ChosenRuns],
    choose_in_job_space: Callable[[S, ColumnSpec], ChosenRuns],
) -> tuple[Dataset, list[Json]]:
    """The runs, and the roles of the source's columns.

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
    dataset = runs.dataset
    has_some = dataset.has_some_output
    dataset = dataset.only(has_some).followed_by(dataset.only(~has_some).failed())
    return _with_distributions(dataset, runs.distributions), runs.roles


def _with_distributions(dataset: Dataset, distributions: Mapping[str, Factor]) -> Dataset:
    """A model's runs, with each distribution back in the place of its range."""
    factors = tuple(distributions.get(factor.name, factor) for factor in dataset.space)
    return dataset.in_space(replace(dataset.space, factors=factors))


def runs_of_models(models: Sequence[FittedModel], declared: Inputs) -> Dataset:
    """The models are of one fit, and so have the same inputs."""
    description = models[0].description
    dataset = _with_distributions(joined_runs(models), description.distributions)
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
    spec = ColumnSpec(list(dataset.outputs), declared, Selection.of(None, None))
    dataset, _ = _chosen_runs(dataset, spec, select_runs, select_runs_of_job)
    return dataset


def joined_runs(models: Sequence[FittedModel]) -> Dataset:
    """Each model has its own runs. The nth at a point is the same run in all of them."""
    row_of: dict[tuple[bytes, int], int] = {}
    points: list[FloatArray] = []
    placed = []
    for model in models:
        runs = model.dataset.followed_by(model.failed)
        visits, rows = Counter[bytes](), []
        for point in runs.points:
            place = point.tobytes()
            visits[place] += 1
            rows.append(row_of.setdefault((place, visits[place]), len(points)))
            if rows[-1] == len(points):
                points.append(point)
        placed.append((rows, runs.responses))
    outputs = {model.response: np.full(len(points), np.nan) for model in models}
    for values, (rows, responses) in zip(outputs.values(), placed, strict=True):
        values[rows] = responses
    first, origin = models[0], Origin.of_rows(len(points), MODEL_ORIGIN)
    dataset = Dataset.of_points(
        first.space, np.array(points), outputs, origin=origin, constants=first.description.constants
    )
    return dataset.with_units({m.response: m.description.unit or "" for m in models})
