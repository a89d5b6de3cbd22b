"""Writing a table as CSV, or as a workbook if its name says so."""

import csv
import itertools
import logging
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Literal, TextIO

from compexp_dist.files import replacing
from compexp_dist.ndarrays import Array, FloatArray
from compexp_dist.space import Space
from compexp_dist.space.discrete import Category
from compexp_dist.tables.cells import as_text
from compexp_dist.tables.workbook_writing import write_workbook

log = logging.getLogger("compexp")

_NUMBER = re.compile(r"(?!-?0\d|-?\d{16,}$)[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,3})?", re.ASCII)
_MISLEADING = re.compile(r"^[#%]|[;|\s]")  # Unquoted, it may read as a comment or a delimiter.
_SIGNED_TEXT = re.compile(r"\n[+-](?!\d+\.?\d*(?:[eE][+-]?\d+)?$)", re.ASCII | re.MULTILINE)


def write_table(
    path: Path, names: Sequence[str], rows: Iterable[Sequence[object]], quotes_text: bool = False
) -> None:
    """Numbers have every digit that is needed to read them back exactly. None is a blank."""
    if _is_workbook(path):
        write_workbook(path, names, rows)
        return
    with _started(path, names) as file:
        _write(file, rows, quotes_text or _quotes_all(names))


def write_design(path: Path, space: Space, points: FloatArray) -> None:
    labels = (str(v) for factor in space if isinstance(factor, Category) for v in factor.labels)
    write_table(
        path, space.names, space.labelled_rows(points), any(map(_MISLEADING.search, labels))
    )


def write_runs(path: Path, columns: Mapping[str, Array]) -> None:
    """NaN is a blank. The last column is a remark."""
    values = [[None if v != v else v for v in column.tolist()] for column in columns.values()]
    labels = {v for column in values[:-1] for v in column if isinstance(v, str)}
    write_table(
        path, list(columns), zip(*values, strict=True), any(map(_MISLEADING.search, labels))
    )


def write_columns(
    path: Path,
    names: Sequence[str],
    blocks: Iterable[Sequence[Sequence[str]]],
    texts: Sequence[int],
    labels: Sequence[int] = (),
) -> None:
    """A long table of several columns, from the text of some rows of each at a time.

    Those that are not among `texts` hold only numbers. The cells of `labels` are always text.
    """
    if _is_workbook(path):
        every = itertools.chain.from_iterable(zip(*columns, strict=True) for columns in blocks)
        typed = ([c if i in labels else _typed(c) for i, c in enumerate(row)] for row in every)
        write_workbook(path, names, typed)
        return
    with _started(path, names) as file:
        for columns in blocks:
            rows = zip(*columns, strict=True)
            if all(_needs_no_care(columns[i]) for i in texts):
                file.write("\n".join(map(",".join, rows)) + "\n")
            else:
                has_signs = any(cell.startswith(("#", "%")) for cell in columns[0])
                _write(file, rows, has_signs or _quotes_all(names))


def _is_workbook(path: Path) -> bool:
    return path.suffix.lower() == ".xlsx"


def _typed(cell: str) -> object:
    """A label such as 007, or one of more digits than a spreadsheet keeps, stays text."""
    return float(cell) if _NUMBER.fullmatch(cell) else cell or None


def _needs_no_care(column: Sequence[str]) -> bool:
    """No cell needs quotes, or could be taken for a formula."""
    text = "\n" + "\n".join(column)
    if text.count("\n") > len(column) or any(sign in text for sign in ',"#%=@\t\r'):
        return False
    return not ("\n-" in text or "\n+" in text) or not _SIGNED_TEXT.search(text)


def _quotes_all(names: Sequence[str]) -> bool:
    """Unquoted, a header that begins with # or % could read as a comment."""
    return names[0].startswith(("#", "%"))


@contextmanager
def _started(path: Path, names: Sequence[str]) -> Iterator[TextIO]:
    if path.suffix.lower() in (".xls", ".npy", ".zarr"):
        log.warning("%s is written as CSV text, whatever its name says", path)
    with replacing(path) as file:
        _write(file, [names], _quotes_all(names))
        yield file


def _write(file: TextIO, rows: Iterable[Sequence[object]], quotes_all: bool) -> None:
    quoting: Literal[0, 2] = csv.QUOTE_NONNUMERIC if quotes_all else csv.QUOTE_MINIMAL
    csv.writer(file, lineterminator="\n", quoting=quoting).writerows(
        [_guarded(cell) if isinstance(cell, str) else cell for cell in row] for row in rows
    )


def _guarded(cell: str) -> str:
    """Python's writer would leave a carriage return unquoted, and a null stops most readers."""
    cell = as_text(cell)
    if "\r" in cell or "\0" in cell:
        cell = re.sub(r"\r\n?", "\n", cell).replace("\0", "\N{REPLACEMENT CHARACTER}")
    return cell
