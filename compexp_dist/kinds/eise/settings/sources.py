"""Checking the entries of `designs`, and fetching what they refer to."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from compexp_dist.criteria.catalogue import MAX_MATRIX_POINTS
from compexp_dist.designs.orthogonal.candidates import Candidates, Frequencies, interchangeable
from compexp_dist.designs.orthogonal.constructions.named import named
from compexp_dist.designs.orthogonal.feasibility import with_strength
from compexp_dist.designs.orthogonal.general.size import Size, in_order_of
from compexp_dist.designs.orthogonal.general.tree import Tree
from compexp_dist.designs.orthogonal.walk import TooHardError
from compexp_dist.designs.sets import DesignSet, SecondStage, distinct_arrays
from compexp_dist.errors import InputError
from compexp_dist.json_values import Json
from compexp_dist.kinds.eise.settings import DesignKeys
from compexp_dist.settings.arrays import array_of, levels_of, spec_of
from compexp_dist.settings.folder import JobFolder
from compexp_dist.settings.general_arrays import (
    SMALLEST,
    named_array,
    no_array,
    record_of,
    searches_all_arrays,
    size_of,
)
from compexp_dist.space import Space
from compexp_dist.tables.labels import labels_among

MAX_DESIGNS = 200_000
_MAX_ESTIMATED_DESIGNS = 1.5 * MAX_DESIGNS  # An estimate may be too high.
_MAX_LISTING_SECONDS = 20
_MAX_CLASSES = 3000


def implied_factor_count(designs: Sequence[DesignKeys], folder: JobFolder) -> int:
    """The number of factors that the designs show, for a job that does not give it."""
    for keys in designs:
        if keys.generator:
            return len(keys.generator[0])
        if keys.levels and len(keys.levels) > 1:
            return len(keys.levels)
    for keys in designs:
        if keys.file:
            table = keys.table(folder, MAX_MATRIX_POINTS)
            columns = range(len(table.names))
            return len(columns) - len(labels_among(table, columns))
        if keys.array and keys.array != SMALLEST:
            return len(named(keys.array).levels)
        if keys.store:
            return len(keys.contents(folder)[0])
    raise InputError("factors is missing, and no design shows how many there are; add it")


@dataclass(frozen=True)
class Sources:
    """Turns the entries of `designs` into sets of designs, in two steps.

    `resolve` reads files and searches for arrays, and gives a record for the store to keep.
    `design_sets` needs only that record.
    """

    space: Space
    frequencies: Frequencies
    is_symmetric: bool
    second_stage: SecondStage | None

    def resolve(self, keys: DesignKeys, folder: JobFolder) -> Json:
        if keys.file is not None:
            points = keys.points_in(folder, self.space, MAX_MATRIX_POINTS)
            return {"points": points.tolist()}
        if keys.store is not None:
            designs = keys.designs(folder, self.space)
            _check_runs(max(len(design.get("points", ())) for design in designs))
            return {"designs": designs}
        if keys.array is not None:
            return named_array(keys.array, keys.levels, self.space, "max")
        if keys.runs is not None:
            return self._resolve_size(keys, keys.runs)
        return {}  # The keys hold the generator.

    def _resolve_size(self, keys: DesignKeys, runs: int) -> Json:
        """The record of an entry that stands for all the arrays of a size."""
        _check_runs(runs)
        levels = levels_of(keys.levels or (), len(self.space))
        strength = keys.strength or "max"
        if searches_all_arrays(
            levels, runs, strength, family=keys.family, needs_linear=bool(self.frequencies)
        ):
            return {"designs": _list_classes(levels, size_of(levels, runs, strength))}
        # Linear arrays are only counted here, since each process can list them again.
        candidates = with_strength(self._candidates(keys, strength=1), strength)
        self._check_listable(candidates)
        count = len(distinct_arrays(candidates))
        if not count:
            raise InputError(f"no array of strength {candidates.strength} qualifies; lower it")
        return {"strength": candidates.strength, "count": count}

    def _candidates(self, keys: DesignKeys, strength: int) -> Candidates:
        spec = spec_of(keys.levels or (), keys.runs or 0, len(self.space))
        blocks = interchangeable(spec, self.frequencies, self.is_symmetric)
        return Candidates(spec, strength, blocks, self.frequencies, every_order=True)

    def _check_listable(self, candidates: Candidates) -> None:
        count = candidates.estimated_classes * candidates.orders
        seconds = candidates.surveys[candidates.lead].seconds
        if count > _MAX_ESTIMATED_DESIGNS or seconds > _MAX_LISTING_SECONDS:
            remedy = 'search them with kind = "oa"'
            if not self.is_symmetric:
                remedy += ", or set symmetric = true if the function treats all factors alike"
            raise InputError(f"these arrays are too many to list, about {count:,.0f}; {remedy}")

    def design_sets(self, keys: DesignKeys, record: Json, position: int) -> list[DesignSet]:
        """The designs of the entry at a position in `designs`, given its record from `resolve`."""
        name = keys.name or _default_name(keys, position)
        if "designs" in record:
            return [
                self._single_design(f"{name} #{rank}", design)
                for rank, design in enumerate(record["designs"], 1)
            ]
        if keys.runs is not None:
            candidates = self._candidates(keys, record["strength"])
            return [DesignSet(name, candidates, record["count"], self.second_stage)]
        return [self._single_design(name, record or keys.model_dump(exclude_none=True))]

    def _single_design(self, name: str, design: Json) -> DesignSet:
        if "points" in design:
            return DesignSet(name, np.array(design["points"]))
        array = array_of(design, len(self.space))
        _check_runs(array.spec.runs)
        return DesignSet(name, array, second_stage=self.second_stage)


def _default_name(keys: DesignKeys, position: int) -> str:
    if keys.store:
        return Path(keys.store).stem
    if keys.runs is not None:
        return f"{keys.runs} runs"
    return keys.file or keys.array or f"array {position + 1}"


def _check_runs(runs: int) -> None:
    if runs > MAX_MATRIX_POINTS:
        raise InputError(f"it has {runs:,} runs, and the limit is {MAX_MATRIX_POINTS:,}")


def _list_classes(levels: Sequence[int], size: Size) -> list[Json]:
    """List one array of each class, linear or not, with its levels in the order they were found."""
    too_many = InputError('these arrays are too many to list; search them with kind = "oa"')
    records: list[Json] = []
    try:
        tree = Tree(size, patience=1e9 * _MAX_LISTING_SECONDS)  # Nanoseconds.
        for arrays in tree.batches(_MAX_CLASSES + 1):
            records += [record_of(array, levels) for array in in_order_of(levels, arrays)]
            if len(records) > _MAX_CLASSES:
                raise too_many
    except TooHardError:
        raise too_many from None
    if not records:
        raise InputError(no_array(size))
    return records
