"""The cells of an Excel workbook."""

import io
import warnings
from typing import Any

from compexp_dist.errors import InputError, suggestion
from compexp_dist.tables import cells
from compexp_dist.tables.delimited import Row, is_comment

_MAX_CELLS = 20_000_000


def rows_of_workbook(content: bytes, name: str, sheet: str | None) -> list[Row]:
    """Without blank rows and comments. A formula gives the value that was last saved with it."""
    from openpyxl import load_workbook

    try:
        with warnings.catch_warnings(action="ignore"):
            book = load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            found = {
                page.title: _rows(page, name)
                for page in book.worksheets
                if cells.key(page.title) == cells.key(sheet or page.title)
            }
    except InputError:
        raise
    except Exception as error:  # From zipfile, the XML parser or openpyxl, which share no base.
        raise InputError(
            f"{name} is a zip file, but not a readable .xlsx workbook: {error}"
        ) from error
    if not found:
        raise InputError(f"{name} has no sheet {sheet}; {suggestion(sheet or '', book.sheetnames)}")
    tables = [
        title
        for title, rows in found.items()
        if any(cells.is_number(cell) for row in rows for cell in row.cells)
    ]
    if len(tables) > 1:
        raise InputError(
            f"{name} has numbers on the sheets {', '.join(tables)}; choose one with --sheet"
        )
    if not tables:
        raise InputError(f"{name} has no rows of numbers")
    return found[tables[0]]


def _rows(page: Any, name: str) -> list[Row]:
    page.reset_dimensions()  # Some programs save a wrong size, which would cut the table short.
    rows, count = [], 0
    for line, values in enumerate(page.iter_rows(values_only=True), 1):
        if (count := count + len(values)) > _MAX_CELLS:
            raise InputError(f"{name} has over {_MAX_CELLS:,} cells; save it as CSV")
        texts = ["" if value is None else str(value).strip() for value in values]
        if any(texts) and (not is_comment(texts[0]) or any(map(cells.is_number, texts))):
            rows.append(Row(line, texts))
    width = max((len(row.cells) for row in rows), default=0)
    return [Row(line, texts + [""] * (width - len(texts))) for line, texts in rows]
