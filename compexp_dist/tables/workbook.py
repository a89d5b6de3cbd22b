"""The cells of an Excel workbook."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from compexp_dist.errors import InputError, NoRowsError, join_names, suggestion
from compexp_dist.tables import cells
from compexp_dist.tables.delimited import Records, Row
from compexp_dist.tables.dialect import COMMENT, Dialect
from compexp_dist.tables.header import TOP_ROWS
from compexp_dist.tables.limits import Limits
from compexp_dist.tables.table import refuse_unsaved_formulas

_MAX_CELLS = 20_000_000
_REQUEST_TO_RECALCULATE = re.compile(rb'fullCalcOnLoad="(1|true)"')


def records_of_workbook(content: bytes, source: str, dialect: Dialect, limits: Limits) -> Records:
    """The records of the sheet that the user has named, or else of the only one with numbers."""
    sheets = _read_sheets(content, source, dialect, limits)
    titles = [title for title in sheets if any(map(cells.is_number, _cells_of(sheets[title])))]
    if dialect.only_words and not titles:
        titles = [title for title in sheets if sheets[title].rows]
    if len(titles) > 1:
        raise InputError(
            f"{source} has numbers on the sheets {join_names(titles)}; choose one with --sheet"
        )
    if not titles:
        all_cells = (cell for records in sheets.values() for cell in _cells_of(records))
        refuse_unsaved_formulas(source, all_cells)
        raise NoRowsError(f"{source} has no rows of numbers")
    return sheets[titles[0]]


def _read_sheets(
    content: bytes, source: str, dialect: Dialect, limits: Limits
) -> dict[str, Records]:
    """The records by title, of the sheet that the user has named or else of every sheet."""
    wanted = dialect.sheet
    try:
        with warnings.catch_warnings(action="ignore"):
            book = _Workbook(content, source, limits)
            titles = book.titles
            if wanted:
                titles = [title for title in titles if cells.key(title) == cells.key(wanted)]
            sheets = {title: book.records(title, dialect.only_words) for title in titles}
    except InputError:
        raise
    except Exception as error:  # From zipfile, the XML parser or openpyxl, which share no base.
        raise InputError(
            f"{source} is a zip file, but not a readable .xlsx workbook: {error}"
        ) from error
    if not sheets:
        raise InputError(f"{source} has no sheet {wanted}; {suggestion(wanted or '', book.titles)}")
    return sheets


def _cells_of(records: Records) -> Iterator[str]:
    return (cell for row in records.rows for cell in row.cells)


class _Workbook:
    """A workbook in which a formula gives the value that was last saved with it.

    Programs that write formulas cannot compute them. They save no value, or else a placeholder of
    0 and a request that the spreadsheet compute every formula on loading. Such a cell is `Unsaved`.
    openpyxl gives either the values or the formulas, so the workbook is opened twice.
    """

    def __init__(self, content: bytes, source: str, limits: Limits) -> None:
        from openpyxl import load_workbook

        self._source = source
        self._limits = limits
        self._values = load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        self._formulas = load_workbook(io.BytesIO(content), read_only=True, data_only=False)
        self._has_placeholders = _asks_to_be_recalculated(content)
        self.titles: list[str] = [sheet.title for sheet in self._values.worksheets]

    def records(self, title: str, only_words: bool) -> Records:
        """The rows of a sheet, all of one width, and its blank lines. Comments are dropped."""
        rows: list[Row] = []
        blank_lines = []
        cell_count = 0
        for line, texts in enumerate(self._texts_by_row(title), 1):
            cell_count += len(texts)
            if cell_count > _MAX_CELLS:
                raise InputError(f"{self._source} has over {_MAX_CELLS:,} cells; save it as CSV")
            # The top rows may be titles.
            self._limits.check(self._source, rows=len(rows) - TOP_ROWS)
            # Without numbers, a row whose first label begins with # cannot be told from a comment.
            may_be_comment = not (only_words and rows)
            if not any(texts):
                blank_lines.append(line)
            elif not (may_be_comment and _is_comment(texts)):
                rows.append(Row(line, texts))
        width = max((len(row.cells) for row in rows), default=0)
        for row in rows:
            row.cells.extend([""] * (width - len(row.cells)))
        return Records(rows, [], blank_lines)

    def _texts_by_row(self, title: str) -> Iterator[list[str]]:
        """The cells of each row. The formulas are read only as far as some value leaves a doubt."""
        formula_rows = enumerate(_rows_of(self._formulas[title]))
        for number, row in enumerate(_rows_of(self._values[title])):
            texts = [_text_of(cell.value) for cell in row]
            if doubtful := [i for i, cell in enumerate(row) if self._may_be_unsaved(cell)]:
                as_typed = next(other_row for other, other_row in formula_rows if other == number)
                for i in doubtful:
                    if as_typed[i].data_type == "f":
                        texts[i] = _unsaved_formula(as_typed[i])
            yield texts

    def _may_be_unsaved(self, cell: Any) -> bool:
        """Whether a cell's value is what a formula that was never computed would have."""
        if cell.value is not None:
            return self._has_placeholders and bool(cell.value == 0)
        is_in_file = hasattr(cell, "row")  # openpyxl pads a row with cells that are not.
        is_empty_text = cell.data_type == "str"  # As a formula that gives "" is saved.
        return is_in_file and (self._has_placeholders or not is_empty_text)


def _asks_to_be_recalculated(content: bytes) -> bool:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        names = [name for name in archive.namelist() if name.endswith("workbook.xml")]
        return any(_REQUEST_TO_RECALCULATE.search(archive.read(name)) for name in names)


def _rows_of(sheet: Any) -> Iterator[Any]:
    sheet.reset_dimensions()  # Some programs save a wrong size, which would cut the table short.
    yield from sheet.iter_rows()


def _text_of(value: object) -> str:
    return "" if value is None else cells.normalize_signs(str(value)).strip()


def _unsaved_formula(cell: Any) -> cells.Unsaved:
    formula = cells.Unsaved(getattr(cell.value, "text", cell.value))  # An array formula has `text`.
    formula.coordinate = cell.coordinate
    return formula


def _is_comment(texts: list[str]) -> bool:
    """Whether a row is a comment, and not a header or a row whose first cell begins with #."""
    sign = COMMENT.match(texts[0])
    if not sign or sign[1] != "#" or any(map(cells.is_number, texts)):
        return False
    may_be_header = len(texts) > 1 and all(texts)
    return not may_be_header
