"""Writing a table as CSV, or as a workbook if its name says so.

What is written must read back as it was, and no cell may run as a formula in a spreadsheet.
"""

import csv
import itertools
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Literal, TextIO

from compexp_dist.dataset.curves import Curve
from compexp_dist.files import check_table_name, replacing
from compexp_dist.ndarrays import Array, FloatArray
from compexp_dist.space import Space
from compexp_dist.space.discrete import Category
from compexp_dist.tables.cells import Column, escape_formula
from compexp_dist.tables.workbook_writing import write_workbook

# A label such as 007, or one of more digits than a spreadsheet keeps, is no such number.
_NUMBER = re.compile(r"(?!-?0\d|-?\d{16,}$)[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,3})?", re.ASCII)
_MISLEADING = re.compile(r"^[#%]|[;|\s]")  # Unquoted, it may read as a comment or a delimiter.
# A line that begins with a sign, and is no number.
_SIGNED_TEXT = re.compile(r"\n[+-](?!\d+\.?\d*(?:[eE][+-]?\d+)?$)", re.ASCII | re.MULTILINE)


def write_table(
    path: Path, names: Sequence[str], rows: Iterable[Sequence[object]], quotes_text: bool = False
) -> None:
    """Write the rows, with every digit that a number needs to read back, and None as a blank.

    If `quotes_text`, each cell of text in the rows of a CSV file is put in quotes.
    """
    if _is_workbook(path):
        write_workbook(path, names, rows)
        return
    with _csv_with_header(path, names) as file:
        _write_rows(file, rows, _delimiter_of(path), quotes_text or _looks_like_comment(names[0]))


def write_design(path: Path, space: Space, points: FloatArray) -> None:
    """Write points of the unit cube in the user's units."""
    categories = [factor for factor in space if isinstance(factor, Category)]
    labels = (str(label) for category in categories for label in category.labels)
    write_table(path, space.names, space.labelled_rows(points), quotes_text=_need_quotes(labels))


def write_runs(path: Path, columns: Mapping[str, Array]) -> None:
    """Write these columns, with NaN as a blank. The last is a remark, and has no labels."""
    values = [_with_none_for_nan(column) for column in columns.values()]
    labels = {cell for column in values[:-1] for cell in column if isinstance(cell, str)}
    write_table(path, list(columns), zip(*values, strict=True), quotes_text=_need_quotes(labels))


def long_table(
    inputs: Mapping[str, Array],
    axes: Mapping[str, str],
    runs: Sequence[Mapping[str, Curve]],
    numbers: Mapping[str, Array],
) -> tuple[list[str], Iterator[Sequence[object]]]:
    """The names and the rows of a table with each point of each run's curves.

    `axes` has the name of each curve's axis. Curves share their rows if they share their points.
    The run's inputs come first on every row, and its outputs that are `numbers` last.
    """
    names = [*dict.fromkeys(axes.values()), *axes]

    def rows() -> Iterator[Sequence[object]]:
        columns_of_runs = map(_with_none_for_nan, [*inputs.values(), *numbers.values()])
        for of_run, curves in zip(zip(*columns_of_runs, strict=True), runs, strict=True):
            before, after = of_run[: len(inputs)], of_run[len(inputs) :]
            blocks: dict[tuple[str, bytes], dict[str, list[float]]] = {}
            for name, curve in curves.items():
                block = blocks.setdefault((axes[name], curve.axis.tobytes()), {})
                block |= {axes[name]: curve.axis.tolist(), name: curve.values.tolist()}
            for block in blocks.values():
                columns = [block.get(name, ()) for name in names]
                yield from (before + cells + after for cells in itertools.zip_longest(*columns))

    return [*inputs, *names, *numbers], rows()


def write_columns(
    path: Path,
    names: Sequence[str],
    blocks: Iterable[Sequence[Column]],
    texts: Sequence[int],
    labels: Sequence[int] = (),
) -> None:
    """Write a long table of several columns. Each block has the text of some rows, by column.

    Only the columns among `texts` may hold anything but numbers. Those among `labels` are text in
    a workbook, even where they look like numbers.
    """
    if _is_workbook(path):
        write_workbook(path, names, _workbook_rows(blocks, labels))
        return
    delimiter = _delimiter_of(path)
    with _csv_with_header(path, names) as file:
        for columns in blocks:
            rows = zip(*columns, strict=True)
            if any(_needs_escaping(columns[i]) for i in texts):
                quotes_text = any(map(_looks_like_comment, [names[0], *columns[0]]))
                _write_rows(file, rows, delimiter, quotes_text)
            else:
                file.write("\n".join(map(delimiter.join, rows)) + "\n")  # Far faster than `csv`.


def _is_workbook(path: Path) -> bool:
    return path.suffix.lower() == ".xlsx"


def _delimiter_of(path: Path) -> str:
    return "\t" if path.suffix.lower() == ".tsv" else ","


def _with_none_for_nan(column: Array) -> list[object]:
    return [None if value != value else value for value in column.tolist()]


def _workbook_rows(
    blocks: Iterable[Sequence[Column]], labels: Sequence[int]
) -> Iterator[list[object]]:
    for columns in blocks:
        for row in zip(*columns, strict=True):
            yield [cell if i in labels else _workbook_value(cell) for i, cell in enumerate(row)]


def _workbook_value(cell: str) -> float | str | None:
    if _NUMBER.fullmatch(cell):
        return float(cell)
    return cell or None


def _need_quotes(labels: Iterable[str]) -> bool:
    return any(map(_MISLEADING.search, labels))


def _looks_like_comment(first_cell: str) -> bool:
    return first_cell.startswith(("#", "%"))


def _needs_escaping(column: Column) -> bool:
    """Whether some cell may need quotes, or be taken for a formula."""
    text = "\n" + "\n".join(column)
    has_line_break = text.count("\n") > len(column)
    if has_line_break or any(sign in text for sign in ',"#%=@\t\r'):
        return True
    has_signs = "\n-" in text or "\n+" in text  # This is much quicker than the pattern.
    return has_signs and bool(_SIGNED_TEXT.search(text))


@contextmanager
def _csv_with_header(path: Path, names: Sequence[str]) -> Iterator[TextIO]:
    """A file that has its header, and replaces `path` once its rows are written."""
    check_table_name(path)
    with replacing(path) as file:
        _write_rows(file, [names], _delimiter_of(path), _looks_like_comment(names[0]))
        yield file


def _write_rows(
    file: TextIO, rows: Iterable[Sequence[object]], delimiter: str, quotes_text: bool
) -> None:
    quoting: Literal[0, 2] = csv.QUOTE_NONNUMERIC if quotes_text else csv.QUOTE_MINIMAL
    csv.writer(file, delimiter=delimiter, lineterminator="\n", quoting=quoting).writerows(
        [_escape(cell) if isinstance(cell, str) else cell for cell in row] for row in rows
    )


def _escape(cell: str) -> str:
    """The text as no formula, and with no carriage return or null.

    Python's writer would leave a carriage return unquoted, and a null stops most readers.
    """
    cell = escape_formula(cell)
    if "\r" in cell or "\0" in cell:
        cell = re.sub(r"\r\n?", "\n", cell).replace("\0", "\N{REPLACEMENT CHARACTER}")
    return cell
