"""Writing a table as CSV."""

import csv
import logging
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Literal, TextIO

from compexp_dist.files import replacing
from compexp_dist.tables.cells import as_text

log = logging.getLogger("compexp")

_SIGNED_TEXT = re.compile(r"\n[+-](?!\d+\.?\d*(?:[eE][+-]?\d+)?$)", re.ASCII | re.MULTILINE)


def write_csv(path: Path, names: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Numbers have every digit that is needed to read them back exactly. None is a blank."""
    with _started(path, names) as file:
        _write(file, rows, _quotes_all(names))


def write_columns(
    path: Path,
    names: Sequence[str],
    blocks: Iterable[Sequence[Sequence[str]]],
    texts: Sequence[int],
) -> None:
    """A long table of several columns, from the text of some rows of each at a time.

    Those that are not among `texts` hold only numbers.
    """
    with _started(path, names) as file:
        for columns in blocks:
            rows = zip(*columns, strict=True)
            if all(_needs_no_care(columns[i]) for i in texts):
                file.write("\n".join(map(",".join, rows)) + "\n")
            else:
                _write(file, rows, _quotes_all(names))


def _needs_no_care(column: Sequence[str]) -> bool:
    """No cell needs quotes, or could be taken for a formula."""
    text = "\n" + "\n".join(column)
    if text.count("\n") > len(column) or any(sign in text for sign in ',"#=@\t\r'):
        return False
    return not ("\n-" in text or "\n+" in text) or not _SIGNED_TEXT.search(text)


def _quotes_all(names: Sequence[str]) -> bool:
    """Unquoted, a header that begins with # would read as a comment."""
    return names[0].startswith("#")


@contextmanager
def _started(path: Path, names: Sequence[str]) -> Iterator[TextIO]:
    if path.suffix.lower() in (".xlsx", ".xls", ".npy", ".zarr"):
        log.warning("%s is written as CSV text, whatever its name says", path)
    with replacing(path) as file:
        _write(file, [names], _quotes_all(names))
        yield file


def _write(file: TextIO, rows: Iterable[Sequence[object]], quotes_all: bool) -> None:
    quoting: Literal[0, 2] = csv.QUOTE_NONNUMERIC if quotes_all else csv.QUOTE_MINIMAL
    csv.writer(file, lineterminator="\n", quoting=quoting).writerows(
        [as_text(cell) if isinstance(cell, str) else cell for cell in row] for row in rows
    )
