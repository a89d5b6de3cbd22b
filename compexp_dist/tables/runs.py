"""From a user's table to runs that a predictor can take."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from compexp_dist.blocks import counted
from compexp_dist.errors import InputError
from compexp_dist.ndarrays import FloatArray, IntArray
from compexp_dist.space import Space
from compexp_dist.space.factors import Factor
from compexp_dist.surrogates.kriging.repeats import repeats
from compexp_dist.tables.designs import factor_columns, in_unit_cube, space_of_columns
from compexp_dist.tables.table import Table

Warn = Callable[[str], None]

_SIZES = (1e-140, 1e140)  # The squares of the responses must be numbers too.
_NAMED_GROUPS = 5


@dataclass(frozen=True, eq=False)
class Runs:
    table: Table  # of these runs alone
    response: str
    inputs: list[str]
    space: Space  # The inputs that vary,
    constants: dict[str, float]  # and those that do not.
    points: FloatArray
    responses: FloatArray

    @classmethod
    def of(
        cls,
        table: Table,
        response: str,
        inputs: Sequence[str] | None,
        ranges: Sequence[Factor],
        warn: Warn,
    ) -> "Runs":
        target = table.find(response)
        columns = list(map(table.find, inputs)) if inputs else factor_columns(table, target)
        if not columns:
            raise InputError(f"{table.source} has no column besides the response")
        if len({target, *columns}) <= len(columns):
            raise InputError("the inputs name the response, or one column twice")
        responses = table.numbers([target], missing=True)[:, 0]
        _check_responses(responses, f"{table.source}: {table.names[target]}")
        if len(failed := np.flatnonzero(np.isnan(responses))):
            warn(
                f"{table.source}, {table.places(failed)}: {table.names[target]} is missing, "
                f"so {counted(len(failed), 'run is', 'runs are')} left out"
            )
            kept = np.flatnonzero(~np.isnan(responses))
            table, responses = table.only(kept), responses[kept]
        constants = {
            table.names[column]: float(values[0])
            for column, values in zip(columns, table.numbers(columns).T, strict=True)
            if not np.ptp(values)
        }
        if not (varied := [column for column in columns if table.names[column] not in constants]):
            raise InputError(
                f"{table.source} has {table.places(range(len(responses)))} at one point"
            )
        for name, value in constants.items():
            warn(f"{table.source}: {name} is {value:g} in every run, so the model leaves it out")
        ranges = [f for f in ranges if table.names[table.find(f.name)] not in constants]
        pairs = zip(space_of_columns(table, varied, ranges), varied, strict=True)
        space = Space(tuple(replace(factor, name=table.names[column]) for factor, column in pairs))
        points, names = in_unit_cube(table, varied, space), [table.names[c] for c in columns]
        for factor in (f for f, x in zip(space, points.T, strict=True) if np.ptp(x) < _SIZES[0]):
            raise InputError(f"the runs fill next to none of the range of {factor.name}; narrow it")
        return cls(table, table.names[target], names, space, constants, points, responses)

    def merged(self, warn: Warn) -> "Runs":
        """With each point once, as an interpolator needs."""
        if not (found := repeats(self.points, self.responses)):
            return self
        groups = [group for group, _ in found]
        if clashes := [group for group, agrees in found if not agrees]:
            raise InputError(
                f"{self._named(clashes)}: one point, or nearly, has different responses, "
                "and no interpolator "
                "passes through them; add an error term with --eta2 estimate, or keep one run"
            )
        warn(
            f"{self._named(groups)}: a point is repeated, or nearly, with the same response, "
            "and counts once"
        )
        kept = np.setdiff1d(range(len(self.points)), np.concatenate([g[1:] for g in groups]))
        table, points, responses = self.table.only(kept), self.points[kept], self.responses[kept]
        return replace(self, table=table, points=points, responses=responses)

    def _named(self, groups: list[IntArray]) -> str:
        more = f"; and {len(groups) - _NAMED_GROUPS:,} more" * (len(groups) > _NAMED_GROUPS)
        named = "; ".join(map(self.table.places, groups[:_NAMED_GROUPS]))
        return f"{self.table.source}, {named}{more}"


def _check_responses(responses: FloatArray, name: str) -> None:
    if (count := int(np.sum(~np.isnan(responses)))) < 2:
        raise InputError(f"{name} has {counted(count, 'value')}, and a model needs at least 2")
    size = np.nanmax(np.abs(responses))
    if size and not _SIZES[0] < size < _SIZES[1]:
        raise InputError(f"{name} reaches {size:g}, whose square is out of range; change its unit")
