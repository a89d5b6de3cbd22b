"""Runs from several sources, whose factors are matched by name."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from compexp_dist.dataset import INCOMPLETE, OK, Dataset, Observations
from compexp_dist.dataset.curves import means_of
from compexp_dist.dataset.origin import Origin
from compexp_dist.dataset.scope import Inputs, Scope, repeated
from compexp_dist.errors import InputError, Warn
from compexp_dist.ndarrays import Array, FloatArray, IntArray
from compexp_dist.space.discrete import Label

_DIGITS = 12  # Two numbers are one if so many of their digits are.


def matched_inputs(
    source: str, inputs: Inputs, scope: Scope, stated: Mapping[str, Label], warn: Warn
) -> dict[str, Array]:
    """The inputs that a scope has, of a source's runs. `stated` has some that the source lacks."""
    count = len(next(iter(inputs.values())))
    wanted = [*scope.space.names, *scope.held]
    for name, entries in inputs.items():
        if name not in wanted and len(set(entries.tolist())) > 1:
            raise InputError(
                f"{name} varies in the runs of {source}, and is no factor now; keep it among the "
                "factors, or give its present value in constants"
            )
    matched = {}
    for name in wanted:
        if name in inputs:
            matched[name] = inputs[name]
        elif name in stated:
            matched[name] = repeated(stated[name], count)
        elif name in scope.held:
            warn(f"{source} has no {name}, so its runs are taken to have {scope.held[name]}")
            matched[name] = repeated(scope.held[name], count)
        else:
            raise UnknownInputError(source, name)
    return matched


class UnknownInputError(InputError):
    def __init__(self, source: str, name: str) -> None:
        super().__init__(source, name)  # So that it can be pickled.
        self.name = name

    def __str__(self) -> str:
        source, name = self.args
        return f"{source} does not say what {name} was in its runs"


def check_units(source: str, theirs: Mapping[str, str], ours: Mapping[str, str]) -> None:
    for name in ours:
        if theirs.get(name, ours[name]) != ours[name]:
            raise InputError(
                f"{source} has {name} in {theirs[name]}, and not in {ours[name]}; no unit is "
                "converted, so export its runs and convert that column"
            )


def joined_inputs(parts: Sequence[Inputs]) -> dict[str, Array]:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def copies(sources: IntArray, inputs: Inputs, outputs: FloatArray) -> dict[int, int]:
    """Each run that an earlier source has too, with the row that it has there.

    The two have the same inputs, and agree in each output that both have. Replicates within one
    source stay, and so do those whose outputs differ. `outputs` is (run, output).
    """
    if not len(sources) or sources.min() == sources.max():
        return {}
    points = zip(*(map(_rounded, column.tolist()) for column in inputs.values()), strict=True)
    rows_at: dict[tuple[object, ...], list[int]] = defaultdict(list)
    originals: dict[int, int] = {}
    matched: set[tuple[int, int]] = set()  # A row, and a source that has shown its copy.
    for row, (point, source) in enumerate(zip(points, sources.tolist(), strict=True)):
        for other in rows_at[point]:
            is_free = sources[other] != source and (other, source) not in matched
            if is_free and _agree(outputs[row], outputs[other]):
                originals[row] = other
                matched.add((other, source))
                break
        else:
            rows_at[point].append(row)
    return originals


def _rounded(entry: object) -> object:
    return float(f"{entry:.{_DIGITS}g}") if isinstance(entry, float) else entry


def _agree(a: FloatArray, b: FloatArray) -> bool:
    is_unknown = np.isnan(a) | np.isnan(b)
    return bool((is_unknown | np.isclose(a, b, rtol=10.0**-_DIGITS, atol=0)).all())


def combined(datasets: Sequence[Dataset], scope: Scope, warn: Warn) -> Dataset:
    """All the runs, each once, with every output that any of the datasets has."""
    units: dict[str, str] = {}
    for dataset in reversed(datasets):
        check_units(dataset.origin.source, dataset.units, units)
        units |= dataset.units
    names = list(dict.fromkeys(name for dataset in datasets for name in dataset.outputs))
    inputs = joined_inputs(
        [matched_inputs(one.origin.source, one.inputs, scope, {}, warn) for one in datasets]
    )
    observations = {name: _joined_output(datasets, name) for name in names}
    outputs = np.column_stack(
        [means_of(one.curves) if one.along else one.values for one in observations.values()]
    )
    status = np.concatenate([_status_of(dataset, names) for dataset in datasets])
    sources = np.repeat(np.arange(len(datasets)), list(map(len, datasets)))

    is_kept = np.ones(len(sources), np.bool_)
    for copy, original in copies(sources, inputs, outputs).items():
        is_kept[copy] = False
        for column, output in enumerate(observations.values()):
            if np.isnan(outputs[original, column]):
                output.values[original] = output.values[copy]
        outputs[original] = np.where(np.isnan(outputs[original]), outputs[copy], outputs[original])
        if not np.isnan(outputs[original]).any():
            status[original] = OK

    origin = Origin.joined([dataset.origin for dataset in datasets])
    dataset = Dataset.of_inputs(scope, inputs, observations, status, origin)
    return dataset.with_units(units).only(is_kept)


def _joined_output(datasets: Sequence[Dataset], name: str) -> Observations:
    outputs = [dataset.outputs[name] for dataset in datasets if name in dataset.outputs]
    if len({output.along is None for output in outputs}) > 1:
        raise InputError(f"{name} is a curve in one source, and a number in another")
    joined = replace(outputs[0], values=outputs[0].values[:0])
    for dataset in datasets:
        absent = Observations(np.full(len(dataset), np.nan))
        joined = joined.followed_by(dataset.outputs.get(name, absent))
    return joined


def _status_of(dataset: Dataset, names: Collection[str]) -> Array:
    if len(dataset.outputs) == len(names):
        return dataset.status
    reason = f"{INCOMPLETE}{dataset.origin.source} lacks some outputs"
    return np.where(dataset.status == OK, reason, dataset.status)
