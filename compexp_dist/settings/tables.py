"""The keys that name a table, which several kinds share."""

import logging
from pathlib import Path
from typing import Any

from pydantic import model_validator

from compexp_dist.blocks import counted
from compexp_dist.column_roles import roles_line
from compexp_dist.dataset.checks import check_values
from compexp_dist.errors import InputError
from compexp_dist.ndarrays import FloatArray
from compexp_dist.settings.folder import JobFolder
from compexp_dist.settings.schema import Keys, sentence
from compexp_dist.settings.validation import prefixed
from compexp_dist.space import Space
from compexp_dist.tables.categories import values_of
from compexp_dist.tables.designs import in_unit_cube, matching_columns
from compexp_dist.tables.dialect import Dialect
from compexp_dist.tables.limits import Limits
from compexp_dist.tables.reading import Source, read_table
from compexp_dist.tables.roles import Roles
from compexp_dist.tables.summary_rows import leave_out_summary_rows
from compexp_dist.tables.table import Table

log = logging.getLogger("compexp")


class FileKeys(Keys):
    file: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    sheet: str | None = None

    def source(self, folder: JobFolder) -> Source:
        return folder.path / Path(self.file or "").expanduser()

    def table(self, folder: JobFolder, most: int, space: Space | None = None) -> Table:
        dialect = Dialect(self.delimiter, self.decimal, self.sheet).for_space(space)
        limits = Limits(most, f"the limit is {most:,} runs")
        return read_table(self.source(folder), dialect, limits=limits)

    def points_in(self, folder: JobFolder, space: Space, most: int) -> FloatArray:
        """The table's runs as points of the unit cube."""
        return in_unit_cube(*self._matched(folder, space, most), space)

    def values_in(self, folder: JobFolder, space: Space, most: int) -> FloatArray:
        """The table's runs as they are written, with a category as its level."""
        table, columns = self._matched(folder, space, most)
        values = values_of(table, columns, space.factors)
        check_values(values, space, table.origin)
        return values

    def _matched(self, folder: JobFolder, space: Space, most: int) -> tuple[Table, list[int]]:
        """The table, and its column for each factor."""
        roles = Roles(self.table(folder, most, space))
        leave_out_summary_rows(roles)
        table = roles.table
        columns = matching_columns(roles, space)
        for column, factor in zip(columns, space, strict=True):
            is_alike = factor.name == table.names[column]
            roles.assign(column, "factor" if is_alike else f"factor {factor.name}", on=factor)
        log.info("%s", roles_line(self.file or table.source, roles.listed()))
        return table, columns


class RunKeys(FileKeys):
    """Runs in a file, or else in `data`: a list of rows, or a table of named columns."""

    data: Any = None

    @staticmethod
    def with_data(keys: object) -> object:
        """Put a bare list of rows, or a bare table of columns, under the key `data`."""
        if isinstance(keys, list):
            return {"data": keys}
        if not isinstance(keys, dict) or list(keys) in ([], ["data"]):
            return keys
        are_columns = all(type(value) is list for value in keys.values())
        return {"data": keys} if are_columns else keys

    def source(self, folder: JobFolder) -> Source:
        if self.data is None:
            return super().source(folder)
        if self.file is not None or not isinstance(self.data, list | dict):
            raise InputError(
                "give a file, or else data that is a list of rows or a table of columns"
            )
        return self.data


class Existing(RunKeys):
    """Points that have been run already."""

    @model_validator(mode="before")
    @classmethod
    def _expand_shorthand(cls, keys: object) -> object:
        keys = {"file": keys} if isinstance(keys, str) else cls.with_data(keys)
        if isinstance(keys, dict) and not keys.keys() & {"file", "data"}:
            raise sentence("file is missing; add it")
        return keys

    def listed(self, folder: JobFolder, space: Space, most: int) -> list[list[float]]:
        with prefixed("existing: "):
            return list(self.points_in(folder, space, most).tolist())

    def distinct(self, folder: JobFolder, space: Space, most: int) -> list[list[float]]:
        points = self.listed(folder, space, most)
        distinct = dict.fromkeys(map(tuple, points))
        if repeats := len(points) - len(distinct):
            repeated = counted(repeats, "repeated point")
            log.warning("%s has %s; each point counts once", self.file or "existing", repeated)
        return list(map(list, distinct))
