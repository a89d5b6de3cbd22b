"""The coordinates at which a model is asked about a curve."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from compexp_dist.errors import InputError, join_names
from compexp_dist.kinds.model.fitted import FittedModel
from compexp_dist.ndarrays import FloatArray
from compexp_dist.tables.table import Table

_ROWS_IN_A_BLOCK, _MOST_POINTS_IN_A_BLOCK = 1 << 17, 1024


@dataclass(frozen=True, eq=False)
class CurveAxis:
    """The axis of all the curves that one table of predictions has."""

    name: str
    curves: Sequence[FittedModel]
    coordinates: FloatArray  # The first curve's, as far as all the others reach.
    is_added: bool  # Else each point has a coordinate of its own, in a column.

    @classmethod
    def of(cls, models: Sequence[FittedModel], table: Table) -> Self | None:
        """None if no model is of a curve."""
        curves = [model for model in models if model.description.along]
        if not curves:
            return None
        name, *others = dict.fromkeys(str(model.description.along) for model in curves)
        coordinates = curves[0].arrays["axis"]
        for model in curves:
            coordinates = coordinates[model.spans(coordinates)]
        if others or not len(coordinates):
            names = join_names(model.response for model in curves)
            raise InputError(f"{names} do not share an axis; name one with --response")
        return cls(name, curves, coordinates, is_added=not table.has(name))

    def parts_of(self, table: Table) -> Iterator[Table]:
        """The table, few enough rows at a time for their curves to fit in memory."""
        rows = range(len(table.lines))
        size = _ROWS_IN_A_BLOCK // len(self.coordinates) if self.is_added else len(rows)
        size = int(np.clip(size, 1, _MOST_POINTS_IN_A_BLOCK))
        return (table.only(rows[top : top + size]) for top in rows[::size])

    def coordinates_in(self, table: Table) -> FloatArray:
        """The coordinates for all the rows, or a column of one for each."""
        if self.is_added:
            return self.coordinates
        coordinates = table.numbers([table.find(self.name)])
        for model in self.curves:
            model.check_spans(coordinates[:, 0], table.location)
        return coordinates


def checked_coordinates(
    models: Sequence[FittedModel], along: ArrayLike | None
) -> FloatArray | None:
    """The coordinates that an estimator is given. Its array has room for one curve, or numbers."""
    if len(models) > 1 and any(model.description.along for model in models):
        names = join_names(model.response for model in models)
        raise InputError(f"a curve is predicted on its own; name one of {names} with response=")
    if along is None:
        return None
    if not models[0].description.along:
        raise InputError(f"along goes with a curve, and {models[0].response} is a number")
    coordinates = np.ravel(np.asarray(along, np.float64))
    models[0].check_spans(coordinates, lambda rows: f"along[{rows[0]}]")
    return coordinates
