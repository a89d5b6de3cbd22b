"""Writing a table as CSV."""

import csv
import itertools
import logging
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Literal

from compexp_dist.files import replacing
from compexp_dist.tables.cells import as_text

log = logging.getLogger("compexp")


def write_csv(path: Path, names: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Numbers have every digit that is needed to read them back exactly. None is a blank."""
    if path.suffix.lower() in (".xlsx", ".xls", ".npy", ".zarr"):
        log.warning("%s is written as CSV text, whatever its name says", path)
    # Unquoted, a header that begins with # would read as a comment.
    quoting: Literal[0, 2] = csv.QUOTE_NONNUMERIC if names[0].startswith("#") else csv.QUOTE_MINIMAL
    with replacing(path) as file:
        csv.writer(file, lineterminator="\n", quoting=quoting).writerows(
            [as_text(cell) if isinstance(cell, str) else cell for cell in row]
            for row in itertools.chain([names], rows)
        )
