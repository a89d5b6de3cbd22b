"""Finding the column that a user means by a name."""

from collections import defaultdict
from collections.abc import Sequence

from compexp_dist.errors import InputError, join_names, suggestion
from compexp_dist.tables import cells


class ColumnNames:
    """`source` is what messages call the owner of the columns."""

    def __init__(self, source: str, names: Sequence[str]) -> None:
        self.source = source
        self.names = names
        self._columns_by_key = defaultdict(list)
        for column, name in enumerate(names):
            self._columns_by_key[cells.key(name)].append(column)

    def has(self, name: str) -> bool:
        """Whether a column has this name, in any case and spacing."""
        return cells.key(name) in self._columns_by_key

    def find(self, name: str) -> int:
        """The column of this name. An exact match wins, and else case and spacing do not count."""
        if not self.has(name):
            raise InputError(f"{self.source} has no column {name}; {suggestion(name, self.names)}")
        alike = self._columns_by_key[cells.key(name)]
        exact = [i for i in alike if self.names[i] == name]
        matches = exact or alike
        if len(matches) > 1:
            names = join_names(self.names[i] for i in matches)
            raise InputError(f"{self.source} has the columns {names}, and {name} may be either")
        return matches[0]

    def find_each(self, names: Sequence[str]) -> list[int]:
        """The column of each name. No column may answer to two names, such as T and t."""
        column_of = {name: self.find(name) for name in names}
        exact_first = sorted(column_of, key=lambda name: name != self.names[column_of[name]])
        claimed_by: dict[int, str] = {}
        for name in exact_first:
            owner = claimed_by.setdefault(column_of[name], name)
            if owner != name:
                raise InputError(f"{self.source} has no column {name} besides that for {owner}")
        return [column_of[name] for name in names]
