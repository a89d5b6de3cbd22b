"""From the runs that the user has chosen to runs that a model can take."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from compexp_dist.blocks import counted
from compexp_dist.dataset import Dataset
from compexp_dist.dataset.checks import LEAST_SIZE, check_values, checked_points
from compexp_dist.errors import InputError, Warn, join_names
from compexp_dist.json_values import Json
from compexp_dist.kinds.model.curve_spans import on_common_spans
from compexp_dist.ndarrays import Array
from compexp_dist.space import Space
from compexp_dist.space.discrete import Category, Label
from compexp_dist.space.distributions import Distributed
from compexp_dist.space.factors import Factor
from compexp_dist.space.mixture import Mixture
from compexp_dist.tables.roles import LEFT_OUT, role_record
from compexp_dist.tables.runs import ChosenRuns


class PreparedRuns(NamedTuple):
    # Its space has the inputs that vary, the categories that were run, and no distribution. Runs
    # without any response come first, as far as they have a point. That may lie outside the cube.
    dataset: Dataset
    inputs: list[str]  # With the constant ones.
    distributions: dict[str, Factor]  # In the space, each has become a range.
    unrun: dict[str, list[Label]]  # The categories that it has lost.
    roles: list[Json]
    guesses: list[str]


def prepare_runs(chosen: ChosenRuns, warn: Warn) -> PreparedRuns:
    dataset = on_common_spans(chosen.dataset, warn)
    _warn_of_missing(dataset, warn)
    has_response = dataset.has_some_output
    dataset, unrun = _with_run_categories(dataset, has_response, warn)
    dataset = _without_constants(dataset, has_response, warn)

    answered, unanswered = dataset.only(has_response), dataset.only(~has_response)
    check_values(answered.values, dataset.space, answered.origin)
    space = dataset.space.with_ranges(answered.values)
    points = checked_points(answered.values, space, answered.origin)
    for factor, column in zip(space, points.T, strict=True):
        if np.ptp(column) < LEAST_SIZE:
            raise InputError(f"the runs fill next to none of the range of {factor.name}; narrow it")
    answered = replace(answered, space=space, points=points)
    unanswered = unanswered.with_values(space, unanswered.values)
    unanswered = unanswered.only(np.flatnonzero(np.isfinite(unanswered.points).all(axis=1)))
    scope = dataset.scope and dataset.scope.within(dataset.space)
    return PreparedRuns(
        dataset=replace(unanswered.followed_by(answered), scope=scope),
        inputs=chosen.dataset.space.names,
        distributions={f.name: f for f in dataset.space if isinstance(f, Distributed)},
        unrun=unrun,
        roles=[_settled_role(role, dataset) for role in chosen.roles],
        guesses=chosen.guesses,
    )


def _warn_of_missing(dataset: Dataset, warn: Warn) -> None:
    whose = " of its model" if len(dataset.outputs) > 1 else ""
    for name, output in dataset.outputs.items():
        rows = np.flatnonzero(~output.is_known)
        if len(rows):
            warn(
                f"{dataset.origin.locate(rows)}: {name} is missing, "
                f"so {counted(len(rows), 'run is', 'runs are')} left out{whose}"
            )


def _with_run_categories(
    dataset: Dataset, has_response: Array, warn: Warn
) -> tuple[Dataset, dict[str, list[Label]]]:
    """The dataset with only the categories that have a response, and the others by factor."""
    factors, values = list(dataset.space), dataset.values.copy()
    unrun = {}
    for k, factor in enumerate(dataset.space):
        if not isinstance(factor, Category):
            continue
        levels = np.unique(values[has_response, k])
        labels = factor.labelled(levels).tolist()
        factors[k] = replace(Category.seen(factor.name, labels), unit=factor.unit)
        values[:, k] = np.where(
            np.isin(values[:, k], levels), levels.searchsorted(values[:, k]), np.nan
        )
        if lost := [label for label in factor.labels if label not in labels]:
            unrun[factor.name] = lost
            listed = join_names(map(str, lost))
            warn(f"{dataset.origin.source} has no response for {factor.name} = {listed}")
    return dataset.with_values(replace(dataset.space, factors=tuple(factors)), values), unrun


def _without_constants(dataset: Dataset, has_response: Array, warn: Warn) -> Dataset:
    source, values = dataset.origin.source, dataset.values[has_response]
    varies = np.ptp(values, axis=0) > 0
    if not varies.any():
        rows = dataset.origin.name_rows(np.flatnonzero(has_response))
        raise InputError(f"{source} has {rows} at one point")
    factors = []
    constants: dict[str, float | str] = {}
    for factor, first_value, is_varied in zip(dataset.space, values[0], varies, strict=True):
        if is_varied:
            factors.append(factor)
            continue
        value = str(factor.labels[0]) if isinstance(factor, Category) else float(first_value)
        constants[factor.name] = value
        warn(f"{source}: {factor.name} {_is_always(value)}, so the model leaves it out")
    space, mixture = Space(tuple(factors)).with_copula(dataset.space.copula), dataset.space.mixture
    if mixture and not constants.keys() & set(mixture.names):
        space = replace(space, mixture=Mixture.of(factors, mixture.names, mixture.total))
    return replace(dataset.with_values(space, dataset.values[:, varies]), constants=constants)


def _is_always(value: float | str) -> str:
    return f"is {value if isinstance(value, str) else format(value, 'g')} in every run"


def _settled_role(role: Json, dataset: Dataset) -> Json:
    """A column's role, now that constants are left out and some categories are lost."""
    name = role["column"]
    if name in dataset.constants:
        return role_record(name, LEFT_OUT, f"it {_is_always(dataset.constants[name])}")
    factors = {factor.name: factor for factor in dataset.space}
    if dataset.scope:
        factors |= {factor.name: factor for factor in dataset.scope.within(dataset.space).space}
    return role | factors[name].keys if name in factors else role
