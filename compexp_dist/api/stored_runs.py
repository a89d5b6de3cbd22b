"""The runs that `fit` and `suggest` are given: one store or table, or several of either."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from compexp_dist.api.simulation import Simulation
from compexp_dist.dataset import Dataset, Observations
from compexp_dist.dataset.checks import describe_outside
from compexp_dist.dataset.combining import combined, matched_inputs
from compexp_dist.dataset.scope import Scope
from compexp_dist.errors import InputError, log_warning
from compexp_dist.jobs.spaces import names_store
from compexp_dist.jobs.stored_job import StoredJob
from compexp_dist.tables.arrays import is_frame
from compexp_dist.tables.designs import Inputs
from compexp_dist.tables.dialect import Dialect
from compexp_dist.tables.limits import Limits
from compexp_dist.tables.named_runs import read_named_runs
from compexp_dist.tables.reading import read_table
from compexp_dist.tables.stacking import stacked
from compexp_dist.tables.table import Table


def sources_in(runs: Any) -> list[Any]:
    """A list of numbers or of rows is one table, and any other list has several sources."""
    if isinstance(runs, list | tuple) and runs and all(map(_is_source, runs)):
        return list(runs)
    return [runs]


def _is_source(entry: object) -> bool:
    return isinstance(entry, str | Path | Simulation) or is_frame(entry)


def dataset_in(runs: object) -> Dataset | None:
    """The runs of a `Simulation` or of its store. Anything else is a table, and gives None."""
    if isinstance(runs, Simulation):
        return runs._dataset
    if not names_store(runs):
        return None
    stored = StoredJob.open(str(runs), partial=False, for_reading=True)
    if (count := len(stored.job.cases)) > 1:
        log_warning(
            f"{runs} has {count} cases, and this is case 0; for another, export it with --case"
        )
    result = stored.result(0)
    dataset = result.dataset()
    if dataset is None:
        raise InputError(f"{runs} holds a job of kind {result.case.kind}, and no simulator's runs")
    if not len(dataset):
        raise InputError("no run is done yet")
    return dataset


def read_sources(runs: Any, dialect: Dialect, limits: Limits, declared: Inputs) -> Dataset | Table:
    """A table, unless some source is a simulator's. The last of those then gives the factors."""
    sources = sources_in(runs)
    datasets = list(map(dataset_in, sources))
    names = [_name_of(source, position, sources) for position, source in enumerate(sources)]
    tables = {
        position: read_table(sources[position], dialect, names[position], limits)
        for position, dataset in enumerate(datasets)
        if dataset is None
    }
    simulated = [dataset for dataset in datasets if dataset is not None]
    if not simulated:
        named = [*declared.names, *(factor.name for factor in declared.ranges)]
        return stacked(
            list(tables.values()), named + (declared.space.names if declared.space else [])
        )
    if len(sources) == 1:
        return simulated[0]

    scope = simulated[-1].study
    outputs = {name: one.along for dataset in simulated for name, one in dataset.outputs.items()}
    parts = []
    for position, dataset in enumerate(datasets):
        if dataset is None:
            parts.append(_dataset_of_table(tables[position], scope, outputs))
        else:
            parts.append(replace(dataset, origin=replace(dataset.origin, source=names[position])))
    return replace(combined(parts, scope, log_warning), facts=simulated[-1].facts)


def _name_of(source: object, position: int, sources: Sequence[object]) -> str:
    if len(sources) == 1:
        return "the runs"
    return str(source) if isinstance(source, str | Path) else f"source {position + 1}"


def _dataset_of_table(table: Table, scope: Scope, outputs: Mapping[str, str | None]) -> Dataset:
    """`outputs` has the name of the axis of each that is a curve."""
    axes = {name: along for name, along in outputs.items() if along}
    named = read_named_runs(table, scope, list(outputs), axes, (), log_warning)
    inputs = matched_inputs(table.source, named.inputs, scope, {}, log_warning)
    curves = {name: Observations.of_curves(axes[name], one) for name, one in named.curves.items()}
    return Dataset.of_inputs(scope, inputs, {**named.numbers, **curves}, named.status, named.origin)


def in_declared_scope(dataset: Dataset, declared: Inputs) -> tuple[Dataset, Inputs]:
    """Make the factors and ranges that the user gives the dataset's scope, if runs lie outside.

    What is returned for them has a space that covers all the runs.
    """
    scope = _declared_scope(dataset, declared)
    if scope is None:
        return replace(dataset, scope=None), declared
    inputs = dataset.inputs
    is_inside = scope.contains(inputs)
    if is_inside.all():
        space = declared.space or dataset.study.space
        return replace(dataset, scope=None), replace(declared, space=space)
    if (dataset.is_in_scope & ~is_inside).any():
        log_warning(describe_outside(dataset.origin, is_inside))
    covered = Dataset.of_inputs(scope, inputs, {}, dataset.status, dataset.origin)
    covered = replace(
        covered, outputs=dataset.outputs, constants=dataset.constants, facts=dataset.facts
    )
    others = [factor for factor in declared.ranges if factor.name not in scope.space.names]
    return covered, replace(declared, space=covered.space, ranges=others)


def _declared_scope(dataset: Dataset, declared: Inputs) -> Scope | None:
    """None if the declared factors are not the dataset's by their very names."""
    space, names = declared.space or dataset.study.space, dataset.inputs.keys()
    if not set(space.names) <= names:
        return None
    held = {
        **dataset.study.held,
        **{name: declared.held[name] for name in names if name in declared.held},
    }
    ranged = {factor.name: factor for factor in declared.ranges}
    factors = [replace(ranged.get(factor.name, factor), unit=factor.unit) for factor in space]
    if freed := [ranged[name] for name in held if name in ranged and name not in space.names]:
        if space.is_constrained or space.unloaded:
            raise InputError(
                f"{freed[0].name} is a constant of a job with constraints; to vary it, give "
                "--factors a job in which it is a factor"
            )
        factors += freed
    space = replace(space, factors=tuple(factors))
    return Scope(space, {name: value for name, value in held.items() if name not in space.names})
