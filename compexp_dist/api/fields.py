"""The covariance of a field trial."""

from collections.abc import Sequence
from pathlib import Path

from compexp_dist.api.field_analysis import analyse_field
from compexp_dist.api.publishing import as_toml, published, title_with_source
from compexp_dist.api.views import ResultDict
from compexp_dist.blocks import Block, Heading
from compexp_dist.errors import InputError
from compexp_dist.files import check_page_name
from compexp_dist.json_values import Json
from compexp_dist.keywords import naming_keywords
from compexp_dist.reports.contents import Contents, Section
from compexp_dist.reports.field import charts, details, present, verdict
from compexp_dist.settings.fields import FieldKeys
from compexp_dist.settings.validation import validated
from compexp_dist.tables.dialect import Dialect
from compexp_dist.tables.fields import FieldColumns, yields_of
from compexp_dist.tables.limits import Limits
from compexp_dist.tables.reading import Source, path_of, read_table
from compexp_dist.tables.roles import Roles
from compexp_dist.tables.selection import Codes, Selection, Where


@naming_keywords
def field(
    data: Source,
    components: int,
    *,
    prior: float | str = "identity",
    anisotropic: bool = False,
    spacing: float | Sequence[float] = 1.0,
    trend: str = "constant",
    likelihood: bool | None = None,
    treatment: str | None = None,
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
) -> ResultDict:
    """Estimate the covariance of a field trial's yields at each distance, by MINQUE.

    Parameters
    ----------
    data
        A file, a data frame or an array. It is a grid of yields, or a long table with a row
        for each plot.
    components
        How many of the nearest distances have a covariance, counting 0.
    prior
        A first guess at the covariance: "identity", a rho, or "iterated".
    anisotropic
        Make each lag in rows and columns a component of its own.
    spacing
        The distance between rows, and then between columns.
    trend
        "constant" or "linear".
    likelihood
        Whether to fit by maximum likelihood too. By default, if the field is small enough.
    treatment
        The column of a long table that has each plot's treatment. The result then has their
        effects, and the precision that other layouts would give.
    value, row, column
        The columns of a long table.
    layout
        "grid" or "long", where the table could be either.
    missing
        Numbers or words that stand for a missing value, such as [-9999].
    where
        Only the rows with these values, such as {"year": 2024}.
    delimiter, decimal, sheet
        Only for a file that could be read in two ways: its delimiter, its decimal mark
        ("point" or "comma"), and the sheet of a workbook.
    report, figures, format
        A page to write, and the plots as files, as for the function `report`.

    Returns
    -------
    dict
        The `distances`, their covariances `gamma` with `standard_errors`, and more.

    Examples
    --------
    >>> import compexp_dist as cx
    >>> cx.field([[5.1, 5.3, 4.8], [5.0, 5.6, 4.9], [4.7, 5.2, 5.4]], 2)["distances"]
    [0.0, 1.0]
    """
    if isinstance(prior, str) and prior not in ("identity", "iterated"):
        raise InputError(f'prior = "{prior}" must be "identity", a rho or "iterated"')
    options = {
        "components": components,
        "spacing": spacing,
        "anisotropic": anisotropic,
        "trend": trend,
        "prior": 0.0 if prior == "identity" else prior,
        "likelihood": likelihood,
    }
    keys = validated(FieldKeys, options)
    path = path_of(data)
    if path and report is not None and Path(report).resolve() == path.resolve():
        raise InputError(f"{report} holds the yields, which would be lost; choose another name")
    check_page_name(report)

    selection = Selection.of(missing, where)
    dialect = Dialect(delimiter, decimal, sheet)
    roles = Roles(read_table(data, dialect, limits=Limits(columns=None)))
    yields = yields_of(roles, FieldColumns(value, row, column, layout, treatment), selection)
    result: Json = {"value": yields.name, **analyse_field(keys, yields), "roles": yields.roles}
    result["warnings"] += roles.warnings

    def contents() -> Contents:
        _, *blocks = present(result)
        drawn = charts(yields.grid, keys.spacing, result)
        section = Section.of(verdict(result), details(result), blocks, drawn, result["warnings"])
        appendix: list[Block] = [Heading("The options"), as_toml(keys.dumped())]
        title = title_with_source("Field trial", path)
        return Contents(title, section.answer, [section], appendix=appendix)

    return published(result, contents, report, figures, format)
