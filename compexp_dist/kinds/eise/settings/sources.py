"""Checking the entries of `designs`, and fetching what they refer to."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from compexp_dist.criteria.catalogue import MAX_MATRIX_POINTS
from compexp_dist.designs.orthogonal.candidates import Candidates, Frequencies, interchangeable
from compexp_dist.designs.orthogonal.constructions.named import named
from compexp_dist.designs.orthogonal.feasibility import settled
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
    is_beyond_linear,
    named_array,
    no_array,
    record_of,
    size_of,
)
from compexp_dist.space import Space
from compexp_dist.tables.labels import labels_among

MAX_DESIGNS = 200_000
_MAX_LISTING_SECONDS, _MAX_CLASSES = 20, 3000


def dimension(designs: Sequence[DesignKeys], folder: JobFolder) -> int:
    """The number of factors, for a job that does not give it."""
    for keys in designs:
        if keys.generator or len(keys.levels or ()) > 1:
            return len(keys.generator[0] if keys.generator else keys.levels or ())
    for keys in designs:
        if keys.file:
            columns = range(len((table := keys.table(folder, MAX_MATRIX_POINTS)).names))
            return len(columns) - len(labels_among(table, columns))
        if keys.array and keys.array != SMALLEST:
            return len(named(keys.array).levels)
        if keys.store:
            return len(keys.contents(folder)[0])
    raise InputError("factors is missing, and no design shows how many there are; add it")


def _check_runs(runs: int) -> None:
    if runs > MAX_MATRIX_POINTS:
        raise InputError(f"it has {runs:,} runs, and the limit is {MAX_MATRIX_POINTS:,}")


def _every_class(levels: Sequence[int], size: Size) -> list[Json]:
    """One array of each, with its levels in the order that they were found in."""
    found: list[Json] = []
    with suppress(TooHardError):
        for arrays in Tree(size, patience=1e9 * _MAX_LISTING_SECONDS).batches(_MAX_CLASSES + 1):
            found += [record_of(array, levels) for array in in_order_of(levels, arrays)]
            if len(found) > _MAX_CLASSES:
                raise TooHardError
        if not found:
            raise InputError(no_array(size, "a finished search found none"))
        return found
    raise InputError('these arrays are too many to list; search them with kind = "oa"')


@dataclass(frozen=True)
class Sources:
    space: Space
    frequencies: Frequencies
    is_symmetric: bool
    second_stage: SecondStage | None

    def _candidates_of(self, keys: DesignKeys, strength: int) -> Candidates:
        spec = spec_of(keys.levels or (), keys.runs or 0, len(self.space))
        blocks = interchangeable(spec, self.frequencies, self.is_symmetric)
        return Candidates(spec, strength, blocks, self.frequencies, every_order=True)

    def resolve(self, keys: DesignKeys, folder: JobFolder) -> Json:
        """What the store must keep of one entry."""
        if keys.file is not None:
            points = keys.points_in(folder, self.space, MAX_MATRIX_POINTS)
            return {"points": points.tolist()}
        if keys.store is not None:
            designs = keys.designs(folder, self.space)
            _check_runs(max(len(design.get("points", ())) for design in designs))
            return {"designs": designs}
        if keys.array is not None:
            return named_array(keys.array, keys.levels, self.space, "max")
        if keys.runs is None:
            return {}
        _check_runs(keys.runs)
        size = levels_of(keys.levels or (), len(self.space)), keys.runs, keys.strength or "max"
        is_open = not (keys.family or self.frequencies)
        if keys.family == "all" or (is_open and is_beyond_linear(*size)):
            return {"designs": _every_class(size[0], size_of(*size))}
        candidates = settled(self._candidates_of(keys, 1), keys.strength or "max")
        count = candidates.estimated_classes * candidates.orders
        seconds = candidates.surveys[candidates.lead].seconds
        if count > 1.5 * MAX_DESIGNS or seconds > _MAX_LISTING_SECONDS:
            hint = ", or set symmetric = true if the function treats all factors alike"
            raise InputError(
                f"these arrays are too many to list, about {count:,.0f}; "
                f'search them with kind = "oa"{hint * (not self.is_symmetric)}'
            )
        if not len(distinct_arrays(candidates)):
            raise InputError(f"no array of strength {candidates.strength} qualifies; lower it")
        return {"strength": candidates.strength, "count": len(distinct_arrays(candidates))}

    def entries(self, keys: DesignKeys, resolved: Json, position: int) -> list[DesignSet]:
        if keys.runs is not None and "designs" not in resolved:
            name, found = f"{keys.runs} runs", self._candidates_of(keys, resolved["strength"])
            return [DesignSet(keys.name or name, found, resolved["count"], self.second_stage)]
        if "designs" not in resolved:
            name = keys.name or keys.file or keys.array or f"array {position + 1}"
            return [self._entry(name, resolved or keys.model_dump(exclude_none=True))]
        name = keys.name or (Path(keys.store).stem if keys.store else f"{keys.runs} runs")
        return [
            self._entry(f"{name} #{rank}", design)
            for rank, design in enumerate(resolved["designs"], 1)
        ]

    def _entry(self, name: str, design: Json) -> DesignSet:
        if "points" in design:
            return DesignSet(name, np.array(design["points"]))
        array = array_of(design, len(self.space))
        _check_runs(array.spec.runs)
        return DesignSet(name, array, second_stage=self.second_stage)
