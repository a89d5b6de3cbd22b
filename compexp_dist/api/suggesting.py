"""The next runs, for a simulator that is run elsewhere."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from compexp_dist.acquisition.batch import Batch
from compexp_dist.api import models
from compexp_dist.api.design import Design
from compexp_dist.api.estimator import Estimator
from compexp_dist.api.inputs import JobOrStore, Range, inputs_of
from compexp_dist.api.simulation import Simulation, with_stores_read
from compexp_dist.blocks import counted
from compexp_dist.column_roles import roles_line
from compexp_dist.criteria.catalogue import MAX_MATRIX_POINTS
from compexp_dist.designs.domain import Domain
from compexp_dist.engine import blas
from compexp_dist.engine.storage.store import Store
from compexp_dist.errors import InputError
from compexp_dist.jobs.spaces import names_store
from compexp_dist.kinds.base import Recommended
from compexp_dist.kinds.model.stages import ModelCase
from compexp_dist.kinds.model.stages.fitting import KRIGING_LIMITS
from compexp_dist.kinds.simulate.settings import SuggestKeys
from compexp_dist.ndarrays import FloatArray
from compexp_dist.settings.constraints import Constraint, checked_region, constrained
from compexp_dist.settings.validation import validated
from compexp_dist.space import Space
from compexp_dist.space.discrete import Category
from compexp_dist.tables.designs import Inputs, in_unit_cube, matching_columns
from compexp_dist.tables.dialect import Dialect
from compexp_dist.tables.limits import Limits
from compexp_dist.tables.reading import Source, read_table
from compexp_dist.tables.roles import Roles
from compexp_dist.tables.runs import ColumnSpec, Runs, check_codes
from compexp_dist.tables.selection import Codes, Selection, Where
from compexp_dist.tables.summary_rows import leave_out_summary_rows

log = logging.getLogger("compexp")


class _Evidence(NamedTuple):
    response: str
    space: Space
    places: FloatArray
    responses: FloatArray  # NaN for a run that failed.
    constants: Mapping[str, float | str]  # Inputs that are not in the space.


def suggest(
    runs: Estimator | Simulation | Source,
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
        A table as for `fit`, what `simulate` returns, a fitted model, or the store of either.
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
        As for `fit`. `factors` gives the constraints too.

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
    if output and isinstance(runs, str | Path) and Path(output).resolve() == Path(runs).resolve():
        raise InputError(
            f"{output} holds the runs so far, which would be lost; choose another name"
        )
    described = inputs_of(None, inputs, ranges, factors, with_code=True)
    if every := _models_in(runs):
        known = described.space or getattr(runs, "_space_given", None)
        evidence = _of_model(models.chosen(every, response), replace(described, space=known))
    else:
        if isinstance(source := with_stores_read(runs), Simulation):
            response = response or models.only(source.outputs)
            described = replace(described, space=described.space or source._space)
        limits = Limits() if where else KRIGING_LIMITS
        table = read_table(source, Dialect(delimiter, decimal, sheet), "the runs", limits)
        question = ColumnSpec(
            [response or models.only(table.names)], described, Selection.of(missing, where)
        )
        evidence = _of_table(roles := Roles(table), question)
        log.info("%s", roles_line(table.source, roles.listed()))
    design = _next(evidence, keys)
    if output is not None:
        design.save(output)
    return design


def _models_in(runs: object) -> list[ModelCase]:
    if isinstance(runs, Estimator):
        return runs._models
    return (
        models.opened(str(runs))
        if names_store(runs) and Store.open(str(runs)).job["kind"] == ModelCase.kind
        else []
    )


def _of_table(roles: Roles, question: ColumnSpec) -> _Evidence:
    """A job's factors are taken whole, with the values that no run has had yet."""
    space, selection = question.inputs.space, question.selection
    if space is None or question.inputs.names:
        (runs,) = Runs.each(roles, question, True, lambda text: log.warning("%s", text))
        if space and (space.is_constrained or space.unloaded):
            raise InputError("the job has constraints on all its factors, so leave out --inputs")
        return _of_runs(
            runs.response,
            runs.space,
            runs.distributions,
            runs.points,
            runs.responses,
            runs.failed,
            runs.constants,
        )
    leave_out_summary_rows(roles)
    table = selection.rows(roles)
    roles.assign(target := table.find(question.responses[0]), "response")
    given = {factor.name: factor for factor in question.inputs.ranges}
    for name in given.keys() - set(space.names):
        raise InputError(f"{name} has a range, but is not among the factors")
    space = replace(space, factors=tuple(given.get(f.name, f) for f in space))
    if target in (columns := matching_columns(roles, space)):
        raise InputError(f"{table.names[target]} is a factor, and cannot be the response too")
    for column, factor in zip(columns, space, strict=True):
        roles.assign(column, "input", on=factor)
    responses = table.numbers([target], missing=True)[:, 0]
    responses[selection.is_code(responses)] = np.nan
    check_codes(roles, table, target, responses, selection)
    return _Evidence(table.names[target], space, in_unit_cube(table, columns, space), responses, {})


