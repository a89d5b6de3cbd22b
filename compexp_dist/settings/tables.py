"""The keys that name a table, which several kinds share."""

import logging
from pathlib import Path

from pydantic import model_validator

from compexp_dist.blocks import counted
from compexp_dist.column_roles import roles_line
from compexp_dist.ndarrays import FloatArray
from compexp_dist.settings.folder import JobFolder
from compexp_dist.settings.schema import Keys, sentence
from compexp_dist.settings.validation import prefixed
from compexp_dist.space import Space
from compexp_dist.tables.designs import in_unit_cube, matching_columns
from compexp_dist.tables.dialect import Dialect
from compexp_dist.tables.limits import Limits
from compexp_dist.tables.reading import read_table
from compexp_dist.tables.roles import Roles
from compexp_dist.tables.summary_rows import leave_out_summary_rows
from compexp_dist.tables.table import Table

log = logging.getLogger("compexp")


class FileKeys(Keys):
    file: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    sheet: str | None = None

    def table(self, folder: JobFolder, most: int) -> Table:
        dialect = Dialect(self.delimiter, self.decimal, self.sheet)
        path = folder.path / Path(self.file or "").expanduser()
        return read_table(path, dialect, limits=Limits(most, f"the limit is {most:,} runs"))

    def points_in(self, folder: JobFolder, space: Space, most: int) -> FloatArray:
        """In the unit cube."""
        leave_out_summary_rows(roles := Roles(self.table(folder, most)))
        table = roles.table
        columns = matching_columns(roles, space)
        for column, factor in zip(columns, space, strict=True):
            is_alike = factor.name == table.names[column]
            roles.assign(column, "factor" if is_alike else f"factor {factor.name}", on=factor)
        log.info("%s", roles_line(self.file or "", roles.listed()))
        return in_unit_cube(table, columns, space)


class Existing(FileKeys):
    """Points that have been run already."""

    @model_validator(mode="before")
    @classmethod
    def _bare(cls, keys: object) -> object:
        if isinstance(keys, dict) and "file" not in keys:
            raise sentence("file is missing; add it")
        return {"file": keys} if isinstance(keys, str) else keys

    def distinct(self, folder: JobFolder, space: Space, most: int) -> list[list[float]]:
        with prefixed("existing: "):
            points = self.points_in(folder, space, most)
        distinct = dict.fromkeys(map(tuple, points.tolist()))
        if repeats := len(points) - len(distinct):
            repeated = counted(repeats, "repeated point")
            log.warning("%s has %s; each point counts once", self.file, repeated)
        return list(map(list, distinct))
