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

    def cell_of(value: object) -> Any:
        """A cell whose text and type are both set here.

        Left to itself, openpyxl rounds a number to 16 digits, and takes =x for a formula.
        """
        if value is None or isinstance(value, bool):
            return value
        text = _NOT_IN_XML.sub("\N{REPLACEMENT CHARACTER}", str(value))
        cell = Cell(sheet, row=1, column=1, value=text)  # `append` gives it its true position.
        is_number = isinstance(value, int | float) and math.isfinite(value)
        cell.data_type = "n" if is_number else "s"
        return cell

    with closing(sheet):
        for rows_written, row in enumerate(itertools.chain([names], rows)):
            if rows_written == _MAX_ROWS or len(row) > MAX_COLUMNS:
                raise InputError(
                    f"{path} would pass a workbook's limit of {_MAX_ROWS:,} rows and "
                    f"{MAX_COLUMNS:,} columns; write a .csv file"
                )
            sheet.append([cell_of(value) for value in row])
    with drafting(path) as draft:
        book.save(draft)
