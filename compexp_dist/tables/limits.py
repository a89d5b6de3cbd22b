"""How large a table may be. The reader stops as soon as it passes a limit."""

from typing import NamedTuple

from compexp_dist.errors import InputError

MAX_COLUMNS = 16_384  # As in a workbook.
MAX_WIDE_COLUMNS = 200_000  # Where each may be a coordinate of a curve.
MAX_BYTES = 100_000_000  # The usual limit for a file that is read whole.


class Limits(NamedTuple):
    """The most rows, columns and bytes that a table may have. None is no limit."""

    rows: int | None = None
    reason: str = ""  # Why the rows are limited, and what to do about it.
    columns: int | None = MAX_COLUMNS
    bytes: int = MAX_BYTES

    def check(self, source: str, rows: int = 0, columns: int = 0) -> None:
        if self.columns and columns > self.columns:
            raise InputError(
                f"{source} has {columns:,} columns, and the limit is {self.columns:,}; "
                "it needs a row for each point, and a column for each factor"
            )
        if self.rows and rows > self.rows:
            raise InputError(f"{source} has more than {self.rows:,} rows, and {self.reason}")
