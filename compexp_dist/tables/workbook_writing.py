"""Writing a table as an Excel workbook."""

import itertools
import math
import re
from collections.abc import Iterable, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from compexp_dist.errors import InputError
from compexp_dist.files import drafting
from compexp_dist.tables.limits import MAX_COLUMNS

_MAX_ROWS = 1 << 20
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def write_workbook(path: Path, names: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    from openpyxl import Workbook
    from openpyxl.cell.cell import Cell

    book = Workbook(write_only=True)
    sheet = book.create_sheet("table")

    def cell(value: object) -> Any:
        """Left to itself, openpyxl rounds to 16 digits, and takes =x for a formula."""
        if value is None or isinstance(value, bool):
            return value
        text = _NOT_IN_XML.sub("\N{REPLACEMENT CHARACTER}", str(value))
        made = Cell(sheet, 1, 1, text)
        made.data_type = "n" if isinstance(value, int | float) and math.isfinite(value) else "s"
        return made

    with closing(sheet):
        for count, row in enumerate(itertools.chain([names], rows)):
            if count == _MAX_ROWS or len(row) > MAX_COLUMNS:
                raise InputError(
                    f"{path} would pass a workbook's limit of {_MAX_ROWS:,} rows and "
                    f"{MAX_COLUMNS:,} columns; write a .csv file"
                )
            sheet.append(list(map(cell, row)))
    with drafting(path) as draft:
        book.save(draft)
