"""The covariance of a field trial."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from compexp_dist.api.field_analysis import analysed
from compexp_dist.blocks import Block, Caution, Heading
from compexp_dist.charts import Chart
from compexp_dist.errors import InputError
from compexp_dist.ndarrays import FloatArray
from compexp_dist.reports.field import charts, present
from compexp_dist.settings.fields import FieldKeys
from compexp_dist.settings.validation import validated
from compexp_dist.tables.delimited import Dialect
from compexp_dist.tables.fields import yields_of
from compexp_dist.tables.reading import floats, read_table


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
    report: str | Path | None = None,
    figures: str | Path | None = None,
    format: str = "png",
) -> dict[str, Any]:
    """MINQUE of a file of yields, or of a (row, column) array with NaN for missing plots.

    `prior` is "identity", a rho, or "iterated". `spacing` is the distance between rows and between
    columns. The fit by maximum `likelihood` is made by default if the field is small enough.
    `value`, `row` and `column` name the columns of a long table, and `layout` is "long" or "grid".
    `report` is a page to write, and `figures` and `format` are as for the function `report`.
    """
    if isinstance(prior, str) and prior not in ("identity", "iterated"):
        raise InputError(f'prior = "{prior}" must be "identity", a rho or "iterated"')
    given = locals() | {"prior": 0.0 if prior == "identity" else prior}
    keys = validated(FieldKeys, {key: given[key] for key in FieldKeys.model_fields})
    if isinstance(data, str | Path):
        if report is not None and Path(report).resolve() == Path(data).resolve():
            raise InputError(f"{report} holds the yields, which would be lost; choose another name")
        table = read_table(Path(data), Dialect(delimiter, decimal, sheet))
        grid, name = yields_of(table, value, row, column, layout)
    else:
        grid, name = _grid(data), "yield"
    result = {"value": name} | analysed(keys, grid)
    if report is not None or figures is not None:
        from compexp_dist.api.publishing import Publication, as_toml

        answer, *blocks = present(result)
        cautions = map(Caution.of, result["warnings"])
        parts: list[Block | Chart] = [
            *blocks,
            *cautions,
            *charts(grid, keys.spacing, result),
            Heading("The options"),
        ]
        title = f"{Path(data).name}: field" if isinstance(data, str | Path) else "field"
        Publication(report, figures, format).write(
            title, str(answer), [*parts, as_toml(keys.dumped())]
        )
    return result


def _grid(data: ArrayLike) -> FloatArray:
    grid = floats(data, "data")
    if grid.ndim != 2:
        raise InputError(f"the yields must have rows and columns, and their shape is {grid.shape}")
    return grid
