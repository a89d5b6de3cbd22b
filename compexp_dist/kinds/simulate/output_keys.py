"""The keys of a `simulate` job's outputs."""

import re
from typing import Annotated, Self

from pydantic import AfterValidator, model_validator

from compexp_dist.settings.schema import Keys, Text, Whole, one_of, sentence
from compexp_dist.simulators.execution.files import is_inside
from compexp_dist.simulators.execution.readings import Reading
from compexp_dist.simulators.execution.reductions import Reduction
from compexp_dist.tables.dialect import DELIMITERS


def check_inside(name: str) -> str:
    if not is_inside(name):
        raise ValueError("must be a path within the run's folder")
    return name


def _check_pattern(pattern: str) -> str:
    try:
        re.compile(pattern)
    except re.error as error:
        raise ValueError(f"is no regular expression: {error}") from error
    return pattern


Inside = Annotated[str, AfterValidator(check_inside)]


class OutputKeys(Keys):
    file: Inside | None = None
    pattern: Annotated[str, AfterValidator(_check_pattern)] | None = None
    key: str | None = None
    column: str | None = None
    row: Whole | None = None
    reduce: Reduction | None = None
    along: str | None = None
    at: float | None = None
    delimiter: Annotated[str, one_of(list(DELIMITERS))] | None = None
    decimal: Annotated[str, one_of(["point", "comma"])] | None = None
    formula: str | None = None
    unit: Text | None = None
    along_unit: Text | None = None

    @property
    def reading(self) -> Reading:
        return Reading(**self.model_dump(exclude={"formula", "unit", "along_unit"}))

    @model_validator(mode="after")
    def _check_combination(self) -> Self:
        if self.formula is not None and self.reading != Reading():
            raise sentence("an output with a formula reads no file, so give it only a unit")
        if sum(way is not None for way in (self.pattern, self.key, self.column)) > 1:
            raise sentence("give only one of pattern, key and column")
        if self.row == 0 or (self.row and self.column is None):
            raise sentence("row goes with column, and counts from 1, or from -1 for the last")
        if self.delimiter is not None and self.column is None:
            raise sentence("delimiter goes with column")
        for key in ("reduce", "at"):
            if getattr(self, key) is not None and self.column is None and self.key is None:
                raise sentence(f"{key} goes with column, or with the key of a list")
        self._check_rows()
        return self

    def _check_rows(self) -> None:
        if sum(way is not None for way in (self.row, self.reduce, self.at)) > 1:
            raise sentence("give only one of row, reduce and at")
        if self.along is None and (self.at is not None or self.reduce == "integral"):
            subject = "an integral" if self.reduce else "at"
            raise sentence(f'{subject} needs the column of its axis, as in along = "time"')
        if self.along is not None and (self.row or self.pattern):
            raise sentence("along goes with a whole column, or with the key of a list")
        if self.reading.is_curve and self.along in (self.column, self.key):
            raise sentence("along must name the axis, and not the curve itself")
        if self.along_unit and not self.reading.is_curve:
            raise sentence("along_unit is the unit of a curve's axis, and this output is a number")