def _of_runs(
    response: str,
    space: Space,
    laws: Sequence[Any],
    points: FloatArray,
    responses: FloatArray,
    failed: FloatArray,
    constants: Mapping[str, float | str],
) -> _Evidence:
    """From a model's points, in which a distribution is a range."""
    own = {law.name: law for law in laws}
    whole = replace(space, factors=tuple(own.get(f.name, f) for f in space))
    places = np.vstack([points, failed])
    for k in (k for k, factor in enumerate(space) if factor.name in own):
        places[:, k] = whole.factors[k].to_unit(space.factors[k].from_unit(places[:, k]))
    return _Evidence(
        response, whole, places, np.append(responses, [np.nan] * len(failed)), constants
    )


def _of_model(model: ModelCase, described: Inputs) -> _Evidence:
    record, fitted = model.inputs, model.surrogate
    failed = np.reshape(record.get("failed", ()), (-1, len(model.space)))
    found = _of_runs(
        record["response"],
        model.space,
        list(model.distributions.values()),
        fitted.points,
        fitted.responses,
        failed,
        model.constants,
    )
    if described.space is None and not described.ranges:
        if record.get("constraints") and model.constants:
            raise InputError(
                "the model has constraints and a constant input; give the job with --factors"
            )
        rules = [Constraint.model_validate(keys) for keys in record.get("constraints", ())]
        return found._replace(space=constrained(found.space, rules, {}))
    columns = dict(zip(found.space.names, found.space.columns(found.places), strict=True))
    columns |= {name: np.full(len(found.places), value) for name, value in found.constants.items()}
    ordered = {name: columns[name] for name in model.columns} | {found.response: found.responses}
    described = replace(described, space=described.space or found.space)
    return _of_table(
        Roles(read_table(ordered, name="the model")),
        ColumnSpec([found.response], described, Selection.of(None, None)),
    )


def _next(evidence: _Evidence, keys: SuggestKeys) -> Design:
    response, space, places, responses, constants = evidence
    for name in space.unloaded[:1]:
        raise InputError(
            f"the constraint {name} is a function, and a store runs no code; "
            "give the job file with --factors"
        )
    if len(places) > MAX_MATRIX_POINTS:
        raise InputError(f"there are {len(places):,} runs, and the limit is {MAX_MATRIX_POINTS:,}")
    if space.is_constrained:
        checked_region(Domain(space), "constraints")
    if len(np.unique(responses[np.isfinite(responses)])) < 2:
        log.warning("%s has not varied yet, so the new runs only fill the gaps", response)
    with blas.one_thread():
        found = Batch(space, places, responses, keys.goal, keys.seed or 0).points(keys.points)
    if not len(found):
        raise InputError("every run that the factors allow has been made")
    if len(found) < keys.points:
        log.warning("the factors allow only %s", counted(len(found), "more run"))
    held = tuple(Category.seen(name, [value]) for name, value in constants.items())
    aim = (
        f"for a model of {response} that is accurate everywhere"
        if keys.goal == "accuracy"
        else f"to {keys.goal} {response}"
    )
    failed = int(np.isnan(responses).sum())
    result = {"response": response, "goal": keys.goal, "runs": len(places), "failed": failed}
    about = Recommended("a batch", f"It was chosen {aim}, from {counted(len(places), 'run')}.")
    found, places = (np.pad(part, [(0, 0), (0, len(held))]) for part in (found, places))
    space = replace(space, factors=space.factors + held)
    design = Design._of(found, space, keys.seed or 0, result, about, places.clip(0, 1))
    columns = zip(space, space.from_unit(found).T, strict=True)
    return design._with_points(np.column_stack([f.shortened(values) for f, values in columns]))
