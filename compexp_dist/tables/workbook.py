"""The cells of an Excel workbook."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from compexp_dist.errors import InputError, join_names, suggestion
from compexp_dist.tables import cells
from compexp_dist.tables.delimited import Records, Row
from compexp_dist.tables.dialect import COMMENT, Dialect
from compexp_dist.tables.header import TOP
from compexp_dist.tables.limits import Limits
from compexp_dist.tables.table import unsaved_formulas

_MAX_CELLS = 20_000_000
_TO_BE_COMPUTED = re.compile(rb'fullCalcOnLoad="(1|true)"')


def records_of_workbook(content: bytes, source: str, dialect: Dialect, limits: Limits) -> Records:
    sheet = dialect.sheet
    try:
        with warnings.catch_warnings(action="ignore"):
            book = _Workbook(content, source, limits)
            chosen = [t for t in book.titles if cells.key(t) == cells.key(sheet or t)]
            found = {title: book.records(title, dialect.only_words) for title in chosen}
    except InputError:
        raise
    except Exception as error:  # From zipfile, the XML parser or openpyxl, which share no base.
        raise InputError(
            f"{source} is a zip file, but not a readable .xlsx workbook: {error}"
        ) from error
    if not found:
        raise InputError(f"{source} has no sheet {sheet}; {suggestion(sheet or '', book.titles)}")
    tables = [title for title in found if any(map(cells.is_number, _cells(found[title])))]
    if dialect.only_words and not tables:
        tables = [title for title in found if found[title].rows]
    if len(tables) > 1:
        raise InputError(
            f"{source} has numbers on the sheets {join_names(tables)}; choose one with --sheet"
        )
    if tables:
        return found[tables[0]]
    every = (cell for records in found.values() for cell in _cells(records))
    if unsaved := [cell for cell in every if isinstance(cell, cells.Unsaved)]:
        raise unsaved_formulas(source, unsaved)
    raise InputError(f"{source} has no rows of numbers")


def _cells(records: Records) -> Iterator[str]:
    return (cell for row in records.rows for cell in row.cells)


class _Workbook:
    """A formula gives the value that was last saved with it.

    Programs that write formulas cannot compute them. They save no value, or else a 0 and a request
    that the spreadsheet compute every formula on loading.
    """

    def __init__(self, content: bytes, source: str, limits: Limits) -> None:
        from openpyxl import load_workbook

        self._source, self._limits = source, limits
        self._values, self._formulas = (
            load_workbook(io.BytesIO(content), read_only=True, data_only=data_only)
            for data_only in (True, False)
        )
        with zipfile.ZipFile(io.BytesIO(content)) as parts:
            main = [name for name in parts.namelist() if name.endswith("workbook.xml")]
            self._has_placeholders = any(_TO_BE_COMPUTED.search(parts.read(n)) for n in main)
        self.titles: list[str] = [page.title for page in self._values.worksheets]

    def records(self, title: str, only_words: bool) -> Records:
        found, count = Records([], [], []), 0
        for line, texts in enumerate(self._texts(title), 1):
            if (count := count + len(texts)) > _MAX_CELLS:
                raise InputError(f"{self._source} has over {_MAX_CELLS:,} cells; save it as CSV")
            self._limits.check(self._source, rows=len(found.rows) - TOP)
            if not any(texts):
                found.blank_lines.append(line)
            elif (only_words and found.rows) or not _is_comment(texts):
                found.rows.append(Row(line, texts))
        width = max((len(row.cells) for row in found.rows), default=0)
        for row in found.rows:
            row.cells.extend([""] * (width - len(row.cells)))
        return found

    def _texts(self, title: str) -> Iterator[list[str]]:
        """The formulas are read only as far as a cell whose value leaves a doubt."""
        formulas = enumerate(_rows(self._formulas[title]))
        for number, row in enumerate(_rows(self._values[title])):
            texts = ["" if c.value is None else cells.typed(str(c.value)).strip() for c in row]
            if doubts := [i for i, cell in enumerate(row) if self._may_be_unsaved(cell)]:
                written = next(row for other, row in formulas if other == number)
                for i in (i for i in doubts if written[i].data_type == "f"):
                    texts[i] = unsaved = cells.Unsaved(getattr(v := written[i].value, "text", v))
                    unsaved.place = written[i].coordinate
            yield texts

    def _may_be_unsaved(self, cell: Any) -> bool:
        if cell.value is None:  # But for a formula that gives "", and a cell that is not there.
            return hasattr(cell, "row") and (cell.data_type != "str" or self._has_placeholders)
        return self._has_placeholders and bool(cell.value == 0)


def _rows(page: Any) -> Iterator[Any]:
    page.reset_dimensions()  # Some programs save a wrong size, which would cut the table short.
    yield from page.iter_rows()


def _is_comment(texts: list[str]) -> bool:
    """A name or a label may begin with such a sign too."""
    if not (sign := COMMENT.match(texts[0])) or any(map(cells.is_number, texts)):
        return False
    return sign[1] == "#" and not (all(texts) and texts[1:])
