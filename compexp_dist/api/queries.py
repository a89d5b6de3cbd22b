"""The points that a model is asked about: which columns hold them, and which lie too far out."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from compexp_dist.blocks import counted
from compexp_dist.errors import InputError, join_names
from compexp_dist.kinds.model.stages import ModelCase
from compexp_dist.ndarrays import FloatArray
from compexp_dist.space.discrete import Category
from compexp_dist.space.factors import Factor
from compexp_dist.tables.categories import values_of
from compexp_dist.tables.table import Table

log = logging.getLogger("compexp")

_FARTHEST = 1e100  # In the unit cube. Squares of gaps must be numbers too.


def columns_for(model: ModelCase, table: Table) -> dict[str, int]:
    """By name, or in order if the table has no header. An input that was constant may be absent."""
    if table.has_header:
        wanted = [name for name in model.columns if name not in model.constants or table.has(name)]
        return dict(zip(wanted, table.find_each(wanted), strict=True))
    return {name: i for i, name in enumerate(_names_for(model, len(table.names), table.source))}


def _names_for(model: ModelCase, width: int, source: str) -> list[str]:
    """Of columns that have none."""
    for names in (model.columns, model.space.names):
        if len(names) == width:
            return names
    raise InputError(
        f"{source} has {counted(width, 'column')} without names, "
        f"and the model's inputs are {join_names(model.columns)}"
    )


@dataclass
class Queries:
    """It counts what passes, so that a stream of any length gets one warning."""

    model: ModelCase
    names: list[str]  # Of the columns that it is given.
    points: int = 0
    extrapolated: int = 0
    _along: dict[str, None] = field(default_factory=dict)
    _first: str = ""
    _between: dict[str, str] = field(default_factory=dict)

    @cached_property
    def _factors(self) -> dict[str, Factor]:
        words = {n: v for n, v in self.model.constants.items() if isinstance(v, str)}
        constants = {name: Category.seen(name, [word]) for name, word in words.items()}
        return {factor.name: factor for factor in self.model.space} | constants

    def is_category(self, name: str) -> bool:
        return isinstance(self._factors.get(name), Category)

    def values(self, table: Table, columns: Mapping[str, int]) -> FloatArray:
        return values_of(table, list(columns.values()), list(map(self._factors.get, columns)))

    def in_cube(self, values: FloatArray, place: Callable[[int], str]) -> FloatArray:
        """`place` names a row."""
        columns = dict(zip(self.names, values.T, strict=True))
        unit = np.array([f.to_unit(columns[f.name]) for f in self.model.space])
        constants = (c for c in self.model.constants.items() if not self.is_category(c[0]))
        beyond = {name: columns[name] != value for name, value in constants if name in columns}
        for factor, x, (least, most) in zip(
            self.model.space, unit, self.model.reach.T, strict=True
        ):
            for row in np.flatnonzero(~(np.abs(x) < _FARTHEST))[:1].tolist():
                raise InputError(
                    f"{place(row)}: {factor.name} = {columns[factor.name][row]:g} "
                    f"has no place on its {'log ' * factor.log}scale"
                )
            beyond[factor.name] = (x < least) | (x > most)
            if factor.levels and factor.name not in self._between:
                values_of_factor = columns[factor.name]
                for row in np.flatnonzero(~factor.takes(values_of_factor))[:1].tolist():
                    fact = f"{factor.name} = {values_of_factor[row]:.10g} {factor.refusal}"
                    self._between[factor.name] = f"{place(row)}: {fact}"
        if mixture := self.model.space.mixture:
            is_off = ~mixture.adds_up(unit[self.model.space.parts].T)
            beyond[f"the total of {join_names(mixture.names)}"] = is_off
        rows = np.flatnonzero(np.logical_or.reduce(list(beyond.values())))
        self._first = self._first or (place(int(rows[0])) if len(rows) else "")
        self._along |= dict.fromkeys(name for name, found in beyond.items() if found.any())
        self.points += len(values)
        self.extrapolated += len(rows)
        return unit.T

    def warn(self) -> None:
        for text in self._between.values():
            log.warning("%s; the model predicts there as if the factor were continuous", text)
        if self.extrapolated:
            log.warning(
                "the model extrapolates at %s of %s, first at %s: they lie beyond the runs in %s",
                f"{self.extrapolated:,}",
                counted(self.points, "point"),
                self._first,
                join_names(self._along),
            )
