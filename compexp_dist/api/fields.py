"""The covariance of a field trial."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from compexp_dist.errors import InputError
from compexp_dist.ndarrays import FloatArray
from compexp_dist.tables.delimited import Dialect
from compexp_dist.tables.fields import yields_of
from compexp_dist.tables.reading import floats, read_table
from compexp_dist.workloads.field.analysis import FieldKeys, analysed
from compexp_dist.workloads.validation import validated


def field(
    data: str | Path | ArrayLike,
    components: int,
    *,
    prior: float | str = "identity",
    anisotropic: bool = False,
    spacing: float | Sequence[float] = 1.0,
    trend: str = "constant",
    likelihood: bool | None = None,
    value: str | None = None,
    row: str | None = None,
    column: str | None = None,
    layout: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> dict[str, Any]:
    """MINQUE of a file of yields, or of a (row, column) array with NaN for missing plots.

    `prior` is "identity", a rho, or "iterated". `spacing` is the distance between rows and between
    columns. The fit by maximum `likelihood` is made by default if the field is small enough.
    `value`, `row` and `column` name the columns of a long table, and `layout` is "long" or "grid".
    """
    if isinstance(prior, str) and prior not in ("identity", "iterated"):
        raise InputError(f'prior = "{prior}" must be "identity", a rho or "iterated"')
    given = locals() | {"prior": 0.0 if prior == "identity" else prior}
    keys = validated(FieldKeys, {key: given[key] for key in FieldKeys.model_fields})
    if isinstance(data, str | Path):
        table = read_table(Path(data), Dialect(delimiter, decimal, sheet))
        grid, name = yields_of(table, value, row, column, layout)
    else:
        grid, name = _grid(data), "yield"
    return {"value": name} | analysed(keys, grid)


def _grid(data: ArrayLike) -> FloatArray:
    grid = floats(data, "data")
    if grid.ndim != 2:
        raise InputError(f"the yields must have rows and columns, and their shape is {grid.shape}")
    return grid
