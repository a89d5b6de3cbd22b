"""The covariance of a field trial."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from compexp_dist.api.field_analysis import analysed
from compexp_dist.blocks import Block, Caution, Heading
from compexp_dist.charts import Chart
from compexp_dist.errors import InputError
from compexp_dist.reports.field import charts, present
from compexp_dist.settings.fields import FieldKeys
from compexp_dist.settings.validation import validated
from compexp_dist.tables.dialect import Dialect
from compexp_dist.tables.fields import FieldColumns, yields_of
from compexp_dist.tables.limits import Limits
from compexp_dist.tables.reading import Source, path_of, read_table
from compexp_dist.tables.roles import Roles
from compexp_dist.tables.selection import Codes, Selection, Where


def field(
    data: Source,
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
    missing: Codes | None = None,
    where: Where | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    report: str | Path | None = None,
    figures: str | Path | None = None,
    format: str = "png",
) -> dict[str, Any]:
    """MINQUE of the yields in a file, a data frame or an array: a grid, or a long table.

    `prior` is "identity", a rho, or "iterated". `spacing` is the distance between rows and between
    columns. The fit by maximum `likelihood` is made by default if the field is small enough.
    `value`, `row` and `column` name the columns of a long table, and `layout` is "long" or "grid".
    `missing` lists codes for a missing plot, and `where` picks rows, as {"year": 2024} does.
    `report` is a page to write, and `figures` and `format` are as for the function `report`.
    """
    if isinstance(prior, str) and prior not in ("identity", "iterated"):
        raise InputError(f'prior = "{prior}" must be "identity", a rho or "iterated"')
    given = locals() | {"prior": 0.0 if prior == "identity" else prior}
    keys = validated(FieldKeys, {key: given[key] for key in FieldKeys.model_fields})
    if (path := path_of(data)) and report is not None and Path(report).resolve() == path.resolve():
        raise InputError(f"{report} holds the yields, which would be lost; choose another name")
    selection, dialect = Selection.of(missing, where), Dialect(delimiter, decimal, sheet)
    roles = Roles(read_table(data, dialect, limits=Limits(columns=None)))
    grid, name, taken, _ = yields_of(roles, FieldColumns(value, row, column, layout), selection)
    result: dict[str, Any] = {"value": name} | analysed(keys, grid) | {"roles": taken}
    result["warnings"] += roles.warnings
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
        title = f"{path.name}: field" if path else "field"
        Publication(report, figures, format).write(
            title, str(answer), [*parts, as_toml(keys.dumped())]
        )
    return result
