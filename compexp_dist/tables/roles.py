"""What a command has taken each column of a table for, and why."""

import logging
from collections.abc import Iterable

from compexp_dist.json_values import Json
from compexp_dist.space.factors import Factor
from compexp_dist.tables.table import Table

log = logging.getLogger("compexp")

LEFT_OUT = "left out"


def role_record(name: str, role: str, reason: str, on: Factor | None = None) -> Json:
    record = {"column": name, "role": role, "reason": reason}
    return record | on.keys if on else record


class Roles:
    """The role of each column, such as "factor" or "response", as a command settles them."""

    def __init__(self, table: Table) -> None:
        self.table = table  # With all its rows, whichever of them the user has picked.
        self.warnings: list[str] = []  # Each tells of a guess, and the option that settles it.
        self._by_column: dict[int, Json] = {}

    def __contains__(self, column: int) -> bool:
        return column in self._by_column

    def unassigned(self) -> list[int]:
        """The columns that have no role yet."""
        return [column for column in range(len(self.table.names)) if column not in self]

    def assign(self, column: int, role: str, reason: str = "", on: Factor | None = None) -> None:
        """Give a column its role. `on` is the factor whose range or values it is read on."""
        self._by_column[column] = role_record(self.table.names[column], role, reason, on)

    def leave_out(self, columns: Iterable[int], reason: str) -> None:
        """Leave out those of these columns that have no role yet."""
        for column in columns:
            if column not in self:
                self.assign(column, LEFT_OUT, reason)

    def leave_out_others(self, reason: str) -> None:
        self.leave_out(self.unassigned(), reason)

    def warn(self, text: str) -> None:
        self.warnings.append(text)
        log.warning("%s", text)

    def listed(self) -> list[Json]:
        """A record of each column that has a role, in the order of the table."""
        records = [self._by_column[column] for column in sorted(self._by_column)]
        if self.table.row_names:
            records.insert(0, role_record("", LEFT_OUT, "it holds row names"))
        return records
