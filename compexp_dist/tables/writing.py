"""Writing a table as CSV."""

import csv
import io
import itertools
import uuid
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Literal

from compexp_dist.errors import InputError
from compexp_dist.tables.cells import as_text


def csv_text(names: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Numbers have every digit that is needed to read them back exactly."""
    text = io.StringIO()
    # Unquoted, a header that begins with # would read as a comment.
    quoting: Literal[0, 2] = csv.QUOTE_NONNUMERIC if names[0].startswith("#") else csv.QUOTE_MINIMAL
    writer = csv.writer(text, lineterminator="\n", quoting=quoting)
    for row in itertools.chain([names], rows):
        writer.writerow([as_text(cell) if isinstance(cell, str) else cell for cell in row])
    return text.getvalue()


def write_csv(path: Path, names: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """A file is replaced whole or not at all."""
    text = csv_text(names, rows)
    try:
        if path.exists() and not path.is_file():  # A pipe or a device is not to be replaced.
            path.write_text(text, "utf-8")
            return
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.resolve().with_name(f".{uuid.uuid4().hex}.partial")
        try:
            draft.write_text(text, "utf-8", newline="")
            draft.replace(path.resolve())
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error
